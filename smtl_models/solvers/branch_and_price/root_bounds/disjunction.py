"""The common-support disjunction: proving a common support best by treating apart the solutions that are not one.

If all tasks together use at most s features, giving them all to every task costs nothing, so common support does as
well. Otherwise at least two features are used by some tasks and not by others, and Zbar is at least 2 (K - 1) / K. So
for any d <= delta,

    optimum >= min(the optimum under common support, the optimum with d for delta + (delta - d) 2 (K - 1) / K).

The second part has room to spare, so a rough bound on it will do. Both parts are safe bounds, and so is their sum.
"""

from __future__ import annotations

from dataclasses import replace

from smtl_models.core.problem import Problem
from smtl_models.core.rounding import LowerBound, round_down, sum_down
from smtl_models.core.status import Step
from smtl_models.solvers.branch_and_price import audit
from smtl_models.solvers.branch_and_price.context import SolveContext, capped_delta
from smtl_models.solvers.branch_and_price.goals.optimum import Optimum, gap_cutoff, gap_target, note_root_bound
from smtl_models.solvers.branch_and_price.master.restricted_master import RestrictedMaster
from smtl_models.solvers.branch_and_price.master.root_pricing import price_root
from smtl_models.solvers.branch_and_price.master.search import MasterSearch
from smtl_models.solvers.branch_and_price.master.single_support import search_single_support
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Subproblem
from smtl_models.solvers.branch_and_price.subproblem.pricer import pricers_of
from smtl_models.solvers.branch_and_price.subproblem.stacked_data import subproblems_with_reach
from smtl_models.solvers.schedule import Steps, until_done
from smtl_models.solvers.search import Search
from smtl_models.solvers.settings import count, uses

ROOM = 2.5  # times the gap that the multipliers left: what the part of delta that is not dualised should be worth
MOST_LEFT_OUT = 0.8  # of delta


def prove_by_disjunction(
    context: SolveContext, subproblems: list[Subproblem], without_zbar: LowerBound, priced: bool
) -> Steps[None]:
    """``without_zbar`` is a bound for delta = 0. If that is too low and the root is ``priced``, d > 0 is tried."""
    search, problem, support = context.search, context.problem, context.search.best.support
    if context.assumed_box is not None or not problem.delta or not _rules_alike(problem):
        return
    if not uses("disjunction", (support == support[0]).all()):
        return
    count("disjunction")
    delta = capped_delta(search)
    apart = sum_down(without_zbar, whole := _least_zbar(problem, delta))
    if apart < gap_cutoff(search) and priced and (gap := search.upper - search.lower) < MOST_LEFT_OUT * whole:
        apart = yield from _dualised_in_part(context, subproblems, delta * (1 - min(ROOM * gap / whole, MOST_LEFT_OUT)))
    if apart < gap_cutoff(search) or search.done:
        return
    audit.log_claim(audit.DisjunctionClaim("disjunction", apart))
    note_root_bound(search)

    def relay(step: Step) -> None:
        search.accept(common.best)
        context.report(min(LowerBound(step.lower or 0.0), apart))

    common = Search(replace(problem, common_support=True), search.gap, search.remaining, relay)
    common.offer(search.best.support[0])
    part = SolveContext(
        common, pricers_of(common.problem, subproblems_with_reach(common.problem), context.pricers[0].branches)
    )
    yield from until_done(search, search_single_support(part, Optimum(part), part.pricers[0].root))


def _rules_alike(problem: Problem) -> bool:
    return all((table == table[0]).all() for table in (problem.rules.required, problem.rules.excluded))


def _least_zbar(problem: Problem, delta: float) -> LowerBound:
    K = problem.shape[0]
    return round_down(2 * delta * (K - 1) / K)


def _dualised_in_part(context: SolveContext, subproblems: list[Subproblem], delta: float) -> Steps[LowerBound]:
    """A bound on the solutions that use more than s features in all, from multipliers on this much of delta."""
    search = context.search
    rest = _least_zbar(search.problem, capped_delta(search) - delta)
    gap = 1 - (gap_target(search) - rest) / search.upper
    weaker = Search(replace(search.problem, delta=delta), gap, search.remaining)
    weaker.offer(search.best.support)
    part = SolveContext(weaker, pricers_of(weaker.problem, subproblems, context.pricers[0].branches))
    yield from until_done(search, price_root(RestrictedMaster.at_root(MasterSearch(part, Optimum(part)))))
    search.offer(weaker.best.support)
    return sum_down(LowerBound(weaker.lower), rest)
