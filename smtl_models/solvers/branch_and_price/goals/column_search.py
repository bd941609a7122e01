"""A quest where each task has a support of its own: branch and price that goes on until the quest's cut is reached."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace

import numpy as np

from smtl_models.core.rounding import NO_FLOOR, NOTHING_LEFT, Floor
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.goals.bbar_multipliers import batch_size, tied_floors
from smtl_models.solvers.branch_and_price.goals.beam import Beam, lowest_choices
from smtl_models.solvers.branch_and_price.goals.goal import Quest
from smtl_models.solvers.branch_and_price.goals.restricted_master import Stock, restocked, with_neighbours
from smtl_models.solvers.branch_and_price.goals.shared_context import OPEN_BYTES, Ground
from smtl_models.solvers.branch_and_price.master.branching import divide
from smtl_models.solvers.branch_and_price.master.columns import Pool, make_pool, padded
from smtl_models.solvers.branch_and_price.master.dual_ascent import ascend
from smtl_models.solvers.branch_and_price.master.lagrangian import Dual, Valuation, first_dual, value_pool
from smtl_models.solvers.branch_and_price.node import Cell
from smtl_models.solvers.branch_and_price.node_queue import Frontier
from smtl_models.solvers.search import Search

FIRST_SIZE = 200  # supports that a task's first scan may keep, beyond the number of solutions wanted
GROWTH = 6
SHARED_SIZE, SHARED_SUPPORTS = 2000, 50_000  # that a scan for several quests keeps for one task, and for all
POOL_NUMBERS = 8_000_000  # in the supports that one scan keeps, with their factors
MAX_FULL_SCANS = 2  # at one node, before it is divided instead
SCAN_SHARE = 0.8  # of the time left, so that some remains to use what a scan found
NARROW = 16  # choices in a first beam, beyond twice the number of solutions wanted
WIDE, WIDE_STEPS = 8000, 200_000  # choices in the beam that comes before branching, and in all its tasks together
MAX_WIDTH, MAX_STEPS = 20_000, 4_000_000  # likewise in any beam, however many solutions are wanted


@dataclass(eq=False)
class _Node:
    """The solutions in which each task's support is in its root."""

    roots: list[Cell]
    stock: Stock
    dual: Dual
    size: int  # of the next scan
    floor: Floor  # under those that have not been examined
    outside: Floor  # under those that the pool cannot make


