"""Lower bounds on supports whose coefficients have limits: a box, or signs."""

import numpy as np

from smtl_models.core.rounding import ROUNDOFF
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.subproblem.kernels.supports import (
    dot,
    dragged_gain,
    free_bound,
    orthogonalise,
    term_on_dependent,
)
from smtl_models.solvers.runtime.jit import kernel, step

BOX_SWEEPS = 200
FACES_A_FEATURE = 4
SETTLED = 1e-12


@step
def _boxed_bound(
    R: Array, q: Array, term: Array, rss: float, u: float, low: Array, high: Array, v: Array, x: Array
) -> float:
    """A lower bound on |q - R x|^2 + term'x within finite limits. Coordinate descent moves x, and its residual v.

    For any v the value is at least v'(2 q - v) plus the least of (term - 2 R'v)'x, so the descent need not have
    ended. Here v is the residual. The margin covers the rounding in those sums and in R, at any x in the box.
    """
    s, best = len(q), -np.inf
    for sweep in range(2 * BOX_SWEEPS):  # even sweeps measure, odd ones move
        level, bound, squared, size, pulled = 0.0, 0.0, 0.0, 0.0, 0.0
        for i in range(s):
            slope, curvature, box = term[i], 0.0, max(-low[i], high[i])
            for a in range(i + 1):
                slope -= 2 * R[a, i] * v[a]
                curvature += 2 * R[a, i] ** 2
                size += abs(R[a, i]) * box
            level += v[i] ** 2 + term[i] * x[i]
            bound += v[i] * (2 * q[i] - v[i]) + min(slope * low[i], slope * high[i])
            squared, size, pulled = squared + v[i] ** 2, size + abs(q[i]), pulled + abs(term[i]) * box
            if sweep % 2 and curvature:
                moved = min(max(x[i] - slope / curvature, low[i]), high[i])
                for a in range(i + 1):
                    v[a] -= R[a, i] * (moved - x[i])
                x[i] = moved
            elif sweep % 2 and slope:
                x[i] = low[i] if slope > 0 else high[i]
        if sweep % 2 == 0:
            residual = np.sqrt(rss + squared)
            best = max(best, bound - u * (2 * residual * (size + residual) + pulled))
            if level - bound <= SETTLED * abs(level):
                break
    return best


@step
def _residual(R: Array, q: Array, x: Array, v: Array) -> None:
    for i in range(len(q)):
        v[i] = q[i]
        for a in range(i, len(q)):
            v[i] -= R[i, a] * x[a]


@step
def _step_on_face(R: Array, active: Array, v: Array, work: Array, move: Array) -> None:
    """``move`` gets the least-squares fit of v on the columns that are not ``active``. ``work`` is (2 s + 2, s)."""
    s = len(v)
    columns, triangle, side = work[: s + 1], work[s + 1 : 2 * s + 1], work[2 * s + 1 :]
    for i in range(s):
        for a in range(s):
            columns[i, a], triangle[i, a] = 0.0 if active[i] else R[a, i], 0.0
        columns[s, i] = v[i]
    orthogonalise(columns, triangle, side)
    for i in range(s - 1, -1, -1):
        rest = side[0, i]
        for a in range(i + 1, s):
            rest -= triangle[i, a] * move[a]
        move[i] = rest / triangle[i, i] if triangle[i, i] else 0.0


@step
def _minimise_within(R: Array, target: Array, low: Array, high: Array, x: Array, work: Array) -> None:
    """Move x to the least |target - R x| within the limits, by an active-set method. It proves nothing."""
    s, active, v, move = len(x), work[0], work[1], work[2]
    for i in range(s):
        active[i] = not low[i] < x[i] < high[i]
        x[i] = min(max(x[i], low[i]), high[i]) if active[i] else 0.0  # a huge start would leave its rounding behind
    for _ in range(FACES_A_FEATURE * s):
        _residual(R, target, x, v)
        _step_on_face(R, active, v, work[3:], move)
        length, blocker = 1.0, -1
        for i in range(s):
            if not low[i] <= x[i] + length * move[i] <= high[i]:
                length, blocker = ((high[i] if move[i] > 0 else low[i]) - x[i]) / move[i], i
        for i in range(s):
            x[i] = min(max(x[i] + length * move[i], low[i]), high[i])
        if blocker >= 0:
            x[blocker], active[blocker] = high[blocker] if move[blocker] > 0 else low[blocker], 1.0
            continue
        _residual(R, target, x, v)
        most, freed = SETTLED**2 * dot(v, v), -1
        for i in range(s):
            descent, squared = 0.0, 0.0
            for a in range(i + 1):
                descent, squared = descent + R[a, i] * v[a], squared + R[a, i] ** 2
            if active[i] and (descent > 0) == (x[i] == low[i]) and descent**2 > most * squared:
                most, freed = descent**2 / squared, i
        if freed < 0:
            return
        active[freed] = 0.0


