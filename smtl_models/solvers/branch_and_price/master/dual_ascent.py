"""Dual ascent: raising the Lagrangian bound over a column pool."""

from __future__ import annotations

import numpy as np

from smtl_models.core.problem import Problem
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.cutoff import capped_delta
from smtl_models.solvers.branch_and_price.master.ascent_kernels import NEGLIGIBLE, index_members, sweep_prices
from smtl_models.solvers.branch_and_price.master.columns import ColumnPool
from smtl_models.solvers.branch_and_price.master.lagrangian import Dual, DualValue, dual_point, evaluate_dual, values_at
from smtl_models.solvers.search import Search

COOLING = 0.4
MAX_LEVELS = 40
SWEEPS_A_LEVEL = 12
STALLED = 0.02  # a sweep that gains this fraction of the temperature ends a level
COLD = 0.02  # the ascent ends when K temperatures are this fraction of the distance to the cutoff
REACH = 1.5  # times delta: a preference stronger than this cannot be overturned by any price
BACKTRACKS = 8
MOMENTUM = 0.6
UNLIKELY = 1e-6  # probability below which a support is left out of a gradient


def dual_ascent(
    search: Search, pool: ColumnPool, dual: Dual, cutoff: float, heat: float = 1.0, sweeps: int = SWEEPS_A_LEVEL
) -> tuple[DualValue, Array]:
    """Raise the bound towards ``cutoff`` by maximising soft minima at falling temperatures.

    ``heat`` scales the first temperature: less will do from a good start. Each has up to ``sweeps`` passes.
    Also returns the last soft choice, as (K, p + 1) probabilities that a task uses a feature.
    """
    problem, K, delta = search.problem, len(dual.prices), capped_delta(search)
    if (largest := np.abs(dual.prices).max()) > delta:  # set when the incumbent was far worse
        dual = dual_point(problem, dual.prices * (delta / largest), dual.nu)
    best = evaluate_dual(problem, pool, dual)
    if pool.factors is not None and dual.nu.any():
        best = max(
            best, evaluate_dual(problem, pool, dual_point(problem, dual.prices, 0 * dual.nu)), key=lambda v: v.bound
        )
    ascent = _MovingDual(problem, delta, pool, best)
    temperature = heat * max(cutoff - best.bound, 0.0) / (2 * K)
    if delta and pool.factors is None:
        temperature = min(temperature, delta / 2)
    for _ in range(MAX_LEVELS):
        if best.bound >= cutoff or not temperature or not search.remaining:
            break
        soft = -np.inf
        for _ in range(sweeps):
            last, soft = soft, ascent.sweep(temperature)
            if soft - last < STALLED * temperature or ascent.estimate() >= cutoff or not search.remaining:
                break
        if ascent.estimate() > best.bound:
            best = max(best, evaluate_dual(problem, pool, ascent.dual()), key=lambda v: v.bound)
        if K * temperature < COLD * (cutoff - best.bound):
            break
        temperature *= COOLING
    weights = soft_choice(pool, ascent.priced, max(temperature, np.finfo(float).tiny))[1]
    return best, _spread(pool, slice(None), np.broadcast_to(weights[:, None], pool.indices.shape), dual.prices.shape)


def soft_choice(pool: ColumnPool, priced: Array, temperature: float) -> tuple[float, Array]:
    """The sum of the tasks' soft minima, and each support's probability."""
    minima = pool.minima(priced)
    weights = np.exp(-np.minimum(priced - minima[pool.task], 2 * NEGLIGIBLE * temperature) / temperature)
    totals = np.add.reduceat(weights, pool.starts[:-1])
    return float((minima - temperature * np.log(totals)).sum()), weights / totals[pool.task]


def _spread(pool: ColumnPool, rows: Array | slice, entries: Array, shape: tuple[int, ...]) -> Array:
    """Sum one entry for each slot of the given supports into a (K, p + 1) table."""
    at = pool.indices[rows] + pool.task[rows, None] * shape[1]
    return np.bincount(at.ravel(), entries.ravel(), shape[0] * shape[1]).reshape(shape)


