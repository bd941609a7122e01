"""A proof with no MIP engine, for small problems on which an engine's bound cannot be trusted or will not close.

Every bound is a sum of floors of single supports, so it holds however the columns are conditioned.
"""

import math
from itertools import combinations

import numpy as np

from smtl_models.core.objective import relative_gap
from smtl_models.core.problem import Problem
from smtl_models.core.refit import refit, support_floor
from smtl_models.core.rounding import NOTHING_LEFT, Floor, added, lowered
from smtl_models.core.validate import Array
from smtl_models.formulations.parts import on_tasks
from smtl_models.solvers.mip.fallback.rational import exact_floor, rescored
from smtl_models.solvers.search import Search

MAX_FITS = 20_000  # supports of single tasks, each of which is fitted
MAX_JOINT = 2_000_000  # joint supports, most of which the single tasks' floors rule out
ROUNDING_LEFT = "Every support was scored or ruled out. What is left of the gap is the rounding error of those scores."


def countable(problem: Problem) -> bool:
    """Whether the supports are few enough for `count_through`."""
    counts = [
        sum(math.comb(len(_open_features(problem, k)), size) for size in _sizes(problem, k))
        for k in range(problem.shape[0])
    ]
    return sum(counts) <= MAX_FITS and (not _linked(problem) or math.prod(counts) <= MAX_JOINT)


def count_through(search: Search) -> None:
    """Score every support, or rule it out by its tasks' own floors."""
    problem = search.problem
    rows = [_rows(problem, k) for k in range(problem.shape[0])]
    floors = [np.zeros(len(own)) for own in rows]
    for k, own in enumerate(rows):
        alone = on_tasks(problem, [k])
        for i, row in enumerate(own):
            if not search.remaining:
                return
            floors[k][i] = support_floor(alone, row[None])
    search.prove(_least(floors))
    if problem.common_support:
        bound = _common(search, rows[0], np.array(floors))
    elif _linked(problem):
        bound = _Tree(search, rows, floors).floor_below([])
    else:
        bound = _apart(search, rows, floors)
    search.prove(min(bound, lowered(search.upper)))  # an exact floor can pass an objective that was rounded down
    if not search.done:
        search.note(ROUNDING_LEFT)


def _linked(problem: Problem) -> bool:
    """Whether the tasks choose their own supports, and a penalty ties the choices together."""
    return problem.shape[0] > 1 and not problem.common_support and bool(problem.lam or problem.delta)


def _open_features(problem: Problem, k: int) -> list[int]:
    """Those that task k may take or leave."""
    return np.flatnonzero(~(problem.rules.required[k] | problem.rules.excluded[k])).tolist()


def _sizes(problem: Problem, k: int) -> range:
    """How many open features task k takes.

    One more never fits worse, as its coefficient may be zero whatever its sign. So only Zbar is a reason for fewer.
    """
    most = min(problem.s - int(problem.rules.required[k].sum()), len(_open_features(problem, k)))
    return range(0 if _linked(problem) and problem.delta else most, most + 1)


def _rows(problem: Problem, k: int) -> Array:
    """Task k's supports, one to a row."""
    chosen = [list(subset) for size in _sizes(problem, k) for subset in combinations(_open_features(problem, k), size)]
    rows = np.tile(problem.rules.required[k], (len(chosen), 1))
    for row, subset in zip(rows, chosen, strict=True):
        row[subset] = True
    return rows


def _least(floors: list[Array]) -> Floor:
    """A floor under these tasks, whichever rows they choose."""
    return added(*(own.min() for own in floors))


def _lowest(rows: list[Array], floors: list[Array]) -> Array:
    """The support in which each task has its row of least floor."""
    return np.array([own[values.argmin()] for own, values in zip(rows, floors, strict=True)])


def _settled(search: Search, floor: Floor) -> bool:
    """Whether to look no further below this floor."""
    return not search.remaining or relative_gap(search.problem, search.upper, floor) <= search.gap


def _scored(search: Search, support: Array) -> Floor:
    """Offer the support, and give its floor: in fractions, if rounding keeps the usual one short of the gap."""
    problem, solution = search.problem, search.offer(support)
    floor = support_floor(problem, support)
    if _settled(search, floor):
        return floor
    search.accept(rescored(problem, solution))
    return max(floor, exact_floor(problem, solution))


def _apart(search: Search, rows: list[Array], floors: list[Array]) -> Floor:
    """A floor under tasks that nothing ties together."""
    problem = search.problem
    search.offer(_lowest(rows, floors))
    for k, own in enumerate(floors):
        alone, exact = on_tasks(problem, [k]), set()
        while (i := own.argmin()) not in exact and not _settled(search, _least(floors)):
            own[i] = max(own[i], exact_floor(alone, refit(alone, rows[k][[i]])))
            exact.add(i)
    if not _settled(search, bound := _least(floors)):
        search.accept(rescored(problem, search.offer(_lowest(rows, floors))))
    return bound


def _common(search: Search, rows: Array, floors: Array) -> Floor:
    """A floor under all common supports."""
    least = NOTHING_LEFT
    for i in np.argsort(floors.sum(axis=0)):
        floor = added(*floors[:, i])
        if not _settled(search, floor):
            floor = max(floor, _scored(search, np.tile(rows[i], (len(floors), 1))))
        least = min(least, floor)
    return least


class _Tree:
    """Chooses a row for one task after another. Tasks still to choose count at their least floors.

    Zbar is (1 / K) sum_{k < h} |z_k - z_h|_1, so the pairs already chosen give a part of it.
    """

    def __init__(self, search: Search, rows: list[Array], floors: list[Array]) -> None:
        self.search, self.rows, self.floors = search, rows, floors
        self.first_tasks = [on_tasks(search.problem, range(k + 1)) for k in range(len(floors) - 1)]

    def floor_below(self, chosen: list[int]) -> Floor:
        """A floor under all supports that begin with these rows."""
        search, problem, k = self.search, self.search.problem, len(chosen)
        support = np.array([self.rows[h][i] for h, i in enumerate(chosen)], dtype=bool).reshape(k, problem.shape[1])
        if k == len(self.floors):
            return _scored(search, support)
        fit = added(*(self.floors[h][i] for h, i in enumerate(chosen)))
        if problem.lam and k > 1:
            fit = max(fit, support_floor(self.first_tasks[k - 1], support))
        differences = (support[:, None] != support).sum() // 2 + (self.rows[k][:, None] != support).sum(axis=(1, 2))
        later = sum(own.min() for own in self.floors[k + 1 :])
        totals = fit + self.floors[k] + later + problem.delta * differences / len(self.floors)
        least = NOTHING_LEFT
        for i in np.argsort(totals):
            floor = lowered(totals[i], len(self.floors) * totals[i])  # no term is negative
            if _settled(search, floor):
                return min(least, floor)
            least = min(least, max(floor, self.floor_below([*chosen, i])))
        return least
