"""The order of work for each kind of quest, and how the time is shared out."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from smtl_models.core.clock import overdue
from smtl_models.core.refit import Solution
from smtl_models.core.rounding import NOTHING_LEFT
from smtl_models.heuristics.fit import fit_slots, to_slots, to_support
from smtl_models.heuristics.local_search import local_search
from smtl_models.solvers.decomposition.cell import Cell
from smtl_models.solvers.decomposition.crew import employing
from smtl_models.solvers.decomposition.listing.absences import Absence, Absences
from smtl_models.solvers.decomposition.listing.shortlist import Shortlist
from smtl_models.solvers.decomposition.loading import kernels_on_demand
from smtl_models.solvers.search import Search

if TYPE_CHECKING:
    from smtl_models.solvers.decomposition.listing.choices import Choices
    from smtl_models.solvers.decomposition.listing.one_support import OneSupport

LOCAL_SHARE = 0.3  # of the time left, for local searches without each feature
STOCK_SHARE = 0.2  # of the time left, for the scans that all absences share
LEAST_SECONDS = 0.5  # with less for each absence, time is given to some and not spread over all

SolveAlone = Callable[[Absence, float], None]  # solves the problem without the feature, within so many seconds


def list_alternatives(search: Search, shortlist: Shortlist, branches: bool) -> None:
    """Fill the shortlist within the search's time. Without ``branches`` each task is enumerated."""
    problem = search.problem
    if not any(Cell.root(problem, k).picks for k in range(problem.shape[0])):  # the first solution is the only one
        shortlist.prove(NOTHING_LEFT)
    elif shortlist.unseen < shortlist.cut and search.remaining:
        with _searcher(search, branches) as searcher:
            searcher.pursue(shortlist, searcher.ground.roots, search)


def settle_absences(search: Search, absences: Absences, branches: bool, solve_alone: SolveAlone) -> None:
    """First a good solution for each absence, then proofs from shared work, then what the solver can do alone."""
    _search_locally(search, absences)
    if not (absences.unsettled and search.remaining):
        return
    with _searcher(search, branches) as searcher:
        shared = _part(search, absences.best, STOCK_SHARE * search.remaining)
        searcher.share(shared, max(absence.cut for absence in absences.unsettled))
        roots = searcher.ground.roots

        def pursue(absence: Absence, seconds: float) -> None:
            own = roots.copy()
            own[absence.task] = roots[absence.task].split(absence.feature)[1]
            searcher.pursue(absence, own, _part(search, absence.best, seconds))

        # With Bbar the solver may have bounds that the shared search lacks, so half of the time is held back for it.
        _take_turns(search, absences, pursue, 0.5 if search.problem.lam else 1.0)
    _take_turns(search, absences, solve_alone, 1.0)


def _search_locally(search: Search, absences: Absences) -> None:
    """Drop each feature, which gives every absence a fair solution. Then descend from there, as time allows."""
    problem, deadline = search.problem, time.monotonic() + LOCAL_SHARE * search.remaining
    for absence in absences.current:
        if overdue():
            return
        absence.examine(absences.best.support & ~absence.banned, absences.bound)
    for absence in absences.unsettled:
        if time.monotonic() < deadline:
            start = fit_slots(problem, to_slots(absence.best.support, problem.s))
            support = to_support(local_search(problem, start, 1, deadline, absence.banned).slots, problem.shape[1])
            absences.examiner.examine(support, absences.bound)


def _take_turns(search: Search, absences: Absences, work: SolveAlone, share: float) -> None:
    """Give each unsettled absence a turn, and those that a better solution brings too, within a share of the time."""
    deadline, had = time.monotonic() + share * search.remaining, set()
    while waiting := [absence for absence in absences.unsettled if absence not in had]:
        if (left := deadline - time.monotonic()) <= 0:
            return
        had.add(waiting[0])
        work(waiting[0], min(left, max(left / len(waiting), LEAST_SECONDS)))


def _part(search: Search, best: Solution, seconds: float) -> Search:
    part = Search(search.problem, 0.0, min(seconds, search.remaining))
    part.accept(best)
    return part


@contextmanager
def _searcher(search: Search, branches: bool) -> Iterator[Choices | OneSupport]:
    with kernels_on_demand(search):
        from smtl_models.solvers.decomposition.crews.choice import crew_for
        from smtl_models.solvers.decomposition.listing.choices import Choices
        from smtl_models.solvers.decomposition.listing.ground import Ground
        from smtl_models.solvers.decomposition.listing.one_support import OneSupport

        with employing(crew_for(search)):
            ground = Ground(search.problem, branches)
            yield OneSupport(ground) if len(ground.blocks) == 1 else Choices(ground, search)
