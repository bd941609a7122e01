"""The rows of a box |beta| <= M z that we wrote: finding them again, and moving them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from smtl_models.core.validate import Array
from smtl_models.exchange.matrix import Matrix, tidy

SAME = 1e-9  # relative: scaling a row, or deriving a bound from it, changes M by less


class BoxRows(NamedTuple):
    """For each row: its number, where its z term is in ``rows.data``, and its coefficient's flat (k, j) position."""

    rows: Array
    entries: Array
    at: Array


def box_rows(matrix: Matrix, M: float) -> BoxRows:
    """The rows that are a multiple of +-beta - M z <= 0: the first on each side of each coefficient."""
    if matrix.beta is None:
        return BoxRows(*[np.array([], dtype=int)] * 3)
    A, position, low, high = matrix.rows, np.full(matrix.width, -1), matrix.row_lower, matrix.row_upper
    position[matrix.beta.ravel()] = np.arange(matrix.beta.size)
    sense = ((high == 0) & (low == -np.inf)).astype(int) - ((low == 0) & (high == np.inf))
    sense[matrix.products.row] = 0
    rows = np.flatnonzero((np.diff(A.indptr) == 2) & (sense != 0))
    swapped = position[A.indices[A.indptr[rows]]] < 0
    on_beta, on_z = A.indptr[rows] + swapped, A.indptr[rows] + ~swapped
    at, slope = position[A.indices[on_beta]], sense[rows] * A.data[on_beta]
    ours = (at >= 0) & (A.indices[on_z] == matrix.z.ravel()[at]) & _is(-sense[rows] * A.data[on_z] / abs(slope), M)
    keep = np.unique((2 * at + (slope > 0))[ours], return_index=True)[1]
    return BoxRows(rows[ours][keep], on_z[ours][keep], at[ours][keep])


def with_box(matrix: Matrix, M: float, limit: Array) -> Matrix:
    """The model with the box M replaced by a limit (K, p) for each coefficient."""
    _, entries, at = box_rows(matrix, M)
    rows = matrix.rows.copy()
    rows.data[entries] = rows.data[entries] / M * limit.ravel()[at]
    return replace(matrix, rows=tidy(rows))


def can_enlarge(matrix: Matrix, M: float) -> bool:
    """Whether the box is still in all its rows and nowhere else, so that moving them moves it.

    Bound tightening and presolve copy it into bounds and other rows, where it would go on holding unseen. They leave
    M itself there, or finite bounds on all the coefficients.
    """
    found = box_rows(matrix, M)
    if matrix.beta is None or len(found.rows) < 2 * matrix.beta.size:
        return False
    if matrix.lower[matrix.z].min() < 0 or matrix.upper[matrix.z].max() > 1:
        return False
    free = matrix.beta[~matrix.fixed[matrix.beta]]
    if np.isfinite(matrix.upper[free] - matrix.lower[free]).all():
        return False
    others = np.setdiff1d(np.arange(len(matrix.row_lower)), found.rows)
    A = abs(matrix.rows[others])
    on_beta = A[:, matrix.beta.ravel()].max(axis=1).toarray().ravel() if len(others) else np.zeros(0)
    weight = np.where(on_beta > 0, on_beta, np.nan)  # a copy of M is M times its row's weight on beta
    sides = matrix.row_lower[others] / weight, matrix.row_upper[others] / weight
    numbers = np.concatenate([matrix.lower, matrix.upper, *sides, A.data / np.repeat(weight, np.diff(A.indptr))])
    return not _is(np.abs(numbers), M).any()


def _is(values: Array, M: float) -> Array:
    return np.abs(values - M) <= SAME * M
