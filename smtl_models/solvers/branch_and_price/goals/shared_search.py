"""The searches of several goals on one problem, which begin from one pool and keep what pricing has shown."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from smtl_models.core.rounding import NO_BOUND, ZERO_BOUND, LowerBound
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.context import SolveContext, capped_delta
from smtl_models.solvers.branch_and_price.master.dual_ascent import dual_ascent
from smtl_models.solvers.branch_and_price.master.goal import BEYOND, Goal
from smtl_models.solvers.branch_and_price.master.lagrangian import evaluate_dual, first_dual, incumbent_pool
from smtl_models.solvers.branch_and_price.master.pricing import Reach, log_pricing, pricing_round, tree_starter
from smtl_models.solvers.branch_and_price.master.restricted_master import SPARE_DELTAS, PricingCost, RestrictedMaster
from smtl_models.solvers.branch_and_price.master.search import MasterSearch
from smtl_models.solvers.branch_and_price.master.single_support import search_single_support
from smtl_models.solvers.branch_and_price.node import Node, padded, swap_nodes
from smtl_models.solvers.branch_and_price.subproblem.pricer import pricers_of
from smtl_models.solvers.branch_and_price.subproblem.stacked_data import subproblems_with_reach
from smtl_models.solvers.branch_and_price.subproblem.swap_pricing import has_few_pair_swaps
from smtl_models.solvers.schedule import run_alone
from smtl_models.solvers.search import Search
from smtl_models.solvers.settings import settings, uses

SHARED_GROWTH, SHARED_COLUMNS = 13, 50_000  # a shared round keeps this many times a first one's columns, and at most
NEIGHBOURS_FROM = 1e5  # supports in a single tree; with fewer, a look at the neighbours first saves nothing


class SharedSearch:
    """A goal comes with ``roots``, the supports that each task may have in its solutions."""

    def __init__(self, search: Search, branches: bool) -> None:
        """Without ``branches`` each task is enumerated."""
        self.pricers = pricers_of(search.problem, subproblems_with_reach(search.problem), branches)
        self.roots = [pricer.root for pricer in self.pricers]
        if len(self.pricers) > 1:
            self._cost = PricingCost.of(SolveContext(search, self.pricers))
            pool = incumbent_pool(search, self.pricers, search.problem.lam > 0)
            self._value, self._rest = evaluate_dual(pool, first_dual(search)), np.full(len(self.roots), NO_BOUND)

    def share(self, search: Search, goals: list[tuple[Goal, list[Node], Array]]) -> None:
        """Generate columns for all these goals, and give each the bound that follows at once.

        Each comes with its roots, and the support of one of its solutions.
        """
        if len(self.pricers) == 1:  # with no master problem, each goal's tree covers supports of its own
            return
        context, first, cost = SolveContext(search, self.pricers), settings().first_columns, self._cost
        cutoff = max(goal.cutoff for goal, _, _ in goals) if cost.tied else search.upper
        last = min(SHARED_GROWTH * first, max(SHARED_COLUMNS // len(self.roots), first), cost.max_limit)
        for limit in (min(first, last // 3 + 1), last):  # the first round only serves to set the multipliers
            if search.remaining:
                self._price(context, cutoff, limit)
        for goal, roots, support in goals:
            if search.remaining:
                self._root(MasterSearch(context, goal), roots, support, ZERO_BOUND)

    def run(self, goal: Goal, roots: list[Node], search: Search, known: LowerBound) -> None:
        """Examine every solution within the roots that may be under the goal's cutoff. The search's best is one, and
        ``known`` is a bound on them.
        """
        context = SolveContext(search, self.pricers)
        if len(self.pricers) == 1:
            for node in _nodes_near(roots[0], search.best.support[0]):  # they lower the cutoff before the tree begins
                run_alone(search_single_support(context, goal, node, proves=False))
            run_alone(search_single_support(context, goal, roots[0]))
            return
        master = MasterSearch(context, goal)
        root = self._root(master, roots, search.best.support, known)
        if root.pricing_bound == NO_BOUND and uses("swap pricing"):
            run_alone(root.add_neighbours(math.inf))
        root.look()
        run_alone(master.run(root))

    def _price(self, context: SolveContext, cutoff: float, limit: int) -> None:
        search, old = context.search, self._value
        value = dual_ascent(search, old.pool, old.dual, search.upper)[0]
        rest = self._rest if value.dual.equals(old.dual) else np.full(len(self.roots), NO_BOUND)
        short = max(cutoff + BEYOND * cutoff - value.bound, 0.0)
        reach = Reach(short, short + SPARE_DELTAS * capped_delta(search), limit, limit)
        start = tree_starter(context, value, self.roots)
        value, rest = run_alone(
            pricing_round(context, value, rest, reach, start, lambda _: None, lambda: False, search.deadline)
        )
        log_pricing(self.pricers, self.roots, value, rest)
        if search.remaining or (self._rest == NO_BOUND).any():  # a round that was cut short is worth less
            self._value, self._rest = value, rest

    def _root(self, master: MasterSearch, roots: list[Node], support: Array, known: LowerBound) -> RestrictedMaster:
        """With the shared columns that are within the roots. A task that has none left gets its part of a solution."""
        pool, allowed = self._value.pool, np.ones(len(self._value.priced), dtype=bool)
        for k, root in enumerate(roots):
            if root is not self.roots[k]:
                allowed[pool.rows_of(k)] = root.has(pool.indices[pool.rows_of(k)])
        if np.logical_or.reduceat(allowed, pool.starts[:-1]).all():
            value = self._value.take(allowed)
        else:
            value = self._value.with_columns(self.pricers, list(padded(support, self.pricers[0].s)[:, None]), allowed)
        limit = min(self._cost.first_limit + master.goal.wanted, self._cost.max_limit)
        node = RestrictedMaster(master, value, known, roots, self._cost, limit, self._rest)
        node.use_rest()
        return node


def _nodes_near(root: Node, support: Array) -> Iterable[Node]:
    if not uses("swap pricing", root.size > NEIGHBOURS_FROM):
        return ()
    return swap_nodes(root, np.flatnonzero(support), 2 if has_few_pair_swaps(root) else 1)
