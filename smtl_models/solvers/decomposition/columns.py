"""The pool: known supports of every task, which are the columns of the joint choice."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from smtl_models.core.rounding import NOTHING_LEFT, Floor
from smtl_models.core.validate import Array
from smtl_models.solvers.decomposition.block import Block, Factors

CHUNK = 1_000_000  # numbers in the factors of one batch


@dataclass(frozen=True, eq=False)
class Pool:
    """N supports, sorted by task, at least one for each. ``factors`` are kept only if nu can change their values."""

    task: Array  # (N,)
    slots: Array  # (N, s) ascending, padded with p
    value: Array  # (N,) floors under F_k(S)
    factors: Factors | None = None

    @cached_property
    def bounds(self) -> Array:
        """Task k's supports are bounds[k] : bounds[k + 1]."""
        return np.searchsorted(self.task, np.arange(self.task[-1] + 2))

    @property
    def nbytes(self) -> int:
        extra = 0 if self.factors is None else self.factors.R.nbytes + 2 * self.factors.q.nbytes
        return self.task.nbytes + self.slots.nbytes + self.value.nbytes + extra

    def of(self, k: int) -> slice:
        return slice(self.bounds[k], self.bounds[k + 1])

    def minima(self, values: Array) -> Array:
        return np.minimum.reduceat(values, self.bounds[:-1])

    def lowest(self, values: Array) -> Array:
        """The row of each task's support of least value."""
        at = np.flatnonzero(values == self.minima(values)[self.task])
        return at[np.searchsorted(at, self.bounds[:-1])]

    def best(self, values: Array) -> Array:
        """Those supports, (K, s)."""
        return self.slots[self.lowest(values)]

    def prices(self, table: Array) -> Array:
        """Each support's sum of its task's entries in a (K, p + 1) table."""
        return table.take(self.slots + self.task[:, None] * table.shape[1]).sum(axis=1)

    def take(self, keep: Array) -> Pool:
        slots, old = self.slots[keep], self.factors
        factors = None if old is None else Factors(slots, old.R[keep], old.q[keep], old.rss[keep])
        return Pool(self.task[keep], slots, self.value[keep], factors)


def make_pool(blocks: list[Block], supports: list[Array], keep_factors: bool) -> Pool:
    """Evaluate each task's distinct supports."""
    supports = [distinct(slots) for slots in supports]
    values, kept, zero = [], [], np.zeros((1, blocks[0].p + 1))
    for block, slots in zip(blocks, supports, strict=True):
        step = max(1, CHUNK // block.s**2)
        for begin in range(0, len(slots), step):
            factors = block.factors(slots[begin : begin + step])
            values.append(factors.minimum(zero, block.box)[0])
            kept += [(factors.R, factors.q, factors.rss)] if keep_factors else []
    task, slots = np.repeat(np.arange(len(blocks)), list(map(len, supports))), np.concatenate(supports)
    joined = Factors(slots, *map(np.concatenate, zip(*kept, strict=True))) if keep_factors else None
    return Pool(task, slots, np.concatenate(values), joined)


def distinct(slots: Array) -> Array:
    ordered = slots[np.lexsort(slots.T)]
    return ordered[np.append(True, (ordered[1:] != ordered[:-1]).any(axis=1))]


def padded(support: Array, s: int) -> Array:
    """The slots (K, s) of a (K, p) support."""
    p = support.shape[1]
    return np.sort(np.where(support, np.arange(p, dtype=np.int32), np.int32(p)), axis=1)[:, :s].copy()


class Collector:
    """Keeps one task's supports whose priced value is under ``cut``, lowering the cut to keep at most ``limit``."""

    def __init__(self, block: Block, price: Array, nu: Array, cut: float, limit: int) -> None:
        self.cut = cut
        self.least = NOTHING_LEFT  # the floor under the supports that it has kept
        self._block, self._price, self._nu, self._limit = block, price, nu, limit
        self._slots, self._values = np.empty((0, block.s), dtype=np.int32), np.empty(0)

    @property
    def floor(self) -> Floor:
        """A support is turned away only if a floor of its own reaches the cut."""
        return Floor(self.cut)

    @property
    def slots(self) -> Array:
        self._trim()
        return self._slots

    def add(self, slots: Array) -> None:
        step = max(self._limit, 256)
        for begin in range(0, len(slots), step):
            part = slots[begin : begin + step]
            values = self._block.factors(part).minimum(self._nu, self._block.box)[0] + self._price[part].sum(axis=1)
            under = values < self.cut
            if under.any():
                self.least = min(self.least, Floor(values.min()))
                self._slots = np.concatenate([self._slots, part[under]])
                self._values = np.concatenate([self._values, values[under]])
                if len(self._values) > 1.25 * self._limit:
                    self._trim()

    def _trim(self) -> None:
        if len(self._values) > self._limit:
            order = np.argpartition(self._values, self._limit)
            self.cut = float(self._values[order[self._limit]])
            self._slots, self._values = self._slots[order[: self._limit]], self._values[order[: self._limit]]
