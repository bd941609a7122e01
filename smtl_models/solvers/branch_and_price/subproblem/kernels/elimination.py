"""Symmetric elimination, level by level, for the Gram matrix as features are fixed in and its inverse as they go."""

from typing import NamedTuple

import numpy as np
from numba import uint64

from smtl_models.core.validate import Array
from smtl_models.solvers.runtime.jit import step


class Tableau(NamedTuple):
    """For each level, U lower triangles, T sides and a value. Task t has matrix min(t, U - 1)."""

    matrix: Array  # (levels, U, q, q); no levels if it is not in use
    side: Array  # (levels, T, q)
    value: Array  # (levels,)
    column: Array  # (2, q) scratch


def new_tableau(matrix: Array, side: Array, value: float, levels: int) -> Tableau:
    tableau = Tableau(
        np.zeros((levels, *matrix.shape)),
        np.zeros((levels, *side.shape)),
        np.empty(levels),
        np.zeros((2, side.shape[1])),
    )
    tableau.matrix[:1], tableau.side[:1], tableau.value[:1] = matrix, side, value
    return tableau


def no_tableau() -> Tableau:
    return new_tableau(np.empty((0, 0, 0)), np.empty((0, 0)), 0.0, 0)


@step
def load_column(matrix: Array, rows: Array, j: int, column: Array) -> None:
    """Column j on the given rows, and zero on the others."""
    for a in range(uint64(len(column))):
        column[a] = 0.0
    for a in rows:
        column[a] = matrix[j, a] if a < j else matrix[a, j]


@step
def eliminate(tableau: Tableau, source: int, target: int, u: int, rows: Array, j: int) -> float:
    """Write the Schur complement of entry j of matrix u, on ``rows``, into the target level, which may be the source.

    Returns the sum of side_j^2 / pivot over the matrix's tasks. If the pivot is not positive, the rows are copied as
    they are, and that is minus one.
    """
    old, new, column = tableau.matrix[source, u], tableau.matrix[target, u], tableau.column[0]
    load_column(old, rows, j, column)
    inverse, total = 1 / old[j, j] if old[j, j] > 0 else 0.0, 0.0
    for a in rows:
        factor = column[a] * inverse
        if source == target:  # written apart, since a loop whose arrays might overlap is not vectorised
            for b in range(uint64(a + 1)):
                new[a, b] -= factor * column[b]
        else:
            for b in range(uint64(a + 1)):
                new[a, b] = old[a, b] - factor * column[b]
    for t in range(u, u + 1 if u + 1 < tableau.matrix.shape[1] else tableau.side.shape[1]):
        factor = tableau.side[source, t, j] * inverse
        total += factor * tableau.side[source, t, j]
        for a in rows:
            tableau.side[target, t, a] = tableau.side[source, t, a] - factor * column[a]
    return total if inverse else -1.0
