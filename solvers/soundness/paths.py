"""Running a solver down a chosen path."""

import gc
import time
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache
from typing import Any
from unittest.mock import patch

import numpy as np

import smtl_models as sm
from smtl_models.api.solve import run_backend
from smtl_models.heuristics.starts import strongest
from smtl_models.solvers.branch_and_price import backends, driver
from smtl_models.solvers.branch_and_price.master import aggregated_search, aggregation
from smtl_models.solvers.branch_and_price.master import enumeration as pool_enumeration
from smtl_models.solvers.branch_and_price.master import search as master_search
from smtl_models.solvers.branch_and_price.subproblem import (
    deepening,
    dispatch,
    dive,
    dive_setup,
    job_sequences,
    policy,
    tree,
)
from smtl_models.solvers.branch_and_price.subproblem.bounds import coherence
from smtl_models.solvers.registry import get_solver
from smtl_models.solvers.runtime.loading import warm_up
from soundness import joint_paths
from soundness.mip_paths import MIP_PATHS, model_for
from soundness.runs import Outcome, Run

Patch = tuple[Any, str, Any]  # an owner, its attribute, and the value during the run


def _only(kind: str) -> list[Patch]:
    """Leave the trees one kind of bound, so that no other prunes a node first."""
    costs = policy.BoundPolicy.costs
    only = policy.BoundPolicy, "costs", lambda *given: [entry for entry in costs(*given) if entry[0] == kind]
    return [only, (policy, "INNER", (kind,))]


NO_HEURISTIC: list[Patch] = [(master_search.BranchAndPrice, "_improve", lambda *_: None)]
TREES: list[Patch] = [
    (policy, "NODE_WORK", 0),
    (policy, "LEAF_WORK", 0),
    (policy.BoundPolicy, "worth_trying", lambda *_: True),
]
SPLITS: list[Patch] = [*TREES, (policy.BoundPolicy, "dives", lambda *_: False)]
# With no leaves to enumerate, the kernel's bounds are all that stands between a node and its supports.
DIVES: list[Patch] = [
    *TREES,
    (policy.BoundPolicy, "dives", lambda *_: True),
    (dive, "LEAF_BUDGET", 0),
    (dive, "FEW_LEAVES", 0.0),
    (dive_setup, "NEWTON_SHARE", 1e9),
]
BOTH_BOUNDS: list[Patch] = [(dive_setup, "PERSPECTIVE_PAYS", np.inf), (dive_setup, "SUBSET_PAYS", -np.inf)]
SHORT_DIVES: list[Patch] = [(policy, "DIVE_WORK", 300), (tree, "DEEPENING_FROM", 0), (deepening, "SIDE_SHARE", 1e6)]
DEAR_SCANS: list[Patch] = [(master_search, "CHEAP_PRICING", 0), (driver, "CHEAP_PRICING", 0)]
PATTERNS: list[Patch] = [(driver, "FEW_SUPPORTS", 0), (job_sequences, "LIGHT_WORK", 0)]
# Thresholds lowered so that tiny problems go where large ones do.
PATHS: dict[str, list[Patch]] = {
    "plain": [],
    "small pools": [*DEAR_SCANS, (master_search, "FIRST_LIMIT", 2)],
    "no counting": [(pool_enumeration, "ENUMERATION_WORK", 1)],
    "counting in parts": [
        (pool_enumeration, "ENUMERATION_WORK", 5000),
        (pool_enumeration, "BATCH_NUMBERS", 0),
        (pool_enumeration, "MAX_REFITS", 2),
    ],
    "pieces": [(tree, "PIECE_WORK", 8), (dispatch, "LIGHT_WORK", 0)],
    "trees": [*SPLITS, *DEAR_SCANS],
    "drop bound": [*SPLITS, *_only("subset")],
    "cut bound": [*SPLITS, *_only("perspective")],
    "sign bound": [*SPLITS, *_only("signs")],
    "coherence bound": [*SPLITS, *_only("coherence"), (coherence, "HEADROOM", 0.1)],
    "dives": [*TREES, *DEAR_SCANS, (master_search, "TABU_PAYS", 0)],
    "dives by dropping": [*DIVES, *_only("subset")],
    "dives by cuts": [*DIVES, *_only("perspective"), (dive_setup, "MAX_TABLEAU", 0)],
    "dives by both": [*DIVES, *BOTH_BOUNDS],
    "short dives": [*DIVES, *BOTH_BOUNDS, *SHORT_DIVES, (dispatch, "LIGHT_WORK", 0)],
    "patterns": PATTERNS,
    "patterns by bounds": [*TREES, *PATTERNS, (aggregation, "EXACT_WORK", 25)],
    "patterns cut short": [*PATTERNS, (aggregated_search, "LEAST_ALLOWANCE", 5e6)],
    "no memory": [*TREES, (driver, "OPEN_BYTES", 0), (master_search, "POOL_NUMBERS", 0)],
    "assumed box": [*TREES, (backends, "needs_box", lambda problem: problem.big_m is None)],
}
PATHS |= joint_paths.paths(TREES)
NO_HEURISTIC += joint_paths.NO_HEURISTIC
# The other paths need oa-tree.
POOL_PATHS = ("plain", "small pools", "no counting", "counting in parts", "pieces", "no memory")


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
        for change in [] if run.path == "solve" else NO_HEURISTIC + (PATHS | MIP_PATHS)[run.path]:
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
