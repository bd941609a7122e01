"""Adjusting for covariates: taking from every column its least-squares fit on them.

Bounds take each working column to be right to a few units in its own last place. A column that the covariates nearly
explain is a small difference of large terms, so it is taken from the raw data in twice the usual precision. Sums
over the rows go through `core.tall`, since an error in one would leave a multiple of a covariate in the column.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from smtl_models.core.rounding import DEPENDENT
from smtl_models.core.tall import column_sums, cross_products
from smtl_models.core.validate import Array

CANCELLING = 0.25  # a column that keeps less of its length than this is computed again, accurately
SPLITTER = 2.0**27 + 1  # splits a double into halves whose products are exact


@dataclass(frozen=True, eq=False)
class Covariates:
    """Raw columns Z (n, a) and an orthonormal basis of them, with weighted rows: basis = root * (Z @ mixing).

    ``root`` (n, 1) holds the square roots of the row weights. A column that depends on those before it is not used.
    """

    Z: Array
    root: Array
    basis: Array  # (n, r)
    mixing: Array  # (a, r)

    @staticmethod
    def of(Z: Array, root: Array, lengths: Array) -> Covariates:
        """``lengths`` (a,) are the columns' own, against which dependence is judged; 0 leaves a column out."""
        found = Covariates(Z, root, np.empty((len(Z), 0)), np.empty((Z.shape[1], 0)))
        for j in np.flatnonzero(lengths):
            left, fit = found.accurately_removed(Z[:, [j]])
            if (length := np.sqrt(column_sums(left, left)[0])) > DEPENDENT * lengths[j]:
                mixing = (np.eye(Z.shape[1])[:, [j]] - fit) / length
                found = Covariates(Z, root, np.hstack([found.basis, left / length]), np.hstack([found.mixing, mixing]))
        return found

    def removed(self, working: Array, raw: Array, scale: Array) -> tuple[Array, Array]:
        """What is left of ``working`` (n, m), and its coefficients (a, m) on Z.

        It is the weighted ``raw`` columns over ``scale``, less any multiple of a constant column of Z.
        """
        along = cross_products(self.basis, working)
        left, fit = working - self.basis @ along, self.mixing @ along
        lengths = np.linalg.norm(working, axis=0)
        if (close := np.linalg.norm(left, axis=0) < CANCELLING * lengths).any():
            left[:, close] = self.accurately_removed(raw[:, close])[0] / scale[close]
        left[:, np.linalg.norm(left, axis=0) <= DEPENDENT * lengths] = 0.0
        return left, fit

    def accurately_removed(self, raw: Array) -> tuple[Array, Array]:
        """The weighted residual of raw columns, and their coefficients on Z.

        Taking off any multiple of Z changes nothing that matters, so only the subtraction has to be exact. Each pass
        takes off most of what the last one left, and the last works on what is by then little more than the residual.
        """
        high, low, fit = raw, np.zeros(raw.shape), np.zeros((self.Z.shape[1], raw.shape[1]))
        for _ in range(2):
            step = self.mixing @ (self.basis.T @ (self.root * (high + low)))
            for column, coefficients in zip(self.Z.T, step, strict=True):
                if coefficients.any():
                    high, low = minus_product(high, low, column[:, None], coefficients)
            fit += step
        left = self.root * (high + low)
        along = cross_products(self.basis, left)
        return left - self.basis @ along, fit + self.mixing @ along


def minus_product(high: Array, low: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """high + low - a b as a new pair, by Dekker's exact product and Knuth's exact sum."""
    (a_high, a_low), (b_high, b_low), product = _halves(a), _halves(b), a * b
    product_error = ((a_high * b_high - product) + a_high * b_low + a_low * b_high) + a_low * b_low
    total = high - product
    taken = total - high
    sum_error = (high - (total - taken)) - (product + taken)
    return total, low + sum_error - product_error


def _halves(values: Array) -> tuple[Array, Array]:
    spread = SPLITTER * values
    high = spread - (spread - values)
    return high, values - high
