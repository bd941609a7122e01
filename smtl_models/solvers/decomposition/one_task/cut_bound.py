"""The cut bound: an outer-approximation cut at the perspective relaxation's residual. It needs a ridge or a box.

For any v, |r - Z x|^2 >= 2 v'r - v'v - 2 v'Z x. With u = Z'v - pull, what is left for a selected feature is at least
-w_j, where w_j is the largest 2 u_j x - alpha x^2 for |x| <= box, with x of the right sign. So a cut holds however
v was found, and the relaxation is only a way to find a good one.
"""

import numpy as np

from smtl_models.core.clock import overdue
from smtl_models.core.gain import best_gain
from smtl_models.core.rounding import NO_FLOOR, UNIT, Floor, lowered
from smtl_models.core.validate import Array
from smtl_models.solvers.decomposition.cell import Cell, cheapest
from smtl_models.solvers.decomposition.one_task.kernels.relaxation import sweep_relaxation
from smtl_models.solvers.decomposition.one_task.reduced import DEFLATION, Reduced, projected

MAX_ROUNDS = 24
SWEEPS = 6
FASTEST_FALL, FASTEST_RISE = 0.6, 1.3  # of the multiplier, in one round
CONTENDER = 0.85  # of the multiplier: a feature with less merit is not swept
SETTLED = 0.03  # the relaxation is solved when its duality gap is this fraction of the distance to the goal,
HOPELESS = 0.3  # or this fraction of its own shortfall
SCALES = np.array([0.0, 0.1, 0.2, 0.35, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 1.0, 1.05])  # tried on the residual
EVERY = slice(None)


def cut_floor(cell: Cell, reduced: Reduced, price: Array, box: float, goal: float) -> Floor:
    """Under the priced value of every support in the cell; improved until it reaches ``goal`` or cannot."""
    relaxation, best = _Relaxation(cell, reduced, price, box), NO_FLOOR
    for _ in range(MAX_ROUNDS):
        merit = relaxation.merit()
        best = max(best, relaxation.cut(relaxation.best_scale(merit)))
        if best >= goal or best == NO_FLOOR or overdue():
            break
        ceiling = relaxation.value()
        if ceiling < goal and ceiling - best <= max(SETTLED * (goal - best), HOPELESS * (goal - ceiling)):
            break
        relaxation.improve(merit)
    return best


def first_cut(cell: Cell, reduced: Reduced, price: Array, box: float) -> Floor:
    """The cut at the residual of the held features."""
    return _Relaxation(cell, reduced, price, box).cut(1.0)


class _Relaxation:
    """A point (x, z) of the perspective relaxation, its residual v, and the multiplier on the number of picks."""

    def __init__(self, cell: Cell, reduced: Reduced, price: Array, box: float) -> None:
        self.reduced, self.block, self.price, self.box = reduced, reduced.block, price, box
        self.picks, self.free = cell.picks, np.flatnonzero(cell.free)
        self.base = reduced.offset + price[list(cell.held)].sum()
        self.prices, self.pull = price[self.free], reduced.pull[:, self.free]
        self.lengths = np.sqrt(self.block.diagonal[:, self.free])
        self.curvature = np.maximum(reduced.left, DEFLATION * (self.block.diagonal + self.block.ridge))
        self.x, self.z, self.multiplier = np.zeros(reduced.c.shape), np.zeros(self.block.p), np.inf
        self.unprojected, self.along_held = reduced.r.copy(), np.zeros((len(self.x), len(cell.held)))
        self.v, self.slope = reduced.r, (reduced.c + reduced.pull)[:, self.free]  # Z'v

    def merit(self) -> Array:
        """Each free feature's gain at v, less its price."""
        return self._gains(self.slope - self.pull) - self.prices

    def best_scale(self, merit: Array) -> float:
        """The multiple of v with the best cut, judged on the features with most merit."""
        top = np.argpartition(-merit, min(2 * self.picks, len(merit) - 1))[: 2 * self.picks]
        merits = np.sort(
            self._gains(SCALES[:, None, None] * self.slope[:, top] - self.pull[:, top], top) - self.prices[top]
        )
        loss = SCALES * (2 * np.vdot(self.v, self.reduced.r) - SCALES * np.vdot(self.v, self.v))
        return float(SCALES[np.argmax(loss - np.maximum(merits[:, -self.picks :], 0).sum(axis=1))])

    def cut(self, scale: float) -> Floor:
        """The cut at scale v. Each |u_j| is first raised by its error, which a wide box or a small ridge magnifies."""
        reduced, length = self.reduced, scale * np.linalg.norm(self.v)
        error = reduced.doubt * self.lengths * (length + reduced.carried) + UNIT * np.abs(self.pull)
        picked = cheapest(self.prices - self._gains(scale * self.slope - self.pull, error=error), self.picks)
        loss = 2 * scale * np.vdot(self.v, reduced.r) - length**2
        terms = length * (2 * np.linalg.norm(reduced.r) + length) + abs(picked) + abs(self.base)
        return lowered(self.base + loss + picked - 2 * reduced.doubt * terms)

    def value(self) -> float:
        """The relaxation's objective, with the point shrunk to the picks allowed. No cut can do better than that."""
        on, shrink = np.flatnonzero(self.z), self.picks / max(self.z.sum(), self.picks)
        x, z, residual = self.x[:, on], self.z[on], shrink * self.v + (1 - shrink) * self.reduced.r
        linear = (2 * self.reduced.pull[:, on] * x + self.block.alpha * x**2 / z).sum() + self.price[on] @ z
        return float(self.base + np.vdot(residual, residual) + shrink * linear)

    def improve(self, merit: Array) -> None:
        """Move the multiplier towards using all the picks, descend, and take the new residual."""
        block, reduced = self.block, self.reduced
        if self.multiplier == np.inf:
            self.multiplier = max(merit.max(), 0.0)
        self.multiplier *= min(max((self.z.sum() / self.picks) ** 1.5, FASTEST_FALL), FASTEST_RISE)
        active = self.free[(merit > CONTENDER * self.multiplier) | (self.z[self.free] > 0)]
        data = block.A, reduced.W, self.curvature, reduced.pull, block.signs, self.price + self.multiplier
        point = self.x, self.z, self.unprojected, self.along_held
        sweep_relaxation(*data, active, block.alpha, self.box, SWEEPS, *point, np.empty(len(self.x)))
        U, p, rows = block.A.shape
        self.v = projected(reduced.Q, self.unprojected)
        self.slope = (self.v.reshape(U, -1, self.v.shape[1])[:, :, :rows] @ block.A.mT).reshape(-1, p)[:, self.free]

    def _gains(self, u: Array, among: Array | slice = EVERY, error: Array | float = 0.0) -> Array:
        """w, summed over the tasks (the last axis but one), for slopes that may be off by ``error``."""
        if self.block.signed:
            low, high = self.block.signs[:, self.free[among]]
            size = np.maximum(np.clip(u + error, low, high), -np.clip(u - error, low, high))
        else:
            size = np.abs(u) + error
        return best_gain(size, self.block.alpha, self.box).sum(axis=-2)
