"""A change of units that brings a model's numbers near 1, where solvers' absolute tolerances mean what they should."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from smtl_models.core.objective import objective
from smtl_models.core.problem import Problem
from smtl_models.core.refit import Solution
from smtl_models.core.rounding import ROUNDOFF, LowerBound, round_down
from smtl_models.core.validate import Array
from smtl_models.exchange.matrix import Matrix, tidy
from smtl_models.formulations.box import natural_size

TARGET = 100.0  # the incumbent's objective after scaling
RESOLUTION = 1e-4  # of the empty model's objective: a smaller incumbent does not stretch the scale further
SOLVER_ERROR = 1e-7  # of TARGET: how far a solver's bound may be off through its tolerances
CONE_ERROR = 2e-6  # the same for a model with cones, on which barrier methods stop sooner
CANCELLATION = 1e-10  # the same, as a share of the objective's largest term
SLOPE_ERROR = 1e-9  # of TARGET, for each natural size that a coefficient can move: a slope that a solver takes for zero
REFIT_SHARE = 1e-2  # of a MIP solver's margin is taken off Clarabel's bound, whose tolerances are far tighter
FAINT = 1e-5  # a scaled slope that a solver may take for zero
WIDEST_ROW = 1e6  # the largest coefficient in a row of integers, once its smallest is brought up to 1
PASSES = 4


@dataclass(frozen=True, eq=False)
class Scaled:
    """``matrix`` in variables x / ``size`` with its objective divided by ``unit``.

    ``margin``, in scaled units, is taken off every bound that a solver reports.
    """

    matrix: Matrix
    size: Array
    unit: float
    margin: float
    span: float  # the size of the objective's terms

    def bound(self, bound: float) -> LowerBound:
        """A solver's bound on ``matrix`` as a lower bound in the problem's units."""
        return round_down((bound - self.margin) * self.unit)

    def refit_bound(self, bound: float) -> LowerBound:
        """The same for Clarabel's dual bound with the integers fixed, which already allows for its residual."""
        return round_down((bound - REFIT_SHARE * self.margin) * self.unit)


def scale(
    matrix: Matrix, problem: Problem, best: Solution | None, limit: Array | None, edited: bool, typical: Array | None
) -> Scaled:
    """``best`` is the incumbent, if any. An ``edited`` model's own variables are sized by a ``typical`` point.

    ``limit`` (K, p) holds the solutions that the bound speaks of, which may be far larger than the incumbent.
    """
    empty, upper = problem.data.empty, np.inf if best is None else best.objective
    size, reach = np.full(matrix.width, np.nan), 1.0
    if matrix.beta is not None:
        size[matrix.beta] = np.minimum(natural_size(problem), problem.big_m or np.inf)
    size[matrix.z] = size[matrix.integer] = 1.0
    if matrix.eta is not None:
        fit = objective(problem, best.beta, best.support) if edited and best is not None else upper
        size[matrix.eta] = np.where(matrix.integer[matrix.eta], 1.0, unit_for(fit, empty))
    size = _infer(matrix, size)
    span = _span(matrix, size, empty, upper) if edited else empty
    unit = unit_for(upper, span)
    if edited:
        size = _own_sizes(matrix, size, unit, typical)
    size = np.nan_to_num(size, nan=1.0)
    if matrix.beta is not None and best is not None:
        reach = max(1.0, (np.abs(best.beta) / size[matrix.beta]).max())
    sized, row = matrix.in_units(size), matrix.products.row
    weight = _row_sizes(sized.rows, matrix.integer, row, sized.products.value)
    result = replace(
        sized,
        constant=sized.constant / unit,
        cost=sized.cost / unit,
        squares=sized.squares / unit,
        rows=tidy(sparse.diags_array(1 / weight) @ sized.rows),
        row_lower=sized.row_lower / weight,
        row_upper=sized.row_upper / weight,
        products=sized.products._replace(value=sized.products.value / weight[row]),
        column_names=(),
        row_names=(),
    )
    largest = max(np.abs(result.squares.data).max(initial=0) * reach**2, np.abs(result.cost).max() * reach)
    margin = (CONE_ERROR if len(row) and limit is not None else SOLVER_ERROR) * TARGET
    margin += CANCELLATION * max(largest, abs(result.constant))
    if matrix.eta is not None:  # the cuts' terms are as large as the empty model's objective
        margin += CANCELLATION * empty / unit
    if limit is not None and matrix.beta is not None:
        curvature = np.maximum(result.squares.diagonal()[matrix.beta], problem.data.xx * size[matrix.beta] ** 2 / unit)
        margin += _error_in_box(curvature, limit / size[matrix.beta], problem.s)
    if edited:  # a faint slope, followed to its bound
        faint = (np.abs(result.cost) < FAINT) & ~result.fixed
        margin += float(np.abs(result.cost) @ np.where(faint, _far_end(result), 0.0))
    return Scaled(result, size, unit, margin, span)


