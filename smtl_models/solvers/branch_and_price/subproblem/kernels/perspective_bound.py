"""The perspective bound at each node, at the residual that coordinate descent on the perspective relaxation has
reached.

The node's value is at least base + sum_t (|r_t - Z_t x_t|^2 + 2 half_nu_t'x_t + sum_j d_tj x_tj^2), plus its
multipliers pi. The descent only searches: the bound holds at any residual, and bounds/perspective.py says why.
"""

from typing import NamedTuple

import numpy as np
from numba import float64, int64, typeof, uint64

from smtl_models.core.rounding import ROUNDOFF
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.subproblem.kernels.stack import (
    FIXED,
    WORK,
    Stack,
    largest,
    no_stack,
    prune,
    take_out,
)
from smtl_models.solvers.runtime.jit import kernel, step

SWEEPS = 3  # in a round, between two bounds
ROUNDS = 8
FAR_FEWER = 4  # times as many features are free as active: then rounds go on among the active ones until they settle
CONTENDER = 0.85  # of the multiplier: a feature with less merit is not swept
SETTLED = 0.03  # the relaxation is solved when its duality gap is this share of the distance to the cutoff,
HOPELESS = 0.6  # or this share of its own shortfall, in a dive
TINY = 1e-200
FIRST_ROUNDS = 40  # at a node with no parent to start from
NODE_WORK = 300_000_000  # past which a node gets no further round, so that the clock is looked at
ROOT_STEPS = 10  # in finding one feature's share
FASTEST_FALL, FASTEST_RISE = 0.7, 1.3  # of the multiplier, in one sweep


class Relaxation(NamedTuple):
    Z: Array  # (U, q, rows); task t has Z[min(t, U - 1)]
    target: Array  # (T, rows) r; no tasks if it is not in use
    half_nu: Array  # (q, T)
    ridge: Array  # (q, T) d
    curvature: Array  # (q, T) about |Z_j|^2, and positive
    error: Array  # (q, T) in Z_j'v, for each unit of |v| + shift_norm
    signs: Array  # (2, q)
    box: float
    base: float
    error_bound: float
    shift_norm: float
    x: Array  # (levels, q, T)
    z: Array  # (levels, q) the share of each feature that is selected
    v: Array  # (levels, T, rows) the residual
    multiplier: Array  # (levels,) on the budget; negative before the first descent
    merit: Array  # (q,) each feature's gain at the last bound, less its pi
    sensitivity: Array  # (q, U) summed over the nodes: how much a larger d would have raised their bounds
    active: Array  # (q,) scratch
    slope: Array  # (T,) scratch
    hopeless: float


def new_relaxation(
    Z: Array,
    target: Array,
    half_nu: Array,
    ridge: Array,
    error: Array,
    signs: Array,
    box: float,
    base: float,
    error_bound: float,
    shift_norm: float,
    levels: int,
) -> Relaxation:
    """At x = 0. ``half_nu`` is (T, q), and ``ridge`` and ``error`` are (U, q)."""
    (U, q, _), T = Z.shape, len(target)
    own = np.minimum(np.arange(T), U - 1)
    curvature = np.maximum(np.einsum("ujr,ujr->uj", Z, Z), np.maximum(error**2, TINY))
    given = map(np.ascontiguousarray, (Z, target, half_nu.T, ridge[own].T, curvature[own].T, error[own].T, signs))
    scalars = map(float, (box, base, error_bound, shift_norm))
    point = np.zeros((levels, q, T)), np.zeros((levels, q)), np.tile(target, (levels, 1, 1)), np.full(levels, -1.0)
    notes = np.full(q, -np.inf), np.zeros((q, U)), np.zeros(q, dtype=np.int64), np.zeros(T)
    return Relaxation._make([*given, *scalars, *point, *notes, HOPELESS])


def no_relaxation() -> Relaxation:
    none = np.empty((0, 0))
    return new_relaxation(np.empty((0, 0, 0)), none, none, none, none, none, 0.0, 0.0, 0.0, 0.0, 0)


