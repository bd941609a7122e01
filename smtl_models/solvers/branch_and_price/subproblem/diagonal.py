"""Diagonal extraction: choosing D so that G - D stays positive definite. A larger D gives stronger bounds.

This only searches. bounds/perspective.py factorises G - D, and that is the proof that D fits.
"""

import numpy as np
from scipy.linalg.lapack import dposv

from smtl_models.core.linalg import eigenvalues, product
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.subproblem.normal_equations import factor, inverse_of

FIRST_SHARE = 0.9  # of the largest multiple of the first guess that fits
BARRIER = 0.05  # about the share of D that is given up to keep G - D clear of singular
SETTLED = 0.002  # the mean weighted rise in log d that a step must promise
HALVINGS = 6


def first_diagonal(G: Array) -> Array | None:
    """A multiple of each feature's variance given all the others. None if G is not positive definite."""
    if (L := factor(G)) is None:
        return None
    whitened = inverse_of(L)
    variances = 1 / np.einsum("ij,ij->j", whitened, whitened)
    whitened *= np.sqrt(variances)
    return FIRST_SHARE * variances / eigenvalues(product(whitened.T, whitened))[-1]


def improved_diagonal(G: Array, d: Array, weights: Array, steps: int) -> Array:
    """Newton steps from d on sum_j weights_j log d_j + BARRIER log det(G - D).

    The weights (mean 1) say how much each feature's d is worth to the bounds.
    """
    if (L := factor(G - np.diag(d))) is None:
        return d
    for _ in range(steps):
        whitened = inverse_of(L) * np.sqrt(d)
        pressure = product(whitened.T, whitened)
        push = BARRIER * np.diagonal(pressure)
        hessian = BARRIER * pressure**2 + np.diag(np.maximum(weights, push))
        _, direction, failed = dposv(hessian, weights - push, lower=True, overwrite_a=True)
        if failed or direction @ (weights - push) < SETTLED * len(d):
            break
        level = weights @ np.log(d) + 2 * BARRIER * np.log(np.diagonal(L)).sum()
        for length in 0.5 ** np.arange(HALVINGS) / max(1.0, -1.25 * direction.min()):
            trial = d * (1 + length * direction)
            moved = factor(G - np.diag(trial))
            if moved is not None and weights @ np.log(trial) + 2 * BARRIER * np.log(np.diagonal(moved)).sum() > level:
                d, L = trial, moved
                break
        else:
            break
    return d
