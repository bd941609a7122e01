"""A master node whose columns are single supports, which pricing rounds generate."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from smtl_models.core.rounding import INFEASIBLE, NO_BOUND, ZERO_BOUND, LowerBound
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.context import SolveContext, capped_delta
from smtl_models.solvers.branch_and_price.master.branching import branch_on_hyperplane
from smtl_models.solvers.branch_and_price.master.columns import make_pool
from smtl_models.solvers.branch_and_price.master.dual_ascent import dual_ascent
from smtl_models.solvers.branch_and_price.master.goal import BEYOND
from smtl_models.solvers.branch_and_price.master.lagrangian import DualValue, evaluate_dual, first_dual, log_dual_value
from smtl_models.solvers.branch_and_price.master.pricing import (
    Reach,
    Start,
    log_pricing,
    pricing_bounds,
    pricing_round,
    tree_starter,
)
from smtl_models.solvers.branch_and_price.master.search import MasterNode, MasterSearch
from smtl_models.solvers.branch_and_price.node import distinct, padded
from smtl_models.solvers.schedule import Steps
from smtl_models.solvers.settings import count, settings, uses

WORK_A_COLUMN = 2000  # times s^2: an expensive round keeps one column for so many supports that it enumerates
BOUNDED_PRICING = 2e9  # what pricing one task with bounds is taken to cost, at most
GROWTH = 4  # of the columns kept, from round to round
MAX_FULL_ROUNDS = 3  # at one node; a full pool forgets columns, so pricing alone could go round in circles
SPARE_DELTAS, SPARE_SHARE = 2.0, 0.01  # of delta and of the objective: columns this far beyond need are kept too
CONFIRMED = 0.05  # of the gap: the multipliers are settled once pricing finds the pool's bound true to within this
CONFIRMED_HEAT = 0.04  # of an ascent after such a round
BRANCH_HEAT = 0.3  # and of one on a part of a complete pool
SWAP_ROUNDS = 4
SEEDS = 20  # of the incumbent's distinct supports, which every task starts with


@dataclass(frozen=True)
class PricingCost:
    """What exact pricing costs, and what follows for the way in which it is used."""

    work: float  # of enumerating the largest task
    tied: bool  # whether Zbar or Bbar ties the tasks, so that there are multipliers to set
    expensive: bool
    multipliers_first: bool  # whether to settle them with small rounds, before any pool is completed
    first_limit: int  # columns that a node's first round keeps for each task
    max_limit: int

    @staticmethod
    def of(context: SolveContext) -> PricingCost:
        problem, pricers, given = context.problem, context.pricers, settings()
        K, s, coupled, tied = len(pricers), pricers[0].s, problem.lam > 0, bool(problem.lam or problem.delta)
        work = max(pricer.enumeration_work(pricer.root) for pricer in pricers)
        expensive = work > given.cheap_pricing
        # Keeping few columns saves much in a tree or with many tasks, and little in one long enumeration.
        many = len(pricers) >= given.many_tasks * (1 if expensive or coupled else 2)
        first = uses("root pricing", many or (expensive and (pricers[0].dives or not tied)))
        most = max(4, given.pool_numbers // (K * (s + 8 + (s * s + 2 * s) * coupled)))
        affordable = (min(work, BOUNDED_PRICING) if pricers[0].branches else work) / (WORK_A_COLUMN * s**2)
        return PricingCost(work, tied, expensive, first, int(min(max(given.first_columns, affordable), most)), most)


@dataclass(eq=False)
class RestrictedMaster(MasterNode):
    """The solutions in which each task's support lies in its root."""

    roots: list[Any]  # each a `Node`, or something else with a `split` into the parts with and without a feature
    cost: PricingCost
    limit: int  # columns that the next round may keep for each task
    # At the present dual point, a bound on the priced value of each task's supports outside the pool. It is infinite,
    # at any dual point, once the solutions that use such a support have been pruned.
    rest: Array
    full_rounds: int = field(default=0, kw_only=True)
    heat: float = field(default=1.0, kw_only=True)  # of the next ascent

    @classmethod
    def at_root(cls, master: MasterSearch) -> RestrictedMaster:
        """With the incumbent's supports, each tried in every task."""
        search, pricers = master.context.search, master.context.pricers
        own = padded(search.best.support, pricers[0].s)
        shared = distinct(own)[:SEEDS]
        seeds = [np.vstack([row, shared[pricer.root.has(shared)]]) for row, pricer in zip(own, pricers, strict=True)]
        value = evaluate_dual(make_pool(pricers, seeds, search.problem.lam > 0), first_dual(search))
        cost, roots = PricingCost.of(master.context), [pricer.root for pricer in pricers]
        return cls(master, value, ZERO_BOUND, roots, cost, cost.first_limit, np.full(len(pricers), NO_BOUND))

    def ascend(self) -> Steps[None]:
        master, search = self.master, self.master.context.search
        if self.complete:  # an ascent takes time in proportion to the pool
            self.probabilities = np.ones(len(self.value.values))
            master.fix_columns(self)
        heat = BRANCH_HEAT if self.depth and self.complete and search.problem.lam else self.heat
        target = master.goal.target
        if not self.depth:
            # The bound cannot reach the incumbent's objective, but any slack above the cutoff makes pricing cheaper.
            near, cutoff = (1 - BEYOND) * search.upper, master.goal.cutoff
            highest = cutoff if near < cutoff < search.upper else near
            target = highest if heat == 1 else min(target, highest)
        value, self.probabilities = dual_ascent(search, self.value.pool, self.value.dual, target, heat)
        log_dual_value(value, master.context.pricers[0].box)
        self.move_to(value)
        self.heat = 1.0
        yield

    def move_to(self, value: DualValue) -> None:
        """Another dual point on the same pool."""
        if not value.dual.equals(self.value.dual):
            self.reset_rest()
        self.value = value

    def reset_rest(self) -> None:
        self.rest = np.where(self.rest == np.inf, np.inf, NO_BOUND)

    def price(self, must: bool) -> Steps[bool]:
        """Complete the pool as far as the limit allows, and raise the limit for the next round."""
        if self.complete or (self.is_priced_enough() and not must):
            return False
        search, cost, goal = self.master.context.search, self.cost, self.master.goal
        self.full_rounds += self.limit == cost.max_limit
        if cost.expensive and cost.tied and (self.depth or not cost.multipliers_first):
            yield from self.price_by_swaps(math.inf)
        # If the pool's bound is short of the target, every column within that distance is needed. If it is above, the
        # tasks share the slack.
        before = self.value.bound
        short = goal.target - before
        threshold = max(max(search.upper, goal.target) - before, 0.0) + self.spare
        yield from self.price_exactly(
            Reach(short if short > 0 else short / len(self.roots), threshold, self.limit, self.limit)
        )
        self.limit = min(GROWTH * self.limit, cost.max_limit)
        self.heat = CONFIRMED_HEAT if before - self.bound < CONFIRMED * (search.upper - before) else 1.0
        return True

    @property
    def spare(self) -> float:
        """How far beyond need columns are kept, for when the multipliers move."""
        search = self.master.context.search
        return self.cost.tied * (SPARE_DELTAS * capped_delta(search) + SPARE_SHARE * search.upper)

    def is_priced_enough(self) -> bool:
        """Whether the pool is as large as it may get, and no longer worth another round."""
        short = self.value.bound < self.master.goal.cutoff
        is_full = (
            self.limit == self.cost.max_limit and short and (self.full_rounds or self.value.bound < self.pricing_bound)
        )
        return bool(is_full or self.full_rounds >= MAX_FULL_ROUNDS)

    def price_exactly(self, reach: Reach) -> Steps[None]:
        """One pricing round, and the bounds that follow from it."""
        master, search = self.master, self.master.context.search
        deadline = min(search.deadline, time.monotonic() + master.goal.pricing_share * search.remaining)

        def report(bound: LowerBound) -> None:
            self.bound = max(self.bound, bound)
            master.report(self.bound)

        self.value, self.rest = yield from pricing_round(
            master.context, self.value, self.rest, reach, self.starter(), report, lambda: master.stopped, deadline
        )
        self.log_pricing()
        self.use_rest()

    def use_rest(self) -> None:
        """Prune the solutions outside the pool for each task that allows it, and bound the others."""
        bounds = pricing_bounds(self.value, self.rest)
        if (pruned := (bounds >= self.master.goal.cutoff) & (self.rest < np.inf)).any():
            self.master.prune("pricing", max(LowerBound(float(bounds[pruned].min())), self.bound))
            self.rest = np.where(pruned, np.inf, self.rest)
        self.pricing_bound = LowerBound(float(bounds.min(where=self.rest < np.inf, initial=INFEASIBLE)))
        self.master.raise_bound(self, self.value.bound)

    def starter(self) -> Start:
        return tree_starter(self.master.context, self.value, self.roots)

    def log_pricing(self) -> None:
        log_pricing(self.master.context.pricers, self.roots, self.value, self.rest)

    def price_by_swaps(self, keep: float) -> Steps[None]:
        """Add each task's neighbours and ascend, until they no longer lower the pool's bound by much.

        A task that knows no column with a feature, or none without, would accept any multiplier on it.
        """
        search = self.master.context.search
        for _ in range((SWAP_ROUNDS if self.cost.expensive else 1) * uses("swap pricing")):
            before, size = self.value.bound, len(self.value.priced)
            self.forget(self.value.pool.ranks(self.value.priced) < keep)
            yield from self.add_neighbours(None if self.cost.multipliers_first else max(search.upper - before, 0.0))
            after = self.value.bound
            if before - after <= CONFIRMED * (search.upper - after) and len(self.value.priced) < 2 * size:
                return
            yield from self.ascend_and_look()
            if self.master.stopped or self.value.bound < search.lower:
                return

    def add_neighbours(self, pairs_within: float | None) -> Steps[None]:
        """Columns two swaps away are expensive, and are added if their reduced cost is under ``pairs_within``."""
        value, pricers, found = self.value, self.master.context.pricers, []
        for k, lowest in enumerate(value.lowest):
            under = pairs_within if pairs_within in (None, math.inf) else value.minima[k] + pairs_within
            found.append(pricers[k].neighbours(self.roots[k], value.dual.of_task(k), lowest, under))
            yield
        self.value = value.with_columns(pricers, found)

    def ascend_and_look(self) -> Steps[None]:
        yield from self.ascend()
        self.master.raise_bound(self, self.value.bound)
        if self.master.is_open(self):
            self.look()

    def forget(self, keep: Array) -> None:
        """Drop the other columns without accounting for them, so that pricing must find or bound them again."""
        if not keep.all():
            self._reopen(keep)
            self.value, self.pricing_bound = self.value.take(keep), NO_BOUND

    def must_keep(self) -> Array | bool:
        """While other tasks are still being priced, one that lost a column would have to be priced again too."""
        return not self.complete and np.isposinf(self.rest)[self.value.pool.task]

    def keep(self, columns: Array) -> None:
        if not self.complete:  # a removed column could still meet one that a later round finds for another task
            self._reopen(columns)
        super().keep(columns)

    def _reopen(self, keep: Array) -> None:
        self.rest = self.rest.copy()
        self.rest[self.value.pool.task[~keep]] = NO_BOUND

    def children(self) -> list[Self]:
        """A complete pool is never priced again, so it may be divided in any way, not only on a feature."""
        problem, gap = self.master.context.problem, self.master.goal.cutoff - self.value.bound
        pays = problem.lam and self.complete and not self.master.queue.full and 0 < gap < math.inf
        if pays and uses("hyperplane branching") and (sides := branch_on_hyperplane(problem, self.value, gap)):
            count("hyperplane branching")
            return [self.child(columns) for columns in sides]
        return super().children()

    def child(self, columns: Array, decision: tuple[int, int, bool] | None = None) -> Self:
        child = replace(super().child(columns), full_rounds=0)
        if decision is not None:
            k, j, used = decision
            having, lacking = self.roots[k].split(j)
            child.roots = [*self.roots[:k], having if used else lacking, *self.roots[k + 1 :]]
            if self.master.queue.full and not used:  # it will wait, so it gives up its pool and prices again later
                child.forget(child.value.pool.ranks(child.value.priced) == 0)
        return child
