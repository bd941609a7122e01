"""A search for a small principal submatrix that is not positive definite."""

import numpy as np

from smtl_models.core.validate import Array
from smtl_models.solvers.decomposition.kernels import kernel

LEVELS = 127  # correlations are stored as whole multiples of 1 / LEVELS


@kernel("i8(i1[:,::1], i8[:,::1], f8, i8, f8, i8, f4[:,::1], f4[:,::1])")
def clear_minors(C: Array, edges: Array, weak: float, m: int, unit: float, work: int, L: Array, lever: Array) -> int:
    """Check that H = C / LEVELS - L'L, with ``unit`` on C's diagonal, is positive definite on sets of m features.

    Each row (i, j) of ``edges`` stands for the sets whose largest correlation is that of i and j, and a row (-1, -1)
    for those with none above ``weak``. On k features with correlations up to mu, the least eigenvalue is at least
    unit - (k - 1) mu - sum lever, where lever = diag(L'L). While that is not positive, the feature with the largest
    lever is eliminated into a new row of L, the sets with it are checked, and it is set aside.

    The last m rows of L and all but the first of lever (m + 1, p) are scratch; a lever of minus infinity marks a
    feature that is not free. Returns the rows of edges cleared within ``work`` eliminations, or -1 at a bad set.
    """
    p, given = len(C), len(L) - m
    for e in range(len(edges)):
        forced = 2 if edges[e, 0] >= 0 else 0
        mu = abs(C[edges[e, 0], edges[e, 1]]) / LEVELS if forced else weak
        depth = 0
        for j in range(p):
            lever[1, j] = lever[0, j]
        while True:
            here = lever[depth + 1]
            if depth < forced:
                top = edges[e, depth]
            else:
                top, first, second = -1, np.float32(-1.0), np.float32(0.0)
                for j in range(p):
                    if here[j] > min(first, second):
                        if here[j] > first:
                            top, first, second = j, here[j], max(first, second)
                        else:
                            second = here[j]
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
            row = L[given + depth]
            for j in range(p):
                row[j] = C[top, j] * np.float32(1 / LEVELS)
            for earlier in range(given + depth):
                factor = L[earlier, top]
                for j in range(p):
                    row[j] -= factor * L[earlier, j]
            factor = np.float32(1 / np.sqrt(pivot))
            for j in range(p):
                row[j] *= factor
                lever[depth + 2, j] = here[j] + row[j] * row[j]
            depth += 1
    return len(edges)
