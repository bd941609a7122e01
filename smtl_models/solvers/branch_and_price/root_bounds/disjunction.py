"""Proving a common support best by treating apart the solutions in which tasks disagree.

If all tasks together use at most s features, giving them all to every task costs nothing, so common support does as
well. Otherwise at least two features are used by some tasks and not by others, and Zbar is at least 2 (K - 1) / K. So
for any d <= delta,

    optimum >= min(the optimum under common support, the optimum with d for delta + (delta - d) 2 (K - 1) / K).

The second part has room to spare, so a rough bound on it will do. Both parts come as floors, and their sum is lowered.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from smtl_models.core.problem import Problem
from smtl_models.core.rounding import Floor, added, lowered
from smtl_models.core.status import Step
from smtl_models.solvers.branch_and_price import audit
from smtl_models.solvers.branch_and_price.context import Attempt
from smtl_models.solvers.branch_and_price.cutoff import aim, enough, useful_delta
from smtl_models.solvers.branch_and_price.master.common_support import search_common_support
from smtl_models.solvers.branch_and_price.master.search import BranchAndPrice
from smtl_models.solvers.branch_and_price.subproblem.least_squares import blocks_of
from smtl_models.solvers.search import Search

ROOM = 2.5  # times the gap that prices left: what the part of delta that is not priced should be worth
MOST_UNPRICED = 0.8  # of delta


def prove_agreement(attempt: Attempt, without_zbar: Floor, priced: bool) -> None:
    """``without_zbar`` is a floor for delta = 0. If that is too low and ``priced``, some of delta is priced."""
    search, problem = attempt.search, attempt.search.problem
    if attempt.assumed_box is not None or not problem.delta or not _rules_alike(problem) or not agrees(search):
        return
    whole = _least_zbar(problem, useful_delta(search))
    apart = added(without_zbar, whole)
    if apart < enough(search) and priced and (gap := search.upper - search.lower) < MOST_UNPRICED * whole:
        apart = _priced_in_part(attempt, useful_delta(search) * (1 - min(ROOM * gap / whole, MOST_UNPRICED)))
    if apart >= enough(search) and not search.done:
        audit.state(audit.ApartClaim("disagreement", apart))
        common = replace(problem, common_support=True)
        part = _part(attempt, common, search.gap, lambda floor: attempt.report(min(floor, apart)))
        part.search.offer(search.best.support[0])
        search_common_support(replace(part, blocks=blocks_of(common)))


def agrees(search: Search) -> bool:
    return bool((search.best.support == search.best.support[0]).all())


def _rules_alike(problem: Problem) -> bool:
    return all((table == table[0]).all() for table in (problem.rules.required, problem.rules.excluded))


def _least_zbar(problem: Problem, delta: float) -> Floor:
    K = problem.shape[0]
    return lowered(2 * delta * (K - 1) / K)


def _priced_in_part(attempt: Attempt, delta: float) -> Floor:
    """Under the solutions that use more than s features in all, from prices on this much of delta."""
    search = attempt.search
    rest = _least_zbar(search.problem, useful_delta(search) - delta)
    part = _part(attempt, replace(search.problem, delta=delta), 1 - (aim(search) - rest) / search.upper, lambda _: None)
    part.search.offer(search.best.support)
    BranchAndPrice(part).price_root()
    search.offer(part.search.best.support)
    return added(Floor(part.search.lower), rest)


def _part(attempt: Attempt, problem: Problem, gap: float, report: Callable[[Floor], None]) -> Attempt:
    """An attempt on a related problem, whose bounds go to ``report``. Its common supports are solutions here too."""
    whole = attempt.search

    def relay(step: Step) -> None:
        if problem.common_support:
            whole.accept(search.best)
        report(Floor(step.lower or 0.0))

    search = Search(problem, gap, whole.remaining, relay)
    search.statistics, search.deadline = whole.statistics, whole.deadline
    return Attempt(
        search, attempt.blocks, attempt.policy.renewed(attempt.policy.box, whole.deadline), None, attempt.max_bytes
    )
