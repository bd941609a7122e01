"""A node's normal equations, deflated so that every value computed from them is a lower bound."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri, dtrtrs

from smtl_models.core.clock import check_time, in_time
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.subproblem.projection import ProjectedProblem
from smtl_models.solvers.settings import count


@dataclass(frozen=True, eq=False)
class NormalEquations:
    """The node's objective is at least value + sum_t (x_t'G_t x_t - 2 c_t'x_t), with the ridge in G.

    x is in units in which the subproblem's columns, with their ridge, have length 1; ``scale`` is their length before.
    """

    G: Array  # (U, q, q)
    c: Array  # (T, q)
    value: float
    scale: Array  # (U, q)


def deflated(projected: ProjectedProblem, features: Array, eliminated: int) -> tuple[Array, float]:
    """The Gram diagonal (U, features) with the ridge, and the node's value, both lowered to absorb rounding error.

    Elimination in floating point is exact elimination of a matrix that differs by a few units of rounding in each
    entry. Lowering the diagonal by more than that leaves it below the true matrix in the semidefinite order, so a
    value computed with positive pivots cannot exceed the true one.
    """
    subproblem, margin = projected.subproblem, projected.error_bound * (eliminated + 1)
    diagonal = (projected.left + (1 - margin) * projected.ridge - margin * subproblem.diagonal)[:, features]
    return diagonal, projected.value - margin * (float(np.vdot(projected.r, projected.r)) + abs(projected.offset))


def normal_equations(projected: ProjectedProblem, features: Array) -> NormalEquations:
    """Deflated for the elimination of all the features."""
    diagonal, value = deflated(projected, features, len(features))
    G, scale = (
        projected.gram(features, features),
        np.sqrt(projected.subproblem.diagonal + projected.subproblem.ridge)[:, features],
    )
    check_time()
    np.einsum("ujj->uj", G)[:] = diagonal
    G /= scale[:, :, None] * scale[:, None, :]
    return NormalEquations(G, projected.c[:, features] / scale, value, scale)


def factor(matrix: Array) -> Array | None:
    """The lower triangle L with L L' = matrix, or None if that is not positive definite."""
    count("factorisations", 50_000 + 20 * matrix.size + len(matrix) ** 3 / 20)
    L, failed = in_time(len(matrix) ** 3, dpotrf, matrix, True)
    return None if failed or not np.isfinite(np.diagonal(L)).all() else L


def inverse_of(L: Array) -> Array:
    return in_time(len(L) ** 3, dtrtri, L, True)[0] if len(L) else L


def solved(L: Array, sides: Array) -> Array:
    """Each row x with L x = its row of ``sides``."""
    return dtrtrs(L, sides.T, lower=True)[0].T
