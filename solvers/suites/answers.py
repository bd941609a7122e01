"""`alternatives` and `necessity`: their times on one thread, and a check against published lists."""

import time
from dataclasses import replace

import numpy as np
import pandas as pd

import smtl_models as sm
from suites.classic import AIR_POLLUTION_RSS, RSS_DIGITS
from suites.harness import Options, Report, Row
from suites.real import load

SECONDS = 60
CASES = [  # the file, and the problem on all its tasks
    ("tecator", {"s": 4, "alpha": 1e-3, "delta": 0.01}),
    ("yeast", {"s": 5, "lam": 0.1, "common_support": True}),
    ("classic/ozone44", {"s": 10}),
    ("yeast", {"s": 3, "alpha": 0.1, "delta": 0.003}),
    ("school", {"s": 3, "alpha": 0.1, "delta": 0.01}),
]
# The second and third least residual sums of squares at sizes 1 to 14, as lmSubsets' README prints them.
SECOND_RSS = [
    168695.5, 103859.31, 83335.14, 72250.33, 65659.86, 62288.7, 58870.48,
    57617.43, 56185.55, 54718.93, 54146.37, 53874.74, 53696.65, 53690.2,
]  # fmt: skip
THIRD_RSS = [
    169041.4, 109202.6, 85241.98, 74666.42, 66554.64, 62953.77, 60057.48,
    57748.66, 56550.95, 55260.67, 54186.59, 53900.78, 53709.86, 53695.48,
]  # fmt: skip


def lists_and_necessities(options: Options) -> Report:
    rows = []
    for name, settings in [("tecator", {"s": 1, "delta": 0.01})] if options.quick else CASES:
        if (tasks := load(name, options.data)) is not None:
            case = ", ".join([name.removeprefix("classic/"), *(f"{key} = {value}" for key, value in settings.items())])
            for question in (_alternatives, _necessity):
                rows.append({"case": case} | question(sm.Problem(replace(tasks), standardize=True, **settings)))
    if not options.quick and (tasks := load("classic/air_pollution", options.data)) is not None:
        rows.append({"case": "air_pollution, the three best of each size"} | _as_published(tasks))
    runs = pd.DataFrame(rows)
    return Report(runs, runs[["case", "solver", "seconds", "outcome"]].rename(columns={"solver": "call"}))


def _alternatives(problem: sm.Problem) -> Row:
    found = sm.alternatives(problem, time_limit=SECONDS, threads=1)
    if found.status == "interrupted":
        raise KeyboardInterrupt
    above = found.lower_bound / found.results[0].objective - 1
    outcome = f"{len(found.results)} listed ({found.status}); all others at least {above:+.3%}"
    return {"solver": "alternatives", "seconds": found.runtime, "status": found.status, "outcome": outcome}


def _necessity(problem: sm.Problem) -> Row:
    table = sm.necessity(problem, time_limit=SECONDS, threads=1)
    if table.interrupted:
        raise KeyboardInterrupt
    proved = int((table.lower_bound >= table.objective * (1 - 1e-6)).sum())
    status, outcome = "optimal" if proved == len(table) else "time_limit", f"{proved} of {len(table)} values proved"
    return {"solver": "necessity", "seconds": table.best.runtime, "status": status, "outcome": outcome}


def _as_published(tasks: sm.Tasks) -> Row:
    """A list also holds smaller models, so it is made longer until it has three of the full size."""
    X, y, started = tasks.X[0], tasks.y[0], time.perf_counter()
    for s, published in enumerate(zip(AIR_POLLUTION_RSS, SECOND_RSS, THIRD_RSS, strict=False), 1):
        full, limit = [], 3
        while len(full) < 3:
            found = sm.alternatives(sm.Problem(tasks, s, standardize=True), np.inf, limit, SECONDS, threads=1)
            if found.status != "limit":
                raise RuntimeError(f"The best {limit} of size {s} were not proved: {found.status}.")
            full, limit = [result for result in found.results if result.support.sum() == s], 2 * limit
        rss = [float(np.sum((y - result.predict(X)) ** 2)) for result in full[:3]]
        if not np.allclose(rss, published, rtol=RSS_DIGITS, atol=0):
            raise RuntimeError(f"At size {s} the residual sums of squares are {rss}, but {published} are published.")
    return {"solver": "alternatives", "seconds": time.perf_counter() - started, "outcome": "as published"}
