"""Big-M: a box around the coefficients that is proved where it can be, and marked as assumed where it cannot."""

import math
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from smtl_models.core.problem import Problem
from smtl_models.core.refit import Solution
from smtl_models.core.rounding import DEPENDENT, SURELY_DEPENDENT, ZERO_BOUND, LowerBound, round_down
from smtl_models.core.support_system import ridge_system
from smtl_models.core.tall import tall_triangle, triangle_roundoff
from smtl_models.core.validate import Array

SAFETY = 1.01  # covers the relative error of a singular value above DEPENDENT
BUDGET_SLACK = 1e-10  # of the empty model's objective; covers rounding in U - f
HEADROOM = 3.0  # an assumed box is this many times the largest coefficient seen
USABLE = 1e4  # natural sizes: in a wider box, curvature below a solver's tolerances can decide the optimum
MAX_WORK = 2e9  # operations spent on factorising one task
MAX_SUBSET_CELLS = 2_000_000


@dataclass(frozen=True, eq=False)
class Box:
    """|beta| <= ``limit`` (K, p). ``assumed`` is None if an optimum lies within it, else the M that was guessed."""

    limit: Array
    assumed: float | None


@dataclass(frozen=True, eq=False)
class Spectrum:
    """One task without the sparsity limit or signs: its least value, and d (p,) with X'X / n + alpha I >= diag(d).

    Both hold for coefficients that are zero on the task's excluded features.
    """

    bound: LowerBound
    curvature: Array


def natural_size(problem: Problem) -> Array:
    """The size (K, p) at which a coefficient alone moves the objective by about the empty model's value."""
    xx = problem.data.xx
    curvature = xx + problem.alpha + np.minimum(problem.lam, xx.mean(axis=0))
    known = curvature > 0
    curvature = np.where(known, curvature, curvature[known].max() if known.any() else 1.0)
    return np.sqrt((problem.data.yy.sum() or 1.0) / curvature)


def usable(problem: Problem, limit: Array) -> bool:
    """Whether a MIP solver's bound can be trusted within these limits.

    A good fit is R natural sizes long only along a direction whose curvature is 1 / R^2 of the columns' own. Solvers
    treat a small enough curvature as none, and then miss that fit. So the test is on the data alone: an incumbent with
    huge coefficients shows that the danger is real, and is no reason to allow more.
    """
    return bool((limit <= USABLE * natural_size(problem)).all())


def choose_box(problem: Problem, best: Solution, at_least: float = 0.0) -> Box:
    """A proved box if that is `usable`, or else an assumed one, which may not be. Its M is ``at_least`` or more."""
    upper = best.objective if problem.rules.allow(best.support) else math.inf
    limit = proved_box(problem, upper)
    if usable(problem, limit):
        return Box(limit, None)
    data = problem.data
    alone = np.abs(data.xy) / np.where(data.xx > 0, data.xx + problem.alpha, 1.0) * ~problem.rules.excluded
    guess = round_up(max(HEADROOM * max(np.abs(best.beta).max(), alone.max()), at_least))
    limit = np.minimum(proved_box(problem, upper, all_optima=True), guess)
    return Box(limit, guess if guess < (problem.big_m or math.inf) else None)


def round_up(value: float) -> float:
    """The next number with two significant digits, so that M is readable and the same on every machine."""
    if not value > 0:
        return 1.0
    exponent = math.floor(math.log10(value)) - 1
    return float(f"{math.floor(value / 10.0**exponent) + 1}e{exponent}")


def proved_box(problem: Problem, upper: float = math.inf, all_optima: bool = False) -> Array:
    """Limits (K, p) that hold a best fit on every allowed support of value at most ``upper``; infinite if unproved.

    Task k's loss and ridge terms are then at most U_k: ``upper`` less the other tasks' least values, and no more
    than zero coefficients cost. So alpha |beta_k|^2 <= U_k, and beta_k lies in an ellipsoid (see `_ellipsoids`).
    With lam > 0, |beta_kj - beta_lj|^2 <= 2 U / lam carries one task's limit to the others.

    Zero coefficients are feasible on every support, since signs allow zero and a required feature fixes only z. The
    ellipsoids hold every point within U_k, not just the minimiser, so they hold the best fit of the given signs. An
    excluded coefficient has the limit 0, which lam carries to the other tasks like any other.

    Where columns are dependent the best fit is not unique, and the limits hold only one of them. ``all_optima``
    forgoes that argument, so that the limits may be intersected with another box.
    """
    data, (K, p) = problem.data, problem.shape
    coupled, total = problem.lam > 0 and K > 1, float(data.yy.sum())
    bounds = np.array([spectrum(problem, k).bound for k in range(K)])
    spare = max(min(upper, total) - bounds.sum(), 0.0) + BUDGET_SLACK * total
    budgets = bounds + spare if coupled else np.minimum(bounds + spare, data.yy * (1 + BUDGET_SLACK))
    limit = np.zeros((K, p))
    for k in range(K if problem.s and total else 0):
        used = _columns_in_play(problem, k)
        limit[k, used] = _ellipsoids(problem, k, used, budgets[k], skip_dependent=not (coupled or all_optima))
        if problem.alpha:
            limit[k] = np.minimum(limit[k], math.sqrt(budgets[k] / problem.alpha))
    if coupled:
        informed = (data.xx > 0) | problem.rules.excluded
        nearest = np.where(informed, limit, np.inf).min(axis=0) + math.sqrt(2 * spare / problem.lam)
        limit = np.minimum(limit, nearest)
        limit = np.where(informed, limit, limit.max(axis=0))  # on a zero column, beta_kj only follows the mean
    limit *= SAFETY
    if problem.big_m is None or (limit <= problem.big_m).all():
        return limit
    return np.minimum(limit, problem.big_m) if all_optima else proved_box(problem, upper, all_optima=True)