@step
def _add_multipliers(R: Array, v: Array, x: Array, low: Array, high: Array, term: Array) -> float:
    """Add to ``term`` the g that balances the residual v where x presses on a limit. Returns at least the most g'x."""
    paid = 0.0
    for i in range(len(x)):
        balanced = 0.0
        for a in range(i + 1):
            balanced += 2 * R[a, i] * v[a]
        if x[i] == (high[i] if balanced > term[i] else low[i]):
            paid += abs(x[i]) * (abs(balanced - term[i]) + ROUNDOFF * (abs(balanced) + abs(term[i])))
            term[i] = balanced
    return paid


@step
def _unbalanced(R: Array, w: Array, term: Array, x: Array, u: float, box: float) -> float:
    """What dependent columns can gain from the part of their linear terms that `free_bound`, with this w, let pass.

    It leaves their coefficients at zero, while limits make them work: anywhere in the box, if x presses on that.
    """
    pressed, gain = False, 0.0
    for i in range(len(x)):
        pressed |= abs(x[i]) == box
    for i in range(len(x)):
        if not R[i, i]:
            rest, size = term[i] / 2, 0.0
            for a in range(i):
                rest, size = rest - R[a, i] * w[a], size + abs(R[a, i] * w[a])
            gain += 2 * (abs(rest) + u * size) * (box if pressed else 2 * abs(x[i]))
    return gain


@kernel(
    "void(f8[:,:,:,::1], f8[:,:,::1], i4[:,::1], i8[::1], f8[:,::1], f8[:,::1], f8, f8, "
    "f8[:,::1], f8[:,:,::1], f8[::1])"
)
def limited_bounds(
    R: Array,
    q: Array,
    indices: Array,
    first: Array,
    nu: Array,
    limits: Array,
    u: float,
    reach: float,
    work: Array,
    x: Array,
    value: Array,
) -> None:
    """`free_bounds` within ``limits`` (2, p + 1). ``work`` is (2 s + 9, s).

    Where limits bind, their multipliers g give a lower bound, since g'x is no more than it is at the limits. Dependent
    columns in a box need `_boxed_bound`.
    """
    N, T, s = q.shape
    term, low, high, v, spare = work[0], work[1], work[2], work[3], work[4]
    for n in range(N):
        rss = value[n]
        for t in range(T):
            own, side, point = R[n, min(t, R.shape[1] - 1)], q[n, t], x[n, t]
            for i in range(s):
                j = indices[n, i]
                term[i], low[i], high[i] = nu[first[n] + t, j], limits[0, j], limits[1, j]
            boxed, dragged = limits[1, -1] < np.inf, term_on_dependent(own, term, spare)
            bound = free_bound(own, side, term, rss, u, v, point)
            bound -= dragged_gain(own, v, term, u, reach) if dragged else 0.0
            outside = boxed and (dragged or bound == -np.inf)
            for i in range(s):
                outside |= not low[i] <= point[i] <= high[i]
                v[i] = side[i] - v[i]  # the linear term, as a change of the target
            if outside:
                _minimise_within(own, v, low, high, point, work[4:])
                _residual(own, side, point, v)
                if boxed:
                    bound = max(bound, _boxed_bound(own, side, term, rss, u, low, high, v, point))
                paid = _add_multipliers(own, v, point, low, high, term)
                active = free_bound(own, side, term, rss, u, v, spare) - paid
                active -= dragged_gain(own, v, term, u, reach) if dragged else 0.0
                bound = max(bound, active - _unbalanced(own, v, term, point, u, limits[1, -1]))
            value[n] += bound
