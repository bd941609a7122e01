"""Accurate least-squares values of many small supports."""

import numpy as np

from smtl_models.core.rounding import DEPENDENT, SURELY_DEPENDENT
from smtl_models.core.validate import Array
from smtl_models.solvers.runtime.jit import kernel, step


@step
def dot(left: Array, right: Array) -> float:
    total = 0.0
    for r in range(len(left)):
        total += left[r] * right[r]
    return total


@step
def _load_columns(A: Array, b: Array, alpha: float, indices: Array, work: Array) -> None:
    """Fill ``work`` with the support's columns, each with its ridge row, and then the right sides."""
    (p, rows), s = A.shape, len(indices)
    for i in range(s + len(b)):
        for r in range(rows + s):
            work[i, r] = 0.0
        if i >= s:
            for r in range(rows):
                work[i, r] = b[i - s, r]
        elif indices[i] < p:
            column = A[indices[i]]
            for r in range(rows):
                work[i, r] = column[r]
            work[i, rows + i] = np.sqrt(alpha)


@step
def orthogonalise(work: Array, R: Array, q: Array) -> None:
    """Modified Gram-Schmidt on the first len(R) vectors. The others are right sides, and end as residuals."""
    s = len(R)
    for i in range(s):
        left, explained = dot(work[i], work[i]), 0.0
        for a in range(i):
            explained += R[a, i] ** 2
        if left <= SURELY_DEPENDENT**2 * explained:
            continue
        R[i, i] = np.sqrt(left)
        for j in range(i + 1, len(work)):
            along = dot(work[i], work[j])
            share = along / left
            for r in range(work.shape[1]):
                work[j, r] -= share * work[i, r]
            if j < s:
                R[i, j] = along / R[i, i]
            else:
                q[j - s, i] = along / R[i, i]


@kernel("void(f8[:,:,::1], f8[:,::1], f8, f8, f8[:,::1], i4[:,::1], f8[:,:,:,::1], f8[:,:,::1], f8[::1])")
def factorise(
    A: Array, b: Array, alpha: float, roundoff: float, work: Array, indices: Array, R: Array, q: Array, rss: Array
) -> None:
    """Write sum_t |b_t - A_t x_t|^2 + alpha |x_t|^2 on each support as rss + sum_t |q_t - R_t x_t|^2.

    A is (U, p, rows), b is (T, rows), and indices (N, s) is padded with p. R (N, U, s, s),
    q (N, T, s) and rss must come zeroed; work is (s + T, rows + s). A dependent column leaves a zero row in R.

    If what is left of such a column is more than rounding, a fit could gain from it at coefficients of up to
    1 / DEPENDENT, through another basis or through Bbar. That much of the target comes off the residual's length.
    """
    s, sides = indices.shape[1], len(b) // len(A)
    for n in range(len(indices)):
        for u in range(len(A)):
            _load_columns(A[u], b[u : u + sides], alpha, indices[n], work)
            orthogonalise(work[: s + sides], R[n, u], q[n, u : u + sides])
            blur = _ignored(work, R[n, u], roundoff) / DEPENDENT
            for side in range(s, s + sides):
                squared, target = dot(work[side], work[side]), b[u + side - s]
                if blur:
                    squared = max(np.sqrt(squared) - blur * np.sqrt(dot(target, target)), 0.0) ** 2
                rss[n] += squared


@step
def _ignored(work: Array, R: Array, roundoff: float) -> float:
    """The most that is left of a dependent column, as a share of its length, or 0 if that is within the roundoff."""
    most = 0.0
    for i in range(len(R)):
        length = 0.0 if R[i, i] else _squared_length(R, i)
        if length:
            most = max(most, np.sqrt(dot(work[i], work[i]) / length))
    return most if most > roundoff else 0.0


@step
def _squared_length(R: Array, column: int) -> float:
    total = 0.0
    for a in range(column + 1):
        total += R[a, column] ** 2
    return total


