"""One sparse form for every model, which the backends and the file writers consume."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from smtl_models.core.errors import InputError
from smtl_models.core.validate import Array


class Products(NamedTuple):
    """Quadratic terms of constraints: row[i] gains value[i] x[left[i]] x[right[i]]."""

    row: Array
    left: Array
    right: Array
    value: Array

    @staticmethod
    def of(terms: Sequence[tuple[Any, ...]] = ()) -> Products:
        """From (row, left, right, value) tuples."""
        table = np.array(terms, dtype=float).reshape(-1, 4).T
        return Products(table[0].astype(int), table[1].astype(int), table[2].astype(int), table[3])

    def by_row(self) -> dict[int, list[tuple[int, int, float]]]:
        terms: dict[int, list[tuple[int, int, float]]] = {}
        for row, left, right, value in zip(*(part.tolist() for part in self), strict=True):
            terms.setdefault(row, []).append((left, right, value))
        return terms


@dataclass(frozen=True, eq=False)
class Matrix:
    """Minimise constant + cost'x + x' squares x, with ``squares`` symmetric, subject to

        row_lower <= rows x + products(x) <= row_upper,   lower <= x <= upper,   x[integer] whole,

    and at most one nonzero in each of the ``sos`` sets. ``z`` and ``beta`` (K, p) and ``eta`` (K,) are the column
    numbers of those variables; a master has no beta, and the others have no eta. Only models as read carry names.
    """

    constant: float
    cost: Array
    squares: sparse.csr_array
    rows: sparse.csr_array
    row_lower: Array
    row_upper: Array
    lower: Array
    upper: Array
    integer: Array
    z: Array
    beta: Array | None
    eta: Array | None
    products: Products = field(default_factory=Products.of)
    sos: tuple[Array, ...] = ()
    column_names: Sequence[str] = ()
    row_names: Sequence[str] = ()

    @property
    def width(self) -> int:
        return len(self.cost)

    @property
    def relaxed(self) -> bool:
        return not self.integer[self.z].all()

    def value(self, x: Array) -> float:
        return float(self.constant + self.cost @ x + x @ (self.squares @ x))

    def checked(self) -> Matrix:
        """Itself, if all its numbers are numbers."""
        data = (np.array([self.constant]), self.cost, self.squares.data, self.rows.data, self.products.value)
        sides = np.concatenate([self.lower, self.row_lower, -self.upper, -self.row_upper])
        if not all(np.isfinite(part).all() for part in data) or not (sides < np.inf).all():
            raise InputError("The model has a coefficient or a bound that is NaN or infinite.")
        return self

    def fingerprint(self) -> bytes:
        """Equal for two models only if they are the same optimisation problem, written the same way."""
        digest = hashlib.sha256()
        parts = [self.constant, self.cost, self.row_lower, self.row_upper, self.lower, self.upper, self.integer]
        for block in (self.squares, self.rows):
            parts += [block.indptr, block.indices, block.data]
        for part in (*parts, *self.products, *self.sos):
            digest.update(np.asarray(part, dtype=float).tobytes() + b"|")
        return digest.digest()

    def with_rows(self, rows: Any, lower: Any, upper: Any = np.inf) -> Matrix:
        """The model with more rows, which may stop short of the last columns."""
        count = rows.shape[0]
        return replace(
            self,
            rows=sparse.vstack([self.rows, padded(rows, count, self.width)], format="csr"),
            row_lower=np.append(self.row_lower, np.broadcast_to(lower, count)),
            row_upper=np.append(self.row_upper, np.broadcast_to(upper, count)),
        )

    def with_columns(self, count: int, lower: float = -np.inf, cost: float = 0.0) -> Matrix:
        """The model with more continuous variables, after the others."""
        width = self.width + count
        return replace(
            self,
            cost=np.append(self.cost, np.full(count, cost)),
            squares=padded(self.squares, width, width),
            rows=padded(self.rows, self.rows.shape[0], width),
            lower=np.append(self.lower, np.full(count, lower)),
            upper=np.append(self.upper, np.full(count, np.inf)),
            integer=np.append(self.integer, np.zeros(count, dtype=bool)),
        )

    def box_entries(self, M: float) -> tuple[Array, Array]:
        """For the rows +-beta - M z <= 0: where each -M is in ``rows.data``, and its beta's flat (k, j) position.

        Only the first such row on each side of a coefficient counts, so a user's copy of one stays as they wrote it.
        """
        if self.beta is None:
            return np.array([], dtype=int), np.array([], dtype=int)
        A, position = self.rows, np.full(self.width, -1)
        position[self.beta.ravel()] = np.arange(self.beta.size)
        pairs = (np.diff(A.indptr) == 2) & (self.row_upper == 0) & (self.row_lower == -np.inf)
        pairs[self.products.row] = False
        first = A.indptr[:-1][pairs]
        swapped = position[A.indices[first]] < 0
        on_beta, on_z = first + swapped, first + ~swapped
        at = position[A.indices[on_beta]]
        ours = (at >= 0) & (A.indices[on_z] == self.z.ravel()[at]) & (abs(A.data[on_beta]) == 1) & (A.data[on_z] == -M)
        keep = np.unique((2 * at + (A.data[on_beta] > 0))[ours], return_index=True)[1]
        return on_z[ours][keep], at[ours][keep]

    def with_box(self, M: float, limit: Array) -> Matrix:
        """The model with the box M replaced by a limit (K, p) for each coefficient."""
        entries, at = self.box_entries(M)
        rows = self.rows.copy()
        rows.data[entries] = -limit.ravel()[at]
        return replace(self, rows=tidy(rows))


def padded(block: Any, height: int, width: int) -> sparse.csr_array:
    """A sparse matrix with zeros added below and to the right."""
    grown = sparse.csr_array(block, copy=True)
    grown.resize((height, width))
    return grown


def tidy(block: Any) -> sparse.csr_array:
    """Compressed rows with sorted columns and no repeated or zero entries."""
    result = sparse.csr_array(block, dtype=float)
    result.sum_duplicates()
    result.eliminate_zeros()
    return result
