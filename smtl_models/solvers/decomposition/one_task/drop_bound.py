"""The drop bound: the value on all free features, plus the cost of those that must go. It needs no box."""

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from smtl_models.core.clock import overdue
from smtl_models.core.rounding import NO_FLOOR, Floor, lowered
from smtl_models.core.validate import Array
from smtl_models.solvers.decomposition.cell import Cell, cheapest
from smtl_models.solvers.decomposition.one_task.enumeration import deflated
from smtl_models.solvers.decomposition.one_task.reduced import DEFLATION, Reduced

MAX_CONDITION = 1e8  # of a unit-diagonal Gram matrix whose inverse is used
INVERSE_MARGIN = 1e-5  # relative error allowed for in that inverse


def drop_floor(cell: Cell, reduced: Reduced, price: Array) -> Floor:
    """Under the priced value of every support in the cell.

    It is computed on the deflated Gram matrix, whose values are below the true ones, and only if that is conditioned
    well enough for INVERSE_MARGIN to cover the error in its inverse.
    """
    free = np.flatnonzero(cell.free)
    diagonal, value = deflated(reduced, free, len(free))
    if diagonal.min() <= 0:
        return NO_FLOOR
    costs, grams = np.zeros(len(free)), reduced.gram(free, free)
    sides = reduced.c[:, free].reshape(len(grams), -1, len(free))
    for gram, lengths, c in zip(grams, np.sqrt(diagonal), sides, strict=True):
        gram /= lengths[:, None] * lengths
        np.fill_diagonal(gram, 1.0)
        if overdue() or (fit := _full_fit(gram, c / lengths)) is None:
            return NO_FLOOR
        value, costs = value - fit[0], costs + fit[1]
    extra = _least_extra(costs, price[free], cell.picks)
    return lowered(value + extra + price[list(cell.held)].sum(), value, extra)


def _full_fit(gram: Array, c: Array) -> tuple[float, Array] | None:
    """At least what all features gain together, and at most what dropping each alone costs. None if ill-conditioned."""
    factor, failed = dpotrf(gram.T, lower=True, overwrite_a=True)
    if failed:
        return None
    inverse = dtrtri(factor, lower=True, overwrite_c=True)[0]
    variances = np.einsum("ij,ij->j", inverse, inverse)
    if variances.sum() > MAX_CONDITION:
        return None
    whitened = c @ inverse.T
    gain = np.vdot(whitened, whitened) * (1 + DEFLATION * np.sqrt(variances.sum()))
    return float(gain), ((whitened @ inverse) ** 2).sum(axis=0) / variances * (1 - INVERSE_MARGIN)


def _least_extra(costs: Array, prices: Array, picks: int) -> float:
    """Rank the features by cost. A support that keeps the first i and not the next pays i prices and that cost."""
    order = np.argsort(-costs)
    costs, prices = np.append(costs[order], 0.0), prices[order]
    return min(
        costs[i] + prices[:i].sum() + cheapest(prices[i + 1 :], picks - i) for i in range(min(picks, len(order)) + 1)
    )
