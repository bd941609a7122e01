"""The radius, forced on a tiny problem from a poor solution, and held against exhaustive search."""

import time
from collections.abc import Collection, Iterator
from contextlib import suppress

import numpy as np

import smtl_models as sm
from smtl_models.core.clock import OutOfTimeError
from smtl_models.core.refit import Solution
from smtl_models.heuristics.starts import strongest
from smtl_models.solvers.branch_and_price.goals.radius import Radius
from smtl_models.solvers.branch_and_price.subproblem.stacked_data import subproblems_with_reach
from smtl_models.solvers.schedule import run_alone
from soundness.checks import Finding, Judge
from soundness.instances import Instance
from soundness.paths import NO_HEURISTIC, Changes, prepare, with_changes
from soundness.reference import optimum
from soundness.runs import Run

SECONDS = 0.15
STATED = 1e-8  # of the objective: what a radius calls better
# A lucky find of a better solution would hide a bad bound, so one path makes none.
PATHS: dict[str, list[Changes]] = {
    "radius": [],
    "radius by bounds alone": [NO_HEURISTIC, {"off": ["pool enumeration"]}],
    "radius from small pools": [{"first_columns": 1}],
    "radius with full pools": [NO_HEURISTIC, {"first_columns": 1, "pool_numbers": 0}],
    "radius with no memory": [NO_HEURISTIC, {"off": ["pool enumeration"], "queue_bytes": 0}],
    "radius with linear terms": [NO_HEURISTIC, {"off": ["minorant"]}],
}


def climb(search: sm.Search) -> Iterator[None]:
    """Yield at each radius that is proved. A better solution starts them again, and one that is given up ends them."""
    subproblems = subproblems_with_reach(search.problem)
    goal = Radius(search, subproblems)
    while search.remaining and (wanted := (search.radius or 0) + 1) <= search.problem.s:
        run_alone(goal.steps(wanted))
        if goal.outdated:
            goal = Radius(search, subproblems)
        elif search.radius == wanted:
            yield
        else:
            return


def plan_radius(instance: Instance, solvers: Collection[str]) -> list[Run]:
    path = list(PATHS)[instance.seed % len(PATHS)]
    return [Run("auto", path, STATED, SECONDS, hurried=True)] if "auto" in solvers else []


def check_radius(instance: Instance, judge: Judge, run: Run) -> tuple[str, float, tuple[Finding, ...]]:
    """The run's status, its seconds and its findings."""
    prepare()
    problem, started = instance.problem(), time.perf_counter()
    search, claims, findings = sm.Search(problem, run.gap, run.time_limit), [], []
    start = np.random.default_rng([instance.seed, 4]).random(problem.shape)
    with with_changes(PATHS[run.path]):
        try:
            search.offer(strongest(problem, start, start > 0.3))
            with suppress(OutOfTimeError):
                claims.extend((search.best, search.radius) for _ in climb(search))
        except Exception as error:
            findings.append(Finding("error", f"{type(error).__name__}: {error}"))
    seconds = time.perf_counter() - started
    findings += [finding for claim in claims if (finding := _refuted(judge, *claim))]
    return "optimal" if search.closed else "feasible", seconds, tuple(findings)


def _refuted(judge: Judge, solution: Solution, r: int) -> Finding | None:
    least = solution.objective * (1 - STATED) - judge.tolerance(0.0) - judge.cancellation(judge.best)
    if judge.best.objective >= least:
        return None
    near = optimum(judge.exact, allowed=lambda z: (z & ~solution.support).sum(axis=1).max() <= r).objective
    detail = f"{r} at {solution.objective:.12g}, but {near:.12g} is within it"
    return Finding("false radius", detail) if near < least else None
