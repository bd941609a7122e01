"""A search for a small principal submatrix that is not positive definite."""

import numpy as np

from smtl_models.core.validate import Array
from smtl_models.solvers.runtime.jit import kernel, step

LEVELS = 127  # correlations are stored as whole multiples of 1 / LEVELS


@step
def _two_largest(leverage: Array) -> tuple[int, np.float32, np.float32]:
    """Where the largest leverage is (-1 if no feature is free), its size, and the next one's."""
    top, first, second = -1, np.float32(-1.0), np.float32(0.0)
    for j in range(len(leverage)):
        if leverage[j] > min(first, second):
            if leverage[j] > first:
                top, first, second = j, leverage[j], max(first, second)
            else:
                second = leverage[j]
    return top, first, second


@step
def _eliminate(correlations: Array, top: int, pivot: float, L: Array, leverage: Array, raised: Array) -> None:
    """One step of Cholesky's method on feature ``top``, into the last row of L. ``raised`` gets the new leverages."""
    row = L[-1]
    for j in range(len(row)):
        row[j] = correlations[j] * np.float32(1 / LEVELS)
    for earlier in range(len(L) - 1):
        factor = L[earlier, top]
        for j in range(len(row)):
            row[j] -= factor * L[earlier, j]
    factor = np.float32(1 / np.sqrt(pivot))
    for j in range(len(row)):
        row[j] *= factor
        raised[j] = leverage[j] + row[j] * row[j]


@kernel("i8(i1[:,::1], i8[:,::1], f8, i8, f8, i8, f4[:,::1], f4[:,::1])")
def clear_minors(C: Array, edges: Array, weak: float, m: int, unit: float, work: int, L: Array, leverage: Array) -> int:
    """Check that H = C / LEVELS - L'L, with ``unit`` on C's diagonal, is positive definite on sets of m features.

    Each row (i, j) of ``edges`` stands for the sets whose largest correlation is that of i and j, and a row (-1, -1)
    for those with none above ``weak``. On k features with correlations up to mu, the least eigenvalue is at least unit
    - (k - 1) mu - sum leverage, where leverage = diag(L'L). While that is not positive, the feature with the largest
    leverage is eliminated into a new row of L, the sets with it are checked, and it is set aside.

    The last m rows of L and all but the first of leverage (m + 1, p) are scratch; a leverage of minus infinity marks a
    feature that is not free. Returns the rows of edges cleared within ``work`` eliminations, or -1 at a bad set.
    """
    p, given = len(C), len(L) - m
    for e in range(len(edges)):
        forced = 2 if edges[e, 0] >= 0 else 0
        mu = abs(C[edges[e, 0], edges[e, 1]]) / LEVELS if forced else weak
        depth = 0
        for j in range(p):
            leverage[1, j] = leverage[0, j]
        while True:
            here = leverage[depth + 1]
            if depth < forced:
                top = edges[e, depth]
            else:
                top, first, second = _two_largest(here)
                if top < 0 or first + (m - depth - 1) * (second + mu) < unit:
                    if depth == forced:
                        break
                    depth -= 1
                    continue
            pivot, work = unit - here[top], work - 1
            if not pivot > 0:
                return -1
            if work < 0:
                return e
            here[top] = -np.inf
            if depth + 1 == m:  # the edge was the whole set
                break
            _eliminate(C[top], top, pivot, L[: given + depth + 1], here, leverage[depth + 2])
            depth += 1
    return len(edges)
