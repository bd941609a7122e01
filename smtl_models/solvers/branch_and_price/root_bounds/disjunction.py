"""Proving a common support best by treating apart the solutions in which tasks disagree.

If all tasks together use at most s features, giving them all to every task costs nothing, so common support does as
well. Otherwise at least two features are used by some tasks and not by others, and Zbar is at least 2 (K - 1) / K. So
for any d <= delta,

    optimum >= min(the optimum under common support, the optimum with d for delta + (delta - d) 2 (K - 1) / K).

The second part has room to spare, so a rough bound on it will do. Both parts come as lower bounds, and their sum is
rounded down.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from smtl_models.core.problem import Problem
from smtl_models.core.rounding import LowerBound, round_down, sum_down
from smtl_models.core.status import Step
from smtl_models.solvers.branch_and_price import audit
from smtl_models.solvers.branch_and_price.context import SolveContext
from smtl_models.solvers.branch_and_price.cutoff import capped_delta, cutoff_of, target_bound
from smtl_models.solvers.branch_and_price.master.common_support import search_common_support
from smtl_models.solvers.branch_and_price.master.search import BranchAndPrice
from smtl_models.solvers.branch_and_price.subproblem.least_squares import subproblems_of
from smtl_models.solvers.search import Search

ROOM = 2.5  # times the gap that prices left: what the part of delta that is not priced should be worth
MOST_UNPRICED = 0.8  # of delta


def prove_by_disjunction(context: SolveContext, without_zbar: LowerBound, priced: bool) -> None:
    """``without_zbar`` is a lower bound for delta = 0. If that is too low and ``priced``, some of delta is priced."""
    search, problem = context.search, context.search.problem
    if context.assumed_box is not None or not problem.delta or not _rules_alike(problem) or not agrees(search):
        return
    whole = _least_zbar(problem, capped_delta(search))
    apart = sum_down(without_zbar, whole)
    if apart < cutoff_of(search) and priced and (gap := search.upper - search.lower) < MOST_UNPRICED * whole:
        apart = _priced_in_part(context, capped_delta(search) * (1 - min(ROOM * gap / whole, MOST_UNPRICED)))
    if apart >= cutoff_of(search) and not search.done:
        audit.log_claim(audit.DisjunctionClaim("disagreement", apart))
        common = replace(problem, common_support=True)
        part = _part(context, common, search.gap, lambda bound: context.report(min(bound, apart)))
        part.search.offer(search.best.support[0])
        search_common_support(replace(part, subproblems=subproblems_of(common)))


def agrees(search: Search) -> bool:
    return bool((search.best.support == search.best.support[0]).all())


def _rules_alike(problem: Problem) -> bool:
    return all((table == table[0]).all() for table in (problem.rules.required, problem.rules.excluded))


def _least_zbar(problem: Problem, delta: float) -> LowerBound:
    K = problem.shape[0]
    return round_down(2 * delta * (K - 1) / K)


def _priced_in_part(context: SolveContext, delta: float) -> LowerBound:
    """A lower bound on the solutions that use more than s features in all, from prices on this much of delta."""
    search = context.search
    rest = _least_zbar(search.problem, capped_delta(search) - delta)
    part = _part(
        context, replace(search.problem, delta=delta), 1 - (target_bound(search) - rest) / search.upper, lambda _: None
    )
    part.search.offer(search.best.support)
    BranchAndPrice(part).price_root()
    search.offer(part.search.best.support)
    return sum_down(LowerBound(part.search.lower), rest)


def _part(context: SolveContext, problem: Problem, gap: float, report: Callable[[LowerBound], None]) -> SolveContext:
    """An attempt on a related problem, whose bounds go to ``report``. Its common supports are solutions here too."""
    whole = context.search

    def relay(step: Step) -> None:
        if problem.common_support:
            whole.accept(search.best)
        report(LowerBound(step.lower or 0.0))

    search = Search(problem, gap, whole.remaining, relay)
    search.statistics, search.deadline = whole.statistics, whole.deadline
    return SolveContext(
        search, context.subproblems, context.policy.renewed(context.policy.box, whole.deadline), None, context.max_bytes
    )
