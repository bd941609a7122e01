"""Accurate least-squares values of many small supports."""

import numpy as np

from smtl_models.core.rounding import SURELY_DEPENDENT, UNIT
from smtl_models.core.validate import Array
from smtl_models.solvers.decomposition.compiler import kernel, step

BOX_SWEEPS = 200
BOX_SETTLED = 1e-12


@step
def _dot(left: Array, right: Array) -> float:
    total = 0.0
    for r in range(len(left)):
        total += left[r] * right[r]
    return total


@step
def _load_columns(A: Array, b: Array, alpha: float, slots: Array, work: Array) -> None:
    """Fill ``work`` with the support's columns, each with its ridge row, and then the right sides."""
    (p, rows), s = A.shape, len(slots)
    for i in range(s + len(b)):
        for r in range(rows + s):
            work[i, r] = 0.0
        if i >= s:
            for r in range(rows):
                work[i, r] = b[i - s, r]
        elif slots[i] < p:
            column = A[slots[i]]
            for r in range(rows):
                work[i, r] = column[r]
            work[i, rows + i] = np.sqrt(alpha)


@step
def _orthogonalise(work: Array, R: Array, q: Array) -> None:
    """Modified Gram-Schmidt on the first len(R) vectors. The others are right sides, and end as residuals."""
    s = len(R)
    for i in range(s):
        left, explained = _dot(work[i], work[i]), 0.0
        for a in range(i):
            explained += R[a, i] ** 2
        if left <= SURELY_DEPENDENT**2 * explained:
            continue
        R[i, i] = np.sqrt(left)
        for j in range(i + 1, len(work)):
            dot = _dot(work[i], work[j])
            share = dot / left
            for r in range(work.shape[1]):
                work[j, r] -= share * work[i, r]
            if j < s:
                R[i, j] = dot / R[i, i]
            else:
                q[j - s, i] = dot / R[i, i]


@kernel("void(f8[:,:,::1], f8[:,::1], f8, f8[:,::1], i4[:,::1], f8[:,:,:,::1], f8[:,:,::1], f8[::1])")
def factorise(A: Array, b: Array, alpha: float, work: Array, slots: Array, R: Array, q: Array, rss: Array) -> None:
    """Write sum_t |b_t - A_t x_t|^2 + alpha |x_t|^2 on each support as rss + sum_t |q_t - R_t x_t|^2.

    A is (U, p, rows), b is (T, rows), and slots (N, s) is padded with p. R (N, U, s, s),
    q (N, T, s) and rss must come zeroed; work is (s + T, rows + s). A dependent column leaves a zero row in R.
    """
    s, sides = slots.shape[1], len(b) // len(A)
    for n in range(len(slots)):
        for u in range(len(A)):
            _load_columns(A[u], b[u : u + sides], alpha, slots[n], work)
            _orthogonalise(work[: s + sides], R[n, u], q[n, u : u + sides])
            for side in range(s, s + sides):
                rss[n] += _dot(work[side], work[side])


@step
def _free_floor(R: Array, q: Array, term: Array, rss: float, w: Array, x: Array) -> float:
    """A floor under |q - R x|^2 + term'x, and its minimiser in x. The value is w'(2 q - w), where 2 R'w = term.

    R and q are exact for columns that are off by UNIT of their length. That moves the residual, of which ``rss`` is
    the part outside R, by UNIT times the sizes of the terms that cancel in it. On a dependent column the value is
    minus infinity, unless a change within SURELY_DEPENDENT would make its linear term follow from the others'.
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
    floor = value - UNIT * residual * (2 * size + UNIT * residual / weakest)
    return floor if bounded and floor < np.inf else -np.inf


@step
def _boxed_floor(R: Array, q: Array, term: Array, rss: float, box: float, v: Array, x: Array) -> float:
    """A floor under |q - R x|^2 + term'x for |x| <= box. It moves x towards the minimiser by coordinate descent.

    For any v the value is at least v'(2 q - v) - box |term - 2 R'v|_1, so the descent need not have ended. Here v is
    the residual. The margin covers the rounding in those sums and in R, at any x in the box.
    """
    s, best = len(q), -np.inf
    for i in range(s - 1, -1, -1):
        x[i] = min(max(x[i], -box), box)
        v[i] = q[i]
        for a in range(i, s):
            v[i] -= R[i, a] * x[a]
    for sweep in range(2 * BOX_SWEEPS):  # even sweeps measure, odd ones move
        level, floor, squared, size, pulled = 0.0, 0.0, 0.0, 0.0, 0.0
        for i in range(s):
            slope, curvature = term[i], 0.0
            for a in range(i + 1):
                slope -= 2 * R[a, i] * v[a]
                curvature += 2 * R[a, i] ** 2
                size += abs(R[a, i]) * box
            level += v[i] ** 2 + term[i] * x[i]
            floor += v[i] * (2 * q[i] - v[i]) - abs(slope) * box
            squared, size, pulled = squared + v[i] ** 2, size + abs(q[i]), pulled + abs(term[i]) * box
            if sweep % 2 and curvature:
                moved = min(max(x[i] - slope / curvature, -box), box)
                for a in range(i + 1):
                    v[a] -= R[a, i] * (moved - x[i])
                x[i] = moved
            elif sweep % 2 and slope:
                x[i] = -box if slope > 0 else box
        if sweep % 2 == 0:
            residual = np.sqrt(rss + squared)
            best = max(best, floor - UNIT * (2 * residual * (size + residual) + pulled))
            if level - floor <= BOX_SETTLED * abs(level):
                break
    return best


@step
def _add_multipliers(R: Array, v: Array, x: Array, box: float, term: Array) -> float:
    """Add to ``term`` the g that balances the residual v where x is at the box, and return at least box |g|_1."""
    paid = 0.0
    for i in range(len(x)):
        if abs(x[i]) == box:
            balanced = 0.0
            for a in range(i + 1):
                balanced += 2 * R[a, i] * v[a]
            paid += box * (abs(balanced - term[i]) + UNIT * (abs(balanced) + abs(term[i])))
            term[i] = balanced
    return paid


@kernel("void(f8[:,:,:,::1], f8[:,:,::1], i4[:,::1], i8[::1], f8[:,::1], f8, f8[:,::1], f8[:,:,::1], f8[::1])")
def support_floors(
    R: Array, q: Array, slots: Array, first: Array, nu: Array, box: float, work: Array, x: Array, value: Array
) -> None:
    """Turn each rss in ``value`` into a floor under rss + sum_t |q_t - R_t x_t|^2 + nu_t'x_t in the box; write x.

    Support n takes its T linear terms from the rows of nu (tasks, p + 1) that start at first[n]. ``work`` (3, s) is
    scratch. If the box binds, its multipliers g give one more floor, since g'x - box |g|_1 <= 0 within it. That one
    does not suffer from a box that is far too wide for the other coefficients.
    """
    N, T, s = q.shape
    term, v, spare = work[0], work[1], work[2]
    for n in range(N):
        rss = value[n]
        for t in range(T):
            own, side, point = R[n, min(t, R.shape[1] - 1)], q[n, t], x[n, t]
            for i in range(s):
                term[i] = nu[first[n] + t, slots[n, i]]
            floor = _free_floor(own, side, term, rss, v, point)
            outside = floor == -np.inf and box < np.inf
            for i in range(s):
                outside |= abs(point[i]) > box
            if outside:
                floor = max(floor, _boxed_floor(own, side, term, rss, box, v, point))
                paid = _add_multipliers(own, v, point, box, term)
                floor = max(floor, _free_floor(own, side, term, rss, v, spare) - paid)
            value[n] += floor
