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
from smtl_models.solvers.mip.rational import exact_floor, rescored
from smtl_models.solvers.search import Search

MAX_FITS = 20_000  # supports of single tasks, each of which is fitted
MAX_JOINT = 2_000_000  # joint supports, most of which the single tasks' floors rule out
ROUNDING_LEFT = "Every support was scored or ruled out. What is left of the gap is the rounding error of those scores."


def countable(problem: Problem) -> bool:
    """Whether the supports are few enough for `count_through`."""
    K, p = problem.shape
    each = sum(math.comb(p, size) for size in _sizes(problem))
    return K * each <= MAX_FITS and (not _linked(problem) or each**K <= MAX_JOINT)


def count_through(search: Search) -> None:
    """Score every support, or rule it out by its tasks' own floors."""
    problem = search.problem
    K, p = problem.shape
    chosen = [list(subset) for size in _sizes(problem) for subset in combinations(range(p), size)]
    rows = np.zeros((len(chosen), p), dtype=bool)
    for row, subset in zip(rows, chosen, strict=True):
        row[subset] = True
    floors = np.zeros((K, len(rows)))
    for k in range(K):
        alone = on_tasks(problem, [k])
        for i, row in enumerate(rows):
            if not search.remaining:
                return
            floors[k, i] = support_floor(alone, row[None])
    search.prove(added(*floors.min(axis=1)))
    if problem.common_support:
        bound = _common(search, rows, floors)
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


def _sizes(problem: Problem) -> range:
    """One more feature never fits worse, so only Zbar gives a reason to use fewer than s."""
    most = min(problem.s, problem.shape[1])
    return range(0 if _linked(problem) and problem.delta else most, most + 1)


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


def _apart(search: Search, rows: Array, floors: Array) -> Floor:
    """A floor under tasks that nothing ties together."""
    problem = search.problem
    search.offer(rows[floors.argmin(axis=1)])
    for k, own in enumerate(floors):
        alone, exact = on_tasks(problem, [k]), set()
        while (i := own.argmin()) not in exact and not _settled(search, added(*floors.min(axis=1))):
            own[i] = max(own[i], exact_floor(alone, refit(alone, rows[[i]])))
            exact.add(i)
    if not _settled(search, bound := added(*floors.min(axis=1))):
        search.accept(rescored(problem, search.offer(rows[floors.argmin(axis=1)])))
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

    def __init__(self, search: Search, rows: Array, floors: Array) -> None:
        self.search, self.rows, self.floors = search, rows, floors
        self.first_tasks = [on_tasks(search.problem, range(k + 1)) for k in range(len(floors) - 1)]

    def floor_below(self, chosen: list[int]) -> Floor:
        """A floor under all supports that begin with these rows."""
        search, problem, k = self.search, self.search.problem, len(chosen)
        support = self.rows[chosen]
        if k == len(self.floors):
            return _scored(search, support)
        fit = added(*self.floors[np.arange(k), chosen])
        if problem.lam and k > 1:
            fit = max(fit, support_floor(self.first_tasks[k - 1], support))
        differences = (support[:, None] != support).sum() // 2 + (self.rows[:, None] != support).sum(axis=(1, 2))
        later = self.floors[k + 1 :].min(axis=1).sum()
        totals = fit + self.floors[k] + later + problem.delta * differences / len(self.floors)
        least = NOTHING_LEFT
        for i in np.argsort(totals):
            floor = lowered(totals[i], len(self.floors) * totals[i])  # no term is negative
            if _settled(search, floor):
                return min(least, floor)
            least = min(least, max(floor, self.floor_below([*chosen, i])))
        return least
