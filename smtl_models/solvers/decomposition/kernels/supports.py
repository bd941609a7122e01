"""Accurate least-squares values of many small supports."""

import numpy as np

from smtl_models.core.validate import Array
from smtl_models.solvers.decomposition.kernels import kernel

CONSISTENT = 1e-9  # relative; a dependent column's linear term must follow from the others' to this precision
RESIDUAL_ERROR = 2e-15  # twice the rounding in a residual, relative to the sizes of the terms that cancel in it
BOX_SWEEPS = 200
BOX_SETTLED = 1e-12


@kernel("void(f8[:,:,::1], f8[:,::1], f8, f8, i4[:,::1], f8[:,::1], f8[:,:,:,::1], f8[:,:,::1], f8[::1])")
def factorise(
    A: Array, b: Array, alpha: float, dependent: float, slots: Array, work: Array, R: Array, q: Array, rss: Array
) -> None:
    """Write sum_t |b_t - A_t x_t|^2 + alpha |x_t|^2 on each support as rss + sum_t |q_t - R_t x_t|^2.

    Modified Gram-Schmidt. A is (U, p, rows), b is (T, rows), and slots (N, s) is padded with p. R (N, U, s, s),
    q (N, T, s) and rss must come zeroed; work is (s + T, rows + s). A dependent column leaves a zero row in R.
    """
    U, p, rows = A.shape
    s, sides = slots.shape[1], len(b) // U
    for n in range(len(slots)):
        for u in range(U):
            for i in range(s + sides):
                for r in range(rows + s):
                    work[i, r] = 0.0
                if i >= s:
                    for r in range(rows):
                        work[i, r] = b[u + i - s, r]
                elif slots[n, i] < p:
                    column = slots[n, i]
                    for r in range(rows):
                        work[i, r] = A[u, column, r]
                    work[i, rows + i] = np.sqrt(alpha)
            for i in range(s + sides):
                left = 0.0
                for r in range(rows + s):
                    left += work[i, r] ** 2
                if i >= s:
                    rss[n] += left
                    continue
                explained = 0.0
                for a in range(i):
                    explained += R[n, u, a, i] ** 2
                if left <= dependent**2 * explained:
                    continue
                R[n, u, i, i] = np.sqrt(left)
                for j in range(i + 1, s + sides):
                    dot = 0.0
                    for r in range(rows + s):
                        dot += work[i, r] * work[j, r]
                    share = dot / left
                    for r in range(rows + s):
                        work[j, r] -= share * work[i, r]
                    if j < s:
                        R[n, u, i, j] = dot / R[n, u, i, i]
                    else:
                        q[n, u + j - s, i] = dot / R[n, u, i, i]


@kernel("void(f8[:,:,:,::1], f8[:,:,::1], i4[:,::1], i8[::1], f8[:,::1], f8, f8[::1], f8[:,:,::1], f8[::1])")
def minimise(
    R: Array, q: Array, slots: Array, first: Array, nu: Array, box: float, w: Array, x: Array, value: Array
) -> None:
    """Add to each rss in ``value`` a lower bound on sum_t min |q_t - R_t x_t|^2 + nu_t'x_t in the box; write x.

    Support n takes its T linear terms from the rows of nu (tasks, p + 1) that start at first[n]. The bound is the
    minimum itself unless the box binds. Then it is the tangent plane's minimum over the box, at a point from
    coordinate descent, which is valid by convexity wherever that point is. ``w`` (s,) is scratch.
    """
    N, T, s = q.shape
    for n in range(N):
        residual = np.sqrt(value[n])
        for t in range(T):
            u, k = min(t, R.shape[1] - 1), first[n] + t
            bound, outside = 0.0, False
            for i in range(s):
                rest = nu[k, slots[n, i]] / 2
                for a in range(i):
                    rest -= R[n, u, a, i] * w[a]
                w[i] = rest / R[n, u, i, i] if R[n, u, i, i] else 0.0
                bound += w[i] * (2 * q[n, t, i] - w[i])
                if not R[n, u, i, i] and abs(rest) > CONSISTENT * abs(nu[k, slots[n, i]]):
                    bound, outside = -np.inf, box < np.inf
            for i in range(s - 1, -1, -1):
                rest = q[n, t, i] - w[i]
                for a in range(i + 1, s):
                    rest -= R[n, u, i, a] * x[n, t, a]
                x[n, t, i] = rest / R[n, u, i, i] if R[n, u, i, i] else 0.0
                outside |= abs(x[n, t, i]) > box
            if outside:
                for i in range(s - 1, -1, -1):  # from here on w is the residual q - R x
                    x[n, t, i] = min(max(x[n, t, i], -box), box)
                    w[i] = q[n, t, i]
                    for a in range(i, s):
                        w[i] -= R[n, u, i, a] * x[n, t, a]
                for sweep in range(2 * BOX_SWEEPS):  # even sweeps measure, odd ones move
                    level, slack = 0.0, 0.0
                    for i in range(s):
                        slope, curvature = nu[k, slots[n, i]], 0.0
                        for a in range(i + 1):
                            slope -= 2 * R[n, u, a, i] * w[a]
                            curvature += 2 * R[n, u, a, i] ** 2
                        level += w[i] ** 2 + nu[k, slots[n, i]] * x[n, t, i]
                        slack += slope * x[n, t, i] + abs(slope) * box
                        if sweep % 2 and curvature:
                            moved = min(max(x[n, t, i] - slope / curvature, -box), box)
                            for a in range(i + 1):
                                w[a] -= R[n, u, a, i] * (moved - x[n, t, i])
                            x[n, t, i] = moved
                    if sweep % 2 == 0:
                        bound = max(bound, level - slack)
                        if slack <= BOX_SETTLED * abs(level):
                            break
            size = 0.0
            for i in range(s):
                for a in range(i + 1):
                    size += abs(R[n, u, a, i] * x[n, t, i])
            value[n] += bound - RESIDUAL_ERROR * size * residual
