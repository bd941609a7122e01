"""The Lagrangian bound over a pool, and the ascent that raises it.

For prices with sum_{k in A} pi_kj <= delta h(|A|) for every feature j and set of tasks A, and nu with sum_k nu_k = 0,

    delta H(Z) >= sum_k pi_k'z_k    and    lam sum_k |beta_k - mean beta|^2 >= sum_k nu_k'beta_k - |nu|^2 / (4 lam).

So the objective is at least sum_k min_S (F_k(S; nu_k) + pi_k(S)) - |nu|^2 / (4 lam), where F_k(S; nu_k) is task k's
least value on S with the linear term added. Every such pair gives a valid bound; the ascent only looks for a good one.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from smtl_models.core.problem import Problem
from smtl_models.core.validate import Array
from smtl_models.solvers.decomposition.columns import Pool
from smtl_models.solvers.decomposition.kernels.prices import NEGLIGIBLE, index_members, sweep_prices
from smtl_models.solvers.search import Search

COOLING = 0.4
MAX_LEVELS = 40
SWEEPS_A_LEVEL = 12
STALLED = 0.02  # a sweep that gains this fraction of the temperature ends a level
COLD = 0.02  # the ascent ends when K temperatures are this fraction of the distance to the goal
REACH = 1.5  # times delta: a preference stronger than this cannot be overturned by any price


@dataclass(frozen=True, eq=False)
class Dual:
    """Prices pi and linear terms nu, each (K, p + 1) with zeros in the last column."""

    prices: Array
    nu: Array

    def constant(self, problem: Problem) -> float:
        return -float(np.vdot(self.nu, self.nu)) / (4 * problem.lam) if self.nu.any() else 0.0


@dataclass(frozen=True, eq=False)
class Valuation:
    """A pool at one dual point. ``bound`` holds for every solution made of the pool's supports."""

    dual: Dual
    priced: Array  # (N,)
    minima: Array  # (K,)
    bound: float


def first_dual(search: Search) -> Dual:
    """No prices, and the nu at which the bound on Bbar is tight for the incumbent."""
    beta = search.best.beta
    nu = np.pad(2 * search.problem.lam * (beta - beta.mean(axis=0)), ((0, 0), (0, 1)))
    return Dual(np.zeros_like(nu), nu)


def valuation(problem: Problem, pool: Pool, dual: Dual) -> Valuation:
    priced = _values(problem, pool, dual.nu)[0] + pool.prices(dual.prices)
    minima = pool.minima(priced)
    return Valuation(dual, priced, minima, float(minima.sum()) + dual.constant(problem))


def _values(problem: Problem, pool: Pool, nu: Array) -> tuple[Array, Array]:
    """F(S; nu) and, if nu matters, the minimisers (N, s)."""
    if pool.factors is None:
        return pool.value, pool.value
    values, beta = pool.factors.minimum(nu, problem.big_m or np.inf, pool.task)
    return values, beta[:, 0]


def ascend(search: Search, pool: Pool, dual: Dual, goal: float) -> tuple[Valuation, Array]:
    """Raise the bound towards ``goal`` by maximising soft minima at falling temperatures.

    Also returns the last soft choice, as (K, p + 1) probabilities that a task uses a feature.
    """
    problem, K = search.problem, len(dual.prices)
    best = valuation(problem, pool, dual)
    if pool.factors is not None and dual.nu.any():
        best = max(best, valuation(problem, pool, Dual(dual.prices, 0 * dual.nu)), key=lambda v: v.bound)
    ascent = _Ascent(problem, pool, best)
    temperature = max(goal - best.bound, 0.0) / (2 * K)
    if problem.delta and pool.factors is None:
        temperature = min(temperature, problem.delta / 2)
    for _ in range(MAX_LEVELS):
        if best.bound >= goal or not temperature or not search.remaining:
            break
        soft = -np.inf
        for _ in range(SWEEPS_A_LEVEL):
            last, soft = soft, ascent.sweep(temperature)
            if soft - last < STALLED * temperature or ascent.bound() >= goal or not search.remaining:
                break
        if ascent.bound() > best.bound:
            best = max(best, valuation(problem, pool, ascent.dual()), key=lambda v: v.bound)
        if K * temperature < COLD * (goal - best.bound):
            break
        temperature *= COOLING
    weights = _soft(pool, ascent.priced, max(temperature, np.finfo(float).tiny))[1]
    return best, _spread(pool, slice(None), np.broadcast_to(weights[:, None], pool.slots.shape), dual.prices.shape)


def _soft(pool: Pool, priced: Array, temperature: float) -> tuple[float, Array]:
    """The sum of the tasks' soft minima, and each support's probability."""
    minima = pool.minima(priced)
    weights = np.exp(-np.minimum(priced - minima[pool.task], 2 * NEGLIGIBLE * temperature) / temperature)
    totals = np.add.reduceat(weights, pool.bounds[:-1])
    return float((minima - temperature * np.log(totals)).sum()), weights / totals[pool.task]


