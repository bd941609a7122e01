"""Running a solver down a chosen path."""

import gc
import time
import warnings
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, ExitStack
from functools import cache, reduce
from typing import Any
from unittest.mock import patch

import numpy as np

import smtl_models as sm
from smtl_models.api.solve import run_backend
from smtl_models.heuristics.starts import strongest
from smtl_models.solvers.registry import get_solver
from smtl_models.solvers.runtime.loading import warm_up
from smtl_models.solvers.settings import settings, using
from soundness.mip_paths import MIP_PATHS, model_for
from soundness.runs import Outcome, Run

Changes = dict[str, Any]  # to the solvers' settings
NODE_BOUNDS = ("subset bound", "perspective bound", "sign bound", "coherence bound")


def _only(bound: str) -> Changes:
    """Leave the trees one bound, so that no other prunes a node first."""
    return {"off": set(NODE_BOUNDS) - {bound}, "forced": [bound]}


NO_HEURISTIC: Changes = {"off": ["master heuristics"]}
TREES: Changes = {"node_work": 0, "leaf_work": 0}
EVERY_BOUND: Changes = {"forced": NODE_BOUNDS}
BRANCHING = [TREES, {"off": ["dives"]}]
# With no leaves to enumerate, the kernel's bounds are all that stands between a node and its supports.
DIVES = [TREES, {"forced": ["dives", "diagonal"], "off": ["leaf enumeration"]}]
EXPENSIVE_PRICING: Changes = {"cheap_pricing": 0}
AGGREGATION: Changes = {"forced": ["aggregation"], "light_work": 0}
MANY_TASKS: Changes = {"many_tasks": 2}
SPLITTING = [MANY_TASKS, {"forced": ["mean splitting"], "off": ["root pricing"]}]
# Each makes tiny problems go where large ones do.
PATHS: dict[str, list[Changes]] = {
    "plain": [],
    "small pools": [EXPENSIVE_PRICING, {"first_columns": 2}],
    "branching alone": [{"off": ["pool enumeration"]}],
    "small enumerations": [{"enumeration_work": 5000}],
    "pieces": [{"piece_work": 8, "light_work": 0}],
    "trees": [*BRANCHING, EVERY_BOUND, EXPENSIVE_PRICING],
    **{bound: [*BRANCHING, _only(bound)] for bound in NODE_BOUNDS},
    "dives": [TREES, EXPENSIVE_PRICING, {"forced": ["tabu pricing"]}],
    "dives by subsets": [*DIVES, _only("subset bound")],
    "dives by perspective": [*DIVES, _only("perspective bound"), {"tableau_numbers": 0}],
    "dives by both": [*DIVES, EVERY_BOUND],
    "short dives": [*DIVES, EVERY_BOUND, {"dive_work": 300, "light_work": 0, "forced": ["deepening"]}],
    "aggregation": [AGGREGATION],
    "aggregation by bounds": [TREES, EVERY_BOUND, AGGREGATION, {"exact_work": 25}],
    "aggregation cut short": [AGGREGATION, {"least_allowance": 5e6}],
    "no memory": [TREES, EVERY_BOUND, {"queue_bytes": 0, "pool_numbers": 0}],
    "assumed box": [TREES, EVERY_BOUND, {"forced": ["assumed box"]}],
    "many tasks": [MANY_TASKS, {"off": ["pool enumeration"], "forced": ["tabu pricing"]}],
    "disjunction": [MANY_TASKS, {"forced": ["disjunction"]}],
    "feature dual": [{"forced": ["feature dual"]}],
    "feature dual beside a box": [TREES, {"forced": ["feature dual", "assumed box"]}],
    "mean splitting": SPLITTING,
    "mean splitting in trees": [TREES, EVERY_BOUND, *SPLITTING],
}
# The other paths need oa-tree.
POOL_PATHS = ("plain", "small pools", "branching alone", "small enumerations", "pieces", "no memory")


def with_changes(changes: Iterable[Changes]) -> AbstractContextManager[None]:
    return using(reduce(lambda given, change: given.changed(**change), changes, settings()))


class _Interrupt(KeyboardInterrupt):
    """The campaign's own Ctrl-C, told apart from the user's."""


@cache
def prepare() -> None:
    """Load the kernels, outside every run's time limit."""
    warm_up()
    gc.freeze()  # the libraries' objects need not be searched for garbage again and again


def execute(problem: sm.Problem, run: Run) -> Outcome:
    """Run the solver. Whatever it raises is kept in the outcome, but for the user's own Ctrl-C."""
    outcome, started = Outcome(), time.perf_counter()
    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings(action="ignore"))
        stack.enter_context(with_changes([] if run.path == "solve" else [NO_HEURISTIC, *PATHS.get(run.path, ())]))
        for change in MIP_PATHS.get(run.path, ()):
            stack.enter_context(patch.object(*change))
        try:
            outcome.result = _solve(problem, run, _watcher(run, outcome, stack))
        except Exception as error:
            outcome.error = error
    if outcome.result is not None and outcome.result.status == "interrupted" and not outcome.interrupted:
        raise KeyboardInterrupt
    outcome.seconds = time.perf_counter() - started
    return outcome


def _solve(problem: sm.Problem, run: Run, progress: Callable[[Any], None]) -> sm.Result:
    start = np.zeros(problem.shape, dtype=bool)
    for row, features in zip(start, run.start or (), strict=False):
        row[list(features)] = True
    if run.path == "solve":
        warm = None if run.start is None else start.astype(float)
        settings = {"effort": run.effort, "progress": progress, **run.options}
        return sm.solve(problem, run.solver, run.gap, run.time_limit, warm, **settings)
    model = model_for(problem, run)
    search = sm.Search(problem, run.gap, run.time_limit, progress, floor=0.0 if model is None else -np.inf)
    return run_backend(search, get_solver(run.solver), [strongest(problem, 0.0 * start, start)], run.options, model)


def _watcher(run: Run, outcome: Outcome, stack: ExitStack) -> Callable[[Any], None]:
    """A `progress` that keeps each bound and interrupts on cue. Steps name no box, so the search is asked."""
    record, boxes = sm.Search._record, [None]

    def record_with_box(search: sm.Search) -> None:
        boxes[0] = search._bound()[1]
        record(search)

    def progress(step: Any) -> None:
        outcome.bounds.append((step.lower or 0.0, boxes[0]))
        if len(outcome.bounds) == run.interrupt_at:
            outcome.interrupted = True
            raise _Interrupt

    stack.enter_context(patch.object(sm.Search, "_record", record_with_box))
    return progress