@step
def _dot(left: Array, right: Array) -> float:
    total = 0.0
    for i in range(uint64(len(left))):
        total += left[i] * right[i]
    return total


@step
def move(relaxation: Relaxation, h: int, j: int, share: float) -> None:
    """Give feature j this share, with the best coefficients for `slope`, and keep the residual in step."""
    box, x, v = relaxation.box, relaxation.x[h, j], relaxation.v[h]
    relaxation.z[h, j] = share
    for t in range(len(x)):
        new = 0.0
        if share > 0:
            ratio = relaxation.slope[t] / (relaxation.curvature[j, t] * share + relaxation.ridge[j, t])
            new = share * min(max(ratio, -box), box)
        change, x[t] = new - x[t], new
        if change:
            column = relaxation.Z[min(t, len(relaxation.Z) - 1), j]
            for i in range(uint64(len(column))):
                v[t, i] -= change * column[i]


@step
def _best_share(g: Array, curvature: Array, ridge: Array, box: float, cost: float) -> tuple[float, float]:
    """The best z_j, given the slopes g (T,) that the feature meets at x_j = 0; and how fast it falls with the cost."""
    if cost <= 0:
        return 1.0, 0.0
    if len(g) == 1:  # x / z settles at `ratio`, and the slope at which that pays is `entry`
        ratio = min(box, np.sqrt(cost / ridge[0]))
        entry = (cost / ratio + ridge[0] * ratio) / 2
        share = (abs(g[0]) - entry) / (curvature[0] * ratio)
        if not 0 < share < 1:
            return 1.0 * (share > 0), 0.0
        stiffening = 1 + curvature[0] * share / ridge[0] if ratio < box else 1.0
        return share, stiffening / (2 * curvature[0] * ratio * ratio)
    low, high, share, fall = 0.0, 1.0, 0.0, 0.0
    for _ in range(ROOT_STEPS):  # Newton's method on gain^(-1/2), which is nearly linear in the share
        gain, fall = 0.0, 0.0
        for t in range(len(g)):
            stiffness = curvature[t] * share + ridge[t]
            ratio = min(box, abs(g[t]) / stiffness) if g[t] else 0.0
            gain += ratio * (2 * (abs(g[t]) - curvature[t] * ratio * share) - ridge[t] * ratio)
            fall += 2 * curvature[t] * ratio * ratio * (ridge[t] / stiffness if 0 < ratio < box else 1.0)
        if share == (1.0 if gain > cost else 0.0):
            return share, 0.0
        if abs(gain - cost) < 1e-3 * cost:
            break
        low, high = (share, high) if gain > cost else (low, share)
        share = min(share + 2 * gain * (np.sqrt(gain / cost) - 1) / fall, 1.0)
        if not low < share <= high:
            share = (low + high) / 2
    return share, 1 / fall if fall > 0 else 0.0


@step
def _sweep(relaxation: Relaxation, pi: Array, h: int, budget: int, active: Array) -> None:
    """One pass over the active features, of which the first h are fixed in. Then move the multiplier on the budget."""
    multiplier, excess, give, g = relaxation.multiplier[h], -1.0 * budget, 0.0, relaxation.slope
    for i in range(len(active)):
        j = active[i]
        for t in range(len(g)):
            slope = _dot(relaxation.Z[min(t, len(relaxation.Z) - 1), j], relaxation.v[h, t])
            slope += relaxation.curvature[j, t] * relaxation.x[h, j, t] - relaxation.half_nu[j, t]
            g[t] = min(max(slope, relaxation.signs[0, j]), relaxation.signs[1, j])
        cost = 0.0 if i < h else pi[j] + multiplier
        share, rate = _best_share(g, relaxation.curvature[j], relaxation.ridge[j], relaxation.box, cost)
        move(relaxation, h, j, share)
        excess, give = excess + share * (i >= h), give + rate
    if excess:
        wanted = multiplier + excess / give
        relaxation.multiplier[h] = min(max(wanted, FASTEST_FALL * multiplier), FASTEST_RISE * multiplier)