class _MovingDual:
    """The moving dual point, and the pool's values there."""

    def __init__(self, problem: Problem, delta: float, pool: ColumnPool, start: DualValue) -> None:
        self.problem, self.pool, self.start, self.priced = problem, pool, start.dual, start.priced.copy()
        self.prices = _Prices(delta, pool, start.dual.prices) if delta else None
        self.terms = None if pool.factors is None else _LinearTerms(problem, pool, pool.factors.R[:, 0], start.dual.nu)

    def dual(self) -> Dual:
        return dual_point(self.problem, self.prices.table() if self.prices else self.start.prices, self._nu())

    def estimate(self) -> float:
        """Of the lower bound that `evaluate_dual` would find here."""
        cost = np.sum(self.terms.nu**2) / (4 * self.problem.lam) if self.terms else 0.0
        return float(self.pool.minima(self.priced).sum() - cost)

    def sweep(self, temperature: float) -> float:
        """One pass over all variables. Returns the soft bound."""
        soft = self.prices.sweep(self.priced, temperature) if self.prices else 0.0
        if self.terms:
            self.priced, soft = self.terms.step(self.priced, temperature)
        return soft

    def _nu(self) -> Array:
        return self.terms.nu if self.terms else self.start.nu


class _Prices:
    """Exact block steps on the prices of the features that the pool uses."""

    def __init__(self, delta: float, pool: ColumnPool, start: Array) -> None:
        (K, width), N = start.shape, len(pool.task)
        present = np.bincount(pool.indices.ravel(), minlength=width) > 0
        self.delta, self.start, self.features = delta, start, np.flatnonzero(present[:-1])
        self.prices = start[:, self.features].T.copy()
        starts, members = np.zeros((len(self.features) + 1) * K + 2, np.int64), np.empty(pool.indices.size, np.int32)
        index_members((np.cumsum(present) - present).astype(np.int32)[pool.indices], pool.task, K, starts, members)
        self.index: tuple[Array, ...] = (np.arange(N, dtype=np.int32), pool.starts, starts, members)
        self.scratch: tuple[Array, ...] = (np.arange(K), np.empty((6, K)), np.empty(N))

    def table(self) -> Array:
        table = self.start.copy()
        table[:, self.features] = self.prices.T
        return table

    def sweep(self, priced: Array, temperature: float) -> float:
        """Update ``priced`` in place, and return the sum of the soft minima."""
        return sweep_prices(
            priced, *self.index, self.delta, temperature, REACH * self.delta, self.prices, *self.scratch
        )


class _LinearTerms:
    """Gradient steps on nu, scaled by an estimate of the Hessian's diagonal."""

    def __init__(self, problem: Problem, pool: ColumnPool, R: Array, nu: Array) -> None:
        self.problem, self.pool, self.nu, self.length = problem, pool, nu, 1.0
        self.values, self.beta = values_at(pool, nu)
        self.momentum: Array = np.zeros(nu.shape)
        pivots = np.einsum("nii->ni", R) ** 2
        self.compliance = 1 / np.where(pivots > 0, pivots, np.inf)
        # Where a support's columns are dependent, nearly any linear term makes its value minus infinity.
        dependent = ((pivots == 0) & R.any(axis=1)).any(axis=1, keepdims=True)
        frozen = (dependent | (pivots == 0)) & (problem.big_m is None)
        self.movable = _spread(pool, slice(None), frozen, nu.shape) == 0
        self.movable[:, -1] = False

    def step(self, priced: Array, temperature: float) -> tuple[Array, float]:
        """The new priced values and soft bound. The gradient is E[beta] - nu / (2 lam)."""
        pool, lam, shape = self.pool, self.problem.lam, self.nu.shape
        soft, weights = soft_choice(pool, priced, temperature)
        soft -= np.vdot(self.nu, self.nu) / (4 * lam)
        rows = np.flatnonzero(weights > UNLIKELY)
        weight, beta = weights[rows, None], self.beta[rows]
        mean = _spread(pool, rows, weight * beta, shape)
        second = _spread(pool, rows, weight * (beta**2 / temperature + self.compliance[rows] / 2), shape)
        scale = self.movable / (1 / (2 * lam) + np.maximum(second - mean**2 / temperature, 0.0))
        gradient = mean - self.nu / (2 * lam)
        share = scale / np.where(scale.any(axis=0), scale.sum(axis=0), 1.0)
        direction = scale * (gradient - (share * gradient).sum(axis=0))
        paid = priced - self.values
        for _ in range(BACKTRACKS):
            nu = self.nu + self.length * direction + self.momentum
            nu -= share * nu.sum(axis=0)
            values, beta = values_at(pool, nu)
            if np.isfinite(values).all():
                trial = soft_choice(pool, values + paid, temperature)[0] - np.vdot(nu, nu) / (4 * lam)
                if trial >= soft:
                    self.momentum, self.length = MOMENTUM * (nu - self.nu), min(1.0, 1.5 * self.length)
                    self.nu, self.values, self.beta = nu, values, beta
                    return values + paid, float(trial)
            self.length *= 1.0 if self.momentum.any() else 0.3
            self.momentum = np.zeros(shape)
        self.length = 1.0
        return priced, float(soft)
