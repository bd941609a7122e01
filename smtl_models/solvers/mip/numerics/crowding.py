"""Whether the rows r = y - X beta, or the loss itself, would give a simplex method nearly singular bases."""

import numpy as np

from smtl_models.core.problem import Problem
from smtl_models.core.validate import Array

CLOSE = 0.02  # the distance between unit-length columns below which they are crowded
FLAT = 1e-3  # and below which the loss is nearly flat along their difference
EXACT = 1e-14  # a smaller singular value is a true dependence, such as centring leaves, and does no harm
BLOCK = 500  # columns compared with all others at a time


def crowded(problem: Problem, close: float = CLOSE) -> bool:
    """Whether a column of some task is close to another, or to the span of the others without lying in it."""
    designs = problem.data.X[:1] if problem.data.shared else problem.data.X
    return any(_crowded(X[:, X.any(axis=0)], close) for X in designs if X.any())


def nearly_flat(problem: Problem) -> bool:
    """Whether the objective has hardly any curvature in some direction, even with the ridge."""
    return problem.alpha < FLAT**2 * problem.data.xx.max() and crowded(problem, FLAT)


def _crowded(X: Array, close: float) -> bool:
    unit = X / np.linalg.norm(X, axis=0)
    sigma = np.linalg.svd(unit, compute_uv=False)
    if ((sigma > EXACT * sigma[0]) & (sigma < close)).any():
        return True
    for first in range(0, unit.shape[1], BLOCK):
        cosines = np.triu(unit[:, first : first + BLOCK].T @ unit[:, first:], 1)
        if np.abs(cosines).max() > 1 - close**2 / 2:
            return True
    return False
