"""Branch and price over the tasks' supports together."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from smtl_models.core.refit import support_floor
from smtl_models.core.rounding import NO_FLOOR, NOTHING_LEFT, SQUARES, Floor
from smtl_models.core.validate import Array
from smtl_models.heuristics.fit import to_support
from smtl_models.solvers.branch_and_price.context import Attempt
from smtl_models.solvers.branch_and_price.cutoff import aim, enough
from smtl_models.solvers.branch_and_price.master.branching import divide, halves
from smtl_models.solvers.branch_and_price.master.columns import Pool, distinct, make_pool, padded
from smtl_models.solvers.branch_and_price.master.dual_ascent import ascend
from smtl_models.solvers.branch_and_price.master.enumeration import count_through, countable
from smtl_models.solvers.branch_and_price.master.lagrangian import (
    Dual,
    Valuation,
    first_dual,
    state_valuation,
    value_pool,
)
from smtl_models.solvers.branch_and_price.master.pricing import scan, scan_for_minima
from smtl_models.solvers.branch_and_price.master.primal_heuristics import improve
from smtl_models.solvers.branch_and_price.master.swap_pricing import with_neighbours
from smtl_models.solvers.branch_and_price.master.tabu_pricing import with_distant
from smtl_models.solvers.branch_and_price.node import Cell
from smtl_models.solvers.branch_and_price.node_queue import Frontier
from smtl_models.solvers.branch_and_price.subproblem.policy import enumeration_work

FIRST_LIMIT = 150  # supports kept for each task by the first scan, at least
WORK_A_SUPPORT = 2000  # times s^2: an expensive scan keeps one support for this many that it enumerates
POOL_NUMBERS = 8_000_000  # in the supports that one scan keeps, with their factors
CHEAP_SCAN = 3e6  # work for one task below which nothing is done to save a scan
BOUNDED_SCAN = 2e9  # and what a scan that prunes is taken to cost, at most
MAX_FULL_SCANS = 3  # at one node; a full pool forgets supports, so scans alone could go round in circles
MANY_TASKS = 6  # from here on even cheap scans are worth saving,
CROWD = 12  # or from here, without Bbar
PRICING_ROUNDS = 12
PRICED = 0.05  # of the gap: prices are settled once a scan finds the pool's bound true to within this
CONFIRMED_HEAT = 0.04  # of an ascent after a scan that found nothing much lower
BRANCH_HEAT = 0.3  # and of one on a part of a complete pool
NEIGHBOUR_ROUNDS = 4
WALKS_PAY = 1e9  # work in one task's enumeration, from which a scan is far dearer than a tabu search
WALK_ROUNDS = 10
WALKED = 0.1  # of what they have gained: walkers are done once they lower the pool's bound by less
KEPT = 200  # supports of each task, while prices are being set
SEEDS = 20  # of the incumbent's distinct supports, tried in every task


@dataclass(eq=False)
class Node:
    """The solutions in which task k uses feature j, or does not, for each (k, j, used) in ``fixed``."""

    fixed: tuple[tuple[int, int, bool], ...]
    pool: Pool
    dual: Dual
    floor: Floor
    outside: Floor  # under the node's solutions that use a support outside the pool
    limit: int  # supports for each task that the next scan may keep


class BranchAndPrice:
    """A node's bound is the lower of its pool's bound, which branching raises, and ``outside``, which scans raise."""

    def __init__(self, attempt: Attempt) -> None:
        self.attempt, self.search, self.blocks = attempt, attempt.search, attempt.blocks
        self.open: Frontier[Node] = Frontier(attempt.max_bytes)
        self.coupled, s = self.search.problem.lam > 0, self.blocks[0].s
        numbers_a_support = s + 8 + (s * s + 2 * s) * self.coupled
        self.max_limit = max(4, POOL_NUMBERS // (len(self.blocks) * numbers_a_support))
        self.scan_work = max(enumeration_work(block, block.root) for block in self.blocks)
        self.tied = self.coupled or self.search.problem.delta > 0
        self.dear = self.scan_work > CHEAP_SCAN
        self.dives = attempt.policy.branches and attempt.policy.dives(self.blocks[0], self.blocks[0].root)
        # Keeping few supports saves much in a tree or with many tasks, and little in one long enumeration.
        many = len(self.blocks) >= (MANY_TASKS if self.dear or self.coupled else CROWD)
        self.prices_first = many or (self.dear and (self.dives or not self.tied))
        self._push(self._root())

    def price_root(self) -> None:
        """Settle the root's prices with neighbours and small scans, before any pool is completed.

        It stops early if the pool shows that prices cannot beat the bound that the search has from elsewhere.
        """
        if not self.open:
            return
        search, node = self.search, self.open.pop()[1]
        roots, valued = self._cells(()), value_pool(search.problem, node.pool, node.dual)
        walks = self.tied and self.scan_work > WALKS_PAY
        for turn in range(PRICING_ROUNDS):
            if turn or not self.tied:
                valued = self._ascend(node)[0]
            if self.tied and (not turn or (self.dear and not walks)):
                valued = self._add_neighbours(node, roots, valued, KEPT)
            if walks and (turn or valued.floor < enough(search)):
                valued = self._add_distant(node, valued)
            if search.done or valued.floor < search.lower:
                break
            gap, slack = search.upper - valued.floor, max(valued.floor - aim(search), 0.0)
            found = scan_for_minima(self.attempt, roots, node.pool, valued, gap, self._report, slack)
            node.pool, node.outside, node.floor = found.pool, found.outside, max(node.floor, found.floor)
            if search.done or valued.floor - node.floor < PRICED * (search.upper - node.floor):
                break
        self._push(node)
        self._report(NOTHING_LEFT)

    def run(self) -> None:
        while self.open and not self.search.done:
            node = self.open.pop()[1]
            self.attempt.count_nodes(1)
            if node.floor < enough(self.search):
                self._solve(node)
            else:
                self.open.close(node.floor)
            self._report(NOTHING_LEFT)

    def _root(self) -> Node:
        own = padded(self.search.best.support, self.blocks[0].s)
        shared = distinct(own)[:SEEDS]
        seeds = [np.vstack([row, shared[block.root.has(shared)]]) for row, block in zip(own, self.blocks, strict=True)]
        pool = make_pool(self.blocks, seeds, self.coupled)
        work = min(self.scan_work, BOUNDED_SCAN) if self.attempt.policy.branches else self.scan_work
        limit = int(min(max(FIRST_LIMIT, work / (WORK_A_SUPPORT * self.blocks[0].s ** 2)), self.max_limit))
        return Node((), pool, first_dual(self.search), SQUARES, NO_FLOOR, limit)

    def _solve(self, node: Node) -> None:
        """Close the node or branch on it. If the search ends first, put it back."""
        search, full_scans = self.search, 0
        valued, chances = self._ascend(node, BRANCH_HEAT if self.coupled and node.outside >= enough(search) else 1.0)
        while not search.done and node.floor < enough(search):
            if self._scanned_enough(node, valued, full_scans) and self._branch(node, valued, chances):
                return
            full_scans += node.limit == self.max_limit
            self._scan(node, valued)
            if node.floor < enough(search) and search.remaining:
                confirmed = valued.floor - node.floor < PRICED * (search.upper - valued.floor)
                valued, chances = self._ascend(node, CONFIRMED_HEAT if confirmed else 1.0)
        self._push(node)

    def _scan(self, node: Node, valued: Valuation) -> None:
        """Complete the node's pool as far as its limit allows, and raise the limit for next time."""
        roots = self._cells(node.fixed)
        if self.dear and self.tied and (node.fixed or not self.prices_first):
            valued = self._add_neighbours(node, roots, valued, len(node.pool.task))
        found = scan(self.attempt, roots, node.pool, valued, node.limit, lambda new: self._report(max(new, node.floor)))
        node.pool, node.outside, node.floor = found.pool, found.outside, max(node.floor, found.floor)
        node.limit = min(4 * node.limit, self.max_limit)

    def _scanned_enough(self, node: Node, valued: Valuation, full_scans: int) -> bool:
        """Whether the pool is complete, or as large as it may get and no longer worth another scan."""
        if node.outside >= enough(self.search) or full_scans >= MAX_FULL_SCANS:
            return True
        short = valued.floor < enough(self.search)
        return node.limit == self.max_limit and short and (full_scans > 0 or valued.floor < node.outside)

    def _ascend(self, node: Node, heat: float = 1.0) -> tuple[Valuation, Array]:
        search, p = self.search, self.blocks[0].p
        valued, chances = ascend(
            search, node.pool, node.dual, aim(search) if node.fixed or heat < 1 else search.upper, heat
        )
        state_valuation(node.pool, valued, lambda row: Cell.single(node.pool.slots[row], p), self.blocks[0].box)
        node.dual, node.floor = valued.dual, max(node.floor, min(valued.floor, node.outside))
        if node.floor < enough(search):
            self._report(node.floor)
            self._improve(node.pool.lowest_slots(valued.priced))
        return valued, chances

    def _improve(self, slots: Array) -> None:
        """Local search from the tasks' own choices."""
        improve(self.search, slots)

    def _add_neighbours(self, node: Node, roots: list[Cell], valued: Valuation, keep: int) -> Valuation:
        """Add neighbours and ascend, until they no longer lower the pool's bound by much."""
        for _ in range(NEIGHBOUR_ROUNDS if self.dear else 1):
            if np.diff(node.pool.starts).max() > keep:  # what is forgotten is outside the pool
                node.outside = NO_FLOOR
            before = len(node.pool.task)
            pairs_within = None if self.prices_first else max(self.search.upper - valued.floor, 0.0)
            node.pool = with_neighbours(self.blocks, roots, node.pool, valued, keep, pairs_within)
            widened = value_pool(self.search.problem, node.pool, valued.dual)
            settled = valued.floor - widened.floor <= PRICED * (self.search.upper - widened.floor)
            if settled and len(node.pool.task) < 2 * before:
                return widened
            valued = self._ascend(node)[0]
            if self.search.done or valued.floor < self.search.lower:
                break
        return valued

    def _add_distant(self, node: Node, valued: Valuation) -> Valuation:
        """The same at the root, with what walkers find. Nothing is forgotten, or the prices would go round."""
        search, rng, lowest = self.search, np.random.default_rng([self.search.seed, len(node.pool.task)]), math.inf
        for _ in range(WALK_ROUNDS):
            if search.done or valued.floor < search.lower:
                break
            node.pool = with_distant(self.blocks, node.pool, valued, rng)
            widened = value_pool(search.problem, node.pool, valued.dual)
            lowest = min(lowest, floor := widened.floor)
            small = max(PRICED * (search.upper - floor), WALKED * (floor - lowest), 0.0)
            if lowest > NO_FLOOR and valued.floor - floor <= small:
                return widened
            valued = self._ascend(node)[0]
        return valued

    def _branch(self, node: Node, valued: Valuation, chances: Array) -> bool:
        """Pass the node on in two parts, or close it if it can be counted. False if a scan must come first."""
        goal = enough(self.search) if valued.floor < enough(self.search) else math.inf
        division, p = divide(node.pool, valued, chances, goal), self.blocks[0].p
        if division.choice is None:
            only = to_support(node.pool.lowest_slots(valued.priced), p)
            self.search.offer(only)
            if node.outside < enough(self.search):
                return False
            self.open.close(min(max(support_floor(self.search.problem, only), valued.floor), node.outside))
        elif (counted := self._count(node, valued, division.useful)) is not None:
            self.open.close(min(counted, node.outside))
        elif sides := self._halves(node, valued, division.useful):
            self.attempt.leave_root()
            for keep in sides:
                self._push(replace(node, pool=node.pool.take(keep)))
        else:
            self.attempt.leave_root()
            for used, keep in zip((False, True), division.sides, strict=True):
                self._push(self._child(node, (*division.choice, used), keep, valued.priced[keep]))
        self.open.close(division.dropped)
        return True

    def _halves(self, node: Node, valued: Valuation, useful: Array) -> tuple[Array, ...]:
        """A complete pool is never scanned again, so it may be divided in any way, not only into cells."""
        gap = enough(self.search) - valued.floor
        if not self.coupled or node.outside < enough(self.search) or self.open.full or not 0 < gap < math.inf:
            return ()
        return halves(self.search.problem, node.pool, valued, useful, gap)

    def _child(self, node: Node, decision: tuple[int, int, bool], keep: Array, priced: Array) -> Node:
        child = replace(node, fixed=(*node.fixed, decision), pool=node.pool.take(keep))
        if self.open.full and not decision[2]:  # it will wait, so it gives up its pool and scans again later
            child.pool, child.outside = child.pool.take(child.pool.lowest_rows(priced)), NO_FLOOR
        return child

    def _count(self, node: Node, valued: Valuation, useful: Array) -> Floor | None:
        """The floor from counting through the node, if it has Bbar and a complete pool that is small enough."""
        if not self.coupled or node.outside < enough(self.search):
            return None
        pool = node.pool.take(useful)
        if not countable(pool, self.blocks[0].p):
            return None
        return count_through(self.search, self.blocks, pool, valued.priced[useful], valued.dual)

    def _cells(self, fixed: tuple[tuple[int, int, bool], ...]) -> list[Cell]:
        cells = [block.root for block in self.blocks]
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
        self.attempt.report(min(current, self.open.floor))
