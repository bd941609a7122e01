"""The unconstrained relaxation: the objective with no limit on the number of features, and no Zbar.

Its residuals are found by plain least squares, in the smaller of the two dimensions. They need not be accurate, since
the bound is the feature dual at those residuals with mu = 0, which holds for any.
"""

import numpy as np

from smtl_models.core.linalg import product, svd
from smtl_models.core.rounding import ZERO_BOUND, LowerBound
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.root_bounds.feature_dual.dual import FeatureDual, bound_within
from smtl_models.solvers.branch_and_price.subproblem.stacked_data import StackedData
from smtl_models.solvers.settings import count, uses

MAX_WORK = 2e9  # rows times columns times the fewer of the two, in one decomposition: several seconds


def unconstrained_bound(stacked: StackedData) -> LowerBound:
    """With the margins of `FeatureDual`. It needs no box."""
    if not (affordable(stacked) and uses("unconstrained bound")) or fits_exactly(stacked):
        return ZERO_BOUND
    count("unconstrained bound", unconstrained_work(stacked))
    feature_dual = FeatureDual(stacked, unconstrained_residuals(stacked), np.zeros(len(stacked.b)))
    return max(bound_within(feature_dual, stacked.mean_limits, "unconstrained"), ZERO_BOUND)


def unconstrained_work(stacked: StackedData) -> float:
    U, q, rows = stacked.A.shape
    return U * rows * q * min(U * rows, q)


def affordable(stacked: StackedData) -> bool:
    return stacked.empty > 0 and 0 < unconstrained_work(stacked) <= MAX_WORK


def fits_exactly(stacked: StackedData) -> bool:
    """Whether one mean can fit every task: they have their own X, fewer rows in all than features, and no ridge."""
    problem = stacked.problem
    return not stacked.shared and not problem.alpha and len(stacked.features) >= sum(problem.tasks.n_samples)


def unconstrained_residuals(stacked: StackedData) -> Array:
    """(K, rows). At a mean m, a task's residual is (I + A'A / t)^-1 (b - A'm lam / t), with t = lam + alpha."""
    problem, (K, rows), U = stacked.problem, stacked.b.shape, len(stacked.A)
    _, sigma, right = svd(stacked.A)
    shrunk = 1 - 1 / np.sqrt(1 + sigma**2 / stacked.ridge)

    def whitened(columns: Array) -> Array:
        return columns - product(right.mT, shrunk[:, :, None] * product(right, columns))

    span = stacked.span(np.ones(len(stacked.features), dtype=bool))
    columns = whitened(stacked.A.mT if problem.alpha else span.basis[:U]).reshape(U * rows, -1)
    left, strength, _ = svd(columns)
    explained = np.ones(len(strength))
    if problem.alpha:
        explained = strength**2 / (strength**2 + U * problem.alpha * stacked.ridge / problem.lam)
    target = whitened(stacked.b[:, :, None])[:, :, 0]
    pooled = target.reshape(K // U, -1).mean(axis=0)
    v = whitened((target - (left @ (explained * (pooled @ left))).reshape(U, rows))[:, :, None])[:, :, 0]
    return v if problem.alpha else span.removed(v)
