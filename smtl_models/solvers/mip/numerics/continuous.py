"""The convex problem that is left when a model's integers are fixed or relaxed, solved accurately by Clarabel."""

from dataclasses import dataclass, replace
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from smtl_models.core.validate import Array
from smtl_models.exchange.matrix import Matrix, Products, tidy
from smtl_models.solvers.mip.numerics.squares import factors, stacked

ACCURACY = 1e-11
ROUGH_ACCURACY = 1e-8  # what is accepted when ACCURACY is out of reach
FEASIBLE = 1e-9  # in scaled units
FAR = 1e5  # a bound further out is first left out, which relaxes the problem
RULED_OUT = 1e8  # in scaled units
NO_POINT = (clarabel.SolverStatus.PrimalInfeasible, clarabel.SolverStatus.AlmostPrimalInfeasible)
BROKE_DOWN = (clarabel.SolverStatus.NumericalError, clarabel.SolverStatus.InsufficientProgress)
PASSES = 8  # of putting in the variables that others have fixed


@dataclass(frozen=True, eq=False)
class Optimum:
    """A minimiser and the dual bound on its value; or no point and an infinite bound, if the problem is infeasible."""

    point: Array | None
    bound: float


INFEASIBLE = Optimum(None, np.inf)


@dataclass(frozen=True, eq=False)
class _Rest:
    """What is left of a model once the columns that are not ``free`` have their values in ``x``.

    low <= A y + curved terms <= high and lower <= y <= upper, for the free variables y. ``counts`` holds the number of
    terms in each row, or -1 if it is curved.
    """

    x: Array
    free: Array
    A: sparse.csr_array
    low: Array
    high: Array
    curved: dict[int, list[tuple[int, int, float]]]
    counts: Array
    lower: Array
    upper: Array


def minimise(matrix: Matrix, fixed: Array, seconds: float) -> Optimum | None:
    """Minimise with x = ``fixed`` wherever that is not NaN. None if that fails.

    Integrality is ignored, and so is an SOS set unless one of its members cannot be zero.
    """
    if (rest := _reduced(matrix, fixed)) is None:
        return INFEASIBLE
    if not rest.free.size:
        return Optimum(rest.x, matrix.value(rest.x))
    near = replace(
        rest,
        lower=np.where(rest.lower < -FAR, -np.inf, rest.lower),
        upper=np.where(rest.upper > FAR, np.inf, rest.upper),
    )
    if (near.lower != rest.lower).any() or (near.upper != rest.upper).any():  # Clarabel stalls on such bounds
        optimum = _solved(matrix, near, seconds)
        if optimum is not None and (optimum.point is None or np.abs(optimum.point[rest.free]).max() <= FAR):
            return optimum
    return _solved(matrix, rest, seconds)


def _solved(matrix: Matrix, rest: _Rest, seconds: float) -> Optimum | None:
    x, free, lower, upper = rest.x.copy(), rest.free, rest.lower, rest.upper
    if (parts := _cones(rest)) is None:
        return None
    squares = matrix.squares[free]
    for accuracy in (ACCURACY, ROUGH_ACCURACY):  # on cones, the last steps toward the first can fail
        solution, bound = _clarabel(squares[:, free], matrix.cost[free] + 2 * (squares @ x), parts, seconds, accuracy)
        if solution.status not in BROKE_DOWN or not rest.curved:
            break
    if solution.status in NO_POINT and bound == np.inf:
        return INFEASIBLE
    if solution.status not in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved):
        return None
    bound, values = matrix.value(x) + bound, np.array(solution.x)
    x[free] = np.where(values < lower + FEASIBLE, lower, np.where(values > upper - FEASIBLE, upper, values))
    return Optimum(x, bound)


