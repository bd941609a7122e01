"""A MIP solver's bound is that solver's claim. One feasible solution with a lower objective refutes it.

The search for such a solution comes after the solver's run and off its clock. What it finds is used only if it
refutes the bound, so the solver gets neither help nor credit from it.
"""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import product

import numpy as np

from smtl_models.core.clock import OutOfTimeError
from smtl_models.core.problem import Problem
from smtl_models.core.refit import Solution, refit
from smtl_models.core.validate import Array
from smtl_models.heuristics.restarts import improving_supports
from smtl_models.solvers.search import RefutedError, Search

SECONDS = 0.5  # at most, for one attempt
NEIGHBOURS = 12  # of the incumbent, that are tried in an edited model
WITHDRAWN = "{}'s bound {:.9g} is above the feasible objective {:.9g}, so it is wrong, and was withdrawn."

Finder = Callable[[float], Iterable[Solution]]  # feasible solutions, until a deadline


@contextmanager
def withdrawn_if_refuted(search: Search, title: str, known_bound: float) -> Iterator[None]:
    """If a solution refutes a bound in the block, keep the solution and go back to the bound known without a solver."""
    try:
        yield
    except RefutedError as error:
        search.withdraw_bounds(known_bound)
        search.refuted_bound = error.bound
        search.note(WITHDRAWN.format(title, error.bound, search.upper))


def try_to_refute(search: Search, find: Finder, bound: float | None = None) -> None:
    """Raises RefutedError if ``find`` has a solution below the search's bound, which then becomes the best.

    ``bound`` is infinite for the claim that the model is infeasible.
    """
    began = time.monotonic()
    refuting = None
    with suppress(OutOfTimeError):
        for solution in find(began + SECONDS):
            if (bound == math.inf or search.is_refuted_by(solution)) and (
                refuting is None or solution.objective < refuting.objective
            ):
                refuting = solution
    search.leave_out(time.monotonic() - began)
    if refuting is not None:
        search.accept(refuting)
        raise RefutedError(bound or search.lower, refuting.objective)


def heuristic_supports(search: Search, deadline: float) -> Iterator[Array]:
    """Better and better supports for the Problem, by other restarts than those that the solver may have begun from."""
    start = search.best.support if search.upper < math.inf else None
    if start is not None and not _is_allowed(search.problem, start):  # an edited model may break the Problem's rules
        start = None
    return improving_supports(search.problem, start, seed=search.seed + 1, deadline=deadline)


def best_neighbours(problem: Problem, support: Array, shared: bool, deadline: float) -> list[Array]:
    """The supports one swap, addition or removal away that are best for the Problem. ``shared`` moves all tasks."""
    scored = []
    for tasks in [slice(None)] if shared else [slice(k, k + 1) for k in range(len(support))]:
        used, usable = support[tasks][0], ~problem.rules.adjusted
        for leaving, entering in product([None, *np.flatnonzero(used)], [None, *np.flatnonzero(~used & usable)]):
            if time.monotonic() > deadline:
                break
            moved = support.copy()
            moved[tasks, [j for j in (leaving, entering) if j is not None]] ^= True
            if (moved != support).any() and moved.sum(axis=1).max() <= max(problem.s, support.sum(axis=1).max()):
                scored.append((refit(problem, moved).objective, moved))
    return [moved for _, moved in sorted(scored, key=lambda pair: pair[0])[:NEIGHBOURS]]


def _is_allowed(problem: Problem, support: Array) -> bool:
    common = not problem.common_support or (support == support[0]).all()
    return bool(common and support.sum(axis=1).max() <= problem.s and problem.rules.allow(support))
