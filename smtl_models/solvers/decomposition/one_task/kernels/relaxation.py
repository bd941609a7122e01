"""Coordinate descent on the perspective relaxation. It only searches: bounds are computed from its residual."""

import numpy as np

from smtl_models.core.validate import Array
from smtl_models.solvers.decomposition.compiler import kernel, step

BISECTIONS = 16


@step
def _best_share(g: Array, left: Array, j: int, cost: float, alpha: float, box: float) -> float:
    """The best z_j, given the slopes g (T,) that feature j meets at x_j = 0."""
    if cost <= 0:
        return 1.0
    if len(g) == 1:  # x / z settles at `ratio`, and the slope at which that pays is `entry`
        ratio = min(box, np.sqrt(cost / alpha))
        entry = (cost / ratio + alpha * ratio) / 2
        return min(max(abs(g[0]) - entry, 0.0) / (left[0, j] * ratio), 1.0)
    share, width = 0.0, 1.0
    for bisection in range(BISECTIONS):
        trial, gain = share + width if bisection else 0.0, 0.0
        for t in range(len(g)):
            d = left[min(t, len(left) - 1), j]
            ratio = min(box, abs(g[t]) / (d * trial + alpha)) if g[t] else 0.0
            gain += ratio * (2 * (abs(g[t]) - d * ratio * trial) - alpha * ratio)
        if gain > cost:
            share = trial
        elif bisection == 0:
            break
        width /= 2
    return share


@kernel(
    "void(f8[:,:,::1], f8[:,:,::1], f8[:,::1], f8[:,::1], f8[:,::1], f8[::1], i8[::1], f8, f8, i8,"
    " f8[:,::1], f8[::1], f8[:,::1], f8[:,::1], f8[::1])"
)
def sweep_relaxation(
    A: Array,
    W: Array,
    left: Array,
    pull: Array,
    signs: Array,
    cost: Array,
    active: Array,
    alpha: float,
    box: float,
    sweeps: int,
    x: Array,
    z: Array,
    e: Array,
    h: Array,
    g: Array,
) -> None:
    """Lower sum_t (|e_t|^2 - |h_t|^2 + 2 pull_t'x_t + alpha sum_j x_tj^2 / z_j) + cost'z over the active features.

    The constraints are |x_tj| <= box z_j, the signs and 0 <= z <= 1. e (T, rows) is the residual and h its part
    along the columns that are projected out; A (U, p, rows) and W hold each feature's share of the two, and
    left (U, p) is |A_j|^2 - |W_j|^2. ``g`` (T,) is scratch.
    """
    T, U = len(x), len(A)
    for _ in range(sweeps):
        for j in active:
            for t in range(T):
                u = min(t, U - 1)
                dot = left[u, j] * x[t, j] - pull[t, j]
                for r in range(A.shape[2]):
                    dot += A[u, j, r] * e[t, r]
                for r in range(W.shape[2]):
                    dot -= W[u, j, r] * h[t, r]
                g[t] = min(max(dot, signs[0, j]), signs[1, j])
            share = _best_share(g, left, j, cost[j], alpha, box)
            z[j] = share
            for t in range(T):
                u = min(t, U - 1)
                new = share * min(max(g[t] / (left[u, j] * share + alpha), -box), box) if share else 0.0
                change, x[t, j] = new - x[t, j], new
                if change:
                    for r in range(A.shape[2]):
                        e[t, r] -= change * A[u, j, r]
                    for r in range(W.shape[2]):
                        h[t, r] -= change * W[u, j, r]
