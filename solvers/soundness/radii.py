"""The radius, forced on a tiny problem from a poor solution, and held against exhaustive search."""

import time
from collections.abc import Collection, Iterator
from contextlib import ExitStack, suppress
from unittest.mock import patch

import numpy as np

import smtl_models as sm
from smtl_models.core.clock import OutOfTimeError
from smtl_models.core.refit import Solution
from smtl_models.heuristics.starts import strongest
from smtl_models.solvers.branch_and_price.radius import joint_proof, minorant_ascent, neighbourhood_pricing, pool_search
from smtl_models.solvers.branch_and_price.radius import proof as radius_proof
from smtl_models.solvers.branch_and_price.subproblem.stacked_data import subproblems_with_reach
from soundness.checks import Finding, Judge
from soundness.instances import Instance
from soundness.paths import prepare
from soundness.reference import optimum
from soundness.runs import Run

SECONDS = 0.15
STATED = 1e-8  # of the objective: what a radius calls better
SHORT_LISTS = [(joint_proof, "FIRST_LIMIT", 2), (joint_proof, "SPARE", 0.0), (minorant_ascent, "WORKING", 1)]
# A lucky find of a better solution would hide a bad bound, so one path makes none.
PATHS = {
    "radius": [],
    "radius by bounds alone": [(pool_search, "QUICK_ERROR", -np.inf), (pool_search, "enumerable", lambda *_: False)],
    "radius from short lists": [
        *SHORT_LISTS,
        (radius_proof, "FIRST_LIMIT", 2),
        (neighbourhood_pricing, "FEW_PASSING", 1),
    ],
    "radius in parts": [*SHORT_LISTS, (joint_proof, "SPLIT_FROM", 2), (joint_proof, "SETTLED", 10.0)],
}


def climb(search: sm.Search) -> Iterator[None]:
    """Yield at each radius that is proved. A better solution starts them again, and one that is given up ends them."""
    subproblems = subproblems_with_reach(search.problem)
    proof = radius_proof.RadiusProof(search, subproblems)
    while (wanted := (search.radius or 0) + 1) <= search.problem.s:
        for _ in proof.steps(wanted):
            if proof.outdated or not search.remaining:
                break
        if proof.outdated:
            proof = radius_proof.RadiusProof(search, subproblems)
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
    with ExitStack() as stack:
        for change in PATHS[run.path]:
            stack.enter_context(patch.object(*change))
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
