"""Lower bounds on the priced value of every support in a cell, without enumerating them."""

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from smtl_models.core.clock import overdue
from smtl_models.core.rounding import NO_FLOOR, UNIT, Floor, lowered
from smtl_models.core.validate import Array
from smtl_models.solvers.decomposition.cell import DEFLATION, Cell, Reduced, cheapest, projected
from smtl_models.solvers.decomposition.enumeration import deflated
from smtl_models.solvers.decomposition.kernels.relaxed import sweep_relaxation

MAX_CONDITION = 1e8  # of a unit-diagonal Gram matrix whose inverse is used
INVERSE_MARGIN = 1e-5  # relative error allowed for in that inverse
MAX_ROUNDS = 24
SWEEPS = 6
FASTEST_FALL = 0.6  # of the multiplier, in one round
SETTLED = 0.03  # the relaxation is solved when its duality gap is this fraction of the distance to the goal
SCALES = np.array([0.0, 0.1, 0.2, 0.35, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 1.0, 1.05])


def drop_bound(cell: Cell, reduced: Reduced, price: Array) -> Floor:
    """The value on all free features, plus the cost of the features that must go. Needs no box.

    Rank the features by the cost of dropping each alone. A support that keeps the first i and not the next is worth
    at least the full value plus that next cost, and pays the prices of those i. It is computed on the deflated Gram
    matrix, and only if that is conditioned well enough for INVERSE_MARGIN to cover the error in its inverse.
    """
    free = np.flatnonzero(cell.free)
    diagonal, value = deflated(reduced, free, len(free))
    if diagonal.min() <= 0:
        return NO_FLOOR
    costs, grams = np.zeros(len(free)), reduced.gram(free, free)
    sides = reduced.c[:, free].reshape(len(grams), -1, len(free))
    for gram, own, c in zip(grams, np.sqrt(diagonal), sides, strict=True):
        gram /= own[:, None] * own
        np.fill_diagonal(gram, 1.0)
        factor, failed = dpotrf(gram.T, lower=True, overwrite_a=True)
        if failed or overdue():
            return NO_FLOOR
        inverse = dtrtri(factor, lower=True, overwrite_c=True)[0]
        variances = np.einsum("ij,ij->j", inverse, inverse)
        if variances.sum() > MAX_CONDITION:
            return NO_FLOOR
        half = (c / own) @ inverse.T
        value -= np.vdot(half, half) * (1 + DEFLATION * np.sqrt(variances.sum()))
        costs += ((half @ inverse) ** 2).sum(axis=0) / variances
    order = np.argsort(-costs)
    costs, prices = np.append(costs[order] * (1 - INVERSE_MARGIN), 0.0), price[free[order]]
    extra = min(
        costs[i] + prices[:i].sum() + cheapest(prices[i + 1 :], cell.picks - i)
        for i in range(min(cell.picks, len(free)) + 1)
    )
    return lowered(value + extra + price[list(cell.held)].sum(), value, extra)


def cut_bound(cell: Cell, reduced: Reduced, price: Array, box: float, goal: float) -> Floor:
    """An outer-approximation cut, improved until it reaches ``goal`` or cannot. Needs alpha > 0 or a finite box.

    For any v, |r - Z x|^2 >= 2 v'r - v'v - 2 v'Z x. With u = Z'v - pull, what is left for a selected feature is
    at least -w_j, where w_j = max over |x| <= box of 2 u_j x - alpha x^2. So the cut holds however v was found.
    Here v is the residual of the perspective relaxation, whose limit on the picks has the multiplier mu.
    Each |u_j| is raised by its rounding error before w_j is taken, since a wide box or a small ridge magnifies it.
    """
    block, m, free = reduced.block, cell.picks, np.flatnonzero(cell.free)
    (U, p, rows), T = block.A.shape, len(block.b)
    base, prices = reduced.offset + price[list(cell.held)].sum(), price[free]
    left = np.maximum(reduced.left, DEFLATION * (block.diagonal + block.ridge))
    x, z, e, h = np.zeros((T, p)), np.zeros(p), reduced.r.copy(), np.zeros((T, len(cell.held)))
    pull, v, slope = reduced.pull[:, free], reduced.r, (reduced.c + reduced.pull)[:, free]
    best, mu, lengths = NO_FLOOR, np.inf, np.sqrt(block.diagonal[:, free])
    for _ in range(MAX_ROUNDS):
        merit = _gains(slope - pull, block.alpha, box) - prices
        top = np.argpartition(-merit, min(2 * m, len(free) - 1))[: 2 * m]
        along, length = float(np.vdot(v, reduced.r)), float(np.vdot(v, v))
        trial = np.sort(_gains(SCALES[:, None, None] * slope[:, top] - pull[:, top], block.alpha, box) - prices[top])
        scale = SCALES[np.argmax(SCALES * (2 * along - SCALES * length) - np.maximum(trial[:, -m:], 0).sum(axis=1))]
        error = reduced.doubt * lengths * (scale * np.sqrt(length) + reduced.carried) + UNIT * np.abs(pull)
        picked = cheapest(prices - _gains(np.abs(scale * slope - pull) + error, block.alpha, box), m)
        size = scale * (2 * abs(along) + scale * length) + abs(picked) + abs(base)
        size += scale * np.sqrt(length) * np.linalg.norm(reduced.r)
        best = max(best, lowered(base + scale * (2 * along - scale * length) + picked - 2 * reduced.doubt * size))
        if best >= goal or best == NO_FLOOR or overdue():
            break
        used = z.sum()
        relaxed = _relaxed_value(reduced, price, x, z, v, min(1.0, m / used) if used else 1.0) + base
        if relaxed < goal and relaxed - best <= max(SETTLED * (goal - best), 0.3 * (goal - relaxed)):
            break
        if mu == np.inf:
            mu = max(merit.max(), 0.0)
        mu *= min(max((used / m) ** 1.5, FASTEST_FALL), 1.3)
        active = free[(merit > 0.85 * mu) | (z[free] > 0)]
        sweep_relaxation(
            block.A,
            reduced.W,
            left,
            reduced.pull,
            price + mu,
            active,
            block.alpha,
            box,
            SWEEPS,
            x,
            z,
            e,
            h,
            np.empty(T),
        )
        v = projected(reduced.Q, e)
        slope = (v.reshape(U, T // U, -1)[:, :, :rows] @ block.A.transpose(0, 2, 1)).reshape(T, p)[:, free]
    return best


def _gains(u: Array, alpha: float, box: float) -> Array:
    """w, summed over the tasks (the last axis but one)."""
    size = np.abs(u)
    x = np.minimum(size / alpha, box) if alpha else box
    return (x * (2 * size - alpha * x)).sum(axis=-2)


def _relaxed_value(reduced: Reduced, price: Array, x: Array, z: Array, v: Array, shrink: float) -> float:
    """The relaxation's objective, less its constant, at shrink * (x, z). No cut can do better than that."""
    on = np.flatnonzero(z)
    residual = shrink * v + (1 - shrink) * reduced.r
    linear = (2 * reduced.pull[:, on] * x[:, on] + reduced.block.alpha * x[:, on] ** 2 / z[on]).sum() + price[on] @ z[
        on
    ]
    return float(np.vdot(residual, residual) + shrink * linear)
