"""Each MIP solver in its best configuration, which a trial on another instance of the same design picks."""

import math
import warnings
from functools import cache
from itertools import product
from typing import Any

import pandas as pd

import smtl_models as sm
from smtl_models.core.run_table import VARIANTS
from suites.harness import Row, agreeing, race, timing_problem

FORMS = (
    {"formulation": "big_m", "loss": "gram", "zbar": "quadratic"},
    {"formulation": "big_m", "loss": "gram", "zbar": "linear"},
    {"formulation": "big_m", "loss": "qr", "zbar": "linear"},
    {"formulation": "perspective"},
    {"formulation": "sos1"},
)
MASTERS = tuple({"master": master} for master in ("highs", "gurobi", "cplex"))
TRIAL = {"snr": 10, "seed": 9}  # no suite has this instance
TRIAL_SECONDS = 3.0


@cache
def finalists(peer: str, p: int) -> list[Row]:
    """The configuration that is quickest to a proof. No trial runs longer than the quickest so far.

    If none proves the trial, the least gap is weak evidence, so our defaults are a finalist too.
    """
    problem, best, least = timing_problem(TRIAL | {"p": p}, delta=0.01), {}, (math.inf, math.inf)
    for form, safeguards in product(MASTERS if peer == "oa" else FORMS, (True, False)):
        configuration = form | {"safeguards": safeguards}
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a conflict only rules it out
            table = sm.compare(problem, [peer], time_limit=min(TRIAL_SECONDS, least[0]), effort=0, **configuration)
        run = table.iloc[0]
        if run.status in ("interrupted", "skipped"):
            raise KeyboardInterrupt
        if run.ran == peer and run.status in ("optimal", "time_limit"):
            score = (run.runtime if run.status == "optimal" else math.inf, run.gap)
            best, least = (configuration, score) if score < least else (best, least)
    return [best, {}] if best and least[0] == math.inf else [best]


def race_with_peers(
    problem: sm.Problem, ours: tuple[str, ...], peers: tuple[str, ...], place: Row, trial_p: int | None, **terms: Any
) -> pd.DataFrame:
    """`race`, with each peer as the trial at ``trial_p`` features picks it, or with our defaults if that is None."""
    runs = [race(problem, ours, place, **terms).assign(configuration="")]
    for peer in peers:
        tried = [
            race(problem, [peer], place, **terms, **configuration).assign(configuration=_words(configuration))
            for configuration in ([{}] if trial_p is None else finalists(peer, trial_p))
        ]
        runs.append(min(tried, key=_rank))
    # A peer is one row of a summary, whichever form of the model served it best in each case.
    return agreeing(pd.concat(runs, ignore_index=True).drop(columns=list(VARIANTS), errors="ignore"))


def _rank(runs: pd.DataFrame) -> tuple[float, float]:
    run = runs.iloc[0]
    return run.seconds if run.status == "optimal" else math.inf, math.inf if pd.isna(run.gap) else run.gap


def _words(configuration: Row) -> str:
    words = (value if name == "formulation" else f"{name}={value}" for name, value in configuration.items())
    return ", ".join(words) or "defaults"
