"""Reduced-cost fixing, and the master's branching rules."""

from dataclasses import dataclass

import numpy as np

from smtl_models.core.problem import Problem
from smtl_models.core.rounding import LowerBound, sum_down
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.master.columns import ColumnPool
from smtl_models.solvers.branch_and_price.master.dual_ascent import soft_choice
from smtl_models.solvers.branch_and_price.master.lagrangian import DualValue, values_at

WARMTH = 0.1  # of a task's share of the gap: the temperature of its soft choice
LIKELY = 30  # supports of a task on which its variance is judged


@dataclass(frozen=True, eq=False)
class Branching:
    """``dropped`` bounds the solutions that neither child keeps. With no ``choice``, each task has one support left."""

    useful: Array  # (N,) bool
    dropped: LowerBound
    choice: tuple[int, int] | None  # a task and a feature
    children: tuple[Array, ...]  # (N,) bool: the supports left if the task lacks the feature, and if it has it


def branch(pool: ColumnPool, dual_value: DualValue, marginals: Array, cutoff: float) -> Branching:
    """Reduced-cost fixing, then branching on the most fractional choice of a feature by a task."""
    reduced_cost = dual_value.priced - dual_value.minima[pool.task]
    useful = (dual_value.bound + reduced_cost < cutoff) | (reduced_cost == 0)
    dropped = sum_down(dual_value.bound, LowerBound(reduced_cost.min(where=~useful, initial=np.inf)))
    task, (K, width) = pool.task[useful], marginals.shape
    holders = np.bincount((pool.indices[useful] + task[:, None] * width).ravel(), minlength=K * width).reshape(K, width)
    undecided = ((holders > 0) & (holders < np.bincount(task)[:, None]))[:, :-1]
    if not undecided.any():
        return Branching(useful, dropped, None, ())
    fractionality = np.where(undecided, (marginals * (1 - marginals))[:, :-1], -np.inf)
    k, j = map(int, np.unravel_index(fractionality.argmax(), fractionality.shape))
    holds, others = (pool.indices == j).any(axis=1), pool.task != k
    return Branching(useful, dropped, (k, j), (useful & (others | ~holds), useful & (others | holds)))


def hyperplane_children(
    problem: Problem, pool: ColumnPool, dual_value: DualValue, useful: Array, gap: float
) -> tuple[Array, ...]:
    """Hyperplane branching: two sets of columns that differ in one task, split where its choice varies most.

    Prices lose lam times the variance of a task's coefficients and about delta times that of its support. Among
    correlated features a split on one feature removes little of that. Empty if no task's choice varies.
    """
    weights = soft_choice(pool, dual_value.priced, WARMTH * gap / len(dual_value.minima))[1] * useful
    entries = np.hstack(
        [
            np.sqrt(problem.lam) * values_at(pool, dual_value.dual.nu)[1],
            np.full(pool.indices.shape, np.sqrt(problem.delta)),
        ]
    )
    width = problem.shape[1] + 1
    places = np.hstack([pool.indices, np.where(pool.indices < width - 1, pool.indices + width, pool.indices)])
    entries[places == width - 1] = 0.0
    widest, children = 0.0, tuple[Array, ...]()
    for k in range(len(dual_value.minima)):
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
            if (useful & own & beyond).any() and (useful & own & ~beyond).any():
                widest, children = spread[0], (useful & (~own | beyond), useful & (~own | ~beyond))
    return children
