"""The column pool: the known supports of every task, among which the restricted master chooses."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.node import distinct
from smtl_models.solvers.branch_and_price.pricer import Pricer, SupportValues
from smtl_models.solvers.settings import count

BATCH_NUMBERS = 1_000_000  # in the factors of the supports that are evaluated at a time
COLUMN_WORK, TASK_WORK = 60, 50_000  # of evaluating them: for each of a support's s^2 entries, and for each task


@dataclass(frozen=True, eq=False)
class ColumnPool:
    """N supports, sorted by task, at least one for each."""

    task: Array  # (N,)
    indices: Array  # (N, s) ascending, padded with p
    value: Array  # (N,) lower bounds on F_k(S)
    with_nu: SupportValues | None = None  # kept only if there is Bbar, whose linear terms change the values

    @cached_property
    def starts(self) -> Array:
        """Task k's supports are the rows starts[k] : starts[k + 1]."""
        return np.searchsorted(self.task, np.arange(self.task[-1] + 2))

    @property
    def sizes(self) -> Array:
        """(K,): how many supports each task has."""
        return np.diff(self.starts)

    @property
    def nbytes(self) -> int:
        own = self.task.nbytes + self.indices.nbytes + self.value.nbytes
        return own + (0 if self.with_nu is None else self.with_nu.nbytes)

    def rows_of(self, k: int) -> slice:
        return slice(self.starts[k], self.starts[k + 1])

    def features(self, p: int) -> Array:
        """Those that some support has."""
        return np.setdiff1d(self.indices, [p]).astype(np.int32)

    def by_task(self) -> list[Array]:
        """Each task's supports."""
        return np.split(self.indices, self.starts[1:-1])

    def minima(self, values: Array) -> Array:
        return np.minimum.reduceat(values, self.starts[:-1])

    def lowest_rows(self, values: Array) -> Array:
        """The row of each task's support of least value."""
        at = np.flatnonzero(values == self.minima(values)[self.task])
        return at[np.searchsorted(at, self.starts[:-1])]

    def ranks(self, values: Array) -> Array:
        """(N,): each support's place among its task's, from 0 for the lowest."""
        ranks = np.empty(len(values), dtype=int)
        ranks[np.lexsort((values, self.task))] = np.arange(len(values)) - self.starts[self.task]
        return ranks

    def charges(self, table: Array) -> Array:
        """(N,): each support's sum of its task's entries in a (K, p + 1) table."""
        return table.take(self.indices + self.task[:, None] * table.shape[1]).sum(axis=1)

    def by_feature(self, entries: Array, p: int, rows: Array | slice = slice(None)) -> Array:
        """(K, p + 1) sums of one entry for each of these supports (n, 1), or for each of their features (n, s)."""
        at, K = self.indices[rows] + self.task[rows, None] * (p + 1), len(self.starts) - 1
        return np.bincount(at.ravel(), np.broadcast_to(entries, at.shape).ravel(), K * (p + 1)).reshape(K, p + 1)

    def take(self, keep: Array) -> ColumnPool:
        with_nu = None if self.with_nu is None else self.with_nu.take(keep)
        return ColumnPool(self.task[keep], self.indices[keep], self.value[keep], with_nu)


def make_pool(pricers: Sequence[Pricer], supports: Sequence[Array], with_nu: bool) -> ColumnPool:
    """Evaluate each task's distinct supports."""
    supports = [distinct(own) for own in supports]
    values, kept, zero = [], [], np.zeros((1, pricers[0].p + 1))
    for pricer, own in zip(pricers, supports, strict=True):
        for begin in range(0, len(own), batch := max(1, BATCH_NUMBERS // pricer.s**2)):
            part = pricer.values(own[begin : begin + batch])
            values.append(part.at(zero, np.zeros(min(batch, len(own) - begin), dtype=np.int64))[0])
            kept += [part] * with_nu
        count("columns", TASK_WORK + COLUMN_WORK * own.size * pricer.s, len(own))
    task = np.repeat(np.arange(len(pricers)), list(map(len, supports)))
    return ColumnPool(
        task, np.concatenate(supports), np.concatenate(values), kept[0].joined(kept[1:]) if kept else None
    )
