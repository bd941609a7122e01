"""Enumeration of subsets by Schur complements."""

import numpy as np
from numba import uint64

from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.subproblem.kernels.pairs import add_last_gains, any_last_feature_passes
from smtl_models.solvers.runtime.jit import kernel, step

SURE_SHARE = 1 - 1e-6  # of a cost that is set against a gain, which may be as large


@step
def _gain_with_signs(G: Array, D: Array, c: Array, signs: Array, cursor: Array, t: int, work: Array) -> float:
    """At least what the last of m features gains for task t, less the cost of bringing the worst coefficient to zero.

    The levels hold the factors L and D of their Gram matrix. With L y = e_d, coefficient d is y'(c / D), and
    holding it at zero costs its square over y'(y / D). That is the same elimination on c plus a multiple of e_d which
    is no longer than c, so deflation covers its rounding too.
    """
    m, u, offset = len(D), min(t, D.shape[1] - 1), D.shape[2] - G.shape[2]
    pivot, side, y = work[0], work[1], work[2]
    for d in range(m - 1):
        pivot[d], side[d] = D[d, u, cursor[d]], c[d, t, cursor[d]]
    entry = G[m - 2, u, cursor[m - 2] - offset, cursor[m - 1]]
    pivot[m - 1] = D[m - 2, u, cursor[m - 1]] - entry * entry / pivot[m - 2]
    side[m - 1] = c[m - 2, t, cursor[m - 1]] - entry * side[m - 2] / pivot[m - 2]
    if not pivot[m - 1] > 0:
        return np.inf
    cost = 0.0
    for first in range(m):
        coefficient, variance = 0.0, 0.0
        for d in range(first, m):
            y[d] = 1.0 if d == first else 0.0
            for e in range(first, d):
                y[d] -= G[e, u, cursor[e] - offset, cursor[d]] * y[e]
            variance += y[d] * y[d] / pivot[d]
            y[d] /= pivot[d]
            coefficient += y[d] * side[d]
        if not signs[0, cursor[first]] <= coefficient <= signs[1, cursor[first]]:
            cost = max(cost, coefficient * coefficient / variance)
    return side[m - 1] * side[m - 1] / pivot[m - 1] - SURE_SHARE * cost


@step
def _eliminate(G: Array, D: Array, c: Array, depth: int, i: int) -> None:
    """Write the Schur complement of feature i, on the features before it, into the next level."""
    U = D.shape[1]
    for t in range(c.shape[1]):
        u = min(t, U - 1)
        inverse = 1.0 / D[depth, u, i]
        coefficient = c[depth, t, i] * inverse
        for j in range(uint64(i)):
            c[depth + 1, t, j] = c[depth, t, j] - G[depth, u, i, j] * coefficient
        for a in range(uint64(i if t < U else 0)):
            factor = G[depth, u, i, a] * inverse
            D[depth + 1, u, a] = D[depth, u, a] - G[depth, u, i, a] * factor
            for j in range(uint64(a)):
                G[depth + 1, u, a, j] = G[depth, u, a, j] - G[depth, u, i, j] * factor


@step
def _write(subset: Array, cursor: Array, count: int, last: int, empty: int) -> None:
    """The first ``count`` features chosen, then ``last``, then padding."""
    for d in range(len(subset)):
        subset[d] = cursor[d] if d < count else last if d == count else empty


@kernel(
    "i8(f8[:,:,:,::1], f8[:,:,::1], f8[:,:,::1], f8[::1], f8[::1], f8[:,::1], f8[:,::1], i8[::1],"
    " i8, f8, i8, i4[:,::1])"
)
def next_subsets(
    G: Array,
    D: Array,
    c: Array,
    value: Array,
    pi: Array,
    signs: Array,
    scratch: Array,
    cursor: Array,
    lowest: int,
    threshold: float,
    work: int,
    out: Array,
) -> int:
    """Go on through the subsets of at most m of q features, and write to ``out`` those valued under ``threshold``.

    A subset's value is value[0] + its multipliers pi - sum over T tasks of c' inv(G) c; a pivot that is not positive
    makes it minus infinity. Level d of G (levels, U, b, q; lower triangle), D (m, U, q; diagonals), c (m, T, q) and
    value is the Schur complement after d features are chosen. U is T, or 1 if the tasks share G. They are chosen in
    descending order, and the first is one of the last b features, and no earlier than ``lowest``. ``cursor`` holds them
    and then the depth, which is -1 at the end. ``scratch`` is (4, q). ``signs`` (2, q) holds each coefficient's limits,
    or is empty if there are none.

    Returns the rows written, when ``work`` subsets have been seen or ``out`` is nearly full.
    """
    m, T, q = c.shape
    U, offset = D.shape[1], q - G.shape[2]
    depth, count, gains, signed = cursor[m], 0, scratch[0], signs.shape[1] > 0
    while depth >= 0 and work > 0 and count + q < len(out):
        cursor[depth] -= 1
        i = cursor[depth]
        if i < (max(lowest, offset if m > 1 else 0) if depth == 0 else 0):
            depth -= 1
            continue
        here = float(value[depth] + pi[i])
        for t in range(T):
            pivot = D[depth, min(t, U - 1), i]
            here = here - c[depth, t, i] ** 2 / pivot if pivot > 0 else -np.inf
        if not here >= threshold:
            _write(out[count], cursor, depth, i, q)
            count += 1
        work -= (i + 1) * T if m > 1 else T
        if depth + 2 == m:  # one feature is left, and all its choices are valued at once
            row = i - offset
            if T == 1 and not any_last_feature_passes(
                G[depth, 0, row], D[depth, 0], c[depth, 0], pi, i, here - threshold
            ):
                continue
            for t in range(T):
                u = min(t, U - 1)
                add_last_gains(G[depth, u, row], D[depth, u], c[depth, t], i, t == 0, gains)
            for last in range(i):
                if signed and not gains[last] <= here - threshold + pi[last] and here > -np.inf:
                    cursor[m - 1], gains[last] = last, 0.0
                    for t in range(T):
                        gains[last] += _gain_with_signs(G, D, c, signs, cursor, t, scratch[1:])
                if not gains[last] <= here - threshold + pi[last]:
                    _write(out[count], cursor, depth + 1, last, q)
                    count += 1
        elif depth + 2 < m and i > 0:
            _eliminate(G, D, c, depth, i)
            depth += 1
            cursor[depth], value[depth] = i, here
    cursor[m] = depth
    return count
