"""Which bounds to try on a cell, and what to do with it if they fail.

Work is counted in subsets enumerated, about a nanosecond each, so that the choices do not depend on the clock.
"""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from smtl_models.core.rounding import NO_FLOOR, Floor
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.node import Cell, enumeration_steps
from smtl_models.solvers.branch_and_price.subproblem.bounds.by_name import cell_floor
from smtl_models.solvers.branch_and_price.subproblem.bounds.coherence import COHERENCE_WORK
from smtl_models.solvers.branch_and_price.subproblem.bounds.perspective import shared_diagonal
from smtl_models.solvers.branch_and_price.subproblem.dive_setup import MAX_TABLEAU
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Block
from smtl_models.solvers.branch_and_price.subproblem.node_job import OpenCell, Then
from smtl_models.solvers.branch_and_price.subproblem.projection import Reduced

CELL_WORK = 200_000  # the overhead of any cell
LEAF_WORK = 30_000_000  # a cell that no bound closes, and that is not dived into, is enumerated up to this
DIVE_WORK = 50_000_000  # in one dive
SHORT_ENUMERATION = 1_000_000_000  # `pool` does not compile the cut bound for less
MAX_SIGNED = 1500  # free features, for the sign bound
MAX_WORKSPACE = 30_000_000  # numbers in the Schur complements of one enumeration
# As shares of a typical feature's curvature, with which cuts alone close cells:
STRONG_RIDGE = 0.3  # a ridge, however many features there are;
STRONG_DIAGONAL = 0.05  # or a diagonal, if there are more rows.
INNER = ("drop", "cut")  # the bounds that the compiled tree has


def enumeration_work(block: Block, cell: Cell) -> float:
    """About what enumerating the cell costs; infinite if its Schur complements would not fit."""
    (U, _, rows), q = block.A.shape, int(np.count_nonzero(cell.free))
    if min(cell.picks, q) > 2 and min(cell.picks, q) * U * q * q > MAX_WORKSPACE:
        return math.inf
    gram = 0 if cell.picks < 2 else U * q * q * (3 if block.keeps_gram else rows / 30)
    return len(block.b) * enumeration_steps(q, cell.picks) + gram


@dataclass(frozen=True)
class Plan:
    bounds: tuple[str, ...]
    then: Then
    work: float
    inner: tuple[str, ...] = ()


@dataclass
class BoundPolicy:
    """How cells are settled, and how often each bound has closed a cell with so many picks."""

    branches: bool  # False enumerates the whole cell, unless a bound closes it at once
    box: float  # the box that cuts may rely on
    deadline: float
    spent: float = 0.0  # work done, as far as it is counted
    tried: Counter[tuple[str, int]] = field(default_factory=Counter)
    closed: Counter[tuple[str, int]] = field(default_factory=Counter)

    def renewed(self, box: float, deadline: float) -> BoundPolicy:
        """For another search of the same blocks, with no record of what paid."""
        return BoundPolicy(self.branches, box, deadline)

    def plan(self, block: Block, open_: OpenCell, favoured: bool) -> Plan:
        """The next step on a cell. It is split more readily while ``favoured`` features are free."""
        cell = open_.cell
        work, trivial = enumeration_work(block, cell), cell.picks <= 1 or not cell.free.any()
        if trivial or open_.lowest:
            return Plan((), Then.ENUMERATE, work)
        diving = open_.advice.always_dive or (self.branches and work > 10 * CELL_WORK and self.dives(block, cell))
        costs = {} if open_.bounded or (diving and block.is_tall(cell)) else dict(self.costs(block, cell))
        costs = {kind: cost for kind, cost in costs.items() if self.worth_trying((kind, cell.picks), cost, work)}
        if diving:
            return Plan(tuple(kind for kind in costs if kind not in INNER), Then.DIVE, DIVE_WORK, INNER)
        leaf = work <= (10 * CELL_WORK if favoured else LEAF_WORK) or cell.picks <= (1 if favoured else 2)
        if (self.branches or work == math.inf) and not leaf:
            return Plan(tuple(costs), Then.SPLIT, CELL_WORK + sum(costs.values()))
        if costs and work > LEAF_WORK:  # other cells may be more pressing once it has its bound
            return Plan(tuple(costs), Then.WAIT, sum(costs.values()))
        return Plan(tuple(costs), Then.ENUMERATE, CELL_WORK + work)

    def dives(self, block: Block, cell: Cell) -> bool:
        """Whether the compiled tree suits the cell: it has strong cuts, or the drop bound and no signs to miss."""
        if block.alpha >= STRONG_RIDGE * block.design.typical > 0:
            return True
        if not block.is_tall(cell):
            return False
        if not block.signed and (cell.picks + 1) * len(block.A) * np.count_nonzero(cell.free) ** 2 <= MAX_TABLEAU:
            return True
        return (d := shared_diagonal(block)) is not None and bool(np.median(d[:, cell.free]) >= STRONG_DIAGONAL)

    def record(self, cell: Cell, tried: list[tuple[str, bool]]) -> None:
        for kind, closed in tried:
            self.tried[kind, cell.picks] += 1
            self.closed[kind, cell.picks] += closed

    def bound(self, cell: Cell, reduced: Reduced, price: Array, goal: float, saving: float) -> Floor:
        """The best of the bounds that are expected to cost less than the ``saving`` of closing the cell."""
        best = NO_FLOOR
        for kind, cost in self.costs(reduced.block, cell):
            if best < goal and self.worth_trying((kind, cell.picks), cost, saving):
                best = max(best, self.apply(kind, cell, reduced, price, goal))
                self.record(cell, [(kind, bool(best >= goal))])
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
        if block.is_tall(cell):
            costs["drop"] = CELL_WORK + U * q**3 / 10
        cuts = self.branches or block.root.size > SHORT_ENUMERATION
        if cuts and (block.alpha or self.box < np.inf or shared_diagonal(block) is not None):
            costs["cut"] = 2 * CELL_WORK + 4 * T * p * rows
        if block.signed and q <= MAX_SIGNED and np.count_nonzero(block.signs[:, :p].all(axis=0) & cell.free) < q / 2:
            costs["signs"] = T * (3 * CELL_WORK + 20 * q * (rows + q))
        if self.branches and cell.picks in COHERENCE_WORK and cell.picks < q:
            costs["coherence"] = T * (CELL_WORK + COHERENCE_WORK[cell.picks] * p * p)
        return sorted(costs.items(), key=lambda item: item[1])

    def apply(self, kind: str, cell: Cell, reduced: Reduced, price: Array, goal: float) -> Floor:
        return cell_floor(kind, cell, reduced, price, self.box, goal, self.deadline)
