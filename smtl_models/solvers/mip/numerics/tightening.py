"""Limits that a model itself proves on its variables, and big Ms brought down to them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from smtl_models.core.validate import Array
from smtl_models.exchange.matrix import Matrix, tidy
from smtl_models.formulations.box import USABLE
from smtl_models.solvers.mip.numerics.continuous import minimise
from smtl_models.solvers.mip.numerics.scaling import Scaled
from smtl_models.solvers.mip.numerics.squares import factors, without_residuals

PASSES = 4
SPARE = 2.0  # every limit that is put into a model is this much wider than what was derived, against rounding


class _Inequalities(NamedTuple):
    """The linear rows as a'x <= side: each entry's row, column and value. Row i's lower side is number i + count."""

    row: Array
    column: Array
    a: Array
    side: Array

    @staticmethod
    def of(matrix: Matrix) -> "_Inequalities":
        A, count = matrix.rows.tocoo(), len(matrix.row_lower)
        side = np.append(matrix.row_upper, -matrix.row_lower)
        side[matrix.products.row] = side[matrix.products.row + count] = np.inf
        return _Inequalities(np.append(A.row, A.row + count), np.tile(A.col, 2), np.append(A.data, -A.data), side)

    def others(self, at_positive: Array, at_negative: Array, unbounded: float) -> Array:
        """For each entry, the sum of its row's other terms, with each variable at the end given for its sign."""
        terms = self.a * np.where(self.a > 0, at_positive[self.column], at_negative[self.column])
        open_ = np.isinf(terms)
        terms[open_] = 0.0
        closed = np.bincount(self.row, open_, len(self.side))[self.row] == open_
        return np.where(closed, np.bincount(self.row, terms, len(self.side))[self.row] - terms, unbounded)


def implied_bounds(matrix: Matrix) -> tuple[Array, Array]:
    """The bounds, carried through the linear rows a few times."""
    rows, lower, upper = _Inequalities.of(matrix), matrix.lower.copy(), matrix.upper.copy()
    for _ in range(PASSES):
        end = (rows.side[rows.row] - rows.others(lower, upper, -np.inf)) / rows.a
        np.minimum.at(upper, rows.column[rows.a > 0], end[rows.a > 0])
        np.maximum.at(lower, rows.column[rows.a < 0], end[rows.a < 0])
    return lower, upper


def limits_by_curvature(scaled: Scaled, upper: float, seconds: float) -> Array:
    """A limit on each |x| that every solution with an objective of at most ``upper`` meets; infinite if none is known.

    Drop integrality and the rows with a huge M, and let m be the minimiser and f the value of that convex problem.
    Every solution has (x - m)'Q(x - m) <= upper - f, and so |x_j - m_j|^2 <= (upper - f) inv(Q)_jj. The computed
    minimiser is no further from m than that, so the distance counts twice. f is a dual bound less a solver's margin.
    """
    matrix, limit = without_residuals(scaled.matrix), np.full(scaled.matrix.width, np.inf)
    huge = _row_maxima(matrix.rows) > USABLE
    loose = replace(
        scaled.matrix,
        row_lower=np.where(huge, -np.inf, matrix.row_lower),
        row_upper=np.where(huge, np.inf, matrix.row_upper),
    )
    if (blocks := factors(matrix.squares)) is None:
        return limit
    optimum = minimise(loose, np.full(matrix.width, np.nan), seconds)
    if optimum is None or optimum.point is None:
        return limit
    room = max(upper / scaled.unit, loose.value(optimum.point)) - optimum.bound + scaled.margin
    for columns, R in blocks:
        if sparse.issparse(R):
            limit[columns] = 1 / R.diagonal()
        elif len(R) == len(columns):
            limit[columns] = np.linalg.norm(solve_triangular(R, np.eye(len(R))), axis=1)
    return SPARE * (np.abs(optimum.point) + 2 * np.sqrt(room) * limit) * scaled.size


