"""Looking for the residuals and multipliers at which the feature dual is highest. Nothing here proves anything.

Each feature's largest w_j is taken over a grid of means and smoothed by a logarithmic barrier, and each task's
max(0, .) by a hyperbola. The Hessian is then a block for each task plus a few directions for each feature.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from smtl_models.core.linalg import product, solve
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.root_bounds.feature_dual.dual import FeatureDual
from smtl_models.solvers.branch_and_price.subproblem.stacked_data import StackedData

GRID = (5, 8)  # means for each feature, at least and at most
WIDE = 3.0  # times the mean at which a feature alone is as long as the target: two limits past this count as none,
FAR = 1e3  # and so is one past this
SLIGHT_RIDGE = 1e-4  # of a feature's curvature: a larger ridge limits its mean
WORKING_FEATURES = 600
MAX_DIRECTIONS = 300
FELT = 0.02  # a direction is left out if it adds less than this to the blocks' curvature
TASK_BARRIER = 3.0  # the tasks' smoothing together, in units of the feature's
BACKTRACKS = 12
LEVEL_STEPS = 6


class Smoothed:
    """The smoothed bound for means within ``limits``, and a point (``v``, ``mu``) that ascends it.

    Where a mean is as good as unlimited, the residuals stay orthogonal to its stacked column. ``use`` (q, K) has the
    relaxation's probabilities that a task uses a feature. A step looks at the features of ``stacked``, those nearest to
    use.
    """

    def __init__(self, stacked: StackedData, v: Array, mu: Array, limits: Array, barrier: float) -> None:
        self.stacked, self.problem, self.K = stacked, stacked.problem, len(mu)
        self.mu, self.barrier, self._limits, q = mu, barrier, limits, len(stacked.features)
        reach = limits * [[-1], [1]] * stacked.pooled_lengths / np.sqrt(stacked.empty)
        unridged = self.K * self.problem.alpha < SLIGHT_RIDGE * stacked.pooled_lengths**2
        self._unlimited = unridged & ((reach.min(axis=0) > WIDE) | (reach.max(axis=0) > FAR))
        self.span = stacked.span(self._unlimited)
        self.v, self.use = self.span.removed(v), np.zeros((q, self.K))
        self.grid, self.ends = np.empty(0), limits
        inner = 0 if self.problem.common_support else int(np.clip(self.K // 2, *GRID))
        self._inner, self._weight = np.full((q, inner), np.nan), np.zeros((q, inner))

    @property
    def task_barrier(self) -> float:
        return float(TASK_BARRIER * self.barrier / np.sqrt(self.K))

    @np.errstate(all="ignore")  # a trial that overflows is turned down like any other
    def step(self, feature_dual: FeatureDual) -> float:
        """One damped step from ``feature_dual``, which is at the present point. Returns the gain that it promised."""
        whole, near = feature_dual.stacked, np.sort(np.argsort(-feature_dual.appeal(self._limits))[:WORKING_FEATURES])
        self.stacked = replace(whole, features=whole.features[near], A=whole.A[:, near])
        self._renew_grid(feature_dual, near)
        here = _Point(self, self.v, self.mu)
        gradient = here.gradient()
        try:
            direction = here.direction(gradient)
        except np.linalg.LinAlgError:  # the data's scales are too far apart for Newton's method
            return 0.0
        if not (promised := float(np.vdot(gradient, direction))) > 0:
            return 0.0
        self.use[:] = 0.0
        self.use[near], self._weight[near] = here.mean_use, here.weight[:, 1 : 1 + self._inner.shape[1]]
        length = 0.9 / max(0.9, (-direction[:, -1] / self.mu).max())
        for _ in range(BACKTRACKS):
            v, mu = self.v + length * direction[:, :-1], self.mu + length * direction[:, -1]
            if _Point(self, v, mu).value >= here.value + 0.1 * length * promised:
                self.v, self.mu = self.span.removed(v), mu
                return promised
            length *= 0.4
        return 0.0

    def _renew_grid(self, feature_dual: FeatureDual, near: Array) -> None:
        """The grid holds zero, some inner means, and the ends. The two least used inner ones give way to true peaks."""
        edges, limits, inner = feature_dual.breakpoints()[near], self._limits[:, near], self._inner[near]
        edges = np.clip([edges.min(axis=1), edges.max(axis=1)], *limits)
        self.ends = np.where(self._unlimited[near], edges, limits)
        if inner.size:
            inner = np.where(np.isnan(inner), np.linspace(edges[0], edges[1], inner.shape[1] + 2)[1:-1].T, inner)
            idle = np.argsort(self._weight[near], axis=1)[:, :2]
            np.put_along_axis(inner, idle, feature_dual.partial_peaks(self._limits)[:, near].T, axis=1)
            self._inner[near] = inner
        self.grid = np.column_stack([np.clip(0.0, *limits), inner, *self.ends])


class _Point:
    """The smoothed bound at one point. Arrays run over features, means and tasks."""

    def __init__(self, smoothed: Smoothed, v: Array, mu: Array) -> None:
        self.smoothed, self.stacked, self.v, self.mu = smoothed, smoothed.stacked, v, mu
        problem, K, ridge, barrier = smoothed.problem, smoothed.K, self.stacked.ridge, smoothed.barrier
        u, self.means = self.stacked.slopes(v), smoothed.grid
        if problem.alpha:  # the set of all tasks peaks at a mean that moves quickly with u
            self.means = np.column_stack([self.means, np.clip(u.sum(axis=1) / (K * problem.alpha), *smoothed.ends)])
        self.beta = (u[:, None, :] + problem.lam * self.means[:, :, None]) / ridge
        excess = ridge * self.beta**2 - mu
        if problem.common_support:  # the first mean stands for leaving the feature out
            self.root, self.taken = np.full((1, 1, 1), np.inf), excess.copy()
            self.taken[:, 0] = 0.0
        else:
            self.root = np.sqrt(excess**2 + 4 * smoothed.task_barrier**2)
            self.taken = (excess + self.root) / 2
        gains = self.taken.sum(axis=2) - problem.lam * K * self.means**2
        slack = _slacks(gains, barrier)
        self.weight = barrier / slack
        peaks = (gains + slack)[:, 0] - barrier * np.log(slack).sum(axis=1)
        loss = np.vdot(v, 2 * self.stacked.b - v)
        self.value = float(loss - problem.s * mu.sum() - peaks.sum() + barrier * np.log(mu).sum())

    def gradient(self) -> Array:
        """(K, rows + 1): in the residuals and, last, in mu."""
        smoothed = self.smoothed
        self.use = self.taken / self.root
        if smoothed.problem.common_support:
            self.use[:, 1:] = 1.0
        self.slope = 2 * self.use * self.beta
        self.mean_use, self.mean_slope = self._averaged(self.use), self._averaged(self.slope)
        in_v = 2 * (self.stacked.b - self.v) - self.stacked.fitted(self.mean_slope)
        return np.column_stack([in_v, self.mean_use.sum(axis=0) - smoothed.problem.s + smoothed.barrier / self.mu])

    def direction(self, gradient: Array) -> Array:
        """Newton's, by Woodbury's identity. The span enters as directions of infinite curvature."""
        blocks, own_u = self._blocks()
        tied, basis = self._tied(own_u, blocks[:, -1, -1]), self.smoothed.span.basis
        sides = np.concatenate([tied, np.pad(basis, ((0, 0), (0, 1), (0, 0))), gradient[:, :, None]], axis=2)
        scale = 1 / np.sqrt(np.einsum("kii->ki", blocks))[:, :, None]
        inverse = solve(blocks * scale * scale.mT, np.broadcast_to(np.eye(blocks.shape[1]), blocks.shape))
        solved = product(inverse * scale * scale.mT, sides).reshape(gradient.size, -1)
        small = product(sides.reshape(gradient.size, -1).T, solved)
        small[np.diag_indices(tied.shape[2])] += 1.0
        return (solved[:, -1] - solved[:, :-1] @ solve(small[:-1, :-1], small[:-1, -1])).reshape(gradient.shape)

    def _averaged(self, table: Array) -> Array:
        return (self.weight[:, None, :] @ table)[:, 0]

    def _blocks(self) -> tuple[Array, Array]:
        """Each task's own curvature (K, rows + 1, rows + 1), and that in u (q, K)."""
        A, (K, rows) = self.stacked.A, self.v.shape
        bend = 2 * (self.smoothed.task_barrier / self.root) ** 2 / self.root * np.ones_like(self.beta)
        across = -2 * self._averaged(bend * self.beta)
        own_u = 2 * self.mean_use / self.stacked.ridge + 4 * self._averaged(bend * self.beta**2)
        blocks = np.empty((K, rows + 1, rows + 1))
        for k in range(K):
            own = A[min(k, len(A) - 1)]
            blocks[k, :-1, :-1] = product(own.T * own_u[:, k], own)
        blocks[:, np.arange(rows), np.arange(rows)] += 2.0
        blocks[:, -1, :-1] = blocks[:, :-1, -1] = self.stacked.fitted(across)
        blocks[:, -1, -1] = self._averaged(bend).sum(axis=0) + self.smoothed.barrier / self.mu**2
        return blocks, own_u

    def _tied(self, own_u: Array, own_mu: Array) -> Array:
        """(K, rows + 1, directions): the strongest of the curvature that the choice among a feature's means adds."""
        stacked, problem, K = self.stacked, self.smoothed.problem, self.smoothed.K
        slopes = np.concatenate([self.slope, -self.use], axis=2)
        stiffness = self.weight**2 / self.smoothed.barrier
        slopes -= (stiffness / stiffness.sum(axis=1, keepdims=True))[:, None, :] @ slopes
        slopes *= np.sqrt(stiffness)[:, :, None]
        if problem.alpha:
            moves = (self.smoothed.ends[0] < self.means[:, -1]) & (self.means[:, -1] < self.smoothed.ends[1])
            curvature = 2 * moves * self.weight[:, -1] * problem.lam / (stacked.ridge * K * problem.alpha)
            slopes = np.concatenate([slopes, np.sqrt(curvature)[:, None, None] * (np.arange(2 * K) < K)], axis=1)
        give = np.column_stack([stacked.lengths**2 / (2 + own_u * stacked.lengths**2), np.ones(own_u.shape) / own_mu])
        felt = np.einsum("jgk,jgk,jk->j", slopes, slopes, give)
        features = np.argsort(-felt)[:MAX_DIRECTIONS]
        slopes = slopes[features]
        strength, vectors = np.linalg.eigh((slopes * give[features, None]) @ slopes.mT)
        order = np.argsort(-strength.ravel())[: min(MAX_DIRECTIONS, np.count_nonzero(strength > FELT))]
        place, which = np.divmod(order, strength.shape[1])
        tied = (vectors.mT @ slopes)[place, which].T
        return np.concatenate([stacked.A[:, features[place]].mT * tied[:K, None], tied[K:, None]], axis=1)


def _slacks(gains: Array, barrier: float) -> Array:
    """w - gains, for the w of each row at which the weights barrier / (w - gains) sum to one."""
    under, lift = gains.max(axis=1, keepdims=True) - gains, np.full((len(gains), 1), barrier)
    for _ in range(LEVEL_STEPS):
        weight = barrier / (under + lift)
        total = weight.sum(axis=1, keepdims=True)
        lift = lift + barrier * (total - 1) * total / (weight**2).sum(axis=1, keepdims=True)
    return under + lift
