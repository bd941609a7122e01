"""A change of units that brings a model's numbers near 1, where solvers' absolute tolerances mean what they should."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from smtl_models.core.problem import Problem
from smtl_models.core.rounding import UNIT, Floor, lowered
from smtl_models.core.validate import Array
from smtl_models.exchange.matrix import Matrix, tidy
from smtl_models.formulations.box import natural_size

TARGET = 100.0  # the incumbent's objective after scaling
RESOLUTION = 1e-4  # of the empty model's objective: a smaller incumbent does not stretch the scale further
SOLVER_ERROR = 1e-7  # of TARGET: how far a solver's bound may be off through its tolerances
CONE_ERROR = 2e-6  # the same for a model with cones, on which barrier methods stop sooner
CANCELLATION = 1e-10  # the same, as a share of the objective's largest term
SLOPE_ERROR = 1e-9  # of TARGET, for each natural size that a coefficient can move: a slope that a solver takes for zero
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

    def floor(self, bound: float) -> Floor:
        """A solver's bound on ``matrix`` as a floor in the problem's units."""
        return lowered((bound - self.margin) * self.unit)


def scale(matrix: Matrix, problem: Problem, upper: float, beta: Array | None, limit: Array | None = None) -> Scaled:
    """``upper`` and ``beta`` are the incumbent's objective and coefficients, if there is one.

    ``limit`` (K, p) holds the solutions that the bound speaks of, which may be far larger than the incumbent.
    """
    empty = float(problem.data.yy.sum())
    unit = (max(abs(upper), RESOLUTION * empty) if np.isfinite(upper) else empty) / TARGET or 1.0
    size, reach = np.where(matrix.integer, 1.0, np.nan), 1.0
    size[matrix.z] = 1.0
    if matrix.eta is not None:
        size[matrix.eta] = unit
    if matrix.beta is not None:
        size[matrix.beta] = np.minimum(natural_size(problem), problem.big_m or np.inf)
        reach = 1.0 if beta is None else max(1.0, (np.abs(beta) / size[matrix.beta]).max())
    size = _infer(matrix, size)
    D, (row, left, right, value) = sparse.diags_array(size), matrix.products
    rows, value = tidy(matrix.rows @ D), value * size[left] * size[right]
    weight = _row_sizes(rows, matrix.integer, row, value)
    result = replace(
        matrix,
        constant=matrix.constant / unit,
        cost=matrix.cost * size / unit,
        squares=tidy(D @ matrix.squares @ D / unit),
        rows=tidy(sparse.diags_array(1 / weight) @ rows),
        row_lower=matrix.row_lower / weight,
        row_upper=matrix.row_upper / weight,
        lower=matrix.lower / size,
        upper=matrix.upper / size,
        products=matrix.products._replace(value=value / weight[row]),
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
    return Scaled(result, size, unit, margin)


def _error_in_box(curvature: Array, limit: Array, s: int) -> float:
    """How far the model may be off at s coefficients a task within ``limit``: its terms' rounding, and lost slopes."""
    lengths = np.sort(np.sqrt(curvature) * limit, axis=1)[:, ::-1][:, :s].sum(axis=1)
    return float(UNIT * (lengths**2).sum() + SLOPE_ERROR * TARGET * limit.max())


def _infer(matrix: Matrix, known: Array) -> Array:
    """Give each remaining variable the size at which its term matches the known terms of a row that it is in."""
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
    return np.nan_to_num(size[:-1], nan=1.0)


def _row_sizes(rows: sparse.csr_array, integer: Array, product_rows: Array, products: Array) -> Array:
    """Each row's largest coefficient on a continuous variable, so that a big M does not loosen its row's tolerance."""
    entries = rows.tocoo()
    anywhere, continuous = np.zeros(rows.shape[0]), np.zeros(rows.shape[0])
    np.maximum.at(anywhere, entries.row, np.abs(entries.data))
    np.maximum.at(continuous, entries.row, np.abs(entries.data) * ~integer[entries.col])
    np.maximum.at(continuous, product_rows, np.abs(products))
    return np.where(continuous > 0, continuous, np.where(anywhere > 0, anywhere, 1.0))
