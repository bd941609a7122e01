"""Keeping the best supports that a search turns up."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from smtl_models.core.rounding import NOTHING_LEFT, Floor
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Block

Valuer = Callable[[Block, Array], Array]  # floors under the values of a block's supports (N, s)
BATCH_NUMBERS = 200_000  # in the factors of the supports that are valued at a time
BATCH_WORK = 100_000
OVERFILL = 1.25  # times the limit may be kept, so that sorting is rare


@dataclass(frozen=True, eq=False)
class Priced:
    """Values supports with prices and linear terms."""

    price: Array
    nu: Array

    def __call__(self, block: Block, slots: Array) -> Array:
        return block.factors(slots).floors(self.nu, block.limits)[0] + self.price[slots].sum(axis=1)


@dataclass(frozen=True, eq=False)
class Kept:
    """Supports (N, s) with their floors. Any that the limit turned away have floors of at least ``overflow``."""

    slots: Array
    values: Array
    overflow: Floor


class Collector:
    """Keeps the supports whose value is under ``cut``, lowering the cut to keep about ``limit``.

    Only `add` and `take` change it, so `kept` and `floor` account for every support in whichever order they are read.
    """

    def __init__(self, block: Block, valuer: Valuer, cut: float, limit: int) -> None:
        self.valuer, self.cut, self.limit = valuer, cut, limit
        self.least = NOTHING_LEFT  # the floor under the supports that it has kept
        self._block, self._overflow = block, NOTHING_LEFT
        self._slots, self._values = np.empty((0, block.s), dtype=np.int32), np.empty(0)

    @property
    def floor(self) -> Floor:
        """A support is turned away only if a floor of its own reaches the cut."""
        return Floor(self.cut)

    @property
    def kept(self) -> Kept:
        return Kept(self._slots, self._values, self._overflow)

    def work(self, count: int) -> int:
        """About what adding so many supports costs."""
        (U, _, rows), T, s = self._block.A.shape, len(self._block.b), self._block.s
        return BATCH_WORK + count * (rows + 40) * s * (U * s + 2 * T) // 4

    def add(self, slots: Array) -> None:
        step = max(16, BATCH_NUMBERS // (len(self._block.b) * self._block.s**2))
        for begin in range(0, len(slots), step):
            part = slots[begin : begin + step]
            self._keep(part, np.fmax(self.valuer(self._block, part), -np.inf))  # an overflow proves nothing

    def take(self, kept: Kept) -> bool:
        """Add what another collector kept. True, since nothing that it turned away would have been kept here."""
        self.cut = min(self.cut, kept.overflow)
        self._keep(kept.slots, kept.values)
        return True

    def _keep(self, slots: Array, values: Array) -> None:
        if (under := values <= self.cut).any():
            self.least = min(self.least, Floor(values.min()))
            self._slots = np.concatenate([self._slots, slots[under]])
            self._values = np.concatenate([self._values, values[under]])
            if len(self._values) > OVERFILL * self.limit:
                self._trim()

    def _trim(self) -> None:
        order = self._distinct_order()
        if len(order) > self.limit:  # the cut falls first, so that Ctrl-C leaves no support unaccounted for
            self._overflow = Floor(float(self._values[order[self.limit]]))
            self.cut = min(self.cut, self._overflow)
        best = order[: self.limit]
        self._slots, self._values = self._slots.take(best, axis=0), self._values[best]

    def _distinct_order(self) -> Array:
        """Lowest first, without a support that repeats the one before it. Only ties need to be compared."""
        order = np.argsort(self._values, kind="stable")
        values = self._values[order]
        tied = np.flatnonzero(values[1:] == values[:-1]) + 1
        return np.delete(order, tied[(self._slots[order[tied]] == self._slots[order[tied - 1]]).all(axis=1)])
