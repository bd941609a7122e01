"""The pricing round: search every task for columns that the pool lacks, and bound all those that are not found."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from smtl_models.core.rounding import NO_BOUND, LowerBound, sum_down
from smtl_models.solvers.branch_and_price.context import SolveContext
from smtl_models.solvers.branch_and_price.cutoff import capped_delta, run_deferred_restarts, target_bound
from smtl_models.solvers.branch_and_price.master.columns import ColumnPool, extended
from smtl_models.solvers.branch_and_price.master.lagrangian import DualValue, log_pricing
from smtl_models.solvers.branch_and_price.node import Node
from smtl_models.solvers.branch_and_price.subproblem.best_columns import BestColumns, PricedEvaluator
from smtl_models.solvers.branch_and_price.subproblem.dispatch import search_trees
from smtl_models.solvers.branch_and_price.subproblem.node_job import PricingObjective
from smtl_models.solvers.branch_and_price.subproblem.tree import Tree

Report = Callable[[LowerBound], None]

SPARE_DELTAS = 2.0  # supports are kept this far, plus SPARE_SHARE of the objective, beyond the bound that is needed
SPARE_SHARE = 0.01
# Seconds, and of the time left, after which a pricing round lets deferred restarts run.
PATIENCE, PATIENT_SHARE = 15.0, 0.4
FEW_KEPT = 16  # supports of each task, by a pricing round for the minima
NEAR = 2.0  # times a task's share of the gap: how far above its minimum that pricing round keeps any


@dataclass(frozen=True)
class PricingResult:
    """``bound`` holds for every solution; ``pricing_bound`` for those that use a support outside ``pool``."""

    pool: ColumnPool
    bound: LowerBound
    pricing_bound: LowerBound


def generate_columns(
    context: SolveContext, roots: list[Node], pool: ColumnPool, dual_value: DualValue, limit: int, report: Report
) -> PricingResult:
    """Complete the pool at the prices of ``dual_value``, keeping up to ``limit`` supports a task.

    A solution exceeds the bound by at least its supports' reduced costs. So if the pool's bound
    is short of the target, every support within that distance must be found; if it is above, the tasks share the slack.
    """
    search, short = context.search, target_bound(context.search) - dual_value.bound
    spare = max(search.upper - dual_value.bound, 0.0) + SPARE_DELTAS * capped_delta(search) + SPARE_SHARE * search.upper
    reach = _Reach(short if short > 0 else short / len(roots), spare, limit, limit)
    return _pricing_round(context, roots, pool, dual_value, reach, report)


def price_minima(
    context: SolveContext,
    roots: list[Node],
    pool: ColumnPool,
    dual_value: DualValue,
    gap: float,
    report: Report,
    slack: float = 0.0,
) -> PricingResult:
    """Find each task's few best supports, which is far cheaper. A wider ``gap`` keeps more of them.

    The lower bound may fall ``slack`` short of what the prices allow.
    """
    reach = _Reach(-slack / len(roots), NEAR * max(gap, 0.0) / len(roots), FEW_KEPT, len(pool.task))
    return _pricing_round(context, roots, pool, dual_value, reach, report)


@dataclass(frozen=True)
class _Reach:
    """Above a task's least value in the pool, nodes are left unsearched from ``cutoff`` and supports from
    ``threshold``.
    """

    cutoff: float
    threshold: float
    found: int  # supports kept for each task
    kept: int  # of those that it had


def _pricing_round(
    context: SolveContext, roots: list[Node], pool: ColumnPool, dual_value: DualValue, reach: _Reach, report: Report
) -> PricingResult:
    search, subproblems, dual = context.search, context.subproblems, dual_value.dual
    sinks, trees, room = [], [], context.max_bytes // len(roots)
    for k, best in enumerate(pool.lowest_indices(dual_value.priced)):
        price, nu, least = dual.prices[k], dual.nu[k : k + 1], dual_value.minima[k]
        sinks.append(
            sink := BestColumns(subproblems[k], PricedEvaluator(price, nu), least + reach.threshold, reach.found)
        )
        terms = PricingObjective(price, nu, context.policy.box, sink.evaluator, best[best < subproblems[k].p])
        trees.append(Tree((subproblems[k],), roots[k], terms, sink, least + reach.cutoff, context.policy, room))
    minima = np.minimum(dual_value.minima, [tree.bound for tree in trees])

    patient_until = time.monotonic() + min(PATIENCE, PATIENT_SHARE * search.remaining)

    def progress(k: int, nodes: int) -> bool:
        context.count_nodes(nodes)
        if time.monotonic() > patient_until:
            run_deferred_restarts(search)
        minima[k] = min(dual_value.minima[k], trees[k].bound, sinks[k].least)
        report(dual.bound(minima))
        return not search.closed

    search_trees(trees, search.deadline, progress)
    bound = dual.bound(minima)
    if search.done:
        return PricingResult(pool, bound, bound)
    pool = extended(subproblems, pool, dual_value.priced, [sink.kept.indices for sink in sinks], reach.kept)
    if bound == NO_BOUND:
        return PricingResult(pool, bound, bound)
    rest = np.array([tree.bound for tree in trees])
    log_pricing(subproblems, roots, pool, dual, context.policy.box, rest)
    return PricingResult(pool, bound, sum_down(bound, LowerBound(np.min(rest - minima))))
