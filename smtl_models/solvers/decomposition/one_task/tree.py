"""Branch and bound over one block's supports at fixed prices."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from smtl_models.core.rounding import NO_FLOOR, Floor
from smtl_models.core.validate import Array
from smtl_models.solvers.decomposition.cell import Cell
from smtl_models.solvers.decomposition.frontier import Frontier
from smtl_models.solvers.decomposition.one_task.block import Block
from smtl_models.solvers.decomposition.one_task.enumeration import supports_under
from smtl_models.solvers.decomposition.one_task.policy import CELL_WORK, BoundPolicy, enumeration_work
from smtl_models.solvers.decomposition.one_task.reduced import Reduced, project_out

LEAF_WORK = 30_000_000  # a cell that no bound closes is enumerated, not split, up to this
CELL_BYTES = 500


class Sink(Protocol):
    """Takes the supports that may be under its cut."""

    cut: float

    @property
    def floor(self) -> Floor:
        """Under every support that it has not kept, whether it was given it or the cut held it back."""

    def add(self, slots: Array) -> None: ...


class Tree:
    """Sends every support under ``sink.cut`` to the sink, skipping cells whose bound reaches ``goal``.

    At any moment, every support that the sink has not kept has a priced value of at least `floor`.
    """

    def __init__(
        self,
        block: Block,
        root: Cell,
        price: Array,
        nu: Array,
        sink: Sink,
        goal: float,
        favoured: Array,
        policy: BoundPolicy,
        max_bytes: int,
    ) -> None:
        """Splits go first on the ``favoured`` features."""
        self.goal = goal
        self._block, self._price, self._nu, self._sink = block, price, nu, sink
        self._favoured, self._policy = favoured[favoured < block.p], policy
        self._open: Frontier[tuple[Cell, bool]] = Frontier(max_bytes)
        self._push(NO_FLOOR, root, bounded=False)

    @property
    def floor(self) -> Floor:
        return min(self._open.floor, self._sink.floor)

    @property
    def shortfall(self) -> float:
        """How far the lowest open cell is under the goal; not positive once the search is over."""
        return min(self.goal, self._sink.cut) - self._open.lowest_open if self._open else 0.0

    def step(self, stop: Callable[[], bool]) -> None:
        """Bound, enumerate or split the lowest open cell."""
        bound, (cell, bounded) = self._open.pop()
        goal = min(self.goal, self._sink.cut)
        if bound >= goal:
            self._open.close(bound)
            return
        reduced, work = project_out(self._block, cell.held, self._nu), enumeration_work(self._block, cell)
        if cell.picks > 1 and cell.free.any() and not bounded:
            bound = max(bound, self._policy.bound(cell, reduced, self._price, goal, work))
            if bound >= goal or work > LEAF_WORK:  # other cells, and other tasks, may now be more pressing
                self._push(bound, cell, bounded=True)
                return
        favoured = cell.free[self._favoured].any()
        leaf = work <= (10 * CELL_WORK if favoured else LEAF_WORK) or cell.picks <= (1 if favoured else 2)
        if leaf or not cell.free.any() or not (self._policy.branches or work == math.inf):
            for slots in supports_under(cell, reduced, self._price, lambda: self._sink.cut):
                self._sink.add(slots)
                if stop():
                    self._push(bound, cell, bounded=True)
                    return
        else:
            for child in cell.split(strongest_feature(cell, reduced, self._price, self._favoured)):
                self._push(bound, child, bounded=False)

    def _push(self, bound: Floor, cell: Cell, bounded: bool) -> None:
        if bound >= self.goal:
            self._open.close(bound)
        else:
            self._open.push(bound, (cell, bounded), CELL_BYTES + cell.free.nbytes)


def strongest_feature(cell: Cell, reduced: Reduced, price: Array, favoured: Array) -> int:
    """The free feature, a favoured one if any is left, that gains most by itself."""
    among = favoured[cell.free[favoured]]
    among = among if len(among) else np.flatnonzero(cell.free)
    return int(among[np.argmax(reduced.gains(among) - price[among])])