def _reduced(matrix: Matrix, fixed: Array) -> _Rest | None:
    """Put in the fixed values, and those that follow from them, which then hold exactly. None if none can."""
    if (fixed < matrix.lower - FEASIBLE).any() or (fixed > matrix.upper + FEASIBLE).any():
        return None
    lower, upper = (np.where(np.isnan(fixed), side, fixed) for side in (matrix.lower, matrix.upper))
    for _ in range(PASSES):
        given = lower >= upper
        x, free = np.where(given, upper, 0.0), np.flatnonzero(~given)
        A, offset, curved = _substitute(matrix, x, given)
        A, low, high = tidy(A[:, free]), matrix.row_lower - offset, matrix.row_upper - offset
        counts = np.diff(A.indptr)
        zero = _forced_to_zero(matrix, curved, counts, low, high, (lower > FEASIBLE) | (upper < -FEASIBLE))
        counts[list(curved)] = -1
        lower[zero], upper[zero] = np.maximum(lower[zero], 0.0), np.minimum(upper[zero], 0.0)
        lower[free], upper[free] = _tightened(lower[free], upper[free], A, low, high, np.flatnonzero(counts == 1))
        broken = (counts == 0) & (np.maximum(low, -high) > FEASIBLE * np.maximum(np.abs(offset), 1.0))
        if broken.any() or (lower - upper > FEASIBLE * np.clip(np.abs(upper), 1.0, 1 / FEASIBLE)).any():
            return None
        if not (lower >= upper)[free].any():
            break
    return _Rest(x, free, A, low, high, curved, counts, lower[free], upper[free])


def _forced_to_zero(matrix: Matrix, curved: Any, counts: Array, low: Array, high: Array, nonzero: Array) -> list[int]:
    """The columns in a sum of squares that must not be positive, and those in an SOS set beside a ``nonzero`` one."""
    zero: list[int] = []
    for i, terms in curved.items():
        for sign, side in ((1, high[i]), (-1, -low[i])):
            if side == 0 and not counts[i] and all(left == right and sign * value > 0 for left, right, value in terms):
                zero += [left for left, _, _ in terms]
    for members in matrix.sos:
        if nonzero[members].any():
            zero += np.delete(members, nonzero[members].argmax()).tolist()
    return zero


def _cones(rest: _Rest) -> list[tuple[Any, Array, Any]] | None:
    """All the constraints as Clarabel takes them; None if one is not convex."""
    general, position = np.flatnonzero(rest.counts > 1), np.zeros(len(rest.x), dtype=int)
    position[rest.free] = np.arange(len(rest.free))
    parts = _linear_cones(
        sparse.vstack([rest.A[general], sparse.eye_array(len(rest.free))], format="csr"),
        np.append(rest.low[general], np.minimum(rest.lower, rest.upper)),
        np.append(rest.high[general], rest.upper),
    )
    for i, terms in rest.curved.items():
        local = [(position[left], position[right], value) for left, right, value in terms]
        for sign, side in ((1, rest.high[i]), (-1, -rest.low[i])):
            if np.isfinite(side):
                if (cone := as_cone(local, sign, rest.A[[i]], side, rest.lower)) is None:
                    return None
                parts.append(cone)
    return parts


def _substitute(matrix: Matrix, x: Array, given: Array) -> tuple[Any, Array, dict[int, list[tuple[int, int, float]]]]:
    """With the given values put in: the rows' linear parts, their constants, and the products that remain."""
    row, left, right, value = matrix.products
    offset = matrix.rows @ x + np.bincount(row, value * x[left] * x[right], len(matrix.row_lower))
    entries = np.append(value * x[right], value * x[left]), (np.tile(row, 2), np.append(left, right))
    remaining = ~given[left] & ~given[right]
    curved = Products(*(part[remaining] for part in matrix.products)).by_row()
    return matrix.rows + sparse.csr_array(entries, shape=matrix.rows.shape), offset, curved


def _tightened(lower: Array, upper: Array, A: Any, low: Array, high: Array, single: Array) -> tuple[Array, Array]:
    """Rows with one variable become its bounds, which the answer then meets exactly."""
    column, factor = A.indices[A.indptr[single]], A.data[A.indptr[single]]
    ends = low[single] / factor, high[single] / factor
    np.maximum.at(lower, column, np.minimum(*ends))
    np.minimum.at(upper, column, np.maximum(*ends))
    return lower, upper


