"""Valuing every choice of a support's last feature at once, given the others."""

import numpy as np
from numba import uint64

from smtl_models.core.validate import Array
from smtl_models.solvers.runtime.jit import step


@step
def any_last_feature_passes(G: Array, D: Array, c: Array, pi: Array, i: int, room: float) -> bool:
    """For one task: whether, after i, some j < i gains more than ``room`` and its pi. G is i's row.

    Most rows hold nothing, and that shows without a division.
    """
    inverse, hits = 1.0 / D[i], 0
    coefficient = c[i] * inverse
    for j in range(uint64(i)):
        variance, covariance = D[j] - G[j] * G[j] * inverse, c[j] - G[j] * coefficient
        hits += not ((variance > 0) & (covariance * covariance <= (room + pi[j]) * variance))
    return hits > 0


@step
def add_last_gains(G: Array, D: Array, c: Array, i: int, first: bool, gains: Array) -> None:
    """Add to ``gains`` what each j < i gains for one task after i: (c_j - G_j c_i / D_i)^2 / (D_j - G_j^2 / D_i)."""
    inverse = 1.0 / D[i]
    coefficient = c[i] * inverse
    for j in range(uint64(i)):
        variance, covariance = D[j] - G[j] * G[j] * inverse, c[j] - G[j] * coefficient
        gains[j] = (0.0 if first else gains[j]) + (covariance * covariance / variance if variance > 0 else np.inf)
