"""Lower bounds with Bbar in full, on many joint supports at once.

Bbar is the least of lam sum_k |beta_k - m|^2 over the mean m. So the loss, the ridge and Bbar on a joint support are
one positive semidefinite form in every task's coefficients, m and -1. Eliminating a task's coefficients leaves its
*mean form*, in m and -1 alone. The tasks' mean forms add, and eliminating m from their sum leaves the least value.

The two stages together are a Cholesky elimination of the whole form, which is exact for a matrix that is a few units
off in each entry. The diagonal is first deflated by more than that, so the value cannot exceed the true one. A pivot
that is not positive gives only the bound 0. A box and signs are left out, which could only raise the value.
"""

import numpy as np

from smtl_models.core.rounding import DEFLATION
from smtl_models.core.validate import Array
from smtl_models.solvers.runtime.jit import kernel, step

MAX_FEATURES = 400  # of one joint support: past this a refit is as quick
BATCH_WORK = 100_000_000  # between looks at the clock


def mean_forms(G: Array, c: Array, yy: Array, lam: float, deflation: float) -> Array:
    """(N, s + 1, s + 1), lower triangles: from N problems yy - 2 c'x + x'G x + lam |x - m|^2, with x minimised out.

    ``deflation`` covers the error in an entry of G, c and yy, relative to the diagonal.
    """
    (N, s), given = c.shape, (np.require(array, requirements=["C", "W"]) for array in (G, c, yy))
    forms = np.zeros((N, s + 1, s + 1))
    _eliminate_coefficients(*given, lam, deflation, np.empty((2 * s + 1, 2 * s + 1)), forms)
    return forms


def definite_ridge(s: int, p: int, deflation: float) -> float:
    """As a share of the diagonal of G: a ridge that outweighs the deflation of both stages."""
    return 4 * deflation * (2 * s + 1) + 2 * DEFLATION * (min(p, MAX_FEATURES) + 1)


def joint_bounds(
    forms: Array, indices: Array, choices: Array, lam: float, p: int, others: tuple[Array, Array] | None = None
) -> Array:
    """(M,): a bound for each row of ``choices`` (M, t), which names a form and its support for each of t tasks.

    ``others`` is the summed mean form of more tasks, which may all use some features, and those features.
    """
    form, features = others or (np.zeros((1, 1)), np.zeros(0, dtype=np.int32))
    (M, t), bounds = choices.shape, np.empty(len(choices))
    size = min(t * indices.shape[1] + len(features), p, MAX_FEATURES) + 1
    scratch = np.full(p + 1, -1), np.empty((2, size), dtype=np.int64), np.empty((size, size))
    batch = 1 + BATCH_WORK // (t * forms[0].size + size**3 // 6)
    for begin in range(0, M, batch):
        part = np.ascontiguousarray(choices[begin : begin + batch], dtype=np.int64)
        _eliminate_means(forms, indices, part, form, features, lam, *scratch, bounds[begin : begin + batch])
    return bounds


@step
def _eliminate(form: Array, size: int, count: int, deflation: float) -> bool:
    """Deflate a lower triangle of ``size`` rows, and eliminate its first ``count`` unknowns. False at a bad pivot."""
    for i in range(size):
        form[i, i] *= 1 - deflation * size if form[i, i] > 0 else 1 + deflation * size
    for i in range(count):
        if not form[i, i] >= 0:
            return False
        for row in range(i + 1, size):  # a copy of the column goes above the diagonal, where it is contiguous
            form[i, row] = form[row, i]
        for row in range(i + 1, size):
            if form[row, i]:  # a column of zeros, as of a feature that varies in no task, needs no pivot
                if not form[i, i]:
                    return False
                share = form[row, i] / form[i, i]
                for column in range(i + 1, row + 1):
                    form[row, column] -= share * form[i, column]
    return True


@kernel("void(f8[:,:,::1], f8[:,::1], f8[::1], f8, f8, f8[:,::1], f8[:,:,::1])")
def _eliminate_coefficients(
    G: Array, c: Array, yy: Array, lam: float, deflation: float, work: Array, forms: Array
) -> None:
    """Where lam is above a coefficient's own curvature the unknown is x - m, so that no two large entries cancel."""
    N, s = c.shape
    for n in range(N):
        for i in range(s):
            follows = G[n, i, i] < lam
            for j in range(s):
                work[i, j], work[s + i, j] = G[n, i, j], G[n, i, j] if follows else 0.0
                work[s + i, s + j] = G[n, i, j] if follows and G[n, j, j] < lam else 0.0
            work[i, i] += lam
            if not follows:
                work[s + i, i], work[s + i, s + i] = -lam, lam
            work[2 * s, i], work[2 * s, s + i] = c[n, i], c[n, i] if follows else 0.0
        work[2 * s, 2 * s] = yy[n]
        if not _eliminate(work, 2 * s + 1, s, deflation):
            forms[n, s, s] = -np.inf
            continue
        for i in range(s + 1):
            for j in range(i + 1):
                forms[n, i, j] = work[s + i, s + j]


@step
def _number_features(indices: Array, choice: Array, given: Array, place: Array, features: Array, users: Array) -> int:
    """Give each feature in use a place, those ``given`` first, and count its users. Returns how many there are.

    It stops once there are as many as ``features`` holds.
    """
    u = min(len(given), len(features))
    for a in range(u):
        features[a], users[a], place[given[a]] = given[a], 0, a
    for row in choice:
        for j in indices[row]:
            if j < len(place) - 1 and u < len(features):
                if place[j] < 0:
                    features[u], users[u], place[j] = j, 0, u
                    u += 1
                users[place[j]] += 1
    return u


@step
def _add_form(form: Array, features: Array, place: Array, u: int, total: Array) -> None:
    """Padding has no place, and is left out."""
    s = len(features)
    for i in range(s + 1):
        a = place[features[i]] if i < s else u
        for j in range(i + 1 if a >= 0 else 0):
            b = place[features[j]] if j < s else u
            if b >= 0:
                total[max(a, b), min(a, b)] += form[i, j]


@kernel("void(f8[:,:,::1], i4[:,::1], i8[:,::1], f8[:,::1], i4[::1], f8, i8[::1], i8[:,::1], f8[:,::1], f8[::1])")
def _eliminate_means(
    forms: Array,
    indices: Array,
    choices: Array,
    others: Array,
    given: Array,
    lam: float,
    place: Array,
    table: Array,
    total: Array,
    bounds: Array,
) -> None:
    """A task that lacks a feature adds lam m^2 for it. ``place`` (p + 1,) is -1 throughout, before and after."""
    features, users = table[0], table[1]
    for n in range(len(choices)):
        u, bounds[n] = _number_features(indices, choices[n], given, place, features, users), 0.0
        if u < len(features):
            for a in range(u + 1):
                for b in range(a + 1):
                    total[a, b] = 0.0
                total[a, a] = lam * (choices.shape[1] - users[a]) if a < u else 0.0
            _add_form(others, given, place, u, total)
            for row in choices[n]:
                _add_form(forms[row], indices[row], place, u, total)
            if _eliminate(total, u + 1, u, DEFLATION) and 0 < total[u, u] < np.inf:
                bounds[n] = total[u, u]
        for a in range(u):
            place[features[a]] = -1
