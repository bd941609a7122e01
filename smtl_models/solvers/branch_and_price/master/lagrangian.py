"""The Lagrangian dual function, on a pool of columns.

Take multipliers pi with sum_{k in A} pi_kj <= delta h(|A|) for every feature j and set of tasks A, and multipliers nu
with sum_k nu_k = 0. Then

    delta Zbar >= sum_k pi_k'z_k    and    lam Bbar >= sum_k nu_k'beta_k - |nu|^2 / (4 lam).

So the objective is at least sum_k min_S (F_k(S; nu_k) + pi_k(S)) - |nu|^2 / (4 lam), where F_k(S; nu_k) is task k's
least value on S with the linear term added. Every such pair gives a valid bound; the ascent only looks for a good one.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from smtl_models.core.objective import deviations, heterogeneity
from smtl_models.core.problem import Problem
from smtl_models.core.rounding import ROUNDOFF, LowerBound, round_down, summing_to_zero
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price import audit
from smtl_models.solvers.branch_and_price.master.columns import ColumnPool, make_pool
from smtl_models.solvers.branch_and_price.node import Node, padded
from smtl_models.solvers.branch_and_price.pricer import Multipliers, Pricer
from smtl_models.solvers.search import Search

AUDITED_CHOICES = 4  # at one dual point


@dataclass(frozen=True, eq=False)
class Dual:
    """A dual point: pi and nu, each (K, p + 1) with zeros in the last column. Make one with `dual_point`.

    pi stands in for Zbar, and nu for Bbar. The objective is at least ``constant`` plus the tasks' priced values.
    """

    pi: Array
    nu: Array
    constant: LowerBound

    def of_task(self, k: int) -> Multipliers:
        return Multipliers(self.pi[k], self.nu[k : k + 1])

    def equals(self, other: Dual) -> bool:
        return np.array_equal(self.pi, other.pi) and np.array_equal(self.nu, other.nu)

    def bound(self, priced: Array) -> LowerBound:
        """On every solution whose tasks have priced values of at least these (K,)."""
        return round_down(priced.sum() + self.constant, priced, self.constant)


@dataclass(frozen=True, eq=False)
class DualValue:
    """A pool at one dual point. `bound` holds for every solution that is made of the pool's columns."""

    pool: ColumnPool
    dual: Dual
    values: Array  # (N,) lower bounds on F_k(S; nu_k)

    @cached_property
    def priced(self) -> Array:
        return self.values + self.pool.charges(self.dual.pi)

    @cached_property
    def minima(self) -> Array:
        return self.pool.minima(self.priced)

    @cached_property
    def bound(self) -> LowerBound:
        return self.dual.bound(self.minima)

    @property
    def reduced_costs(self) -> Array:
        """(N,): a solution is above `bound` by at least the sum of its columns' reduced costs."""
        return self.priced - self.minima[self.pool.task]

    @property
    def lowest(self) -> Array:
        """(K, s): each task's column of least priced value."""
        return self.pool.indices[self.pool.lowest_rows(self.priced)]

    def take(self, keep: Array) -> Self:
        """Each task must keep a column."""
        taken = replace(self, pool=self.pool.take(keep), values=self.values[keep])
        vars(taken)["priced"] = self.priced[keep]  # which need not be summed again
        return taken

    def on(self, pool: ColumnPool) -> DualValue:
        """The same dual point on another pool."""
        return evaluate_dual(pool, self.dual)

    def with_columns(self, pricers: Sequence[Pricer], found: Sequence[Array], keep: Array | None = None) -> DualValue:
        """With the supports ``found`` for each task, beside all that it has or those of a mask to ``keep``."""
        kept = np.split(np.ones(len(self.values), dtype=bool) if keep is None else keep, self.pool.starts[1:-1])
        supports = [
            np.concatenate([old[own], new]) for old, own, new in zip(self.pool.by_task(), kept, found, strict=True)
        ]
        return self.on(make_pool(pricers, supports, self.pool.with_nu is not None))


def evaluate_dual(pool: ColumnPool, dual: Dual) -> DualValue:
    return DualValue(pool, dual, pool.value if pool.with_nu is None else pool.with_nu.at(dual.nu, pool.task)[0])


def dual_point(problem: Problem, pi: Array, nu: Array) -> Dual:
    """A dual point that is valid as it is stored, whatever rounding did to the two tables on their way here.

    nu is made to sum to exactly zero, since nothing limits the mean coefficient that a remainder would multiply.
    pi is kept, and the most by which it can break its constraints comes off the constant.
    """
    nu = summing_to_zero(nu)
    cost = float(np.sum(nu**2)) / 4 / problem.lam if nu.any() else 0.0
    return Dual(pi, nu, round_down(-cost - _violation(problem, pi), len(nu) * cost))


def _violation(problem: Problem, pi: Array) -> float:
    """The most by which any solution's multipliers, summed in floating point, can exceed delta Zbar."""
    K, charged = len(pi), pi[:, pi.any(axis=0)]
    if not charged.size:
        return 0.0
    largest = np.sort(charged, axis=0)[::-1].cumsum(axis=0)  # row c - 1: the most that c tasks pay for the feature
    excess = (largest - problem.delta * heterogeneity(np.arange(1, K + 1), K)[:, None]).max(axis=0, initial=0.0)
    excess += ROUNDOFF * np.sqrt(K + problem.s) * np.abs(charged).sum(axis=0)
    return float(np.sort(excess)[::-1][: K * problem.s].sum())


def first_dual(search: Search) -> Dual:
    """With pi at zero, and the nu at which the bound on Bbar is tight for the incumbent."""
    nu = np.pad(2 * search.problem.lam * deviations(search.best.beta), ((0, 0), (0, 1)))
    return dual_point(search.problem, np.zeros_like(nu), nu)


def incumbent_pool(search: Search, pricers: Sequence[Pricer], with_nu: bool) -> ColumnPool:
    """The incumbent's columns alone."""
    return make_pool(pricers, list(padded(search.best.support, pricers[0].s)[:, None]), with_nu)


def log_dual_value(
    value: DualValue, box: float, node_of: Callable[[int], Node] | None = None, shift: float = 0.0
) -> None:
    """For an audit: the bounds on the tasks' lowest columns, and on a few choices that differ from them in one.

    ``node_of`` gives the supports that a row of the pool stands for, if it is not just one.
    """
    if not audit.audit_enabled():
        return
    pool, p = value.pool, value.dual.pi.shape[1] - 1
    lowest, order = pool.lowest_rows(value.priced), np.argsort(value.reduced_costs, kind="stable")
    for row in order[np.geomspace(1, len(order), AUDITED_CHOICES).astype(int) - 1]:
        rows = np.where(pool.task[lowest] == pool.task[row], row, lowest)
        nodes = [node_of(own) if node_of else Node.single(pool.indices[own], p) for own in rows]
        audit.log_claim(audit.JointClaim("lagrangian", nodes, box, value.dual.bound(value.priced[rows]) + shift))
