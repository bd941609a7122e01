"""Keeping the MIP backends' worker process ready, so that a run's short time limit is not spent on starting it."""

from contextlib import suppress

import numpy as np

import smtl_models as sm
from soundness.mip_paths import MIP_PATHS
from soundness.runs import MIP, Outcome, Run

START_SECONDS = 60.0

_loaded: set[str] = set()  # the backends that the worker has run since it was last stopped


def _uses_worker(run: Run) -> bool:
    return run.solver in MIP and run.path not in MIP_PATHS


def before(run: Run) -> None:
    """Solve a toy problem on the run's backend, unless the worker has it loaded."""
    if _uses_worker(run) and run.solver not in _loaded:
        rng = np.random.default_rng(0)
        toy = sm.Problem(sm.Tasks.from_arrays(rng.normal(size=(8, 2)), rng.normal(size=8)), s=1)
        with suppress(sm.SolverError):  # the run itself will report it
            if sm.solve(toy, run.solver, time_limit=START_SECONDS, effort=0).status == "interrupted":
                raise KeyboardInterrupt
        _loaded.add(run.solver)


def after(run: Run, outcome: Outcome) -> None:
    """A run that did not end by itself may have taken the worker with it."""
    if _uses_worker(run) and (outcome.result is None or outcome.result.status in ("time_limit", "interrupted")):
        _loaded.clear()
