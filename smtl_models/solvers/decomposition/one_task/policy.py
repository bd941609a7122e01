"""Which bounds to try on a cell.

Work is counted in subsets enumerated, about a nanosecond each, so that the choices do not depend on the clock.
"""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from smtl_models.core.rounding import NO_FLOOR, Floor, added
from smtl_models.core.validate import Array
from smtl_models.solvers.decomposition.cell import Cell
from smtl_models.solvers.decomposition.one_task.block import Block
from smtl_models.solvers.decomposition.one_task.coherence_bound import Correlations, coherence_floor, correlations
from smtl_models.solvers.decomposition.one_task.cut_bound import cut_floor
from smtl_models.solvers.decomposition.one_task.drop_bound import drop_floor
from smtl_models.solvers.decomposition.one_task.reduced import Reduced, project_out
from smtl_models.solvers.decomposition.one_task.sign_bound import sign_floor

CELL_WORK = 200_000  # the overhead of any cell
MAX_INVERTED = 1500  # free features, for the drop bound and the sign bound
MAX_WORKSPACE = 30_000_000  # numbers in the Schur complements of one enumeration
CORRELATION_BYTES = 600_000_000
COHERENCE_WORK = {2: 0.02, 3: 2.0, 4: 10.0, 5: 300.0}  # typical, in units of p^2, by the number of picks
COHERENCE_PATIENCE = 5  # times the typical work
MAX_COHERENCE_WORK = 1e10


def enumeration_work(block: Block, cell: Cell) -> float:
    """About what enumerating the cell costs; infinite if its Schur complements would not fit."""
    (U, _, rows), q = block.A.shape, int(np.count_nonzero(cell.free))
    if min(cell.picks, q) > 2 and min(cell.picks, q) * U * q * q > MAX_WORKSPACE:
        return math.inf
    gram = 0 if cell.picks < 2 else U * q * q * (3 if block.keeps_gram else rows / 30)
    return len(block.b) * cell.size + gram


@dataclass
class BoundPolicy:
    """How cells are settled, and how often each bound has closed a cell with so many picks."""

    branches: bool  # False enumerates the whole cell, unless a bound closes it at once
    box: float  # the box that cuts may rely on
    deadline: float
    spent: float = 0.0  # work done, as far as it is counted
    tried: Counter[tuple[str, int]] = field(default_factory=Counter)
    closed: Counter[tuple[str, int]] = field(default_factory=Counter)
    _tables: dict[int, list[Correlations]] = field(default_factory=dict)

    def renewed(self, box: float, deadline: float) -> BoundPolicy:
        """For another search of the same blocks: with no record of what paid, but with their correlations."""
        return BoundPolicy(self.branches, box, deadline, _tables=self._tables)

    def bound(self, cell: Cell, reduced: Reduced, price: Array, goal: float, saving: float) -> Floor:
        """The best of the bounds that are expected to cost less than the ``saving`` of closing the cell."""
        best = NO_FLOOR
        for kind, cost in self.costs(reduced.block, cell):
            key = (kind, cell.picks)
            if best < goal and self.worth_trying(key, cost, saving):
                best = max(best, self.apply(kind, cell, reduced, price, goal))
                self.tried[key] += 1
                self.closed[key] += bool(best >= goal)
        return best

    def worth_trying(self, key: tuple[str, int], cost: float, saving: float) -> bool:
        """Whether the saving, times the share of such cells that this bound has closed, repays its cost."""
        return saving * (self.closed[key] + 1) >= cost * (self.tried[key] + 1)

    def costs(self, block: Block, cell: Cell) -> list[tuple[str, float]]:
        """The bounds that apply, with their typical work, cheapest first."""
        (U, p, rows), T, q = block.A.shape, len(block.b), int(np.count_nonzero(cell.free))
        if not (cell.picks and q):
            return []
        costs = {}
        if q + len(cell.held) < rows and q <= MAX_INVERTED:
            costs["drop"] = CELL_WORK + U * q**3 / 10
        if block.alpha or self.box < np.inf or block.shifted:
            costs["cut"] = 4 * CELL_WORK + 4 * T * p * rows
        if block.signed and q <= MAX_INVERTED and np.count_nonzero(block.signs[:, :p].all(axis=0) & cell.free) < q / 2:
            costs["signs"] = T * (3 * CELL_WORK + 20 * q * (rows + q))
        if self.branches and cell.picks in COHERENCE_WORK and cell.picks < q:
            costs["coherence"] = T * (CELL_WORK + COHERENCE_WORK[cell.picks] * p * p)
        return sorted(costs.items(), key=lambda item: item[1])

    def apply(self, kind: str, cell: Cell, reduced: Reduced, price: Array, goal: float) -> Floor:
        floor = self._floor(kind, cell, reduced, price, goal)
        reduced.block.state(kind, cell, price, reduced.nu, self.box, floor)
        return floor

    def _floor(self, kind: str, cell: Cell, reduced: Reduced, price: Array, goal: float) -> Floor:
        work = dict(self.costs(reduced.block, cell))[kind]
        self.spent += work
        if kind == "drop":
            return drop_floor(cell, reduced, price)
        if kind == "signs":
            return sign_floor(cell, reduced, price, self.box)
        if kind == "cut":
            if reduced.block.shifted is None:
                return cut_floor(cell, reduced, price, self.box, goal)
            block, constant = reduced.block.shifted
            shifted = project_out(block, cell.held, reduced.nu)
            return added(constant, cut_floor(cell, shifted, price, self.box, goal - constant))
        tables = self._correlations(reduced.block)
        if not tables or (cell.picks - 1) * max(table.weak for table in tables) >= 1:
            return NO_FLOOR
        work = min(COHERENCE_PATIENCE * work, MAX_COHERENCE_WORK)
        return coherence_floor(cell, reduced, price, tables, goal, work, self.deadline)

    def _correlations(self, block: Block) -> list[Correlations]:
        """One table for each X of the block, or none if there is no room or no time."""
        if id(block.A) not in self._tables:
            held = sum(map(len, self._tables.values()))
            if (held + len(block.A)) * block.p**2 > CORRELATION_BYTES:
                return []
            scales = np.sqrt(block.diagonal + block.ridge)
            tables = [correlations(A, scale, self.deadline) for A, scale in zip(block.A, scales, strict=True)]
            if not all(tables):
                return []
            self._tables[id(block.A)] = [table for table in tables if table]
        return self._tables[id(block.A)]
