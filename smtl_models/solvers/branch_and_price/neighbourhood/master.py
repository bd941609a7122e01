"""Master nodes whose roots are neighbourhoods. Sweeps are their exact pricing."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from smtl_models.core.rounding import NO_BOUND, ZERO_BOUND
from smtl_models.core.validate import Array
from smtl_models.heuristics.fit import EMPTY, fit_indices, scatter
from smtl_models.solvers.branch_and_price.master.dual_ascent import by_bound
from smtl_models.solvers.branch_and_price.master.lagrangian import (
    DualValue,
    dual_point,
    evaluate_dual,
    first_dual,
    incumbent_pool,
)
from smtl_models.solvers.branch_and_price.master.pricing import Start
from smtl_models.solvers.branch_and_price.master.restricted_master import (
    GROWTH,
    MAX_FULL_ROUNDS,
    PricingCost,
    RestrictedMaster,
)
from smtl_models.solvers.branch_and_price.master.search import MasterNode, MasterSearch
from smtl_models.solvers.branch_and_price.neighbourhood.minorant import BbarMinorant, safe_shares
from smtl_models.solvers.branch_and_price.neighbourhood.minorant_ascent import minorant_ascent
from smtl_models.solvers.branch_and_price.neighbourhood.minorant_dual import MinorantValue, evaluate_minorant
from smtl_models.solvers.branch_and_price.neighbourhood.neighbourhood import Neighbourhood
from smtl_models.solvers.branch_and_price.neighbourhood.sweep import ScreeningBound, Sweep
from smtl_models.solvers.branch_and_price.subproblem.best_columns import BestColumns, PricedEvaluator
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Subproblem
from smtl_models.solvers.schedule import Steps
from smtl_models.solvers.settings import count, settings, uses

SPARE = 0.003  # of the objective: columns this far beyond need are kept too, and steady the multipliers
SETTLED = 0.2  # of the distance to the cutoff: a round that lowers the pool's bound by less found nothing that matters
ROOT_STEPS, NODE_STEPS = 30, 12  # of the minorant's ascent, before and after the pool is complete
LEAST_SHARE = 0.005  # of a task whose columns are all known
BRANCHING_HEAT = 3.0  # times the temperature of the ascent


def neighbourhood_master(
    master: MasterSearch, subproblems: list[Subproblem], nears: list[Neighbourhood], start: DualValue | None
) -> Steps[NeighbourhoodMaster]:
    """The root. ``start`` is that of a smaller radius around the same solution, if there was one."""
    search, problem, K = master.context.search, master.context.problem, len(nears)
    cost, first = PricingCost.of(master.context), 2 * settings().first_columns
    cost = replace(cost, expensive=False, first_limit=min(first, cost.max_limit))  # swaps would leave the roots
    given = ZERO_BOUND, nears, cost, cost.first_limit, np.full(K, NO_BOUND), subproblems
    pool = incumbent_pool(search, master.context.pricers, problem.lam > 0)
    if not (problem.lam and uses("minorant")) or subproblems[0].limited:
        return NeighbourhoodMaster(master, start or evaluate_dual(pool, first_dual(search)), *given)
    count("minorant")
    centre, least = np.pad(search.best.beta, ((0, 0), (0, 1))), []
    for subproblem, support, near in zip(subproblems, search.best.support, nears, strict=True):
        least.append(safe_shares(subproblem, support, problem.lam, near.radius))
        yield
    minorant, zero = BbarMinorant(problem.lam, centre, np.ones(centre.shape)), np.zeros(centre.shape)
    if not isinstance(start, MinorantValue):
        start = evaluate_minorant(pool, minorant, dual_point(problem, zero, zero))
    return MinorantMaster(master, start, *given, np.array(least))


@dataclass(eq=False)
class NeighbourhoodMaster(RestrictedMaster):
    subproblems: list[Subproblem]
    widest: DualValue | None = field(default=None, kw_only=True)  # the root's pool after its last pricing round
    settled: bool = field(default=False, kw_only=True)  # whether that round changed little

    @property
    def spare(self) -> float:
        return self.cost.tied * SPARE * self.master.context.search.upper / len(self.roots)

    def price(self, must: bool) -> Steps[bool]:
        """A sweep can give up, so a node that must be priced is given up after as many full rounds as any other."""
        if must and self.full_rounds >= MAX_FULL_ROUNDS:
            return False
        before, complete, is_first = self.value.bound, np.isposinf(self.rest).sum(), self.limit == self.cost.first_limit
        if not (yield from super().price(must)):
            return False
        confirmed = before > NO_BOUND and before - self.value.bound < SETTLED * (self.master.goal.cutoff - before)
        self.settled = bool(confirmed and not is_first and np.isposinf(self.rest).sum() == complete)
        self.widest = None if self.depth else self.value
        return True

    def is_priced_enough(self) -> bool:
        """A pool that stays too large to complete is divided by branching, and not made larger."""
        return self.settled or self.full_rounds >= MAX_FULL_ROUNDS

    def child(self, columns: Array, decision: tuple[int, int, bool] | None = None) -> Self:
        limit = min(self.limit, GROWTH * self.cost.first_limit)
        return replace(super().child(columns, decision), limit=limit, settled=False, widest=None)

    def starter(self) -> Start:
        def start(k: int, threshold: float, limit: int, _: float, deadline: float) -> tuple[BestColumns, Sweep]:
            own, screening = self.subproblems[k], self.screening(k)
            store, subsets = (
                BestColumns(own, screening.evaluator, threshold, limit),
                self.master.context.problem.delta > 0,
            )
            return store, Sweep(
                (own, own), self.roots[k], screening, store, subsets, self.master.context.search.deadline
            )

        return start

    def screening(self, k: int) -> ScreeningBound:
        at = self.value.dual.of_task(k)
        return ScreeningBound(PricedEvaluator(at.pi, at.nu), at.pi, at.nu)

    def log_pricing(self) -> None:
        """A neighbourhood is no single node, so an audit hears only the claims of its enumerations."""


@dataclass(eq=False)
class MinorantMaster(NeighbourhoodMaster):
    """With a quadratic minorant of Bbar in place of its linear terms."""

    value: MinorantValue
    least: Array  # (K, p + 1) shares at which the columns that are not yet known are likely to have useful bounds

    def ascend(self) -> Steps[None]:
        search, value = self.master.context.search, self.value
        if self.depth and self.complete:  # try a centre at the tasks' lowest columns
            lowest, p = value.lowest, search.problem.shape[1]
            centre = scatter(lowest, fit_indices(search.problem, np.where(lowest < p, lowest, EMPTY)).beta, p + 1)
            value = max(value, value.with_centre(centre), key=by_bound)
        least = np.where((self.rest == np.inf)[:, None], LEAST_SHARE, self.least)
        steps = NODE_STEPS if self.depth and self.complete else ROOT_STEPS
        self.value = yield from minorant_ascent(search, value, self.master.goal.cutoff, steps, least)
        if value.bound == NO_BOUND and not self.complete and self.value.bound < self.master.goal.cutoff:
            # The way back from columns with no bound can end at a poor point, so equal shares get a try too.
            linear = value.with_shares(np.ones(least.shape))
            again = yield from minorant_ascent(search, linear, self.master.goal.cutoff, steps, least)
            self.value = max(self.value, again, key=by_bound)
        self.reset_rest()
        self.probabilities = self.value.probabilities(BRANCHING_HEAT * self.value.temperature(self.master.goal.cutoff))

    def screening(self, k: int) -> ScreeningBound:
        return self.value.minorant.screening(k, self.value.dual.pi[k], self.subproblems[k].alpha)

    def branching_scores(self) -> Array:
        """About what the bound loses by not knowing whether a task uses a feature.

        The minorant lets all tasks' coefficients of one feature vary in step, so it loses their spreads' products.
        """
        value, weights = self.value, self.probabilities[:, None]
        used, minorant = value.by_feature(weights), value.minorant
        beta = np.clip(value.moves, -1e50, 1e50) + minorant.centre[value.pool.task[:, None], value.pool.indices]
        second = value.by_feature(weights * beta**2)
        spread = np.sqrt(np.maximum(second - value.by_feature(weights * beta) ** 2, 0.0))
        products = np.sqrt(second * np.maximum(1 - used, 0.0)) * (spread.sum(axis=0) - spread)
        return minorant.lam * products + np.abs(value.dual.pi).max() * used * (1 - used)

    def children(self) -> list[Self]:
        return MasterNode.children(self)

    def child(self, columns: Array, decision: tuple[int, int, bool] | None = None) -> Self:
        child = super().child(columns, decision)
        if decision is not None and decision[2]:  # enumeration cannot fix a feature in that has negative curvature
            child.least = self.least.copy()
            child.least[decision[:2]] = 1.0
        return child