def _linear_cones(A: Any, low: Array, high: Array) -> list[tuple[Any, Array, Any]]:
    """(F, g, cone) with g - F x in the cone."""
    equal, above, below = map(
        np.flatnonzero, (low == high, (low < high) & np.isfinite(high), (low < high) & np.isfinite(low))
    )
    return [
        (A[equal], high[equal], clarabel.ZeroConeT(len(equal))),
        (A[above], high[above], clarabel.NonnegativeConeT(len(above))),
        (-A[below], -low[below], clarabel.NonnegativeConeT(len(below))),
    ]


def as_cone(
    terms: list[tuple[int, int, float]], sign: int, linear: Any, side: float, lower: Array
) -> tuple[Any, Array, Any] | None:
    """sign (terms + linear) <= side as |R x|^2 <= a b with a, b >= 0, if it is convex or a rotated cone."""
    width, terms = len(lower), [(left, right, sign * value) for left, right, value in terms]
    a, b, constants = -sign * linear.toarray()[0], np.zeros(width), np.array([side, 1.0])
    fixed_part: list[float] = []  # what the fixed variables add to the length of R x
    negative = [term for term in terms if term[2] < 0]
    if len(negative) == 1 and not linear.nnz and side <= 0 and (lower[list(negative[0][:2])] >= 0).all():
        left, right, value = negative[0]
        a[left] = b[right] = np.sqrt(-value)
        constants, terms = np.zeros(2), [term for term in terms if term[2] >= 0]
        fixed_part += [2 * np.sqrt(-side)] * bool(side)
    if (R := _root(terms, width)) is None:
        return None
    g = np.concatenate([[constants[0] + constants[1], constants[0] - constants[1]], fixed_part, np.zeros(R.shape[0])])
    heads = sparse.csr_array(np.array([a + b, a - b, *[np.zeros(width)] * len(fixed_part)]))
    return -sparse.vstack([heads, 2 * R], format="csr"), g, clarabel.SecondOrderConeT(len(g))


def _root(terms: list[tuple[int, int, float]], width: int) -> sparse.csr_array | None:
    """R with |R x|^2 the sum of the terms; None if that is not convex. Most cones hold only squares."""
    table = np.array(terms).reshape(-1, 3).T
    pairs, values = table[:2].astype(int), table[2]
    if (pairs[0] == pairs[1]).all() and (values > 0).all():
        return sparse.csr_array((np.sqrt(values), pairs[0], np.arange(len(values) + 1)), shape=(len(values), width))
    used, local = np.unique(pairs, return_inverse=True)
    half = sparse.coo_array((values / 2, tuple(local.reshape(2, -1))), shape=(len(used), len(used)))
    if (blocks := factors(tidy(half + half.T))) is None:
        return None
    return stacked([(used[columns], block) for columns, block in blocks], width)


def _clarabel(
    squares: Any, cost: Array, parts: list[tuple[Any, Array, Any]], seconds: float, accuracy: float
) -> tuple[Any, float]:
    """The solution and a bound.

    By weak duality any feasible y has at least the dual objective plus r'y, where r is the dual residual. That term is
    taken off for every y up to twice as large as the solution, plus one scaled unit. A certificate of infeasibility
    gives an infinite bound only if, for all its residual, it rules out every y within RULED_OUT.
    """
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit = False, seconds
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = accuracy
    settings.reduced_tol_feas = settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = ROUGH_ACCURACY
    settings.tol_infeas_rel = ACCURACY
    F, g, cones = zip(*parts, strict=True)
    P, A = sparse.csc_matrix(sparse.triu(2 * squares)), sparse.csc_matrix(sparse.vstack(F))
    solution = clarabel.DefaultSolver(P, cost, A, np.concatenate(g), list(cones), settings).solve()
    x, dual = np.array(solution.x), np.array(solution.z)
    if solution.status in NO_POINT:
        return solution, np.inf if -np.concatenate(g) @ dual > RULED_OUT * np.abs(A.T @ dual).sum() else -np.inf
    with np.errstate(all="ignore"):  # after a failure these are not numbers, and are not used
        slip = np.abs(2 * (squares @ x) + cost + A.T @ dual) @ (2 * np.abs(x) + 1)
    return solution, min(solution.obj_val, solution.obj_val_dual) - float(slip)
