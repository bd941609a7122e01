"""What rounding allows a proof to claim.

A computed value, such as a refit's objective, is a plain float and may stand only as an upper bound. It becomes a
`LowerBound` by having a margin taken off, and only a Lower bound may close a node or be reported as a bound. The margin
follows the terms that were summed, not the result, which can be far smaller than they are.
"""

import math
from typing import Any, NewType

import numpy as np

from smtl_models.core.validate import Array

LowerBound = NewType("LowerBound", float)

ROUNDOFF = 1e-15  # nine half-units in the last place: the error allowed for in a short or a pairwise sum
LARGEST_MULTIPLIER = 1e150  # whose square is still finite
SHORT_SUM = 32  # terms
DEFLATION = 1e-13  # taken off a unit diagonal for each feature eliminated: well above the rounding error it meets
DEPENDENT = 1e-11  # unit-length columns with a singular value below this count as dependent, and no refit uses the rest
SURELY_DEPENDENT = DEPENDENT / 10  # a bound ignores only this much, so it holds on whichever side a refit falls

NO_BOUND = LowerBound(-np.inf)  # nothing is known
INFEASIBLE = LowerBound(np.inf)  # the lower bound on an empty set
ZERO_BOUND = LowerBound(0.0)  # the lower bound on any sum of squares


def roundoff(rows: int) -> float:
    """The error allowed for in a plain sum over so many rows, or in one column of their factorisation.

    It is relative to the sizes of the terms, or to the column's length. Terms that repeat all round the same way, so
    it grows in proportion to the rows and not with their square root.
    """
    return ROUNDOFF * max(1.0, rows / SHORT_SUM)


def round_down(value: float, *terms: Any) -> LowerBound:
    """``value``, a bound in exact arithmetic, less the rounding in summing it from ``terms`` (numbers or arrays)."""
    if not math.isfinite(value):
        return INFEASIBLE if value > 0 else NO_BOUND
    return LowerBound(float(value - ROUNDOFF * (abs(value) + sum(map(_size, terms)))))


def _size(term: Any) -> float:
    return abs(term) if isinstance(term, float) else np.abs(term).sum()


def sum_down(*bounds: LowerBound) -> LowerBound:
    """A lower bound on the sum of values that have these lower bounds."""
    return round_down(sum(bounds), max(1.0, len(bounds) / SHORT_SUM) * _size(bounds))


def summing_to_zero(multipliers: Array) -> Array:
    """The table rounded to a grid on which each column's sum is exact, with the remainder taken off its largest entry.

    Any multipliers that sum to zero give a valid bound, so a column that has overflowed becomes zero.
    """
    if not multipliers.any():
        return multipliers
    table = np.where(np.abs(multipliers).sum(axis=0) < LARGEST_MULTIPLIER, multipliers, 0.0)
    grid = np.ldexp(1.0, np.maximum(np.frexp(np.abs(table).sum(axis=0))[1] - 51, -1000))
    exact = np.round(table / grid) * grid
    exact[np.abs(table).argmax(axis=0), np.arange(table.shape[1])] -= exact.sum(axis=0)
    return exact
