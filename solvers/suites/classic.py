"""Textbook best-subset problems: one task, no penalty, standardised, on one thread."""

import time
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

import smtl_models as sm
from smtl_models.data.simulate import simulate_timing
from suites.harness import Options, Report, Row, below_known, outcome, quickest, timed_solve
from suites.real import load

SECONDS = 20
RSS_DIGITS = 1e-6


@dataclass(frozen=True)
class Case:
    """``peer_seconds`` is what an R package took on the machine of docs/performance.md. The bench does not run it."""

    data: str
    s: int
    best_known: float
    peer: str = ""
    peer_seconds: float | None = None


CASES = [
    Case("auto-mpg", 15, 0.1264676011, "leaps, all sizes", 0.044),
    Case("breastcancer", 10, 0.722187688, "lmSubsets", 0.057),
    Case("ozone44", 15, 0.2177505876, "lmSubsets", 0.119),
    Case("diabetes64", 9, 0.4541569969, "lmSubsets", 6.8),
    Case("diabetes64", 12, 0.4407768022),
    # The optima of these are not known.
    Case("crime", 10, 0.3385699235),
    Case("crime", 50, 0.30802215),
    Case("forestfires", 12, 0.8860584971),
    Case("automobile", 32, 0.0259914977),
]
OZONE_ALL_SIZES = {"peer": "lmSubsets", "peer_seconds": 0.9}
# The least residual sum of squares at sizes 1 to 15, in the data's units, as lmSubsets' README prints it.
AIR_POLLUTION_RSS = np.array([
    133694.5, 99841.07, 82388.53, 69154.11, 64633.79, 60538.76, 58385.72, 57379.21,
    55358.05, 54221.58, 53921.82, 53712.66, 53696.0, 53683.31, 53680.02,
])  # fmt: skip


def subsets(options: Options) -> Report | str:
    rows = _toy_rows() if options.quick else _rows(options)
    if not rows:
        return "it needs --data, with the files in its subfolder classic"
    runs = pd.DataFrame(rows).reindex(columns=list(dict.fromkeys([*rows[0], "peer", "peer_seconds"])))
    share = (runs.seconds / runs.peer_seconds).where(runs.status == "optimal")
    columns = {
        "case": runs.case,
        "auto": [outcome(runs.loc[[row]]) for row in runs.index],
        "peer": runs.peer.fillna(""),
        "peer's seconds": runs.peer_seconds.astype(object).where(runs.peer_seconds.notna(), ""),
        "ours over the peer's": share.astype(object).where(share.notna(), ""),
    }
    return Report(runs, pd.DataFrame(columns))


def _rows(options: Options) -> list[Row]:
    rows = []
    for case in CASES:
        if (tasks := load(f"classic/{case.data}", options.data)) is not None:
            rows.append(below_known(_one_size(tasks, case.s) | vars(case) | {"case": f"{case.data}, s = {case.s}"}))
    if (tasks := load("classic/ozone44", options.data)) is not None:
        rows.append(_all_sizes(tasks) | OZONE_ALL_SIZES | {"case": "ozone44, all sizes"})
    if (tasks := load("classic/air_pollution", options.data)) is not None:
        rows.append(_all_sizes(tasks, AIR_POLLUTION_RSS) | {"case": "air_pollution, all sizes, as published"})
    return rows


def _toy_rows() -> list[Row]:
    tasks = simulate_timing(n_tasks=1, n=30, p=6, s=2).tasks
    return [_one_size(tasks, 2) | {"case": "toy, s = 2"}, _all_sizes(tasks) | {"case": "toy, all sizes"}]


def _one_size(tasks: sm.Tasks, s: int) -> Row:
    return quickest(lambda: timed_solve(sm.Problem(tasks, s, standardize=True), "auto", time_limit=SECONDS))


def _all_sizes(tasks: sm.Tasks, published: np.ndarray | None = None) -> Row:
    """With the status and gap of the size furthest from a proof. A fit unlike the published one stops the bench."""
    from smtl_models.learn import solve_path  # at the top, scikit-learn would count in other suites' peak memory

    X, y = tasks.X[0], tasks.y[0]

    def path() -> Row:
        sizes, fresh, started = range(1, X.shape[1] + 1), replace(tasks), time.perf_counter()
        results = solve_path(fresh, sizes, solver="auto", time_limit=SECONDS, threads=1, standardize=True)
        seconds = time.perf_counter() - started
        if len(results) < len(sizes) or results[-1].status == "interrupted":
            raise KeyboardInterrupt
        rss = [float(np.sum((y - X @ result.coef[0] - result.intercept[0]) ** 2)) for result in results]
        if published is not None and not np.allclose(rss, published, rtol=RSS_DIGITS, atol=0):
            raise RuntimeError(f"The residual sums of squares are {rss}, but {published.tolist()} are published.")
        worst = max(results, key=lambda result: (result.status != "optimal", result.gap))
        return {"solver": "auto", "status": str(worst.status), "gap": worst.gap, "seconds": seconds}

    return quickest(path)
