"""Dual ascent: raising the Lagrangian bound over a pool.

Each task's minimum is smoothed to a soft minimum, -T log sum exp(-value / T), and the smoothed dual is maximised at
falling temperatures T. The ascent only searches: every point that it returns is evaluated by `evaluate_dual`.
"""

from __future__ import annotations

from operator import attrgetter

import numpy as np

from smtl_models.core.problem import Problem
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.context import capped_delta
from smtl_models.solvers.branch_and_price.master.ascent_kernels import NEGLIGIBLE, index_members, sweep_pi
from smtl_models.solvers.branch_and_price.master.columns import ColumnPool
from smtl_models.solvers.branch_and_price.master.lagrangian import Dual, DualValue, dual_point, evaluate_dual
from smtl_models.solvers.branch_and_price.pricer import SupportValues
from smtl_models.solvers.search import Search
from smtl_models.solvers.settings import count

COOLING = 0.4
MAX_LEVELS = 40
SWEEPS_A_LEVEL = 12
STALLED = 0.02  # a sweep that gains this fraction of the temperature ends a level
COLD = 0.02  # the ascent ends when K temperatures are this fraction of the distance to the target
REACH = 1.5  # times delta: a preference stronger than this cannot be overturned by any multiplier
BACKTRACKS = 8
MOMENTUM = 0.6
UNLIKELY = 1e-6  # probability below which a column is left out of a gradient
SWEEP_WORK, ENTRY_WORK = 100_000, 25  # of one sweep over pi or nu, and for each index in the pool

by_bound = attrgetter("bound")


def dual_ascent(
    search: Search, pool: ColumnPool, dual: Dual, target: float, heat: float = 1.0, sweeps: int = SWEEPS_A_LEVEL
) -> tuple[DualValue, Array]:
    """The best dual value found on the way to ``target``, and each column's probability in the last soft minimum.

    ``heat`` scales the first temperature: less will do from a good start. Each has up to ``sweeps`` passes.
    """
    problem, K, delta = search.problem, len(dual.pi), capped_delta(search)
    if (largest := np.abs(dual.pi).max()) > delta:  # set when the incumbent was far worse
        dual = dual_point(problem, dual.pi * (delta / largest), dual.nu)
    best = evaluate_dual(pool, dual)
    if pool.with_nu is not None and dual.nu.any():
        best = max(best, evaluate_dual(pool, dual_point(problem, dual.pi, 0 * dual.nu)), key=by_bound)
    point = _Iterate(problem, delta, best)
    temperature = heat * max(target - best.bound, 0.0) / (2 * K)
    if delta and pool.with_nu is None:
        temperature = min(temperature, delta / 2)
    for _ in range(MAX_LEVELS):
        if best.bound >= target or not temperature or not search.remaining:
            break
        soft = -np.inf
        for _ in range(sweeps):
            last, soft = soft, point.sweep(temperature)
            if soft - last < STALLED * temperature or point.estimate() >= target or not search.remaining:
                break
        if point.estimate() > best.bound:
            best = max(best, evaluate_dual(pool, point.dual()), key=by_bound)
        if K * temperature < COLD * (target - best.bound):
            break
        temperature *= COOLING
    return best, soft_minimum(pool, point.priced, max(temperature, np.finfo(float).tiny))[1]


def soft_minimum(pool: ColumnPool, priced: Array, temperature: float) -> tuple[float, Array]:
    """The sum of the tasks' soft minima, and each column's probability. The priced values must be finite."""
    minima = pool.minima(priced)
    weights = np.exp(-np.minimum(priced - minima[pool.task], 2 * NEGLIGIBLE * temperature) / temperature)
    totals = np.add.reduceat(weights, pool.starts[:-1])
    return float((minima - temperature * np.log(totals)).sum()), weights / totals[pool.task]


class _Iterate:
    """The moving dual point, and the pool's priced values there."""

    def __init__(self, problem: Problem, delta: float, start: DualValue) -> None:
        self.problem, self.pool, self.start, self.priced = problem, start.pool, start.dual, start.priced.copy()
        self.pi = _PiSteps(delta, start.pool, start.dual.pi) if delta else None
        self.nu = None if self.pool.with_nu is None else _NuSteps(problem, self.pool, self.pool.with_nu, start.dual.nu)

    def dual(self) -> Dual:
        pi = self.pi.table() if self.pi else self.start.pi
        return dual_point(self.problem, pi, self.nu.nu if self.nu else self.start.nu)

    def estimate(self) -> float:
        """Of the bound that `evaluate_dual` would find here."""
        cost = np.sum(self.nu.nu**2) / (4 * self.problem.lam) if self.nu else 0.0
        return float(self.pool.minima(self.priced).sum() - cost)

    def sweep(self, temperature: float) -> float:
        """One pass over all multipliers. Returns the smoothed dual."""
        count("dual ascent", (bool(self.pi) + 2 * bool(self.nu)) * (SWEEP_WORK + ENTRY_WORK * self.pool.indices.size))
        soft = self.pi.sweep(self.priced, temperature) if self.pi else 0.0
        if self.nu:
            self.priced, soft = self.nu.step(self.priced, temperature)
        return soft


