"""Dividing the choice among a pool's supports in two."""

from dataclasses import dataclass

import numpy as np

from smtl_models.core.problem import Problem
from smtl_models.core.rounding import Floor, added
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.master.columns import Pool
from smtl_models.solvers.branch_and_price.master.dual_ascent import soft_choice
from smtl_models.solvers.branch_and_price.master.lagrangian import Valuation, values_at

WARMTH = 0.1  # of a task's share of the gap: the temperature of its soft choice
LIKELY = 30  # supports of a task on which its variance is judged


@dataclass(frozen=True, eq=False)
class Division:
    """``dropped`` bounds the solutions that neither side keeps. With no ``choice``, each task has one support left."""

    useful: Array  # (N,) bool
    dropped: Floor
    choice: tuple[int, int] | None  # a task and a feature
    sides: tuple[Array, ...]  # (N,) bool: the supports left if the task lacks the feature, and if it has it


def divide(pool: Pool, valued: Valuation, chances: Array, goal: float) -> Division:
    """Drop the supports that lift the bound to ``goal`` by themselves, then split on the least certain choice."""
    excess = valued.priced - valued.minima[pool.task]
    useful = (valued.floor + excess < goal) | (excess == 0)
    dropped = added(valued.floor, Floor(excess.min(where=~useful, initial=np.inf)))
    task, (K, width) = pool.task[useful], chances.shape
    holders = np.bincount((pool.slots[useful] + task[:, None] * width).ravel(), minlength=K * width).reshape(K, width)
    undecided = ((holders > 0) & (holders < np.bincount(task)[:, None]))[:, :-1]
    if not undecided.any():
        return Division(useful, dropped, None, ())
    doubt = np.where(undecided, (chances * (1 - chances))[:, :-1], -np.inf)
    k, j = map(int, np.unravel_index(doubt.argmax(), doubt.shape))
    holds, others = (pool.slots == j).any(axis=1), pool.task != k
    return Division(useful, dropped, (k, j), (useful & (others | ~holds), useful & (others | holds)))


def halves(problem: Problem, pool: Pool, valued: Valuation, useful: Array, gap: float) -> tuple[Array, ...]:
    """The useful supports in two sets that differ in one task, cut where its choice varies most.

    Prices lose lam times the variance of a task's coefficients and about delta times that of its support. Among
    correlated features a split on one feature removes little of that. Empty if no task's choice varies.
    """
    weights = soft_choice(pool, valued.priced, WARMTH * gap / len(valued.minima))[1] * useful
    entries = np.hstack(
        [np.sqrt(problem.lam) * values_at(pool, valued.dual.nu)[1], np.full(pool.slots.shape, np.sqrt(problem.delta))]
    )
    width = problem.shape[1] + 1
    places = np.hstack([pool.slots, np.where(pool.slots < width - 1, pool.slots + width, pool.slots)])
    entries[places == width - 1] = 0.0
    widest, sides = 0.0, tuple[Array, ...]()
    for k in range(len(valued.minima)):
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
                widest, sides = spread[0], (useful & (~own | beyond), useful & (~own | ~beyond))
    return sides
