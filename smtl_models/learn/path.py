"""Warm-started solutions over a grid of s and the penalties."""

import math
import warnings
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice, product
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array

from smtl_models.api.solve import limits, run_solver
from smtl_models.core.errors import InputError
from smtl_models.core.objective import objective
from smtl_models.core.problem import Problem
from smtl_models.core.refit import Solution
from smtl_models.core.result import Result
from smtl_models.core.status import Status
from smtl_models.core.tasks import Tasks
from smtl_models.core.validate import Array, number, whole_number
from smtl_models.heuristics.path import fit_path, path_order
from smtl_models.learn.settings import for_tasks, named_settings
from smtl_models.solvers.controls import checked_controls
from smtl_models.solvers.registry import get_solver, require
from smtl_models.solvers.runtime.blas import blas_threads
from smtl_models.solvers.search import Search
from smtl_models.solvers.solver import Solver


class GridPoint(NamedTuple):
    """One place on a grid."""

    s: int
    alpha: float
    lam: float
    delta: float


class GridPath(NamedTuple):
    """The ``points`` to fit, after fits along ``approach`` that serve only as a warm start.

    ``and_back`` also walks the points in reverse and keeps the lower objective at each. A task stuck on wrong features
    is often freed by a large delta, and the way back takes that gain to the small ones.
    """

    points: Sequence[GridPoint]
    approach: Sequence[GridPoint] = ()
    and_back: bool = False


def solve_path(
    tasks: Tasks,
    s: int | Iterable[int],
    alpha: float | Iterable[float] = 0.0,
    lam: float | Iterable[float] = 0.0,
    delta: float | Iterable[float] = 0.0,
    *,
    solver: str = "heuristic",
    gap: float = 1e-4,
    time_limit: float | None = 60,
    threads: int | None = None,
    effort: int = 0,
    seed: int = 0,
    **settings: Any,
) -> list[Result]:
    """A Result for every combination of the values given, each started from the one before.

    The order is the paper's: for each s, lam rises and alpha falls, and within those delta rises. A Result's
    ``settings`` say where it lies. Other keywords (``standardize``, ``adjust``, ...) go to `Problem`.

    With an exact ``solver``, such as "auto", each point is solved as by `solve`, to ``gap`` and with ``time_limit``
    seconds of its own. The heuristic uses neither. Ctrl-C returns the Results so far, with a RuntimeWarning.
    """
    axes = [axis(name, given) for name, given in zip(GridPoint._fields, (s, alpha, lam, delta), strict=True)]
    settings = named_settings(tasks, settings) if isinstance(tasks, Tasks) else settings
    problems = [Problem(tasks, *point, **settings) for point in in_path_order(tasks, combinations(axes))]
    effort, seed = whole_number("effort", effort), whole_number("seed", seed)
    backend, (gap, seconds) = get_solver(solver), limits(gap, time_limit)
    if backend.name == "heuristic":
        threads = checked_controls(backend, {"threads": threads})[0].threads
        return _collected(_heuristic_results(problems, effort, seed, threads), len(problems))
    for problem in problems if backend.name != "auto" else ():  # a refusal shows now, and not after hours of work
        require(backend, problem)
    options = {} if threads is None else {"threads": threads}
    return _collected(_solved_results(problems, backend, gap, seconds, effort, seed, options), len(problems))


def _heuristic_results(problems: list[Problem], effort: int, seed: int, threads: int | None) -> Iterator[Result]:
    with blas_threads(threads):
        for problem, (_, support) in zip(problems, fit_path(problems, effort=effort, seed=seed), strict=True):
            search = Search(problem, gap=0.0, time_limit=math.inf)
            search.exact = False
            search.offer(support)
            yield search.result("heuristic")


def _solved_results(
    problems: list[Problem],
    backend: Solver,
    gap: float,
    seconds: float,
    effort: int,
    seed: int,
    options: dict[str, Any],
) -> Iterator[Result]:
    """The problems share one Tasks, and with it the working data and the Gram rows.

    A solution is feasible at a larger s too, with the same objective. So a point that runs out of time is still no
    worse than the smaller ones with its penalties.
    """
    smaller: dict[tuple[float, float, float], Solution] = {}
    start = None
    for problem in problems:
        search, penalties = Search(problem, gap, seconds), (problem.alpha, problem.lam, problem.delta)
        if penalties in smaller:
            search.accept(smaller[penalties])
            if penalties == next(iter(smaller)):  # a new s: the point just before has the farthest penalties
                start = smaller[penalties].support
        yield (result := run_solver(search, backend, start, effort, seed, options))
        if result.status == Status.INTERRUPTED:
            return
        smaller[penalties], start = search.best, search.best.support


def _collected(results: Iterator[Result], count: int) -> list[Result]:
    """All the results, or those that came before Ctrl-C."""
    kept: list[Result] = []
    try:
        for result in results:
            kept.append(result)
    except KeyboardInterrupt:
        if not kept:
            raise
    if (finished := sum(result.status != Status.INTERRUPTED for result in kept)) < count:
        warnings.warn(f"The path was interrupted after {finished} of {count} points.", RuntimeWarning, stacklevel=3)
    return kept


def axis(name: str, given: Any) -> list[Any]:
    """The distinct values of s or of a penalty, checked and sorted. A single value is a list of one."""
    values = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    if not values:
        raise InputError(f"{name} is empty: give at least one value.")
    return sorted({whole_number(name, value) if name == "s" else number(name, value) for value in values})


def combinations(axes: Iterable[Sequence[Any]]) -> list[GridPoint]:
    """Every point on the axes of s, alpha, lam and delta."""
    return [GridPoint(*values) for values in product(*axes)]


def in_path_order(tasks: Tasks, points: Sequence[GridPoint]) -> list[GridPoint]:
    return [points[i] for i in path_order([Problem(tasks, *point) for point in points])]


def path_models(tasks: Tasks, path: GridPath, settings: dict[str, Any], seed: int) -> Iterator[tuple[Array, Array]]:
    """The coefficients and intercepts at each of the path's points in turn, in the user's units."""
    if len(path.points) > 1 and not path.points[0].s:  # the empty model is no start for the others
        first, rest = GridPath(path.points[:1]), path._replace(points=path.points[1:])
        return chain(path_models(tasks, first, settings, seed), path_models(tasks, rest, settings, seed))
    settings = for_tasks(settings, tasks)
    approach, problems = ([Problem(tasks, *at, **settings) for at in part] for part in (path.approach, path.points))
    data, visits = problems[0].data, problems + problems[-2::-1] if path.and_back else problems
    fits = islice(fit_path(approach + visits, effort=0, seed=seed), len(approach), None)
    if not path.and_back:
        return (data.to_user(beta) for beta, _ in fits)
    best: dict[Problem, tuple[float, Any]] = {}
    for problem, (beta, support) in zip(visits, fits, strict=True):
        value = objective(problem, beta, support)
        if problem not in best or value < best[problem][0]:
            best[problem] = value, coo_array(beta)
    return (data.to_user(best[problem][1].toarray()) for problem in problems)
