"""Keeping the best supports that a task's search turns up."""

import numpy as np

from smtl_models.core.rounding import NOTHING_LEFT, Floor
from smtl_models.core.validate import Array
from smtl_models.solvers.decomposition.one_task.block import Block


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
            values = self._block.factors(part).floors(self._nu, self._block.limits)[0] + self._price[part].sum(axis=1)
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
