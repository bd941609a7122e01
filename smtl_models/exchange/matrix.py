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

WHOLE = 1e-6  # a bound this near to an integer admits it, as the solvers' own tolerances do


class Products(NamedTuple):
    """Quadratic terms of constraints: row[i] gains value[i] x[left[i]] x[right[i]]."""

    row: Array
    left: Array
    right: Array
    value: Array

    @staticmethod
    def of(terms: Sequence[tuple[Any, ...]] = ()) -> Products:
        """From (row, left, right, value) tuples. Terms in the same pair of variables are added up."""
        sums: dict[tuple[int, int, int], float] = {}
        for row, left, right, value in terms:
            key = row, min(left, right), max(left, right)
            sums[key] = sums.get(key, 0.0) + value
        table = np.array([(*key, value) for key, value in sums.items() if value], dtype=float).reshape(-1, 4).T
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
    def ours(self) -> Array:
        """The columns of z, and of beta or eta."""
        return np.concatenate([part.ravel() for part in (self.z, self.beta, self.eta) if part is not None])

    @property
    def fixed(self) -> Array:
        return self.lower == self.upper

    @property
    def relaxed(self) -> bool:
        """Whether some z can be a fraction, or all are continuous."""
        whole = self.integer | (self.fixed & (self.lower == np.round(self.lower)))
        return not (whole[self.z].all() and self.integer[self.z].any())

    @property
    def continuous(self) -> bool:
        """Whether it is a relaxation with no discrete choice left in it."""
        return self.relaxed and not self.sos and not (self.integer & ~self.fixed).any()

    @property
    def linear(self) -> bool:
        """Whether it has no quadratic term and no SOS set."""
        return not (self.squares.nnz or self.products.row.size or self.sos)

    @property
    def used(self) -> Array:
        """Whether each column is in the objective or in some constraint."""
        used = self.cost != 0
        for columns in (self.squares.indices, self.rows.indices, self.products.left, self.products.right, *self.sos):
            used[columns] = True
        return used

    def value(self, x: Array) -> float:
        return float(self.constant + self.cost @ x + x @ (self.squares @ x))

    def violation(self, x: Array) -> float:
        """The most by which x breaks a row, a bound or an SOS set."""
        row, left, right, value = self.products
        body = self.rows @ x + np.bincount(row, value * x[left] * x[right], len(self.row_lower))
        second = [np.sort(np.abs(x[members]))[:-1] for members in self.sos]
        parts = [self.row_lower - body, body - self.row_upper, self.lower - x, x - self.upper, *second]
        return float(np.concatenate(parts).max(initial=0.0))

    def checked(self) -> Matrix:
        """The model, if all its numbers are numbers, with the bounds of integer variables rounded inwards.

        HiGHS 1.13 can prove a false bound if an integer variable has a fractional bound.
        """
        data = (np.array([self.constant]), self.cost, self.squares.data, self.rows.data, self.products.value)
        sides = np.concatenate([self.lower, self.row_lower, -self.upper, -self.row_upper])
        if not all(np.isfinite(part).all() for part in data) or not (sides < np.inf).all():
            raise InputError("The model has a coefficient or a bound that is NaN or infinite.")
        lower = np.where(self.integer, np.ceil(self.lower - WHOLE) + 0.0, self.lower)
        return replace(self, lower=lower, upper=np.where(self.integer, np.floor(self.upper + WHOLE), self.upper))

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

    def in_units(self, size: Array) -> Matrix:
        """The same model in the variables x / size. ``size`` must be 1 on integer columns."""
        D, (_, left, right, value) = sparse.diags_array(size), self.products
        ends = self.lower / size, self.upper / size
        return replace(
            self,
            cost=self.cost * size,
            squares=tidy(D @ self.squares @ D),
            rows=tidy(self.rows @ D),
            lower=np.where(size > 0, *ends),
            upper=np.where(size > 0, *ends[::-1]),
            products=self.products._replace(value=value * size[left] * size[right]),
        )

    def within(self, columns: Array, lower: Any, upper: Any) -> Matrix:
        """The model with these bounds on the columns, as well as their own."""
        low, high = self.lower.copy(), self.upper.copy()
        low[columns], high[columns] = np.maximum(low[columns], lower), np.minimum(high[columns], upper)
        return replace(self, lower=low, upper=high)

    def with_whole_z(self) -> Matrix:
        """The model with z binary, where it was relaxed."""
        integer = self.integer.copy()
        integer[self.z] = True
        return replace(self.within(self.z, 0.0, 1.0) if self.relaxed else self, integer=integer)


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
