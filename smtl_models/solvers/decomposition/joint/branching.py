"""Dividing the choice among a pool's supports in two."""

from dataclasses import dataclass

import numpy as np

from smtl_models.core.rounding import Floor, added
from smtl_models.core.validate import Array
from smtl_models.solvers.decomposition.joint.pool import Pool
from smtl_models.solvers.decomposition.joint.prices import Valuation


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