def _spread(pool: Pool, rows: Array | slice, entries: Array, shape: tuple[int, ...]) -> Array:
    """Sum one entry for each slot of the given supports into a (K, p + 1) table."""
    at = pool.slots[rows] + pool.task[rows, None] * shape[1]
    return np.bincount(at.ravel(), entries.ravel(), shape[0] * shape[1]).reshape(shape)


class _Ascent:
    """The moving dual point: exact block steps on each feature's prices, and scaled gradient steps on nu."""

    def __init__(self, problem: Problem, pool: Pool, start: Valuation) -> None:
        self.problem, self.pool, self.start = problem, pool, start.dual
        self.priced, self.nu = start.priced.copy(), start.dual.nu
        (K, width), N = start.dual.prices.shape, len(pool.task)
        present = np.bincount(pool.slots.ravel(), minlength=width) > 0
        self.features = np.flatnonzero(present[:-1])
        self.prices = start.dual.prices[:, self.features].T.copy()
        if problem.delta:
            self.starts = np.zeros((len(self.features) + 1) * K + 2, dtype=np.int64)
            self.members = np.empty(pool.slots.size, dtype=np.int32)
            local = (np.cumsum(present) - present).astype(np.int32)[pool.slots]
            index_members(local, pool.task, K, self.starts, self.members)
            self.every = np.arange(N, dtype=np.int32)
            self.scratch = (np.arange(K), np.empty((6, K)), np.empty(N))
        if pool.factors is not None:
            self.values, self.beta = _values(problem, pool, self.nu)
            pivots = np.einsum("nii->ni", pool.factors.R[:, 0]) ** 2
            self.compliance = 1 / np.where(pivots > 0, pivots, np.inf)
            # Where a support's columns are dependent, nearly any linear term makes its value minus infinity.
            dependent = ((pivots == 0) & pool.factors.R[:, 0].any(axis=1)).any(axis=1, keepdims=True)
            frozen = (dependent | (pivots == 0)) & (problem.big_m is None)
            self.movable = _spread(pool, slice(None), frozen, (K, width)) == 0
            self.movable[:, -1] = False
            self.step, self.momentum = 1.0, np.zeros((K, width))

    def dual(self) -> Dual:
        prices = self.start.prices.copy()
        prices[:, self.features] = self.prices.T
        return Dual(prices, self.nu)

    def bound(self) -> float:
        return float(self.pool.minima(self.priced).sum()) + Dual(self.nu, self.nu).constant(self.problem)

    def sweep(self, temperature: float) -> float:
        """One pass over all variables. Returns the soft bound."""
        soft, delta = 0.0, self.problem.delta
        if delta:
            index = (self.every, self.pool.bounds, self.starts, self.members)
            soft = sweep_prices(self.priced, *index, delta, temperature, REACH * delta, self.prices, *self.scratch)
        return soft if self.pool.factors is None else self._step_nu(temperature)

    def _step_nu(self, temperature: float) -> float:
        """The gradient is E[beta] - nu / (2 lam), scaled by an estimate of the Hessian's diagonal."""
        pool, lam, shape = self.pool, self.problem.lam, self.nu.shape
        soft, weights = _soft(pool, self.priced, temperature)
        soft -= np.vdot(self.nu, self.nu) / (4 * lam)
        rows = np.flatnonzero(weights > 1e-6)
        weight, beta = weights[rows, None], self.beta[rows]
        mean = _spread(pool, rows, weight * beta, shape)
        second = _spread(pool, rows, weight * (beta**2 / temperature + self.compliance[rows] / 2), shape)
        scale = self.movable / (1 / (2 * lam) + np.maximum(second - mean**2 / temperature, 0.0))
        gradient = mean - self.nu / (2 * lam)
        share = scale / np.where(scale.any(axis=0), scale.sum(axis=0), 1.0)
        direction = scale * (gradient - (share * gradient).sum(axis=0))
        paid = self.priced - self.values
        for _ in range(8):
            nu = self.nu + self.step * direction + self.momentum
            nu -= share * nu.sum(axis=0)
            values, beta = _values(self.problem, pool, nu)
            if np.isfinite(values).all():
                trial = _soft(pool, values + paid, temperature)[0] - np.vdot(nu, nu) / (4 * lam)
                if trial >= soft:
                    self.momentum, self.step = 0.6 * (nu - self.nu), min(1.0, 1.5 * self.step)
                    self.nu, self.values, self.beta, self.priced = nu, values, beta, values + paid
                    return float(trial)
            self.step *= 1.0 if self.momentum.any() else 0.3
            self.momentum = np.zeros(shape)
        self.step = 1.0
        return float(soft)
