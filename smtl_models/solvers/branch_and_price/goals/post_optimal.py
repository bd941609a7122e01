"""The order of work for each kind of quest, and how the time is shared out."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from smtl_models.core.clock import overdue
from smtl_models.core.refit import Solution
from smtl_models.core.rounding import NOTHING_LEFT
from smtl_models.heuristics.fit import fit_slots, scatter, to_slots, to_support
from smtl_models.heuristics.local_search import local_search
from smtl_models.solvers.branch_and_price.executor import employing
from smtl_models.solvers.branch_and_price.goals.k_best import Shortlist
from smtl_models.solvers.branch_and_price.goals.necessity import Absence, Absences
from smtl_models.solvers.branch_and_price.node import Cell
from smtl_models.solvers.runtime.loading import kernels_on_demand
from smtl_models.solvers.search import Search

if TYPE_CHECKING:
    from smtl_models.solvers.branch_and_price.goals.column_search import Choices
    from smtl_models.solvers.branch_and_price.goals.one_support import OneSupport

# Each share is of the time that is left, and is the most that its step may take.
LOCAL_SHARE = 0.2  # for good solutions, before any proof
HARD_SHARE, HARD_GAP = 0.7, 0.01  # for those, if the first solve left such a gap
VERDICT_SHARE = 0.6
STOCK_SHARE = 0.4  # for the scans that all absences share
ALONE_SHARE = 0.4
LEAST_SECONDS = 0.5  # with less for each absence, time is given to some and not spread over all

SolveAlone = Callable[[Absence, float], None]  # solves the problem without the feature, within so many seconds


def list_alternatives(search: Search, shortlist: Shortlist, branches: bool) -> None:
    """Fill the shortlist within the search's time. Without ``branches`` each task is enumerated."""
    problem = search.problem
    if not any(Cell.root(problem, k).picks for k in range(problem.shape[0])):  # the first solution is the only one
        shortlist.prove(NOTHING_LEFT)
    elif shortlist.unseen < shortlist.cut and search.remaining:
        with _searcher(search, branches) as searcher:
            if problem.lam and len(searcher.ground.blocks) > 1:
                from smtl_models.solvers.branch_and_price.goals.swaps import try_swaps

                hard = _is_hard(shortlist.best, shortlist.unseen)
                part = _part(search, shortlist.best, (HARD_SHARE if hard else LOCAL_SHARE) * search.remaining)
                try_swaps(searcher.ground, shortlist, part, shortlist.wanted if hard else 1)
            searcher.pursue(shortlist, searcher.ground.roots, search)


def settle_absences(search: Search, absences: Absences, near: float, branches: bool, solve_alone: SolveAlone) -> None:
    """First a good solution for each absence, then proofs from shared work, then what the solver can do alone.

    A proof that an absence costs more than ``near`` can be far quicker than one of its value, so those come first.
    """
    _search_locally(search, absences)
    if not (absences.unsettled and search.remaining):
        return
    with _searcher(search, branches) as searcher:
        with absences.aiming_at(near):
            _pursue_all(_part(search, absences.best, VERDICT_SHARE * search.remaining), absences, searcher)
        # With Bbar the solver may have bounds that the shared search lacks, so time is held back for it.
        seconds = search.remaining * (1 - ALONE_SHARE * bool(search.problem.lam))
        _pursue_all(_part(search, absences.best, seconds), absences, searcher)
    _take_turns(search, absences, solve_alone)


def _pursue_all(search: Search, absences: Absences, searcher: Choices | OneSupport) -> None:
    roots = searcher.ground.roots

    def pursue(absence: Absence, seconds: float) -> None:
        searcher.pursue(absence, absence.narrowed(roots), _part(search, absence.best, seconds))

    if waiting := absences.unsettled:
        shared = _part(search, absences.best, STOCK_SHARE * search.remaining)
        searcher.share(shared, [(absence, absence.narrowed(roots)) for absence in waiting])
        _take_turns(search, absences, pursue)


def _search_locally(search: Search, absences: Absences) -> None:
    """Drop each feature, which gives every absence a fair solution. Then descend from there, as time allows."""
    problem, share = search.problem, HARD_SHARE if _is_hard(absences.best, absences.bound) else LOCAL_SHARE
    p, deadline = problem.shape[1], time.monotonic() + share * search.remaining
    for absence in absences.current:
        if overdue():
            return
        absences.suggest(absences.best.beta, absences.best.support & ~absence.banned)
    for absence in absences.unsettled:
        if time.monotonic() < deadline:
            start = fit_slots(problem, to_slots(absence.best.support, problem.s))
            fit = local_search(problem, start, 1, deadline, absence.banned)
            absences.suggest(scatter(fit.slots, fit.beta, p), to_support(fit.slots, p))


def _take_turns(search: Search, absences: Absences, work: SolveAlone) -> None:
    """Give each unsettled absence a turn, and those that a better solution brings too."""
    had: set[Absence] = set()
    while waiting := [absence for absence in absences.unsettled if absence not in had]:
        had.update(waiting)
        for turn, absence in enumerate(waiting):
            if not (left := search.remaining):
                return
            if not absence.settled and absences.best.support[absence.task, absence.feature]:
                work(absence, min(left, max(left / (len(waiting) - turn), LEAST_SECONDS)))


def _is_hard(best: Solution, bound: float) -> bool:
    return bound < (1 - HARD_GAP) * best.objective


def _part(search: Search, best: Solution, seconds: float) -> Search:
    part = Search(search.problem, 0.0, min(seconds, search.remaining))
    part.accept(best)
    return part


@contextmanager
def _searcher(search: Search, branches: bool) -> Iterator[Choices | OneSupport]:
    with kernels_on_demand(search):
        from smtl_models.solvers.branch_and_price.goals.column_search import Choices
        from smtl_models.solvers.branch_and_price.goals.one_support import OneSupport
        from smtl_models.solvers.branch_and_price.goals.shared_context import Ground
        from smtl_models.solvers.branch_and_price.parallel.selection import crew_for

        with employing(crew_for(search)):
            ground = Ground(search.problem, branches)
            yield OneSupport(ground) if len(ground.blocks) == 1 else Choices(ground, search)
