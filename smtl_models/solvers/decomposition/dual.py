"""The Lagrangian bound over a pool.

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
from smtl_models.solvers.search import Search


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
    priced = values_at(problem, pool, dual.nu)[0] + pool.prices(dual.prices)
    minima = pool.minima(priced)
    return Valuation(dual, priced, minima, float(minima.sum()) + dual.constant(problem))


def values_at(problem: Problem, pool: Pool, nu: Array) -> tuple[Array, Array]:
    """F(S; nu) and, if nu matters, the minimisers (N, s)."""
    if pool.factors is None:
        return pool.value, pool.value
    values, beta = pool.factors.minimum(nu, problem.big_m or np.inf, pool.task)
    return values, beta[:, 0]
