"""The best coefficients on a given support, and a lower bound on their value.

`refit` gives a feasible point, and so an upper bound. Only `support_bound` may rule a support out.
"""

from dataclasses import dataclass

import numpy as np

from smtl_models.core.clock import overdue
from smtl_models.core.face import Face
from smtl_models.core.objective import heterogeneity, safe_objective
from smtl_models.core.problem import Problem
from smtl_models.core.rounding import DEPENDENT, SURELY_DEPENDENT, ZERO_BOUND, LowerBound, round_down, sum_down
from smtl_models.core.support_system import SupportSystem, support_system
from smtl_models.core.validate import Array

STEP_LENGTHS = 0.5 ** np.arange(6)  # tried along a step that is cut back to the box
FACES_A_SLOT = 30  # a limit that only rounding could reach


@dataclass(frozen=True, eq=False)
class Solution:
    """A feasible point in working units: ``beta`` (K, p), ``support`` (K, p; bool) and its objective."""

    beta: Array
    support: Array
    objective: float


def refit(problem: Problem, support: Array) -> Solution:
    """Minimise the objective over coefficients that are zero off ``support``, within the box and of the signs given.

    Past the time limit, a search along the box's faces stops at the point it has reached.
    """
    beta = np.zeros(problem.shape)
    if support.any():
        system = support_system(problem, support, DEPENDENT)
        x = _with_rigid_features_equal(system, _minimiser(system))
        beta[np.nonzero(system.live)[0], system.features[system.live]] = x[system.live]
    return Solution(beta, support.copy(), safe_objective(problem, beta, support))


def support_bound(problem: Problem, support: Array) -> LowerBound:
    """A lower bound on the objective on ``support``.

    Hold at the box only coefficients that clearly press against it, and let all others go anywhere. The minimum on
    that face meets the optimality conditions of a relaxation, so it is a bound however poor the refit was.
    """
    system = support_system(problem, support, SURELY_DEPENDENT, for_bound=True)
    x = _minimiser(system) if system.limited else np.zeros(system.live.shape)
    held = system.live & (_wall(system, x) != 0)
    while True:
        face = Face(system, x, system.live & ~held, SURELY_DEPENDENT)
        pressing = face.surely_descends(_wall(system, x) * held)
        if not (held & ~pressing).any():
            zbar = problem.delta * heterogeneity(support.sum(axis=0), len(support)).sum()
            return sum_down(max(face.bound(), ZERO_BOUND), round_down(zbar))
        held &= pressing


def _minimiser(system: SupportSystem) -> Array:
    """An active-set method: go to the minimum of a face, holding what meets the box and freeing what pulls away."""
    x, free = np.zeros(system.live.shape), system.live
    last = np.full((len(x), 1), np.inf)  # the value when coefficients were last freed
    if not system.limited:
        return Face(system, x, free, DEPENDENT).step
    for _ in range(FACES_A_SLOT * (x.size if system.coupled else x.size // len(x))):
        face = Face(system, x, free, DEPENDENT)
        blocked = _in_part(system, (x + face.step < system.lower) | (x + face.step > system.upper))
        x = _step_within_box(system, x, face.step) if blocked.any() else x + face.step
        wall = _wall(system, x)
        freed = ~blocked & ~free & (face.descent * wall < 0)
        if freed.any():
            value = system.values(x)
            freed &= value < last
            last = np.where(_in_part(system, freed), value, last)
        if not (blocked.any() or freed.any()) or overdue():
            break
        free = (free & ~(blocked & (face.step * wall > 0))) | freed
    return x


def _step_within_box(system: SupportSystem, x: Array, step: Array) -> Array:
    """Go as far as the first wall, or further and cut back to the box, whichever gives the lowest value."""
    walls = np.where(step > 0, system.upper, system.lower)
    room = np.divide(walls - x, step, out=np.full(x.shape, np.inf), where=step != 0)
    first = np.minimum(room.min(keepdims=True) if system.coupled else room.min(axis=1, keepdims=True), 1.0)

    def moved(length: Array | float) -> Array:
        return np.where(room <= length, walls, np.clip(x + length * step, system.lower, system.upper))

    best = moved(first)
    least = system.values(best)
    for length in STEP_LENGTHS[first.min() < STEP_LENGTHS]:
        value = system.values(trial := moved(length))
        better = (value < least) & (first < length)
        best, least = np.where(better, trial, best), np.where(better, value, least)
    return best


def _wall(system: SupportSystem, x: Array) -> Array:
    """1 at the upper limit, -1 at the lower, and 0 between."""
    return (x >= system.upper).astype(int) - (x <= system.lower)


def _in_part(system: SupportSystem, marked: Array) -> Array:
    """(K, 1): whether a slot is marked in the part of the problem that each task is in."""
    return np.full((len(marked), 1), marked.any()) if system.coupled else np.any(marked, axis=1, keepdims=True)


def _with_rigid_features_equal(system: SupportSystem, x: Array) -> Array:
    """Where lam was cut, the real one would charge for a difference in the last digit, so leave none."""
    if not system.rigid.any():
        return x
    mean = np.where(system.anchor > 0, 0.0, system.by_feature(x) / len(x))
    return np.where(system.rigid, np.clip(mean[system.place], system.lower, system.upper), x)
