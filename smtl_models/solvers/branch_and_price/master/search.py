"""The master search: column generation, reduced-cost fixing and branching over the tasks' supports."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from smtl_models.core.refit import support_bound
from smtl_models.core.rounding import INFEASIBLE, NO_BOUND, ZERO_BOUND, LowerBound
from smtl_models.core.validate import Array
from smtl_models.heuristics.fit import to_support
from smtl_models.solvers.branch_and_price.context import SolveContext
from smtl_models.solvers.branch_and_price.cutoff import cutoff_of, target_bound
from smtl_models.solvers.branch_and_price.master.branching import branch, hyperplane_children
from smtl_models.solvers.branch_and_price.master.columns import ColumnPool, distinct, make_pool, padded
from smtl_models.solvers.branch_and_price.master.dual_ascent import dual_ascent
from smtl_models.solvers.branch_and_price.master.enumeration import enumerable, enumerate_pool
from smtl_models.solvers.branch_and_price.master.lagrangian import (
    Dual,
    DualValue,
    evaluate_dual,
    first_dual,
    log_dual_value,
)
from smtl_models.solvers.branch_and_price.master.pricing import generate_columns, price_minima
from smtl_models.solvers.branch_and_price.master.primal_heuristics import improve
from smtl_models.solvers.branch_and_price.master.swap_pricing import swap_pricing
from smtl_models.solvers.branch_and_price.master.tabu_pricing import tabu_pricing
from smtl_models.solvers.branch_and_price.node import Node
from smtl_models.solvers.branch_and_price.node_queue import NodeQueue
from smtl_models.solvers.branch_and_price.subproblem.policy import enumeration_work

FIRST_LIMIT = 150  # supports kept for each task by the first pricing round, at least
WORK_A_SUPPORT = 2000  # times s^2: an expensive pricing round keeps one support for this many that it enumerates
POOL_NUMBERS = 8_000_000  # in the supports that one pricing round keeps, with their factors
CHEAP_PRICING = 3e6  # work for one task below which nothing is done to save a pricing round
BOUNDED_PRICING = 2e9  # and what a pricing round that prunes is taken to cost, at most
MAX_FULL_ROUNDS = 3  # at one node; a full pool forgets supports, so pricing rounds alone could go round in circles
MANY_TASKS = 6  # from here on even cheap pricing rounds are worth saving,
CROWD = 12  # or from here, without Bbar
PRICING_ROUNDS = 12
PRICED = 0.05  # of the gap: prices are settled once a pricing round finds the pool's bound true to within this
CONFIRMED_HEAT = 0.04  # of an ascent after a pricing round that found nothing much lower
BRANCH_HEAT = 0.3  # and of one on a part of a complete pool
NEIGHBOUR_ROUNDS = 4
TABU_PAYS = 1e9  # work in one task's enumeration, from which a pricing round is far more expensive than a tabu search
TABU_ROUNDS = 10
TABU_SETTLED = 0.1  # of what they have gained: tabu searches are done once they lower the pool's bound by less
KEPT = 200  # supports of each task, while prices are being set
SEEDS = 20  # of the incumbent's distinct supports, tried in every task


@dataclass(eq=False)
class MasterNode:
    """The solutions in which task k uses feature j, or does not, for each (k, j, used) in ``fixed``."""

    fixed: tuple[tuple[int, int, bool], ...]
    pool: ColumnPool
    dual: Dual
    bound: LowerBound
    pricing_bound: LowerBound  # a lower bound on the node's solutions that use a support outside the pool
    limit: int  # supports for each task that the next pricing round may keep


class BranchAndPrice:
    """A node's bound is the lower of its pool's bound, which branching raises, and ``pricing_bound``."""

    def __init__(self, context: SolveContext) -> None:
        self.context, self.search, self.subproblems = context, context.search, context.subproblems
        self.open: NodeQueue[MasterNode] = NodeQueue(context.max_bytes)
        self.coupled, s = self.search.problem.lam > 0, self.subproblems[0].s
        numbers_a_support = s + 8 + (s * s + 2 * s) * self.coupled
        self.max_limit = max(4, POOL_NUMBERS // (len(self.subproblems) * numbers_a_support))
        self.pricing_work = max(enumeration_work(subproblem, subproblem.root) for subproblem in self.subproblems)
        self.tied = self.coupled or self.search.problem.delta > 0
        self.expensive = self.pricing_work > CHEAP_PRICING
        self.dives = context.policy.branches and context.policy.dives(self.subproblems[0], self.subproblems[0].root)
        # Keeping few supports saves much in a tree or with many tasks, and little in one long enumeration.
        many = len(self.subproblems) >= (MANY_TASKS if self.expensive or self.coupled else CROWD)
        self.multipliers_first = many or (self.expensive and (self.dives or not self.tied))
        self._push(self._root())

    def price_root(self) -> None:
        """Settle the root's prices with neighbours and small pricing rounds, before any pool is completed.

        It stops early if the pool shows that prices cannot beat the bound that the search has from elsewhere.
        """
        if not self.open:
            return
        search, node = self.search, self.open.pop()[1]
        roots, dual_value = self._nodes(()), evaluate_dual(search.problem, node.pool, node.dual)
        walks = self.tied and self.pricing_work > TABU_PAYS
        for turn in range(PRICING_ROUNDS):
            if turn or not self.tied:
                dual_value = self._ascend(node)[0]
            if self.tied and (not turn or (self.expensive and not walks)):
                dual_value = self._price_by_swaps(node, roots, dual_value, KEPT)
            if walks and (turn or dual_value.bound < cutoff_of(search)):
                dual_value = self._price_by_tabu(node, dual_value)
            if search.done or dual_value.bound < search.lower:
                break
            gap, slack = search.upper - dual_value.bound, max(dual_value.bound - target_bound(search), 0.0)
            found = price_minima(self.context, roots, node.pool, dual_value, gap, self._report, slack)
            node.pool, node.pricing_bound, node.bound = found.pool, found.pricing_bound, max(node.bound, found.bound)
            if search.done or dual_value.bound - node.bound < PRICED * (search.upper - node.bound):
                break
        self._push(node)
        self._report(INFEASIBLE)

    def run(self) -> None:
        while self.open and not self.search.done:
            node = self.open.pop()[1]
            self.context.count_nodes(1)
            if node.bound < cutoff_of(self.search):
                self._solve(node)
            else:
                self.open.prune(node.bound)
            self._report(INFEASIBLE)

    def _root(self) -> MasterNode:
        own = padded(self.search.best.support, self.subproblems[0].s)
        shared = distinct(own)[:SEEDS]
        seeds = [
            np.vstack([row, shared[subproblem.root.has(shared)]])
            for row, subproblem in zip(own, self.subproblems, strict=True)
        ]
        pool = make_pool(self.subproblems, seeds, self.coupled)
        work = min(self.pricing_work, BOUNDED_PRICING) if self.context.policy.branches else self.pricing_work
        limit = int(min(max(FIRST_LIMIT, work / (WORK_A_SUPPORT * self.subproblems[0].s ** 2)), self.max_limit))
        return MasterNode((), pool, first_dual(self.search), ZERO_BOUND, NO_BOUND, limit)

    def _solve(self, node: MasterNode) -> None:
        """Prune the node or branch on it. If the search ends first, put it back."""
        search, full_rounds = self.search, 0
        dual_value, marginals = self._ascend(
            node, BRANCH_HEAT if self.coupled and node.pricing_bound >= cutoff_of(search) else 1.0
        )
        while not search.done and node.bound < cutoff_of(search):
            if self._priced_enough(node, dual_value, full_rounds) and self._branch(node, dual_value, marginals):
                return
            full_rounds += node.limit == self.max_limit
            self._pricing_round(node, dual_value)
            if node.bound < cutoff_of(search) and search.remaining:
                confirmed = dual_value.bound - node.bound < PRICED * (search.upper - dual_value.bound)
                dual_value, marginals = self._ascend(node, CONFIRMED_HEAT if confirmed else 1.0)
        self._push(node)

    def _pricing_round(self, node: MasterNode, dual_value: DualValue) -> None:
        """Complete the node's pool as far as its limit allows, and raise the limit for next time."""
        roots = self._nodes(node.fixed)
        if self.expensive and self.tied and (node.fixed or not self.multipliers_first):
            dual_value = self._price_by_swaps(node, roots, dual_value, len(node.pool.task))
        found = generate_columns(
            self.context, roots, node.pool, dual_value, node.limit, lambda new: self._report(max(new, node.bound))
        )
        node.pool, node.pricing_bound, node.bound = found.pool, found.pricing_bound, max(node.bound, found.bound)
        node.limit = min(4 * node.limit, self.max_limit)

    def _priced_enough(self, node: MasterNode, dual_value: DualValue, full_rounds: int) -> bool:
        """Whether the pool is complete, or as large as it may get and no longer worth another pricing round."""
        if node.pricing_bound >= cutoff_of(self.search) or full_rounds >= MAX_FULL_ROUNDS:
            return True
        short = dual_value.bound < cutoff_of(self.search)
        return node.limit == self.max_limit and short and (full_rounds > 0 or dual_value.bound < node.pricing_bound)

    def _ascend(self, node: MasterNode, heat: float = 1.0) -> tuple[DualValue, Array]:
        search, p = self.search, self.subproblems[0].p
        dual_value, marginals = dual_ascent(
            search, node.pool, node.dual, target_bound(search) if node.fixed or heat < 1 else search.upper, heat
        )
        log_dual_value(
            node.pool, dual_value, lambda row: Node.single(node.pool.indices[row], p), self.subproblems[0].box
        )
        node.dual, node.bound = dual_value.dual, max(node.bound, min(dual_value.bound, node.pricing_bound))
        if node.bound < cutoff_of(search):
            self._report(node.bound)
            self._improve(node.pool.lowest_indices(dual_value.priced))
        return dual_value, marginals

    def _improve(self, indices: Array) -> None:
        """Local search from the tasks' own choices."""
        improve(self.search, indices)

    def _price_by_swaps(self, node: MasterNode, roots: list[Node], dual_value: DualValue, keep: int) -> DualValue:
        """Add neighbours and ascend, until they no longer lower the pool's bound by much."""
        for _ in range(NEIGHBOUR_ROUNDS if self.expensive else 1):
            if np.diff(node.pool.starts).max() > keep:  # what is forgotten is outside the pool
                node.pricing_bound = NO_BOUND
            before = len(node.pool.task)
            pairs_within = None if self.multipliers_first else max(self.search.upper - dual_value.bound, 0.0)
            node.pool = swap_pricing(self.subproblems, roots, node.pool, dual_value, keep, pairs_within)
            widened = evaluate_dual(self.search.problem, node.pool, dual_value.dual)
            settled = dual_value.bound - widened.bound <= PRICED * (self.search.upper - widened.bound)
            if settled and len(node.pool.task) < 2 * before:
                return widened
            dual_value = self._ascend(node)[0]
            if self.search.done or dual_value.bound < self.search.lower:
                break
        return dual_value

    def _price_by_tabu(self, node: MasterNode, dual_value: DualValue) -> DualValue:
        """The same at the root, with what tabu searches find. Nothing is forgotten, or the prices would go round."""
        search, rng, lowest = self.search, np.random.default_rng([self.search.seed, len(node.pool.task)]), math.inf
        for _ in range(TABU_ROUNDS):
            if search.done or dual_value.bound < search.lower:
                break
            node.pool = tabu_pricing(self.subproblems, node.pool, dual_value, rng)
            widened = evaluate_dual(search.problem, node.pool, dual_value.dual)
            lowest = min(lowest, bound := widened.bound)
            small = max(PRICED * (search.upper - bound), TABU_SETTLED * (bound - lowest), 0.0)
            if lowest > NO_BOUND and dual_value.bound - bound <= small:
                return widened
            dual_value = self._ascend(node)[0]
        return dual_value

    def _branch(self, node: MasterNode, dual_value: DualValue, marginals: Array) -> bool:
        """Branch, or prune the node if its pool can be enumerated. False if a pricing round must come first."""
        cutoff = cutoff_of(self.search) if dual_value.bound < cutoff_of(self.search) else math.inf
        branching, p = branch(node.pool, dual_value, marginals, cutoff), self.subproblems[0].p
        if branching.choice is None:
            only = to_support(node.pool.lowest_indices(dual_value.priced), p)
            self.search.offer(only)
            if node.pricing_bound < cutoff_of(self.search):
                return False
            self.open.prune(min(max(support_bound(self.search.problem, only), dual_value.bound), node.pricing_bound))
        elif (counted := self._enumerate(node, dual_value, branching.useful)) is not None:
            self.open.prune(min(counted, node.pricing_bound))
        elif children := self._hyperplane_children(node, dual_value, branching.useful):
            self.context.leave_root()
            for keep in children:
                self._push(replace(node, pool=node.pool.take(keep)))
        else:
            self.context.leave_root()
            for used, keep in zip((False, True), branching.children, strict=True):
                self._push(self._child(node, (*branching.choice, used), keep, dual_value.priced[keep]))
        self.open.prune(branching.dropped)
        return True

    def _hyperplane_children(self, node: MasterNode, dual_value: DualValue, useful: Array) -> tuple[Array, ...]:
        """A complete pool is never priced again, so it may be split in any way, and not only on a feature."""
        gap = cutoff_of(self.search) - dual_value.bound
        if not self.coupled or node.pricing_bound < cutoff_of(self.search) or self.open.full or not 0 < gap < math.inf:
            return ()
        return hyperplane_children(self.search.problem, node.pool, dual_value, useful, gap)

    def _child(self, node: MasterNode, decision: tuple[int, int, bool], keep: Array, priced: Array) -> MasterNode:
        child = replace(node, fixed=(*node.fixed, decision), pool=node.pool.take(keep))
        if self.open.full and not decision[2]:  # it will wait, so it gives up its pool and is priced again later
            child.pool, child.pricing_bound = child.pool.take(child.pool.lowest_rows(priced)), NO_BOUND
        return child

    def _enumerate(self, node: MasterNode, dual_value: DualValue, useful: Array) -> LowerBound | None:
        """The lower bound from enumerating the node, if it has Bbar and a complete pool that is small enough."""
        if not self.coupled or node.pricing_bound < cutoff_of(self.search):
            return None
        pool = node.pool.take(useful)
        if not enumerable(pool, self.subproblems[0].p):
            return None
        return enumerate_pool(self.search, self.subproblems, pool, dual_value.priced[useful], dual_value.dual)

    def _nodes(self, fixed: tuple[tuple[int, int, bool], ...]) -> list[Node]:
        nodes = [subproblem.root for subproblem in self.subproblems]
        for k, j, used in fixed:
            nodes[k] = nodes[k].split(j)[not used]
        return nodes

    def _push(self, node: MasterNode) -> None:
        if node.bound >= cutoff_of(self.search):
            self.open.prune(node.bound)
        else:
            self.open.push(node.bound, node, node.pool.nbytes + 2 * node.dual.prices.nbytes + 2000)

    def _report(self, current: LowerBound) -> None:
        """``current`` is the lower bound of the node in hand."""
        self.context.report(min(current, self.open.bound))
