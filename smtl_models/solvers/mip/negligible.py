"""Quadratic terms that are too small to give to a solver."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from smtl_models.exchange.matrix import Matrix, tidy

NEGLIGIBLE = 1e-6  # in scaled units, where the objective is near 100


def without_negligible_squares(matrix: Matrix) -> Matrix:
    """Without the objective's blocks that are tiny throughout, on which bounds have come out far above the optimum.

    Each block is convex and so never negative: leaving it out can only lower the bound.
    """
    label = connected_components(matrix.squares, directed=False)[1]
    kept = np.isin(label, label[matrix.squares.diagonal() > NEGLIGIBLE])
    return replace(matrix, squares=tidy(sparse.diags_array(kept.astype(float)) @ matrix.squares))
