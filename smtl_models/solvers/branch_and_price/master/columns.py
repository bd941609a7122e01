"""The column pool: the known supports of every task."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Factors, Subproblem

CHUNK = 1_000_000  # numbers in the factors of one batch


@dataclass(frozen=True, eq=False)
class ColumnPool:
    """N supports, sorted by task, at least one for each. ``factors`` are kept only if nu can change their values."""

    task: Array  # (N,)
    indices: Array  # (N, s) ascending, padded with p
    value: Array  # (N,) lower bounds on F_k(S)
    factors: Factors | None = None
    limits: Array | None = None  # `Subproblem.limits`, with the factors

    @cached_property
    def starts(self) -> Array:
        """Task k's supports are the rows starts[k] : starts[k + 1]."""
        return np.searchsorted(self.task, np.arange(self.task[-1] + 2))

    @property
    def nbytes(self) -> int:
        extra = 0 if self.factors is None else self.factors.R.nbytes + 2 * self.factors.q.nbytes
        return self.task.nbytes + self.indices.nbytes + self.value.nbytes + extra

    def rows_of(self, k: int) -> slice:
        return slice(self.starts[k], self.starts[k + 1])

    def minima(self, values: Array) -> Array:
        return np.minimum.reduceat(values, self.starts[:-1])

    def lowest_rows(self, values: Array) -> Array:
        """The row of each task's support of least value."""
        at = np.flatnonzero(values == self.minima(values)[self.task])
        return at[np.searchsorted(at, self.starts[:-1])]

    def lowest_indices(self, values: Array) -> Array:
        """Those supports, (K, s)."""
        return self.indices[self.lowest_rows(values)]

    def charges(self, table: Array) -> Array:
        """Each support's sum of its task's entries in a (K, p + 1) table."""
        return table.take(self.indices + self.task[:, None] * table.shape[1]).sum(axis=1)

    def take(self, keep: Array) -> ColumnPool:
        factors = None if self.factors is None else self.factors.take(keep)
        return ColumnPool(
            self.task[keep],
            self.indices[keep] if factors is None else factors.indices,
            self.value[keep],
            factors,
            self.limits,
        )


def make_pool(subproblems: list[Subproblem], supports: list[Array], keep_factors: bool) -> ColumnPool:
    """Evaluate each task's distinct supports."""
    supports = [distinct(indices) for indices in supports]
    values, kept, zero = [], [], np.zeros((1, subproblems[0].p + 1))
    for subproblem, indices in zip(subproblems, supports, strict=True):
        step = max(1, CHUNK // subproblem.s**2)
        for begin in range(0, len(indices), step):
            factors = subproblem.factors(indices[begin : begin + step])
            values.append(factors.bounds(zero, subproblem.limits)[0])
            kept += [factors] if keep_factors else []
    task, indices = np.repeat(np.arange(len(subproblems)), list(map(len, supports))), np.concatenate(supports)
    joined = Factors.joined(kept) if keep_factors else None
    return ColumnPool(
        task, indices if joined is None else joined.indices, np.concatenate(values), joined, subproblems[0].limits
    )


def extended(
    subproblems: list[Subproblem], pool: ColumnPool, priced: Array, found: list[Array], keep: int
) -> ColumnPool:
    """The supports ``found`` for each task, and the best ``keep`` that it had."""
    supports = []
    for k, new in enumerate(found):
        old = pool.indices[pool.rows_of(k)][np.argsort(priced[pool.rows_of(k)], kind="stable")[:keep]]
        supports.append(np.concatenate([old, new]))
    return make_pool(subproblems, supports, pool.factors is not None)


def distinct(indices: Array) -> Array:
    ordered = indices[np.lexsort(indices.T)]
    return ordered[np.append(True, (ordered[1:] != ordered[:-1]).any(axis=1))]


def padded(support: Array, s: int) -> Array:
    """The indices (K, s) of a (K, p) support."""
    p = support.shape[1]
    return np.sort(np.where(support, np.arange(p, dtype=np.int32), np.int32(p)), axis=1)[:, :s].copy()
