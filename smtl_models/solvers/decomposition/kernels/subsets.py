"""Enumeration of subsets by Schur complements."""

import numpy as np
from numba import uint64

from smtl_models.core.validate import Array
from smtl_models.solvers.decomposition.kernels import kernel


@kernel("i8(f8[:,:,:,::1], f8[:,:,::1], f8[:,:,::1], f8[::1], f8[::1], f8[::1], i8[::1], f8, i8, i4[:,::1])")
def next_subsets(
    G: Array,
    D: Array,
    c: Array,
    value: Array,
    price: Array,
    row: Array,
    picks: Array,
    cut: float,
    work: int,
    out: Array,
) -> int:
    """Go on through the subsets of at most m of q features, and write to ``out`` those with a value under ``cut``.

    A subset's value is value[0] + its prices - sum over T tasks of c' inv(G) c; a pivot that is not positive makes it
    minus infinity. Level d of G (levels, U, b, q; lower triangle), D (m, U, q; diagonals), c (m, T, q) and value
    is the Schur complement after d picks. U is T, or 1 if the tasks share G. Picks descend, and the first is one
    of the last b features. ``picks`` holds them and then the depth, which is -1 at the end. ``row`` is scratch.

    Returns the rows written, when ``work`` subsets have been seen or ``out`` is nearly full.
    """
    m, T, q = c.shape
    U, offset = D.shape[1], q - G.shape[2]
    depth, count = picks[m], 0
    while depth >= 0 and work > 0 and count + q < len(out):
        picks[depth] -= 1
        i = picks[depth]
        if i < (offset if depth == 0 and m > 1 else 0):
            depth -= 1
            continue
        here = float(value[depth] + price[i])
        for t in range(T):
            pivot = D[depth, min(t, U - 1), i]
            here = here - c[depth, t, i] ** 2 / pivot if pivot > 0 else -np.inf
        if not here >= cut:
            for d in range(m):
                out[count, d] = picks[d] if d <= depth else q
            count += 1
        work -= (i + 1) * T if m > 1 else T
        if depth + 2 == m:
            # The last pick j gains (c_j - g c_i / D_i)^2 / (D_j - g^2 / D_i), with g = G_ij.
            room, hits = here - cut, 0
            for t in range(T):
                u = min(t, U - 1)
                inverse = 1.0 / D[depth, u, i]
                step = c[depth, t, i] * inverse
                if T == 1:  # most rows hold nothing, and that shows without a division
                    for j in range(uint64(i)):
                        g = G[depth, 0, i - offset, j]
                        left, rest = D[depth, 0, j] - g * g * inverse, c[depth, 0, j] - g * step
                        hits += not ((left > 0) & (rest * rest <= (room + price[j]) * left))
                    if hits == 0:
                        break
                hits = 1
                for j in range(uint64(i)):
                    g = G[depth, u, i - offset, j]
                    left, rest = D[depth, u, j] - g * g * inverse, c[depth, t, j] - g * step
                    row[j] = (row[j] if t else 0.0) + (rest * rest / left if left > 0 else np.inf)
            for last in range(i if hits else 0):
                if not row[last] <= room + price[last]:
                    for d in range(m - 1):
                        out[count, d] = picks[d]
                    out[count, m - 1] = last
                    count += 1
        elif depth + 2 < m and i > 0:
            for t in range(T):
                u = min(t, U - 1)
                inverse = 1.0 / D[depth, u, i]
                step = c[depth, t, i] * inverse
                for j in range(uint64(i)):
                    c[depth + 1, t, j] = c[depth, t, j] - G[depth, u, i, j] * step
                for a in range(uint64(i if t < U else 0)):
                    factor = G[depth, u, i, a] * inverse
                    D[depth + 1, u, a] = D[depth, u, a] - G[depth, u, i, a] * factor
                    for j in range(uint64(a)):
                        G[depth + 1, u, a, j] = G[depth, u, a, j] - G[depth, u, i, j] * factor
            depth += 1
            picks[depth], value[depth] = i, here
    picks[m] = depth
    return count