class _PiSteps:
    """Exact block coordinate steps on pi, one feature of the pool at a time."""

    def __init__(self, delta: float, pool: ColumnPool, start: Array) -> None:
        (K, width), N = start.shape, len(pool.task)
        present = np.bincount(pool.indices.ravel(), minlength=width) > 0
        self.delta, self.start, self.features = delta, start, np.flatnonzero(present[:-1])
        self.pi = start[:, self.features].T.copy()
        starts, members = np.zeros((len(self.features) + 1) * K + 2, np.int64), np.empty(pool.indices.size, np.int32)
        index_members((np.cumsum(present) - present).astype(np.int32)[pool.indices], pool.task, K, starts, members)
        self.index: tuple[Array, ...] = (np.arange(N, dtype=np.int32), pool.starts, starts, members)
        self.scratch: tuple[Array, ...] = (np.arange(K), np.empty((6, K)), np.empty(N))

    def table(self) -> Array:
        table = self.start.copy()
        table[:, self.features] = self.pi.T
        return table

    def sweep(self, priced: Array, temperature: float) -> float:
        """Update ``priced`` in place, and return the sum of the soft minima."""
        return sweep_pi(priced, *self.index, self.delta, temperature, REACH * self.delta, self.pi, *self.scratch)


class _NuSteps:
    """Gradient steps on nu with momentum, scaled by an estimate of the Hessian's diagonal."""

    def __init__(self, problem: Problem, pool: ColumnPool, columns: SupportValues, nu: Array) -> None:
        self.problem, self.pool, self.columns, self.nu, self.length = problem, pool, columns, nu, 1.0
        self.values, self.beta = columns.at(nu, pool.task)
        self.momentum: Array = np.zeros(nu.shape)
        compliance = columns.compliance()
        self.compliance = np.where(np.isinf(compliance), 0.0, compliance)
        self.movable = pool.by_feature(np.isinf(compliance), nu.shape[1] - 1) == 0
        self.movable[:, -1] = False

    def step(self, priced: Array, temperature: float) -> tuple[Array, float]:
        """The new priced values and smoothed dual. The gradient is E[beta] - nu / (2 lam)."""
        pool, lam, p = self.pool, self.problem.lam, self.nu.shape[1] - 1
        soft, weights = soft_minimum(pool, priced, temperature)
        soft -= np.vdot(self.nu, self.nu) / (4 * lam)
        rows = np.flatnonzero(weights > UNLIKELY)
        weight, beta = weights[rows, None], self.beta[rows]
        mean = pool.by_feature(weight * beta, p, rows)
        second = pool.by_feature(weight * (beta**2 / temperature + self.compliance[rows] / 2), p, rows)
        scale = self.movable / (1 / (2 * lam) + np.maximum(second - mean**2 / temperature, 0.0))
        gradient = mean - self.nu / (2 * lam)
        share = scale / np.where(scale.any(axis=0), scale.sum(axis=0), 1.0)
        direction = scale * (gradient - (share * gradient).sum(axis=0))
        paid = priced - self.values
        for _ in range(BACKTRACKS):
            nu = self.nu + self.length * direction + self.momentum
            nu -= share * nu.sum(axis=0)
            values, beta = self.columns.at(nu, pool.task)
            if np.isfinite(values).all():
                trial = soft_minimum(pool, values + paid, temperature)[0] - np.vdot(nu, nu) / (4 * lam)
                if trial >= soft:
                    self.momentum, self.length = MOMENTUM * (nu - self.nu), min(1.0, 1.5 * self.length)
                    self.nu, self.values, self.beta = nu, values, beta
                    return values + paid, float(trial)
            self.length *= 1.0 if self.momentum.any() else 0.3
            self.momentum = np.zeros(self.nu.shape)
        self.length = 1.0
        return priced, float(soft)
