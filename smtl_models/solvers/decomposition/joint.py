"""Branch and price over the tasks' supports together."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from smtl_models.core.refit import support_floor
from smtl_models.core.rounding import NO_FLOOR, NOTHING_LEFT, SQUARES, Floor
from smtl_models.core.validate import Array
from smtl_models.heuristics.fit import EMPTY, fit_slots, to_support
from smtl_models.heuristics.local_search import local_search
from smtl_models.solvers.decomposition.ascent import ascend
from smtl_models.solvers.decomposition.block import Block
from smtl_models.solvers.decomposition.branching import divide
from smtl_models.solvers.decomposition.cell import Cell
from smtl_models.solvers.decomposition.columns import Pool, distinct, make_pool, padded
from smtl_models.solvers.decomposition.counting import count_through, countable
from smtl_models.solvers.decomposition.dual import Dual, Valuation, first_dual, state_valuation, valuation
from smtl_models.solvers.decomposition.frontier import Frontier
from smtl_models.solvers.decomposition.goal import aim, enough, report
from smtl_models.solvers.decomposition.pricing import scan, with_neighbours
from smtl_models.solvers.decomposition.strategy import Strategy, enumeration_work
from smtl_models.solvers.search import Search

FIRST_LIMIT = 150  # supports kept for each task by the first scan, at least
WORK_A_SUPPORT = 2000  # times s^2: an expensive scan keeps one support for this many that it enumerates
POOL_NUMBERS = 8_000_000  # in the supports that one scan keeps, with their factors
CHEAP_SCAN = 3e6  # work for one task below which nothing is done to save a scan
BOUNDED_SCAN = 2e9  # and what a scan that prunes is taken to cost, at most
MAX_FULL_SCANS = 3  # at one node; a full pool forgets supports, so scans alone could go round in circles
NEIGHBOUR_ROUNDS = 5
SEEDS = 20  # of the incumbent's distinct supports, tried in every task


@dataclass(eq=False)
class Node:
    """The solutions in which task k uses feature j, or does not, for each (k, j, used) in ``fixed``."""

    fixed: tuple[tuple[int, int, bool], ...]
    pool: Pool
    dual: Dual
    floor: Floor
    rest: Floor  # under the node's solutions that use a support outside the pool
    limit: int  # supports for each task that the next scan may keep


class Joint:
    """A node's bound is the lower of its pool's bound, which branching raises, and ``rest``, which scans raise."""

    def __init__(
        self, search: Search, blocks: list[Block], strategy: Strategy, assumed: float | None, max_bytes: int
    ) -> None:
        self.search, self.blocks, self.strategy = search, blocks, strategy
        self.assumed, self.max_bytes = assumed, max_bytes
        self.open: Frontier[Node] = Frontier(max_bytes)
        (K, _), s = search.problem.shape, blocks[0].s
        self.coupled = search.problem.lam > 0
        self.max_limit = max(4, POOL_NUMBERS // (K * (s + 8 + (s * s + 2 * s) * self.coupled)))
        self.work = enumeration_work(blocks[0], self._cells(())[0])

    def run(self) -> None:
        self._push(self._root())
        while self.open and not self.search.done:
            node = self.open.pop()[1]
            if node.floor < enough(self.search):
                self._solve(node)
            else:
                self.open.close(node.floor)
            self._report(NOTHING_LEFT)

    def _root(self) -> Node:
        own = padded(self.search.best.support, self.blocks[0].s)
        shared = distinct(own)[:SEEDS]
        pool = make_pool(self.blocks, [np.vstack([row, shared]) for row in own], self.coupled)
        work = self.work if self.work < BOUNDED_SCAN or not self.strategy.splits else BOUNDED_SCAN
        limit = int(min(max(FIRST_LIMIT, work / (WORK_A_SUPPORT * self.blocks[0].s ** 2)), self.max_limit))
        return Node((), pool, first_dual(self.search), SQUARES, NO_FLOOR, limit)

    def _solve(self, node: Node) -> None:
        """Close the node or branch on it. If time runs out first, put it back."""
        search, full_scans = self.search, 0
        at, chances = self._ascend(node)
        while search.remaining and node.floor < enough(search):
            if self._scanned_enough(node, at, full_scans) and self._branch(node, at, chances):
                return
            roots = self._cells(node.fixed)
            if self.work > CHEAP_SCAN:
                at = self._add_neighbours(node, roots, at)
            found = scan(
                search, self.blocks, roots, node.pool, at, self.strategy, node.limit, self.max_bytes,
                lambda floor: self._report(max(floor, node.floor)),
            )  # fmt: skip
            full_scans += node.limit == self.max_limit
            node.pool, node.rest, node.floor = found.pool, found.rest, max(node.floor, found.floor)
            node.limit = min(4 * node.limit, self.max_limit)
            if node.floor < enough(search) and search.remaining:
                at, chances = self._ascend(node)
        self._push(node)

    def _scanned_enough(self, node: Node, at: Valuation, full_scans: int) -> bool:
        """Whether the pool is complete, or as large as it may get and no longer worth another scan."""
        if node.rest >= enough(self.search) or full_scans >= MAX_FULL_SCANS:
            return True
        short = at.floor < enough(self.search)
        return node.limit == self.max_limit and short and (full_scans > 0 or at.floor < node.rest)

    def _ascend(self, node: Node) -> tuple[Valuation, Array]:
        search, p = self.search, self.blocks[0].p
        at, chances = ascend(search, node.pool, node.dual, aim(search) if node.fixed else search.upper)
        state_valuation(node.pool, at, lambda row: Cell.single(node.pool.slots[row], p), self.blocks[0].box)
        node.dual, node.floor = at.dual, max(node.floor, min(at.floor, node.rest))
        if node.floor < enough(search):
            self._report(node.floor)
            self._improve(node.pool.best(at.priced))
        return at, chances

    def _improve(self, slots: Array) -> None:
        """Local search from the tasks' own choices."""
        problem, p = self.search.problem, self.blocks[0].p
        fit = fit_slots(problem, np.where(slots < p, slots, EMPTY))
        fit = local_search(problem, fit, deadline=self.search.deadline)
        if fit.value < self.search.upper * (1 - 1e-9):
            self.search.offer(to_support(fit.slots, p))

    def _add_neighbours(self, node: Node, roots: list[Cell], at: Valuation) -> Valuation:
        for _ in range(NEIGHBOUR_ROUNDS):
            before = len(node.pool.task)
            node.pool = with_neighbours(self.search, self.blocks, roots, node.pool, at)
            widened = valuation(self.search.problem, node.pool, at.dual)
            if widened.floor >= at.floor - 1e-9 * abs(at.floor) and len(node.pool.task) < 2 * before:
                return widened
            at = self._ascend(node)[0]
        return at

    def _branch(self, node: Node, at: Valuation, chances: Array) -> bool:
        """Pass the node on in two parts, or close it if it is one solution. False if a scan must come first."""
        goal = enough(self.search) if at.floor < enough(self.search) else math.inf
        division, p = divide(node.pool, at, chances, goal), self.blocks[0].p
        if division.choice is None:
            only = to_support(node.pool.best(at.priced), p)
            self.search.offer(only)
            if node.rest < enough(self.search):
                return False
            self.open.close(min(max(support_floor(self.search.problem, only), at.floor), node.rest))
        elif (counted := self._count(node, at, division.useful)) is not None:
            self.open.close(min(counted, node.rest))
        else:
            k, j = division.choice
            for used, keep in zip((False, True), division.sides, strict=True):
                child = replace(node, fixed=(*node.fixed, (k, j, used)), pool=node.pool.take(keep))
                if self.open.full and not used:  # it will wait, so it gives up its pool and scans again later
                    child.pool, child.rest = child.pool.take(child.pool.lowest(at.priced[keep])), NO_FLOOR
                self._push(child)
        self.open.close(division.dropped)
        return True

    def _count(self, node: Node, at: Valuation, useful: Array) -> Floor | None:
        """The floor from counting through the node, if it has Bbar and a complete pool that is small enough."""
        if not self.coupled or node.rest < enough(self.search):
            return None
        pool = node.pool.take(useful)
        if not countable(pool, self.blocks[0].p):
            return None
        return count_through(self.search, self.blocks, pool, at.priced[useful], at.dual)

    def _cells(self, fixed: tuple[tuple[int, int, bool], ...]) -> list[Cell]:
        cells = [Cell.whole(block) for block in self.blocks]
        for k, j, used in fixed:
            cells[k] = cells[k].split(j)[not used]
        return cells

    def _push(self, node: Node) -> None:
        if node.floor >= enough(self.search):
            self.open.close(node.floor)
        else:
            self.open.push(node.floor, node, node.pool.nbytes + 2 * node.dual.prices.nbytes + 2000)

    def _report(self, current: Floor) -> None:
        """``current`` is the floor of the node in hand."""
        report(self.search, min(current, self.open.floor), self.assumed)
