"""Quadratic terms that are too small to give to a solver."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from smtl_models.core.rounding import ROUNDOFF
from smtl_models.exchange.matrix import Matrix, tidy
from smtl_models.solvers.mip.numerics.squares import NEAR

NEGLIGIBLE = 1e-6  # in scaled units, where the objective is near 100


def without_negligible_squares(matrix: Matrix) -> Matrix:
    """Without the objective's blocks that are tiny throughout, on which bounds have come out far above the optimum.

    Each block is convex and so never negative: leaving it out can only lower the bound. But it may be all that holds
    a variable of the user's against its linear term. If the two are least near zero, both go, and their least value
    is added to the constant, which is a relaxation too.
    """
    label = connected_components(matrix.squares, directed=False)[1]
    kept = np.isin(label, label[matrix.squares.diagonal() > NEGLIGIBLE])
    cost, constant = matrix.cost.copy(), matrix.constant
    ours = label[matrix.ours]
    for block in np.setdiff1d(label[~kept & (matrix.squares.diagonal() > 0) & (cost != 0)], ours):
        columns = np.flatnonzero(label == block)
        Q = matrix.squares[columns][:, columns].toarray()
        least = np.linalg.lstsq(Q, -cost[columns] / 2)[0]
        if np.abs(least).max() <= NEAR:  # x'Qx >= 2 m'Qx - m'Qm for any m, so the rest of the cost stays
            rest = cost[columns] + 2 * Q @ least
            cost[columns] = np.where(np.abs(rest) > ROUNDOFF * np.abs(cost[columns]).sum(), rest, 0.0)
            constant -= float(least @ Q @ least)
    squares = tidy(sparse.diags_array(kept.astype(float)) @ matrix.squares)
    return replace(matrix, constant=constant, cost=cost, squares=squares)
