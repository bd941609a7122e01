"""The order of work for each kind of goal, and how the time is shared out."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from smtl_models.core.clock import overdue
from smtl_models.core.refit import Solution
from smtl_models.core.rounding import INFEASIBLE
from smtl_models.heuristics.fit import fit_indices, scatter, to_indices, to_support
from smtl_models.heuristics.local_search import local_search
from smtl_models.solvers.branch_and_price.executor import use_executor
from smtl_models.solvers.branch_and_price.goals.k_best import SolutionPool
from smtl_models.solvers.branch_and_price.goals.necessity import ExclusionProblem, ExclusionProblems
from smtl_models.solvers.branch_and_price.node import Node
from smtl_models.solvers.runtime.loading import kernels_on_demand
from smtl_models.solvers.search import Search
from smtl_models.solvers.settings import uses

if TYPE_CHECKING:
    from smtl_models.solvers.branch_and_price.goals.shared_search import SharedSearch

# Each share is of the time that is left, and is the most that its step may take.
LOCAL_SHARE = 0.2  # for good solutions, before any proof
HARD_SHARE, HARD_GAP = 0.7, 0.01  # for those, if the first solve left such a gap
VERDICT_SHARE = 0.6
SHARED_PRICING_SHARE = 0.4  # for the pricing rounds that all exclusions share
ALONE_SHARE = 0.4
LEAST_SECONDS = 0.5  # with less for each exclusion, time is given to some and not spread over all

SolveAlone = Callable[[ExclusionProblem, float], None]  # solves the problem without the feature, within so many seconds


def list_alternatives(search: Search, solution_pool: SolutionPool, branches: bool) -> None:
    """Fill the solution pool within the search's time. Without ``branches`` each task is enumerated."""
    problem = search.problem
    if not any(Node.root(problem, k).budget for k in range(problem.shape[0])):  # the first solution is the only one
        solution_pool.prove(INFEASIBLE)
    elif not solution_pool.done and search.remaining:
        with _searcher(search, branches) as searcher:
            if problem.lam and len(searcher.pricers) > 1 and uses("master heuristics"):
                from smtl_models.solvers.branch_and_price.goals.swaps import try_swaps

                hard = _is_hard(solution_pool.best, solution_pool.unseen)
                part = _part(search, solution_pool.best, (HARD_SHARE if hard else LOCAL_SHARE) * search.remaining)
                try_swaps(searcher.pricers, solution_pool, part, solution_pool.wanted if hard else 1)
            searcher.run(solution_pool, searcher.roots, search, solution_pool.unseen)


def settle_exclusions(
    search: Search, exclusions: ExclusionProblems, near: float, branches: bool, solve_alone: SolveAlone
) -> None:
    """First a good solution for each exclusion, then proofs from shared work, then what the solver can do alone.

    A proof that an exclusion costs more than ``near`` can be far quicker than one of its value, so those come first.
    """
    _search_locally(search, exclusions)
    if not (exclusions.unsettled and search.remaining):
        return
    with _searcher(search, branches) as searcher:
        with exclusions.targeting(near):
            _search_all(_part(search, exclusions.best, VERDICT_SHARE * search.remaining), exclusions, searcher)
        # With Bbar the solver may have bounds that the shared search lacks, so time is held back for it.
        seconds = search.remaining * (1 - ALONE_SHARE * bool(search.problem.lam))
        _search_all(_part(search, exclusions.best, seconds), exclusions, searcher)
    _take_turns(search, exclusions, solve_alone)


def _search_all(search: Search, exclusions: ExclusionProblems, searcher: SharedSearch) -> None:
    roots = searcher.roots

    def search_goal(exclusion: ExclusionProblem, seconds: float) -> None:
        searcher.run(exclusion, exclusion.narrowed(roots), _part(search, exclusion.best, seconds), exclusion.unseen)

    if waiting := exclusions.unsettled:
        shared = _part(search, exclusions.best, SHARED_PRICING_SHARE * search.remaining)
        searcher.share(shared, [(each, each.narrowed(roots), each.best.support) for each in waiting])
        _take_turns(search, exclusions, search_goal)


def _search_locally(search: Search, exclusions: ExclusionProblems) -> None:
    """Drop each feature, which gives every exclusion a fair solution. Then descend from there, as time allows."""
    problem, share = search.problem, HARD_SHARE if _is_hard(exclusions.best, exclusions.bound) else LOCAL_SHARE
    p, deadline = problem.shape[1], time.monotonic() + share * search.remaining
    for exclusion in exclusions.current:
        if overdue():
            return
        exclusions.suggest(exclusions.best.beta, exclusions.best.support & ~exclusion.banned)
    for exclusion in exclusions.unsettled if uses("master heuristics") else ():
        if time.monotonic() < deadline:
            start = fit_indices(problem, to_indices(exclusion.best.support, problem.s))
            fit = local_search(problem, start, 1, deadline, exclusion.banned)
            exclusions.suggest(scatter(fit.indices, fit.beta, p), to_support(fit.indices, p))


def _take_turns(search: Search, exclusions: ExclusionProblems, work: SolveAlone) -> None:
    """Give each unsettled exclusion a turn, and those that a better solution brings too."""
    had: set[ExclusionProblem] = set()
    while waiting := [exclusion for exclusion in exclusions.unsettled if exclusion not in had]:
        had.update(waiting)
        for turn, exclusion in enumerate(waiting):
            if not (left := search.remaining):
                return
            if not exclusion.done and exclusions.best.support[exclusion.task, exclusion.feature]:
                work(exclusion, min(left, max(left / (len(waiting) - turn), LEAST_SECONDS)))


def _is_hard(best: Solution, bound: float) -> bool:
    return bound < (1 - HARD_GAP) * best.objective


def _part(search: Search, best: Solution, seconds: float) -> Search:
    part = Search(search.problem, 0.0, min(seconds, search.remaining))
    part.accept(best)
    return part


@contextmanager
def _searcher(search: Search, branches: bool) -> Iterator[SharedSearch]:
    with kernels_on_demand(search):
        from smtl_models.solvers.branch_and_price.goals.shared_search import SharedSearch
        from smtl_models.solvers.branch_and_price.parallel.selection import executor_for

        with use_executor(executor_for(search)):
            yield SharedSearch(search, branches)