class Choices:
    """Quests begin from one shared stock, so that what a scan has settled for one need not be searched again."""

    def __init__(self, ground: Ground, search: Search) -> None:
        self.ground, problem, s = ground, ground.problem, ground.blocks[0].s
        pool = make_pool(ground.blocks, list(padded(search.best.support, s)[:, None]), problem.lam > 0)
        self.max_size = max(4, POOL_NUMBERS // (len(ground.blocks) * (s + 8 + (s * s + 2 * s) * (problem.lam > 0))))
        self._stock = Stock.unscanned(pool, value_pool(problem, pool, first_dual(search)))

    def share(self, search: Search, quests: list[tuple[Quest, list[Cell]]]) -> None:
        """Stock up for these quests and their roots, and give each the floor that follows at once.

        The first scan serves to set the prices, which suit the search's best.
        """
        problem, roots = search.problem, self.ground.roots
        cut = max(quest.cut for quest, _ in quests) if problem.delta or problem.lam else search.upper
        last = min(SHARED_SIZE, max(SHARED_SUPPORTS // len(roots), FIRST_SIZE), self.max_size)
        for size in (min(FIRST_SIZE, last // 3 + 1), last):
            if search.remaining:
                valued = ascend(search, self._stock.pool, self._stock.valued.dual, search.upper)[0]
                stock = restocked(self.ground, self._stock, roots, valued, cut, size, search.deadline)
                if search.remaining or stock.outside >= self._stock.outside:
                    self._stock = stock
        for quest, own in quests:
            if search.remaining and (part := self._within(own)) is not None:
                quest.prove(min(part.valued.floor, part.outside))

    def pursue(self, quest: Quest, roots: list[Cell], search: Search) -> None:
        """Examine every solution within the roots that may be under the quest's cut. The search's best is one."""
        stock = self._within(roots) or self._with(roots, search.best.support)
        size = min(FIRST_SIZE + quest.wanted, self.max_size)
        _Pursuit(self, quest, search).run(_Node(roots, stock, stock.valued.dual, size, quest.unseen, stock.outside))

    def _within(self, roots: list[Cell]) -> Stock | None:
        """The shared supports that are in the roots, unless that leaves a task none."""
        allowed = self._allowed(roots)
        return (
            self._stock.take(allowed) if np.logical_or.reduceat(allowed, self._stock.pool.starts[:-1]).all() else None
        )

    def _with(self, roots: list[Cell], support: Array) -> Stock:
        """Those, and the supports of one solution."""
        stock, blocks, allowed = self._stock, self.ground.blocks, self._allowed(roots)
        kept = np.split(stock.pool.slots[allowed], np.searchsorted(stock.pool.task[allowed], range(1, len(roots))))
        supports = list(map(np.vstack, zip(padded(support, blocks[0].s), kept, strict=True)))
        pool = make_pool(blocks, supports, stock.pool.factors is not None)
        return Stock(pool, value_pool(self.ground.problem, pool, stock.valued.dual), stock.rest)

    def _allowed(self, roots: list[Cell]) -> Array:
        pool = self._stock.pool
        allowed = np.ones(len(pool.task), dtype=bool)
        for k, root in enumerate(roots):
            if root is not self.ground.roots[k]:
                allowed[pool.rows_of(k)] = root.has(pool.slots[pool.rows_of(k)])
        return allowed


class _Pursuit:
    """A node's floor is the lower of its pool's, which beams and branching raise, and ``outside``, which scans do."""

    def __init__(self, choices: Choices, quest: Quest, search: Search) -> None:
        self.ground, self.max_size, self.quest, self.search = choices.ground, choices.max_size, quest, search
        self.open: Frontier[_Node] = Frontier(OPEN_BYTES)
        self.narrow = min(2 * quest.wanted + NARROW, MAX_WIDTH, MAX_STEPS // len(self.ground.blocks) + 1)
        self.wide = min(WIDE, WIDE_STEPS // len(self.ground.blocks))

    def run(self, root: _Node) -> None:
        if root.outside == NO_FLOOR:
            root.stock = with_neighbours(self.ground, root.stock, root.roots, root.size, self.search.deadline)
        else:
            self._look(root, root.stock.valued, self.narrow)
        self._push(root)
        while self.open and self.search.remaining:
            node = self.open.pop()[1]
            self._solve(node, self.search.upper if node is root else np.inf)
            self.quest.prove(self.open.floor)
        self.quest.prove(self.open.floor)

    def _solve(self, node: _Node, aim: float) -> None:
        """Close the node or divide it. If time runs out first, put it back."""
        quest, full_scans = self.quest, 0
        while node.floor < quest.cut and self.search.remaining:
            if node.outside >= quest.cut and node.stock.valued.floor > NO_FLOOR:  # it will never be scanned again
                node.stock, dropped = node.stock.under(quest.cut)
                self.open.close(dropped)
            valued, chances = ascend(self.search, node.stock.pool, node.dual, min(aim, quest.cut))
            node.dual = valued.dual
            inside = self._look(node, valued, self.narrow)
            stocked = node.outside >= quest.cut or full_scans >= MAX_FULL_SCANS
            if stocked and inside < quest.cut and self.wide > self.narrow:
                inside = self._look(node, valued, self.wide)
            if node.floor >= quest.cut or not self.search.remaining:
                break
            if stocked:
                self._divide(node, valued, chances, inside)
                return
            full_scans += node.size == self.max_size
            self._scan(node, valued)
        self._push(node)

    def _scan(self, node: _Node, valued: Valuation) -> None:
        deadline = time.monotonic() + SCAN_SHARE * self.search.remaining
        node.stock = restocked(self.ground, node.stock, node.roots, valued, self.quest.cut, node.size, deadline)
        node.outside, node.size = node.stock.outside, min(GROWTH * node.size, self.max_size)

    def _look(self, node: _Node, valued: Valuation, width: int) -> Floor:
        """Examine the pool's lowest choices, raise the node's floor, and return a floor under the pool's others."""
        inside = valued.floor
        if NO_FLOOR < inside < self.quest.cut:
            useful, dropped = Stock.unscanned(node.stock.pool, valued).under(self.quest.cut)
            beam = lowest_choices(self.search, useful.pool, useful.valued, self.quest.cut, width)
            inside = max(inside, min(dropped, beam.dropped, self._examine(useful.pool, beam)))
        node.floor = max(node.floor, min(inside, node.outside))
        self.quest.prove(min(node.floor, self.open.floor))
        return inside

    def _examine(self, pool: Pool, beam: Beam) -> Floor:
        """Hand the quest the choices that may be under its cut. Returns a floor under those that were not."""
        problem, floors = self.search.problem, beam.floors.copy()
        if pool.factors is not None:
            for begin in range(0, len(floors), step := batch_size(problem)):
                if self.search.remaining:
                    part = slice(begin, begin + step)
                    floors[part] = np.fmax(floors[part], tied_floors(problem, pool.factors, beam.rows[part]))
        for n in np.argsort(floors, kind="stable"):
            if (floor := Floor(float(floors[n]))) >= self.quest.cut or not self.search.remaining:
                return floor
            self.quest.examine(self.ground.support(pool.slots[beam.rows[n]]), floor)
        return NOTHING_LEFT

    def _divide(self, node: _Node, valued: Valuation, chances: Array, inside: Floor) -> None:
        """Pass the node on in two parts. If its pool leaves nothing to divide, it is closed with the floor it has.

        The parts lose supports that cannot be under the cut, so the rests that were known no longer hold for them.
        """
        pool = node.stock.pool
        if valued.floor == NO_FLOOR:  # dependent columns under a linear term; the next ascent will drop that
            self.open.close(node.floor)
            return
        division = divide(pool, valued, chances, self.quest.cut if inside < self.quest.cut else np.inf)
        if division.choice is None:
            self.open.close(node.floor)
            return
        (k, j), stock = division.choice, Stock.unscanned(pool, valued)
        self.open.close(division.dropped)
        for cell, keep in zip(node.roots[k].split(j)[::-1], division.sides, strict=True):
            roots = [*node.roots[:k], cell, *node.roots[k + 1 :]]
            self._push(replace(node, roots=roots, stock=stock.take(keep)))

    def _push(self, node: _Node) -> None:
        if node.floor >= self.quest.cut:
            self.open.close(node.floor)
        else:
            self.open.push(node.floor, node, node.stock.pool.nbytes + 2 * node.dual.prices.nbytes + 2000)