@step
def _gain(relaxation: Relaxation, v: Array, j: int, length: float) -> float:
    """At least the largest 2 u x - d x^2 within the limits, summed over the tasks, where u = Z_j'v - half_nu_j."""
    gain = 0.0
    for t in range(len(v)):
        half_nu, ridge = relaxation.half_nu[j, t], relaxation.ridge[j, t]
        u = _dot(relaxation.Z[min(t, len(relaxation.Z) - 1), j], v[t]) - half_nu
        error = relaxation.error[j, t] * length + ROUNDOFF * abs(half_nu)
        size = max(min(u + error, relaxation.signs[1, j]), -max(u - error, relaxation.signs[0, j]))
        if size > 0:
            x = min(size / ridge, relaxation.box)
            gain += x * (2 * size - ridge * x) if x < np.inf else np.inf
    return gain


@step
def _dual_bound(relaxation: Relaxation, stack: Stack, h: int, budget: int, members: Array) -> float:
    """The dual bound at level h's residual, if only ``members`` were free.

    It leaves their merits, and in ``stack.top`` the budget + 1 largest, or zeros.
    """
    v = relaxation.v[h]
    stack.tally[WORK] += (h + len(members)) * len(v) * (13 + v.shape[1] // 4)
    squared, along, whole, gains = 0.0, 0.0, 0.0, 0.0
    for t in range(len(v)):
        r = relaxation.target[t]
        squared, along, whole = squared + _dot(v[t], v[t]), along + _dot(v[t], r), whole + _dot(r, r)
    length = np.sqrt(squared)
    for i in range(h + len(members)):
        j = stack.chosen[i] if i < h else members[i - h]
        gain = _gain(relaxation, v, j, length + relaxation.shift_norm)
        relaxation.merit[j] = gain * (1 + ROUNDOFF) - stack.pi[j]
        gains += gain if i < h else 0.0
    largest(relaxation.merit, members, 1.0, 0.0, stack.top[: budget + 1])
    for i in range(budget):
        gains += stack.top[i]
    terms = length * (2 * np.sqrt(whole) + length) + gains + abs(relaxation.base) + abs(stack.paid[h])
    bound = relaxation.base + stack.paid[h] + 2 * along - squared - gains - 2 * relaxation.error_bound * terms
    return bound if bound < np.inf else -np.inf


@step
def _settled(
    relaxation: Relaxation, stack: Stack, h: int, budget: int, active: Array, bound: float, cutoff: float
) -> bool:
    """Whether the bound is near the relaxation's objective, which it cannot pass, and that is short of the cutoff."""
    value, excess = relaxation.base + stack.paid[h], -1.0 * budget
    for t in range(len(relaxation.target)):
        value += _dot(relaxation.v[h, t], relaxation.v[h, t])
    for i in range(len(active)):
        j = active[i]
        x, z = relaxation.x[h, j], relaxation.z[h, j]
        for t in range(len(x) if z else 0):
            value += x[t] * (2 * relaxation.half_nu[j, t] + relaxation.ridge[j, t] * x[t] / z)
        if i >= h:
            value, excess = value + stack.pi[j] * z, excess + z
    value += max(excess, 0.0) * max(relaxation.multiplier[h], stack.top[budget - 1])  # for the excess over the budget
    return value < cutoff and value - bound <= max(SETTLED * (cutoff - bound), relaxation.hopeless * (cutoff - value))


@step
def _list_active(relaxation: Relaxation, stack: Stack, h: int) -> int:
    """List the fixed features, and the free ones that are in use or nearly worth their cost. Returns how many."""
    active, count, near = relaxation.active, h, CONTENDER * relaxation.multiplier[h]
    for i in range(h):
        active[i] = stack.chosen[i]
    for i in range(stack.free[h] - 1, -1, -1):
        j = stack.members[h, i]
        if relaxation.z[h, j] > 0 or relaxation.merit[j] > near:
            active[count] = j
            count += 1
    return count


@step
def _shuffle(features: Array, seed: int) -> None:
    """Descent in a fixed order crawls on correlated features."""
    for i in range(1, len(features)):
        seed = (seed * 1103515245 + 12345) & 0x7FFFFFFF
        other = seed * (i + 1) >> 31
        features[i], features[other] = features[other], features[i]


@step
def _fix(relaxation: Relaxation, stack: Stack, h: int, budget: int, bound: float, cutoff: float) -> None:
    """Raise the down bounds, and take out each feature whose entry alone lifts the bound to the cutoff.

    Without feature j the bound gains its merit, less that of the best feature left out. With j it gains the merit of
    the worst feature counted, less its own. Both differences are far smaller than the terms of the bound's margin.
    """
    worst_in, best_out = stack.top[budget - 1], stack.top[budget]
    for i in range(stack.free[h] - 1, -1, -1):
        j = stack.members[h, i]
        merit, x, z = relaxation.merit[j], relaxation.x[h, j], relaxation.z[h, j]
        stack.down_bound[h, j] = max(stack.down_bound[h, j], bound + max(merit - best_out, 0.0))
        branch_score = 0.0
        for t in range(len(x) if z else 0):
            branch_score += (relaxation.curvature[j, t] + relaxation.ridge[j, t]) * x[t] * x[t]
            relaxation.sensitivity[j, min(t, len(relaxation.Z) - 1)] += (
                relaxation.ridge[j, t] * x[t] * x[t] * (1 / z - 1)
            )
        stack.branch_score[j] = branch_score if branch_score else -1 / (1 + max(merit, 0.0))
        entry = bound + (worst_in - merit) * (1 - ROUNDOFF)
        if entry >= cutoff:
            prune(stack, h, j, np.int64(FIXED), entry)
            move(relaxation, h, j, 0.0)
            take_out(stack, h, i)


@kernel(lambda: (typeof(no_relaxation()), typeof(no_stack()), int64, int64, float64))
def bound_by_perspective(relaxation: Relaxation, stack: Stack, h: int, budget: int, cutoff: float) -> None:
    """Raise level h's bound until it reaches the cutoff or cannot, and then fix what features the last bound can."""
    limit, bound, members = stack.tally[WORK] + NODE_WORK, -np.inf, stack.members[h, : stack.free[h]]
    for rounds_left in range(FIRST_ROUNDS if relaxation.multiplier[h] < 0 else ROUNDS, 0, -1):
        active, started = relaxation.active[: _list_active(relaxation, stack, h)], relaxation.multiplier[h] >= 0
        for _ in range(SWEEPS * started):
            _shuffle(active[h:], stack.tally[WORK])
            _sweep(relaxation, stack.pi, h, budget, active)
            stack.tally[WORK] += len(active) * (30 + len(relaxation.target) * (16 + relaxation.target.shape[1] // 2))
        if started and rounds_left > 1 and FAR_FEWER * len(active) < len(members):
            hope = _dual_bound(relaxation, stack, h, budget, active[h:])
            if hope < cutoff and not _settled(relaxation, stack, h, budget, active, hope, cutoff):
                continue
        bound = _dual_bound(relaxation, stack, h, budget, members)
        stack.bound[h] = max(stack.bound[h], bound)
        if bound >= cutoff or bound == -np.inf or stack.tally[WORK] > limit:
            break
        relaxation.multiplier[h] = max(relaxation.multiplier[h], stack.top[budget] / 2 if started else stack.top[0])
        if started and _settled(relaxation, stack, h, budget, active, bound, cutoff):
            break
    if -np.inf < bound < cutoff and budget:
        _fix(relaxation, stack, h, budget, bound, cutoff)


@step
def inherit(relaxation: Relaxation, stack: Stack, h: int) -> None:
    """Start level h + 1 from level h's point."""
    relaxation.multiplier[h + 1] = relaxation.multiplier[h]
    for i in range(h + stack.free[h]):
        j = stack.chosen[i] if i < h else stack.members[h, i - h]
        relaxation.z[h + 1, j] = relaxation.z[h, j]
        for t in range(len(relaxation.target)):
            relaxation.x[h + 1, j, t] = relaxation.x[h, j, t]
    for t in range(len(relaxation.target)):
        for i in range(relaxation.v.shape[2]):
            relaxation.v[h + 1, t, i] = relaxation.v[h, t, i]
