"""Lower bounds of many supports whose coefficients are tied to a centre, by curvatures of either sign."""

import numpy as np

from smtl_models.core.rounding import DEFLATION
from smtl_models.core.validate import Array
from smtl_models.solvers.runtime.jit import kernel


@kernel("void(f8[:,:,::1], f8[:,::1], i4[:,::1], i8[::1], f8[:,:,::1], f8, f8, f8[:,::1], f8[:,::1], f8[::1])")
def minorant_bounds(
    R: Array,
    q: Array,
    indices: Array,
    task: Array,
    terms: Array,
    stiff: float,
    u: float,
    work: Array,
    moves: Array,
    value: Array,
) -> None:
    """Turn each rss in ``value`` into a lower bound on rss + |q - R x|^2 + nu'x + sum_i a_i ((x_i - c_i)^2 - c_i^2).

    ``terms`` (3, tasks, p + 1) holds nu, a and c. The unknown is x - c, which goes to ``moves``, so that the deflation
    of the normal equations costs nothing at the centre. The margin is that of `free_bound`: the factors are exact for
    columns that are off by u, which moves the residual by u times the terms that cancel in it. A pivot that is
    not positive gives no lower bound; ``stiff`` then takes its place, and the move shows which curvatures are to blame.
    ``work`` is (s + 2, s).
    """
    N, s = q.shape
    L, e, g = work[:s], work[s], work[s + 1]
    for n in range(N):
        nu, a, c, at = terms[0, task[n]], terms[1, task[n]], terms[2, task[n]], indices[n]
        squares, rest, sizes, cancelled, bounded = value[n], 0.0, 0.0, 0.0, True
        for i in range(s):
            e[i] = q[n, i]
            for j in range(i, s):
                e[i] -= R[n, i, j] * c[at[j]]
            squares += e[i] ** 2
            rest += (nu[at[i]] - a[at[i]] * c[at[i]]) * c[at[i]]
            sizes += (abs(nu[at[i]]) + abs(a[at[i]] * c[at[i]])) * abs(c[at[i]])
        gain = 0.0
        for i in range(s):
            g[i], length = -nu[at[i]] / 2, 0.0
            for r in range(i + 1):
                g[i] += R[n, r, i] * e[r]
                length += R[n, r, i] ** 2
            pivot = length + a[at[i]] - (DEFLATION + 4 * u) * s * (length + abs(a[at[i]]))
            for j in range(i):
                entry = 0.0
                for r in range(j + 1):
                    entry += R[n, r, i] * R[n, r, j] - (L[i, r] * L[j, r] if r < j else 0.0)
                L[i, j] = entry / L[j, j]
                pivot -= L[i, j] ** 2
                g[i] -= L[i, j] * g[j]
            if not pivot > 0:
                bounded = bounded and length == 0 and a[at[i]] == 0 and g[i] == 0
                pivot = stiff
            L[i, i] = np.sqrt(pivot)
            g[i] /= L[i, i]
            gain += g[i] ** 2
        for i in range(s - 1, -1, -1):
            move = g[i]
            for j in range(i + 1, s):
                move -= L[j, i] * moves[n, j]
            moves[n, i] = move / L[i, i]
            sizes += abs(nu[at[i]] * moves[n, i])
        residual = value[n]
        for i in range(s):
            left = e[i]
            for j in range(i, s):
                left -= R[n, i, j] * moves[n, j]
                cancelled += abs(R[n, i, j]) * (abs(c[at[j]]) + abs(moves[n, j]))
            residual += left**2
            cancelled += abs(q[n, i])
        margin = 4 * u * cancelled * (np.sqrt(residual) + u * cancelled) + DEFLATION * (squares + gain + sizes)
        bound = squares + rest - gain - margin
        value[n] = bound if bounded and bound < np.inf else -np.inf
