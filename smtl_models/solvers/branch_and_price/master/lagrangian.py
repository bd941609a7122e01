"""The Lagrangian bound over a pool.

For prices with sum_{k in A} pi_kj <= delta h(|A|) for every feature j and set of tasks A, and nu with sum_k nu_k = 0,

    delta H(Z) >= sum_k pi_k'z_k    and    lam sum_k |beta_k - mean beta|^2 >= sum_k nu_k'beta_k - |nu|^2 / (4 lam).

So the objective is at least sum_k min_S (F_k(S; nu_k) + pi_k(S)) - |nu|^2 / (4 lam), where F_k(S; nu_k) is task k's
least value on S with the linear term added. Every such pair gives a valid bound; the ascent only looks for a good one.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from smtl_models.core.objective import deviations, heterogeneity
from smtl_models.core.problem import Problem
from smtl_models.core.rounding import ROUNDOFF, LowerBound, round_down
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price import audit
from smtl_models.solvers.branch_and_price.master.columns import ColumnPool
from smtl_models.solvers.branch_and_price.node import Node
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Subproblem
from smtl_models.solvers.search import Search

LARGEST_TERM = 1e150  # whose square is still finite
AUDITED_CHOICES = 4  # of one dual value


@dataclass(frozen=True, eq=False)
class Dual:
    """Lagrange multipliers, each (K, p + 1) with zeros in the last column. Make one with `dual_point`.

    Those of Zbar are the prices pi, and those of Bbar the linear terms nu. The objective is at least ``constant`` plus
    the tasks' priced values.
    """

    prices: Array
    nu: Array
    constant: LowerBound

    def bound(self, priced: Array) -> LowerBound:
        """A lower bound on every solution whose tasks have priced values of at least these (K,)."""
        return round_down(priced.sum() + self.constant, priced, self.constant)


@dataclass(frozen=True, eq=False)
class DualValue:
    """A pool at one dual point. ``bound`` holds for every solution made of the pool's supports."""

    dual: Dual
    priced: Array  # (N,)
    minima: Array  # (K,)
    bound: LowerBound


def dual_point(problem: Problem, prices: Array, nu: Array) -> Dual:
    """A dual point that is valid as it is stored, whatever rounding did to the two tables on their way here.

    nu is made to sum to exactly zero, since nothing limits the mean coefficient that a remainder would multiply.
    The prices are kept, and the most that they can overcharge comes off the constant.
    """
    nu = summing_to_zero(nu)
    cost = float(np.sum(nu**2)) / 4 / problem.lam if nu.any() else 0.0
    return Dual(prices, nu, round_down(-cost - _overcharge(problem, prices), len(nu) * cost))


def summing_to_zero(nu: Array) -> Array:
    """nu rounded to a grid on which a column's sum is exact, with the remainder taken off its largest entry.

    Any nu gives a valid bound, so a column that has overflowed becomes zero.
    """
    if not nu.any():
        return nu
    nu = np.where(np.abs(nu).sum(axis=0) < LARGEST_TERM, nu, 0.0)
    grid = np.ldexp(1.0, np.maximum(np.frexp(np.abs(nu).sum(axis=0))[1] - 51, -1000))
    exact = np.round(nu / grid) * grid
    exact[np.abs(nu).argmax(axis=0), np.arange(nu.shape[1])] -= exact.sum(axis=0)
    return exact


def _overcharge(problem: Problem, prices: Array) -> float:
    """The most by which any solution's prices, summed in floating point, can exceed delta H."""
    K, charged = len(prices), prices[:, prices.any(axis=0)]
    if not charged.size:
        return 0.0
    largest = np.sort(charged, axis=0)[::-1].cumsum(axis=0)  # row c - 1: the most that c tasks pay for the feature
    excess = (largest - problem.delta * heterogeneity(np.arange(1, K + 1), K)[:, None]).max(axis=0, initial=0.0)
    excess += ROUNDOFF * np.sqrt(K + problem.s) * np.abs(charged).sum(axis=0)
    return float(np.sort(excess)[::-1][: K * problem.s].sum())


def first_dual(search: Search) -> Dual:
    """No prices, and the nu at which the bound on Bbar is tight for the incumbent."""
    nu = np.pad(2 * search.problem.lam * deviations(search.best.beta), ((0, 0), (0, 1)))
    return dual_point(search.problem, np.zeros_like(nu), nu)


def evaluate_dual(problem: Problem, pool: ColumnPool, dual: Dual) -> DualValue:
    priced = values_at(pool, dual.nu)[0] + pool.charges(dual.prices)
    minima = pool.minima(priced)
    return DualValue(dual, priced, minima, dual.bound(minima))


def values_at(pool: ColumnPool, nu: Array) -> tuple[Array, Array]:
    """Lower bounds on F(S; nu) and, if nu matters, the minimisers (N, s)."""
    if pool.factors is None:
        return pool.value, pool.value
    assert pool.limits is not None, "a pool with factors needs its blocks' limits"
    values, beta = pool.factors.bounds(nu, pool.limits, pool.task)
    return values, beta[:, 0]


def log_pricing(
    subproblems: list[Subproblem], roots: list[Node], pool: ColumnPool, dual: Dual, box: float, rest: Array
) -> None:
    """For an audit: each support of task k's root that the pool lacks has a priced value of at least rest[k]."""
    for k, subproblem in enumerate(subproblems if audit.audit_enabled() else ()):
        subproblem.log_claim(
            "pricing", roots[k], dual.prices[k], dual.nu[k : k + 1], box, rest[k], pool.indices[pool.rows_of(k)]
        )


def log_dual_value(
    pool: ColumnPool, dual_value: DualValue, node_of: Callable[[int], Node], box: float, shift: float = 0.0
) -> None:
    """For an audit: the bounds of the tasks' lowest supports, and of a few choices that differ from them in one."""
    if not audit.audit_enabled():
        return
    lowest, order = (
        pool.lowest_rows(dual_value.priced),
        np.argsort(dual_value.priced - dual_value.minima[pool.task], kind="stable"),
    )
    for row in order[np.geomspace(1, len(order), AUDITED_CHOICES).astype(int) - 1]:
        rows = np.where(pool.task[lowest] == pool.task[row], row, lowest)
        audit.log_claim(
            audit.JointClaim(
                "prices", list(map(node_of, rows)), box, dual_value.dual.bound(dual_value.priced[rows]) + shift
            )
        )
