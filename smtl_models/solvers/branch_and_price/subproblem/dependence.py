"""Columns that are combinations of others, such as a full set of dummies.

The subset bound treats them as exactly dependent, where rounding leaves them apart by an error E. That changes a
support's residual by E x, so its coefficients x must be known to be moderate. Let N be an orthonormal basis of the r
null vectors. A support of independent columns lies in the complement of some r features, and its least singular value
is at least the design's least positive one times that of N on those r features. All those minors are checked.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
from scipy.linalg import qr
from scipy.sparse.csgraph import connected_components

from smtl_models.core.linalg import product, svd
from smtl_models.core.rounding import DEPENDENT, ROUNDOFF, SURELY_DEPENDENT
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.subproblem.kernels.subset_bound import CANCELLED
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Subproblem

LEAST_MINOR = 1e-4  # a minor that is not zero must be this far from it
MAX_SLACK = 1e-6
MAX_MINOR_NUMBERS = 3_000_000  # in all the minors of one group of null vectors


@dataclass(frozen=True, eq=False)
class Dependence:
    """Taking ``null`` (r, p) for exact moves no fit's residual by more than ``slack`` times the target's length."""

    null: Array  # orthonormal rows, on columns of length 1
    slack: float
    least_pivot: float  # of any independent columns
    ignored: float  # the largest singular value that is taken for zero
    _spare: dict[tuple[int, ...], set[int]] = field(default_factory=dict)  # remembered answers of `independent`

    def margin(self, subproblem: Subproblem) -> float:
        """The most by which that changes a value. Bbar can drag coefficients to where more than rounding matters."""
        length = float(np.linalg.norm(subproblem.b))
        dragged = (
            self.ignored * min(subproblem.reach, length / DEPENDENT) if self.ignored > 4 * subproblem.roundoff else 0.0
        )
        return 2 * (self.slack * length + dragged) * length

    def independent(self, fixed_in: tuple[int, ...]) -> tuple[int, ...]:
        """The features without those that the others make up."""
        involved = tuple(j for j in fixed_in if self.null[:, j].any())
        if involved not in self._spare:
            self._spare[involved] = {involved[i] for i in _echelon(self._within(list(involved))[:, list(involved)])[1]}
        return tuple(j for j in fixed_in if j not in self._spare[involved])

    def among(self, fixed_in: tuple[int, ...], free: Array) -> tuple[Array, Array]:
        """A node's null vectors on its free features, and the place where each alone is not zero."""
        return _echelon(self._within([*self.independent(fixed_in), *free])[:, free])

    def _within(self, features: list[int]) -> Array:
        """A basis of the null vectors that use only these features."""
        directions, sigma, _ = np.linalg.svd(np.delete(self.null, features, axis=1))
        return directions[:, np.count_nonzero(sigma > CANCELLED) :].T @ self.null


def known_dependence(subproblem: Subproblem, u: int, nu: Array) -> Dependence | None:
    """Of the subproblem's matrix u, if its columns are clearly dependent and its values are the same on every basis.

    A ridge, a linear term or a limit would tell the bases apart.
    """
    if subproblem.alpha or nu.any() or subproblem.limited or not subproblem.is_tall(subproblem.root):
        return None
    return subproblem.grams.once(
        ("dependence", u, subproblem.usable.tobytes()), lambda: dependence(subproblem.A[u], subproblem.usable)
    )


def dependence(A: Array, usable: Array) -> Dependence | None:
    """Of the ``usable`` columns of A (p, rows), of which there are fewer than rows. None if it is absent or unclear."""
    lengths = np.linalg.norm(A[usable], axis=1)
    used, columns = usable[lengths > 0], A[usable[lengths > 0]] / lengths[lengths > 0, None]
    if not len(used):
        return None
    directions, sigma, _ = svd(columns)
    rank = int(np.count_nonzero(sigma > SURELY_DEPENDENT))
    if rank == len(used):
        return None
    echelon = _echelon(directions[:, rank:].T)[0]
    null, least, nearly_zero = np.zeros((len(used) - rank, len(A))), 1.0, ROUNDOFF
    for group in _groups(echelon):
        own = np.flatnonzero(echelon[group].any(axis=0))
        basis = np.linalg.qr(echelon[group][:, own].T)[0].T
        if (minors := _minors(basis)) is None:
            return None
        null[np.ix_(group, used[own])] = basis
        least = minors.min(where=minors > CANCELLED, initial=least)
        nearly_zero = max(nearly_zero, minors.max(where=minors <= CANCELLED, initial=0.0))
    error = _norm(product(null[:, used], columns)) + sigma[0] * nearly_zero
    slack = float(error / (sigma[rank - 1] * least**2))
    clear = least > LEAST_MINOR and error < SURELY_DEPENDENT and slack < MAX_SLACK
    return Dependence(null, slack, float(sigma[rank - 1] * least) ** 2, float(sigma[rank])) if clear else None


def _norm(matrix: Array) -> float:
    return float(np.linalg.norm(matrix, 2)) if matrix.size else 0.0


def _echelon(null: Array) -> tuple[Array, Array]:
    """The same span with each row 1 in a place where the others are 0, and those places."""
    if not len(null):
        return null, np.zeros(0, dtype=int)
    order = qr(null, mode="r", pivoting=True)[1]
    rows = np.linalg.solve(null[:, order[: len(null)]], null)
    return np.where(np.abs(rows) > CANCELLED, rows, 0.0), order[: len(null)]


def _groups(null: Array) -> list[Array]:
    """The rows, in groups that share no feature."""
    count, labels = connected_components(np.abs(null) @ np.abs(null).T > 0)
    return [np.flatnonzero(labels == label) for label in range(count)]


def _minors(basis: Array) -> Array | None:
    """The least singular values of its square submatrices, or None if they are too many.

    Of columns that are parallel, the shortest stands for all: it makes the least values.
    """
    r, lengths = len(basis), np.linalg.norm(basis, axis=0)
    if basis.size * len(lengths) > MAX_MINOR_NUMBERS:
        return None
    unit = (basis / lengths)[:, np.argsort(lengths)]
    apart = np.minimum(*(np.abs(unit[:, :, None] - sign * unit[:, None, :]).max(axis=0) for sign in (1, -1)))
    kept = (unit * np.sort(lengths))[:, ~np.triu(apart < SURELY_DEPENDENT, 1).any(axis=0)]
    if math.comb(kept.shape[1], r) * r * r > MAX_MINOR_NUMBERS:
        return None
    choices = np.array(list(combinations(range(kept.shape[1]), r)))
    return np.linalg.svd(kept.T[choices], compute_uv=False)[:, -1]