def spectrum(problem: Problem, k: int) -> Spectrum:
    """Both parts fall back on what alpha alone gives if the columns are nearly dependent or too many."""
    X, xx = problem.data.X[k], problem.data.xx[k]
    used = _columns_in_play(problem, k)
    if 0 < len(used) <= len(X) and len(X) * len(used) ** 2 <= MAX_WORK:
        smallest = np.linalg.svd(tall_triangle(X[:, used]) / np.sqrt(len(X) * xx[used]), compute_uv=False)[-1]
        if smallest > math.sqrt(DEPENDENT):
            value, yy = tall_triangle(*ridge_system(problem, k, used))[-1, -1] ** 2, problem.data.yy[k]
            u = triangle_roundoff(len(X) + len(used), len(used) + 1)
            bound = round_down(value - BUDGET_SLACK * yy - _rounding_error(value, yy, len(used), smallest, u))
            own = smallest**2 / SAFETY * xx * ~problem.rules.excluded[k]
            return Spectrum(max(bound, ZERO_BOUND), problem.alpha + own)
    return Spectrum(ZERO_BOUND, np.full(len(xx), problem.alpha))


def _columns_in_play(problem: Problem, k: int) -> Array:
    """The features that can change task k's loss."""
    return np.flatnonzero((problem.data.xx[k] > 0) & ~problem.rules.excluded[k])


def _rounding_error(value: Any, yy: float, size: int, smallest: Any, u: float) -> Any:
    """How far the least ``value`` of |b - A x|^2 moves, when b and ``size`` unit columns each move by u.

    With ``smallest`` their least singular value, |x|_1 <= sqrt(size yy) / smallest, and the residual moves by that.
    """
    moved = u * math.sqrt(yy) * (1 + math.sqrt(size) / smallest)
    return moved * (2 * np.sqrt(value) + moved)


def _ellipsoids(problem: Problem, k: int, used: Array, budget: float, skip_dependent: bool) -> Array:
    """On independent columns S with minimiser b and value f, |beta_j| <= |b_j| + sqrt((budget - f) inv(G_S)_jj).

    S is all the columns if they are independent. If they are not, or the limits are not usable, it runs over the sets
    of s columns, if they are few. A fit on dependent columns equals one on an independent subset of them, so
    ``skip_dependent`` may leave such sets out. That keeps the signs: move along a dependence until the first
    coefficient reaches zero, and repeat. A required feature may be the one dropped, as its coefficient may be zero.
    """
    p, n, limit = len(used), len(problem.data.y[k]), np.full(len(used), np.inf)
    if not p or (n + p) * p**2 > MAX_WORK:
        return limit
    A, b = ridge_system(problem, k, used)
    norms = np.linalg.norm(A, axis=0)
    both, u = tall_triangle(A / norms, b), triangle_roundoff(len(b), p + 1)
    rank = int((np.linalg.svd(both[:, :-1], compute_uv=False) > SURELY_DEPENDENT).sum())
    if rank == p:
        limit = _over_subsets(both, u, p, budget, skip_dependent) / norms
    size = min(problem.s, rank if skip_dependent else p)
    too_wide = (SAFETY * limit > USABLE * natural_size(problem)[k, used]).any()
    if too_wide and size < p and math.comb(p, size) * size * len(both) <= MAX_SUBSET_CELLS:
        limit = np.minimum(limit, _over_subsets(both, u, size, budget, skip_dependent) / norms)
    return limit


def _over_subsets(both: Array, u: float, size: int, budget: float, skip_dependent: bool) -> Array:
    """The ellipsoids' limits over all sets of ``size`` unit columns of R, where ``both`` is [R b] to within u.

    Each set's room is widened by the error in its f, which also covers the error in its minimiser. A set so near the
    threshold of dependence that its subsets could fall on either side proves nothing.
    """
    R, target = both[:, :-1], both[:, -1]
    p, yy = R.shape[1], float(target @ target)
    subsets = np.array(list(combinations(range(p), size)))
    U, sigma, Vt = np.linalg.svd(R.T[subsets].transpose(0, 2, 1), full_matrices=False)
    independent = sigma[:, -1] > DEPENDENT
    unclear = ~independent & (sigma[:, -1] > SURELY_DEPENDENT / 10)
    if unclear.any() or not (independent.any() if skip_dependent else independent.all()):
        return np.full(p, np.inf)
    subsets, U, sigma, Vt = (part[independent] for part in (subsets, U, sigma, Vt))
    inverse, projected = Vt / sigma[:, :, None], np.einsum("mij,i->mj", U, target)
    room = budget - (yy - (projected**2).sum(axis=1)) + _rounding_error(yy, yy, size, sigma[:, -1], u)
    reach = np.abs(np.einsum("mij,mi->mj", inverse, projected))
    reach += np.sqrt(np.maximum(room, 0.0)[:, None] * (inverse**2).sum(axis=1))
    limit = np.zeros(p)
    np.maximum.at(limit, subsets[room >= 0], reach[room >= 0])
    return limit
