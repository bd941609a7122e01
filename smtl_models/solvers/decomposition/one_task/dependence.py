"""Columns that are combinations of others, such as a full set of dummies.

The drop bound treats them as exactly dependent, where rounding leaves them apart by an error E. That changes a
support's residual by E x, so its coefficients x must be known to be moderate. Let N be an orthonormal basis of the r
null vectors. A support of independent columns lies in the complement of some r features, and its least singular value
is at least the design's least positive one times that of N on those r features. All those minors are checked.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space, qr
from scipy.sparse.csgraph import connected_components

from smtl_models.core.linalg import product, svd
from smtl_models.core.rounding import SURELY_DEPENDENT, UNIT
from smtl_models.core.validate import Array
from smtl_models.solvers.decomposition.one_task.kernels.dropping import CANCELLED

LEAST_MINOR = 1e-4  # a minor that is not zero must be this far from it
MAX_SLACK = 1e-6
MAX_MINOR_NUMBERS = 3_000_000  # in all the minors of one group of null vectors


@dataclass(frozen=True, eq=False)
class Dependence:
    """Taking ``null`` (r, p) for exact moves no fit's residual by more than ``slack`` times the target's length."""

    null: Array  # orthonormal rows, on columns of length 1
    slack: float

    def among(self, held: tuple[int, ...], free: Array) -> tuple[Array, Array] | None:
        """The null vectors of a cell on its free features, and the place where each alone is not zero.

        None if the held features are themselves dependent.
        """
        absent = np.delete(self.null, [*held, *free], axis=1)
        left = null_space(np.vstack([absent.T, np.zeros((1, len(absent)))]), CANCELLED / max(_norm(absent), CANCELLED))
        return _echelon(left.T @ self.null[:, free])


def dependence(A: Array, usable: Array) -> Dependence | None:
    """Of the ``usable`` columns of A (p, rows), of which there are fewer than rows. None unless it is clear-cut."""
    lengths = np.linalg.norm(A[usable], axis=1)
    used, columns = usable[lengths > 0], A[usable[lengths > 0]] / lengths[lengths > 0, None]
    if not len(used):
        return Dependence(np.zeros((0, len(A))), 0.0)
    directions, sigma, _ = svd(columns)
    rank = int(np.count_nonzero(sigma > SURELY_DEPENDENT))
    if (reduced := _echelon(directions[:, rank:].T)) is None:
        return None
    null, least, nearly_zero = np.zeros((len(used) - rank, len(A))), 1.0, UNIT
    for group in _groups(reduced[0]):
        own = np.flatnonzero(reduced[0][group].any(axis=0))
        basis = np.linalg.qr(reduced[0][group][:, own].T)[0].T
        if (minors := _minors(basis)) is None:
            return None
        null[np.ix_(group, used[own])] = basis
        least = min(least, minors[minors > CANCELLED].min())
        nearly_zero = max(nearly_zero, minors.max(where=minors <= CANCELLED, initial=0.0))
    error = _norm(product(null[:, used], columns)) + sigma[0] * nearly_zero
    slack = float(error / (sigma[rank - 1] * least**2))
    return Dependence(null, slack) if error < SURELY_DEPENDENT and least > LEAST_MINOR and slack < MAX_SLACK else None


def _norm(matrix: Array) -> float:
    return float(np.linalg.norm(matrix, 2)) if matrix.size else 0.0


def _echelon(null: Array) -> tuple[Array, Array] | None:
    """The same span with each row 1 in a place where the others are 0, and those places. None if they are too few."""
    if not len(null):
        return null, np.zeros(0, dtype=int)
    R, order = qr(null, mode="r", pivoting=True)
    if len(null) > null.shape[1] or abs(R[-1, len(null) - 1]) <= CANCELLED:
        return None
    rows = np.linalg.solve(null[:, order[: len(null)]], null)
    return np.where(np.abs(rows) > CANCELLED, rows, 0.0), order[: len(null)]


def _groups(null: Array) -> list[Array]:
    """The rows, in groups that share no feature."""
    count, labels = connected_components(np.abs(null) @ np.abs(null).T > 0) if len(null) else (0, None)
    return [np.flatnonzero(labels == label) for label in range(count)]


def _minors(basis: Array) -> Array | None:
    """The least singular values of its square submatrices, or None if they are too many.

    Of columns that are parallel, the shortest stands for all: it makes the least values.
    """
    r, lengths = len(basis), np.linalg.norm(basis, axis=0)
    unit = (basis / lengths)[:, np.argsort(lengths)]
    apart = np.minimum(*(np.abs(unit[:, :, None] - sign * unit[:, None, :]).max(axis=0) for sign in (1, -1)))
    kept = (unit * np.sort(lengths))[:, ~np.triu(apart < SURELY_DEPENDENT, 1).any(axis=0)]
    if math.comb(kept.shape[1], r) * r * r > MAX_MINOR_NUMBERS:
        return None
    choices = np.array(list(itertools.combinations(range(kept.shape[1]), r)))
    return np.linalg.svd(kept.T[choices], compute_uv=False)[:, -1]
