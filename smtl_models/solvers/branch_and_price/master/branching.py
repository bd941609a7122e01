"""Branching: dividing a pool's columns between two children, which differ in one task. Any division is valid."""

import numpy as np

from smtl_models.core.problem import Problem
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.master.columns import ColumnPool
from smtl_models.solvers.branch_and_price.master.dual_ascent import soft_minimum
from smtl_models.solvers.branch_and_price.master.lagrangian import DualValue

TEMPERATURE = 0.1  # of a task's share of the gap, for the soft minimum whose variance is measured
LIKELY = 30  # columns of a task on which that variance is measured


def fractionality(pool: ColumnPool, probabilities: Array, p: int) -> Array:
    """(K, p + 1): z (1 - z), where z is the probability that a task uses a feature."""
    z = pool.by_feature(probabilities[:, None], p)
    return z * (1 - z)


def branch_on_feature(pool: ColumnPool, scores: Array) -> tuple[int, int, tuple[Array, Array]]:
    """The task and the undecided feature of highest score (K, p + 1), and masks of the columns for z = 0 and z = 1.

    Some task must have two columns.
    """
    p = scores.shape[1] - 1
    users = pool.by_feature(np.ones((1, 1)), p)[:, :p]
    undecided = (users > 0) & (users < pool.sizes[:, None])
    k, j = divmod(int(np.where(undecided, np.nan_to_num(scores[:, :p]), -np.inf).argmax()), p)
    uses, others = (pool.indices == j).any(axis=1), pool.task != k
    return k, j, (others | ~uses, others | uses)


def branch_on_hyperplane(problem: Problem, value: DualValue, gap: float) -> tuple[Array, ...]:
    """Masks of the columns on each side of a hyperplane across the direction in which one task's choice varies most.

    The dual bound loses lam times the variance of a task's coefficients, and about delta times that of its support.
    Among correlated features, branching on one feature removes little of that. Empty if no task's choice varies.
    """
    pool, width = value.pool, problem.shape[1] + 1
    assert pool.with_nu is not None
    weights = soft_minimum(pool, value.priced, TEMPERATURE * gap / len(value.minima))[1]
    beta = pool.with_nu.at(value.dual.nu, pool.task)[1]
    entries = np.hstack([np.sqrt(problem.lam) * beta, np.full(pool.indices.shape, np.sqrt(problem.delta))])
    places = np.hstack([pool.indices, np.where(pool.indices < width - 1, pool.indices + width, pool.indices)])
    entries[places == width - 1] = 0.0
    widest, sides = 0.0, tuple[Array, ...]()
    for k in np.flatnonzero(pool.sizes > 1).tolist():
        rows = pool.rows_of(k)
        likely = np.argsort(-weights[rows])[:LIKELY] + rows.start
        columns, at = np.unique(places[likely], return_inverse=True)
        points, chance = np.zeros((len(likely), len(columns))), weights[likely] / weights[likely].sum()
        np.put_along_axis(points, at.reshape(len(likely), -1), entries[likely], axis=1)
        if not np.isfinite(points).all():
            continue
        _, spread, axes = np.linalg.svd(np.sqrt(chance)[:, None] * (points - chance @ points), full_matrices=False)
        if spread[0] > widest:
            axis = np.zeros(2 * width)
            axis[columns] = axes[0]
            beyond, own = (entries * axis[places]).sum(axis=1) > chance @ points @ axes[0], pool.task == k
            if (own & beyond).any() and (own & ~beyond).any():
                widest, sides = spread[0], (~own | beyond, ~own | ~beyond)
    return sides
