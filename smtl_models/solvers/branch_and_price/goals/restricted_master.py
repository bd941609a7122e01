"""The restricted master: a pool of each task's best supports, with a lower bound on the solutions that it lacks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from smtl_models.core.rounding import INFEASIBLE, NO_BOUND, LowerBound, round_down, sum_down
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.goals.shared_context import SharedContext, neighbourhoods
from smtl_models.solvers.branch_and_price.master.columns import ColumnPool, make_pool
from smtl_models.solvers.branch_and_price.master.lagrangian import Dual, DualValue, evaluate_dual, log_pricing
from smtl_models.solvers.branch_and_price.node import Node
from smtl_models.solvers.branch_and_price.subproblem.best_columns import BestColumns, PricedEvaluator
from smtl_models.solvers.branch_and_price.subproblem.node_job import PricingObjective

BEYOND = 0.02  # of the distance to the cutoff, and
MARGINS = (
    1e-7  # of the cutoff itself, are searched further, so that the lower bounds' margins do not leave a sliver open
)
SPARE_DELTAS = 2.0  # supports are kept this far beyond what is needed, for when the prices move


@dataclass(frozen=True, eq=False)
class RestrictedMaster:
    """At the prices of ``dual_value``, a support that task k may have and the pool lacks is worth at least rest[k]."""

    pool: ColumnPool
    dual_value: DualValue
    rest: Array  # (K,)

    @staticmethod
    def unpriced(pool: ColumnPool, dual_value: DualValue) -> RestrictedMaster:
        return RestrictedMaster(pool, dual_value, np.full(len(dual_value.minima), NO_BOUND))

    @property
    def pricing_bound(self) -> LowerBound:
        """A lower bound on the solutions with a support that the pool lacks: one task pays its rest, the others their
        least.
        """
        least = np.minimum(self.dual_value.minima, self.rest)
        if not np.isfinite(least).all():
            return NO_BOUND
        bound = self.dual_value.dual.bound(least)
        return round_down(bound + float((self.rest - least).min()), bound, least)

    def take(self, keep: Array) -> RestrictedMaster:
        """Each task must keep a support. The pricing bounds hold only where the tasks may not have the others."""
        pool, priced, dual = self.pool.take(keep), self.dual_value.priced[keep], self.dual_value.dual
        minima = pool.minima(priced)
        return RestrictedMaster(pool, DualValue(dual, priced, minima, dual.bound(minima)), self.rest)

    def under(self, threshold: float) -> tuple[RestrictedMaster, LowerBound]:
        """Without the supports whose reduced cost alone reaches the cutoff, and a lower bound on the pool's choices of
        those.
        """
        dual_value, reduced_cost = self.dual_value, self.dual_value.priced - self.dual_value.minima[self.pool.task]
        useful = (dual_value.bound + reduced_cost < threshold) | (reduced_cost == 0)
        if useful.all():
            return self, INFEASIBLE
        kept = self.take(useful)
        return RestrictedMaster.unpriced(kept.pool, kept.dual_value), sum_down(
            dual_value.bound, LowerBound(float(reduced_cost[~useful].min()))
        )


def generate_columns(
    context: SharedContext,
    master: RestrictedMaster,
    roots: list[Node],
    dual_value: DualValue,
    threshold: float,
    size: int,
    deadline: float,
) -> RestrictedMaster:
    """Search for up to ``size`` supports a task that a solution under the cutoff could have, at the prices of
    ``dual_value``.

    A solution exceeds the bound by at least its supports' reduced costs over their tasks' minima. Where the prices have
    not moved, a task that has been searched far enough is left alone.
    """
    dual, K, short = dual_value.dual, len(roots), threshold - dual_value.bound
    cutoffs = np.full(K, threshold)
    if np.isfinite(short):
        cutoffs = dual_value.minima + (
            (1 + BEYOND) * short + MARGINS * threshold if short > -MARGINS * threshold else short / (2 * K)
        )
    former = master.dual_value.dual
    unmoved = np.array_equal(dual.prices, former.prices) and np.array_equal(dual.nu, former.nu)
    rest = master.rest.copy() if unmoved else np.full(K, NO_BOUND)
    spare = SPARE_DELTAS * min(context.problem.delta, threshold)
    sinks = {k: _collector(context, k, dual, cutoffs[k] + spare, size) for k in np.flatnonzero(rest < cutoffs).tolist()}
    lowest = master.pool.lowest_indices(dual_value.priced)
    trees = [
        context.tree((context.subproblems[k],), roots[k], _terms(context, k, dual, sink, lowest[k]), sink, cutoffs[k])
        for k, sink in sinks.items()
    ]
    context.search(trees, deadline)
    rest[list(sinks)] = [tree.bound for tree in trees]
    pool = _extended(context, master.pool, dual_value, sinks, size)
    log_pricing(context.subproblems, roots, pool, dual, context.policy.box, rest)
    return RestrictedMaster(pool, evaluate_dual(context.problem, pool, dual), rest)


def swap_pricing(
    context: SharedContext, master: RestrictedMaster, roots: list[Node], size: int, deadline: float
) -> RestrictedMaster:
    """With the best supports a swap or two from each task's best. It is cheap, and proves nothing."""
    dual, lowest = master.dual_value.dual, master.pool.lowest_indices(master.dual_value.priced)
    sinks: dict[int, BestColumns] = {}
    for k, support in enumerate(context.support(lowest)):
        for node in neighbourhoods(roots[k], support):
            sink = sinks.setdefault(k, _collector(context, k, dual, np.inf, size))
            terms = _terms(context, k, dual, sink, lowest[k])
            context.search([context.tree((context.subproblems[k],), node, terms, sink, np.inf)], deadline)
    pool = _extended(context, master.pool, master.dual_value, sinks, len(master.pool.task))
    return RestrictedMaster(pool, evaluate_dual(context.problem, pool, dual), master.rest)


def _collector(context: SharedContext, k: int, dual: Dual, threshold: float, size: int) -> BestColumns:
    return BestColumns(context.subproblems[k], PricedEvaluator(dual.prices[k], dual.nu[k : k + 1]), threshold, size)


def _terms(context: SharedContext, k: int, dual: Dual, sink: BestColumns, indices: Array) -> PricingObjective:
    branch_priority = indices[indices < context.subproblems[k].p]
    return PricingObjective(dual.prices[k], dual.nu[k : k + 1], context.policy.box, sink.evaluator, branch_priority)


def _extended(
    context: SharedContext, pool: ColumnPool, dual_value: DualValue, sinks: dict[int, BestColumns], keep: int
) -> ColumnPool:
    """A task that was searched has what was found and the best ``keep`` that it had. The others keep all theirs."""
    supports = [pool.indices[pool.rows_of(k)] for k in range(len(context.subproblems))]
    for k, sink in sinks.items():
        best = np.argsort(dual_value.priced[pool.rows_of(k)], kind="stable")[:keep]
        supports[k] = np.concatenate([supports[k][best], sink.kept.indices])
    return make_pool(context.subproblems, supports, pool.factors is not None) if sinks else pool
