"""Which safeguards a model needs, and when a problem goes to our own solvers in place of a MIP solver.

Each engine lists its forced settings by the `Case` that calls for them. docs/mip-solvers.md has the evidence.
"""

import math
from typing import Literal

import numpy as np

from smtl_models.core.errors import SolverError
from smtl_models.core.problem import Problem
from smtl_models.core.validate import Array

Case = Literal["always", "cones", "ill-conditioned"]

MIN_CURVATURE = 1e-5  # of the loss and ridge in any direction, with columns of unit length
MAX_SPREAD = 1e8  # between two terms that act on the same variable
DEPENDENT = 1e-14  # a smaller singular value is an exact dependence, such as centring leaves, and does no harm
BLOCK = 500  # columns compared with all others at a time
FEW_SUPPORTS = 20_000  # of single tasks, all counted together
FEW_JOINT_SUPPORTS = 2_000_000


class HandOverError(SolverError):
    """The MIP solver cannot prove this problem, for the reason given, so `solve` passes it to one of our own."""


def ill_conditioned(problem: Problem) -> bool:
    """Whether some curvature that can decide the optimum is small enough for a solver to take it for zero.

    That is so if a penalty dwarfs the loss, or if the columns of a task are nearly dependent despite the ridge.
    """
    data, coupled = problem.data, problem.shape[0] > 1
    faintest = data.xx[data.xx > 0].min(initial=math.inf)
    if problem.alpha + coupled * problem.lam > MAX_SPREAD * faintest:
        return True
    if coupled and problem.delta > MAX_SPREAD * data.yy.sum():
        return True
    tasks = zip(data.X[:1] if data.shared else data.X, data.xx, strict=False)
    return any(
        _nearly_singular(X[:, xx > 0] / np.sqrt(len(X) * xx[xx > 0]), problem.alpha / xx.max())
        for X, xx in tasks
        if xx.any() and problem.alpha < MIN_CURVATURE * xx.max()
    )


def _nearly_singular(unit: Array, ridge: float) -> bool:
    """``unit`` has columns of unit length, to each of which the ridge adds at least ``ridge``."""
    sigma = np.linalg.svd(unit, compute_uv=False)
    sigma = sigma[sigma > DEPENDENT * sigma[0]]
    if sigma[-1] ** 2 + ridge < MIN_CURVATURE:
        return True
    if len(sigma) == unit.shape[1]:
        return False
    if 0 < ridge < 1 / MAX_SPREAD:  # all the curvature that there is along an exact dependence
        return True
    # With dependent columns, the singular values no longer show a pair that is nearly equal.
    blocks = (unit[:, first : first + BLOCK].T @ unit[:, first:] for first in range(0, unit.shape[1], BLOCK))
    return any(1 - np.abs(np.triu(cosines, 1)).max() + ridge < MIN_CURVATURE for cosines in blocks)


def support_counts(problem: Problem, full: bool = False) -> list[int]:
    """How many supports each task is allowed; or, if ``full``, how many of the largest size."""
    rules, counts = problem.rules, []
    for required, excluded in zip(rules.required, rules.excluded, strict=True):
        free = int((~required & ~excluded).sum())
        most = min(free, problem.s - int(required.sum()))
        counts.append(sum(math.comb(free, size) for size in range(most if full else 0, most + 1)))
    return counts


def is_small(problem: Problem) -> bool:
    """Whether enumeration solves the problem at once. Only Zbar is a reason for a task to use fewer features."""
    linked = problem.shape[0] > 1 and not problem.common_support and bool(problem.lam or problem.delta)
    counts = support_counts(problem, full=not (linked and problem.delta))
    return sum(counts) <= FEW_SUPPORTS and (not linked or math.prod(counts) <= FEW_JOINT_SUPPORTS)
