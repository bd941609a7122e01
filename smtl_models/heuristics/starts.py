"""Where local search begins."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from smtl_models.core.problem import Problem
from smtl_models.core.validate import Array
from smtl_models.heuristics.block_descent import descend
from smtl_models.heuristics.fit import EMPTY, fit_slots, to_slots
from smtl_models.heuristics.local_search import local_search


def empty_slots(problem: Problem) -> Array:
    return np.full((problem.shape[0], problem.s), EMPTY)


def further_starts(problem: Problem, deadline: float) -> Iterator[Array]:
    """Block descent, then the solutions at the two extremes: independent tasks and one common support."""
    yield to_slots(descend(problem, deadline), problem.s)
    if (problem.lam or problem.delta) and not problem.common_support and problem.shape[0] > 1:
        for extreme in (replace(problem, lam=0.0, delta=0.0), replace(problem, common_support=True)):
            yield local_search(extreme, fit_slots(extreme, empty_slots(problem)), deadline=deadline).slots


def strongest(problem: Problem, beta: Array, support: Array) -> Array:
    """A feasible support within ``support``: the s features that explain most in each task, or in all together."""
    weight, kept = beta**2 * problem.data.xx, support.copy()
    if problem.common_support:
        kept, weight = kept.any(axis=0, keepdims=True), weight.sum(axis=0, keepdims=True)
    order = np.argsort(np.where(kept, -weight, np.inf), axis=1, kind="stable")
    np.put_along_axis(kept, order[:, problem.s :], False, axis=1)
    return np.broadcast_to(kept, problem.shape).copy()
