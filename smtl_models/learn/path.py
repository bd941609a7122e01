"""Warm-started heuristic solutions over a grid of s and the penalties."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, product
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array

from smtl_models.core.errors import InputError
from smtl_models.core.objective import objective
from smtl_models.core.problem import Problem
from smtl_models.core.result import Result
from smtl_models.core.tasks import Tasks
from smtl_models.core.validate import Array, number, whole_number
from smtl_models.heuristics.path import fit_path, path_order
from smtl_models.learn.settings import for_tasks, named_settings
from smtl_models.solvers.search import Search


class Point(NamedTuple):
    """One place on a grid."""

    s: int
    alpha: float
    lam: float
    delta: float


class Route(NamedTuple):
    """The ``points`` to fit, after fits along ``approach`` that serve only as a warm start.

    ``and_back`` also walks the points in reverse and keeps the lower objective at each. A task stuck on wrong features
    is often freed by a large delta, and the way back takes that gain to the small ones.
    """

    points: Sequence[Point]
    approach: Sequence[Point] = ()
    and_back: bool = False


def solve_path(
    tasks: Tasks,
    s: int | Iterable[int],
    alpha: float | Iterable[float] = 0.0,
    lam: float | Iterable[float] = 0.0,
    delta: float | Iterable[float] = 0.0,
    *,
    effort: int = 0,
    seed: int = 0,
    **settings: Any,
) -> list[Result]:
    """A heuristic Result for every combination of the values given, each started from the one before.

    The order is the paper's: for each s, lam rises and alpha falls, and within those delta rises. A Result's
    ``settings`` say where it lies. Other keywords (``standardize``, ``adjust``, ...) go to `Problem`.
    """
    axes = [axis(name, given) for name, given in zip(Point._fields, (s, alpha, lam, delta), strict=True)]
    settings = named_settings(tasks, settings) if isinstance(tasks, Tasks) else settings
    problems = [Problem(tasks, *point, **settings) for point in in_path_order(tasks, combinations(axes))]
    fits = fit_path(problems, effort=whole_number("effort", effort), seed=whole_number("seed", seed))
    results = []
    for problem in problems:
        search = Search(problem, gap=0.0, time_limit=math.inf)
        search.exact = False
        search.offer(next(fits)[1])
        results.append(search.result("heuristic"))
    return results


def axis(name: str, given: Any) -> list[Any]:
    """The distinct values of s or of a penalty, checked and sorted. A single value is a list of one."""
    values = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    if not values:
        raise InputError(f"{name} is empty: give at least one value.")
    return sorted({whole_number(name, value) if name == "s" else number(name, value) for value in values})


def combinations(axes: Iterable[Sequence[Any]]) -> list[Point]:
    """Every Point on the axes of s, alpha, lam and delta."""
    return [Point(*values) for values in product(*axes)]


def in_path_order(tasks: Tasks, points: Sequence[Point]) -> list[Point]:
    return [points[i] for i in path_order([Problem(tasks, *point) for point in points])]


def path_models(tasks: Tasks, route: Route, settings: dict[str, Any], seed: int) -> Iterator[tuple[Array, Array]]:
    """The coefficients and intercepts at each of the route's points in turn, in the user's units."""
    settings = for_tasks(settings, tasks)
    approach, problems = ([Problem(tasks, *at, **settings) for at in part] for part in (route.approach, route.points))
    data, visits = problems[0].data, problems + problems[-2::-1] if route.and_back else problems
    fits = islice(fit_path(approach + visits, effort=0, seed=seed), len(approach), None)
    if not route.and_back:
        return (data.to_user(beta) for beta, _ in fits)
    best: dict[Problem, tuple[float, Any]] = {}
    for problem, (beta, support) in zip(visits, fits, strict=True):
        value = objective(problem, beta, support)
        if problem not in best or value < best[problem][0]:
            best[problem] = value, coo_array(beta)
    return (data.to_user(best[problem][1].toarray()) for problem in problems)