def unit_for(upper: float, span: float) -> float:
    """The objective's unit, given the incumbent's value and the ``span`` of the objective's terms."""
    return (max(abs(upper), RESOLUTION * span) if np.isfinite(upper) else span) / TARGET or 1.0


def _span(matrix: Matrix, size: Array, empty: float, upper: float) -> float:
    """The empty model's objective, unless the user has scaled the objective."""
    known = np.nan_to_num(size)
    own = max(np.abs(matrix.cost * known).max(), (matrix.squares.diagonal() * known**2).max(), abs(matrix.constant))
    return float(min(own, empty) if own > 0 and np.isfinite(upper) else own or empty)


def _own_sizes(matrix: Matrix, inferred: Array, unit: float, typical: Array | None) -> Array:
    """Sizes for the variables that the rows say too little about: from the objective, the bounds and a point."""
    with np.errstate(divide="ignore"):
        by_curvature = np.sqrt(TARGET * unit / np.abs(matrix.squares.diagonal()))
        by_slope = TARGET * unit / np.abs(matrix.cost)
    widest = np.maximum(np.abs(matrix.lower), np.abs(matrix.upper))
    guess = np.minimum(np.where(np.isfinite(by_curvature), by_curvature, by_slope), widest)
    size = _infer(matrix, np.where(np.isnan(inferred) & np.isfinite(guess) & (guess > 0), guess, inferred))
    own = ~matrix.integer
    own[matrix.ours] = False
    faint = (size < FAINT / TARGET * by_slope) & np.isfinite(by_slope) & np.isinf(by_curvature)
    size = np.where(own & faint, np.fmax(size, _far_end(matrix)), size)
    return size if typical is None else np.where(own, np.maximum(np.nan_to_num(size, nan=1.0), np.abs(typical)), size)


def _far_end(matrix: Matrix) -> Array:
    """How far from zero each variable's cost would push it; 0 if no bound stops it."""
    return np.maximum(np.nan_to_num(np.where(matrix.cost < 0, matrix.upper, -matrix.lower), posinf=0.0), 0.0)


def _error_in_box(curvature: Array, limit: Array, s: int) -> float:
    """How far the model may be off at s coefficients a task within ``limit``: its terms' rounding, and lost slopes."""
    lengths = np.sort(np.sqrt(curvature) * limit, axis=1)[:, ::-1][:, :s].sum(axis=1)
    return float(ROUNDOFF * (lengths**2).sum() + SLOPE_ERROR * TARGET * limit.max())


def _infer(matrix: Matrix, known: Array) -> Array:
    """Give each remaining variable the size at which its term matches the known terms of a row that it is in.

    It stays NaN if there is no such row.
    """
    linear, products = matrix.rows.tocoo(), matrix.products
    row = np.concatenate([linear.row, products.row])
    left = np.concatenate([linear.col, products.left])
    right = np.concatenate([np.full(linear.nnz, matrix.width), products.right])
    value, size = np.abs(np.concatenate([linear.data, products.value])), np.append(known, 1.0)
    side = np.where((matrix.row_lower == matrix.row_upper) & (matrix.row_upper != 0), np.abs(matrix.row_upper), np.nan)
    for _ in range(PASSES):
        if not np.isnan(size).any():
            break
        typical, found = side.copy(), np.full(len(size), np.nan)
        terms = value * size[left] * size[right]
        np.fmax.at(typical, row[terms > 0], terms[terms > 0])
        for column, other in ((left, right), (right, left)):
            open_ = np.isnan(size[column])
            np.fmin.at(found, column[open_], typical[row[open_]] / (value[open_] * size[other[open_]]))
        size = np.where(np.isnan(size), found, size)
    return size[:-1]


def _row_sizes(rows: sparse.csr_array, integer: Array, product_rows: Array, products: Array) -> Array:
    """Each row's largest coefficient on a continuous variable, so that a big M does not loosen its row's tolerance."""
    entries = rows.tocoo()
    anywhere, continuous = np.zeros(rows.shape[0]), np.zeros(rows.shape[0])
    np.maximum.at(anywhere, entries.row, np.abs(entries.data))
    np.maximum.at(continuous, entries.row, np.abs(entries.data) * ~integer[entries.col])
    np.maximum.at(continuous, product_rows, np.abs(products))
    least = anywhere.copy()
    np.minimum.at(least, entries.row, np.abs(entries.data))
    return np.where(continuous > 0, continuous, np.where(anywhere > 0, np.maximum(least, anywhere / WIDEST_ROW), 1.0))