def with_smaller_ms(matrix: Matrix, huge: Array) -> Matrix:
    """The model with the weights on binaries in the ``huge`` rows cut to what the other variables can need.

    If a row's left side can pass its right by at most e, any weight of e or more switches the row off, so a larger
    one may be lowered. With whole binaries no solution is gained, and none lost but for a slack that nothing needs.
    """
    rows, count = _Inequalities.of(matrix), len(matrix.row_lower)
    lower, upper = implied_bounds(matrix)
    upper = np.minimum(upper, _needed(matrix, rows, lower, upper))
    binary = matrix.integer & (lower >= 0) & (upper <= 1)
    lower, upper = np.where(binary, 0.0, lower), np.where(binary, 1.0, upper)
    one_sided = np.tile(huge, 2) & np.isfinite(rows.side) & np.isinf(np.append(matrix.row_lower, matrix.row_upper))
    entries = np.flatnonzero(one_sided[rows.row] & binary[rows.column])
    row, a = rows.row[entries], rows.a[entries]
    excess = rows.others(upper, lower, np.inf)[entries] + np.maximum(a, 0.0) - rows.side[row]
    weight = np.minimum(np.abs(a), SPARE * np.maximum(excess, 0.0))
    side, A = rows.side - np.bincount(row, np.maximum(a - weight, 0.0) * (a > 0), 2 * count), matrix.rows.tocoo(True)
    A.data[entries % A.nnz] = np.sign(A.data[entries % A.nnz]) * weight
    changed = np.bincount(row, minlength=2 * count) > 0
    return replace(
        matrix,
        rows=tidy(A),
        row_upper=np.where(changed[:count], side[:count], matrix.row_upper),
        row_lower=np.where(changed[count:], -side[count:], matrix.row_lower),
    )


def with_bounded_cones(matrix: Matrix) -> Matrix:
    """The model with a limit on t in each perspective cone q(x) <= c t z, where z is binary and t only costs.

    At z = 1 the cone needs no t above max q / c, and at z = 0 none above 0, so no optimum is lost. Without the limit a
    cheap t lies far out in the relaxation, and a solver that linearises the cone there gets ill-conditioned rows.
    """
    if not matrix.products.row.size:
        return matrix
    lower, upper = implied_bounds(matrix)
    reach, binary = np.maximum(np.abs(lower), np.abs(upper)), matrix.integer & (lower >= 0) & (upper <= 1)
    uses = np.bincount(np.append(matrix.products.left, matrix.products.right), minlength=matrix.width)
    only_costs = (uses == 1) & (matrix.cost >= 0) & (matrix.lower == 0) & ~matrix.integer
    rows = _Inequalities.of(matrix)
    eased = rows.column[(rows.a < 0) & np.isfinite(rows.side[rows.row])]  # by a larger value
    curved = matrix.rows[np.unique(matrix.products.row)].indices
    for columns in (matrix.ours, matrix.squares.indices, eased, curved, *matrix.sos):
        only_costs[columns] = False
    limit, linear_terms = matrix.upper.copy(), np.diff(matrix.rows.indptr)
    for i, terms in matrix.products.by_row().items():
        sign = {(-np.inf, 0.0): 1.0, (0.0, np.inf): -1.0}.get((matrix.row_lower[i], matrix.row_upper[i]))
        if sign is None or linear_terms[i]:
            continue
        for left, right, value in terms:
            t, z = (left, right) if binary[right] else (right, left)
            if sign * value < 0 and binary[z] and only_costs[t]:
                most = sum(abs(weight) * reach[j] * reach[h] for j, h, weight in terms if t not in (j, h))
                limit[t] = np.fmin(limit[t], SPARE * most / abs(value))
    return replace(matrix, upper=limit)


def m_sizes(scaled: Scaled) -> Array:
    """For each row with a continuous variable, how many times larger its largest weight is than that variable's."""
    rows = scaled.matrix.rows
    return _row_maxima(rows) * (abs(rows) @ (~scaled.matrix.integer).astype(float) > 0)


def _needed(matrix: Matrix, rows: _Inequalities, lower: Array, upper: Array) -> Array:
    """How large a variable need ever be, if it gains nothing by growing, as with t >= |beta|. Infinite for others."""
    forcing = (rows.a < 0) & np.isfinite(rows.side[rows.row])
    asked = (rows.side[rows.row[forcing]] - rows.others(upper, lower, np.inf)[forcing]) / rows.a[forcing]
    needed = matrix.lower.copy()
    np.maximum.at(needed, rows.column[forcing], asked)
    plain = (matrix.cost >= 0) & ~matrix.integer & np.isfinite(needed)
    curved = matrix.rows[np.unique(matrix.products.row)].indices
    for columns in (
        matrix.ours,
        matrix.squares.indices,
        matrix.products.left,
        matrix.products.right,
        curved,
        *matrix.sos,
    ):
        plain[columns] = False
    return np.where(plain, needed, np.inf)


def _row_maxima(rows: sparse.csr_array) -> Array:
    largest = np.zeros(rows.shape[0])
    np.maximum.at(largest, np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr)), np.abs(rows.data))
    return largest