@step
def term_on_dependent(R: Array, term: Array, weights: Array) -> bool:
    """Whether a linear term falls on a dependent column, or on any of those that make it up. ``weights`` is scratch.

    Along such a dependence the coefficients cost this task nothing, and Bbar lets another task drag them far beyond
    their own size. Even the rounding error in the term must then be paid for; see `dragged_gain`.
    """
    for i in range(len(R)):
        if R[i, i]:
            continue
        if term[i]:
            return True
        length = _squared_length(R, i)
        for a in range(i - 1 if length else -1, -1, -1):
            rest = R[a, i]
            for b in range(a + 1, i):
                rest -= R[a, b] * weights[b]
            weights[a] = rest / R[a, a] if R[a, a] else 0.0
            if term[a] and weights[a] ** 2 * _squared_length(R, a) > SURELY_DEPENDENT**2 * length:
                return True
    return False


@step
def dragged_gain(R: Array, w: Array, term: Array, u: float, reach: float) -> float:
    """What dependent columns can gain from the part of their linear terms that `free_bound`, with this w, let pass.

    No coefficient times its column's length is above ``reach``.
    """
    gain, length = 0.0, np.sqrt(dot(w, w))
    for i in range(len(R)):
        squared = 0.0 if R[i, i] else _squared_length(R, i)
        if squared:
            rest = term[i] / 2
            for a in range(i):
                rest -= R[a, i] * w[a]
            gain += 2 * (abs(rest) / np.sqrt(squared) + u * length)
    return gain * reach if gain else 0.0


@step
def free_bound(R: Array, q: Array, term: Array, rss: float, u: float, w: Array, x: Array) -> float:
    """A lower bound on |q - R x|^2 + term'x, and its minimiser in x. The value is w'(2 q - w), where 2 R'w = term.

    R and q are exact for columns that are off by u of their length. That moves the residual, of which ``rss`` is
    the part outside R, by u times the sizes of the terms that cancel in it. On a dependent column the value is
    minus infinity, unless a change within SURELY_DEPENDENT would make its linear term follow from the others'. That
    holds only while its coefficient is moderate, so Bbar's linear terms also pay `dragged_gain`.
    """
    value, squared, weakest, bounded = 0.0, 0.0, 1.0, True
    for i in range(len(q)):
        rest, length = term[i] / 2, R[i, i] ** 2
        for a in range(i):
            rest -= R[a, i] * w[a]
            length += R[a, i] ** 2
        if R[i, i]:
            w[i], weakest = rest / R[i, i], min(weakest, R[i, i] ** 2 / length)
        else:
            w[i], bounded = 0.0, bounded and rest**2 <= SURELY_DEPENDENT**2 * length * squared
        value += w[i] * (2 * q[i] - w[i])
        squared += w[i] ** 2
    residual = np.sqrt(rss + squared)
    size = residual
    for i in range(len(q) - 1, -1, -1):
        rest = q[i] - w[i]
        for a in range(i + 1, len(q)):
            rest -= R[i, a] * x[a]
            size += abs(R[i, a] * x[a])
        x[i] = rest / R[i, i] if R[i, i] else 0.0
        size += abs(rest) + abs(q[i])
    bound = value - u * residual * (2 * size + u * residual / weakest)
    return bound if bounded and bound < np.inf else -np.inf


@kernel("void(f8[:,:,:,::1], f8[:,:,::1], i4[:,::1], i8[::1], f8[:,::1], f8, f8, f8[:,::1], f8[:,:,::1], f8[::1])")
def free_bounds(
    R: Array,
    q: Array,
    indices: Array,
    first: Array,
    nu: Array,
    u: float,
    reach: float,
    work: Array,
    x: Array,
    value: Array,
) -> None:
    """Turn each rss in ``value`` into a lower bound on rss + sum_t |q_t - R_t x_t|^2 + nu_t'x_t, and write x.

    Support n takes its T linear terms from the rows of nu (tasks, p + 1) that start at first[n]. ``work`` (3, s) is
    scratch.
    """
    N, T, s = q.shape
    for n in range(N):
        rss = value[n]
        for t in range(T):
            for i in range(s):
                work[0, i] = nu[first[n] + t, indices[n, i]]
            own = R[n, min(t, R.shape[1] - 1)]
            bound = free_bound(own, q[n, t], work[0], rss, u, work[1], x[n, t])
            value[n] += bound - (
                dragged_gain(own, work[1], work[0], u, reach) if term_on_dependent(own, work[0], work[2]) else 0.0
            )
