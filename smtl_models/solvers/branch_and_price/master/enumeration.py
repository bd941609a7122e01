"""Implicit enumeration of the combinations of a pool's columns, for where the multipliers say little about Bbar.

Tasks are added one at a time, those whose supports differ most first. The tasks that are still to come cost at least
their least values alone, or else what they would cost on all the pool's features, tied to the first ones by Bbar. So
most choices are dropped long before they are complete.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from smtl_models.core.objective import heterogeneity
from smtl_models.core.refit import support_bound
from smtl_models.core.rounding import INFEASIBLE, ROUNDOFF, LowerBound
from smtl_models.core.validate import Array
from smtl_models.heuristics.fit import to_support
from smtl_models.solvers.branch_and_price import audit
from smtl_models.solvers.branch_and_price.cutoff import cutoff_of
from smtl_models.solvers.branch_and_price.master.bbar_exact import MeanSystem, mean_system
from smtl_models.solvers.branch_and_price.master.columns import ColumnPool
from smtl_models.solvers.branch_and_price.master.lagrangian import Dual
from smtl_models.solvers.branch_and_price.node import Node
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Factors, Subproblem
from smtl_models.solvers.search import Search

ENUMERATION_WORK = (
    7e7  # joint supports times u^2.5, for u features in the pool: a few seconds if nothing can be dropped
)
BATCH_NUMBERS = 400_000
MAX_REFITS = 300  # of choices that no quick lower bound rules out; with more, branching is the better way


def enumerable(pool: ColumnPool, p: int) -> bool:
    features = len(np.setdiff1d(pool.indices, [p]))
    return bool(np.log(np.diff(pool.starts)).sum() + 2.5 * np.log(max(features, 6)) <= np.log(ENUMERATION_WORK))


def enumerate_pool(
    search: Search, subproblems: list[Subproblem], pool: ColumnPool, priced: Array, dual: Dual
) -> LowerBound | None:
    """A lower bound on every choice of one support a task, with the best offered to the search. None if given up."""
    count, doubtful = _Enumeration(search, subproblems, pool, priced, dual), []
    for complete in count.choices():
        order = np.argsort(complete.bound)
        if len(order):
            search.offer(count.support(complete.rows[order[0]]))
        doubtful += [(float(complete.bound[n]), complete.rows[n]) for n in order]
        doubtful = count.still_open(doubtful)
        if len(doubtful) > 10 * MAX_REFITS or not search.remaining:
            return None
    if len(doubtful) > MAX_REFITS:
        return None
    for bound, rows in sorted(doubtful, key=lambda pair: pair[0]):
        if not search.remaining:
            return None
        if bound < cutoff_of(search):
            bound = max(bound, support_bound(search.problem, count.support(rows)))
        if bound < cutoff_of(search):
            search.offer(count.support(rows))
        count.drop(rows[None], np.array([bound]))
    return count.dropped


@dataclass(frozen=True, eq=False)
class _Choices:
    """N choices for the first t tasks."""

    rows: Array  # (N, t) in the pool
    bound: Array  # (N,) lower bounds on the objective of any completion
    coupled: Array  # (N,) lower bounds on these tasks' loss, ridge and Bbar
    mean: MeanSystem

    def take(self, index: Array | slice) -> _Choices:
        return _Choices(self.rows[index], self.bound[index], self.coupled[index], self.mean.take(index))


class _Enumeration:
    """``dropped`` is the lower bound on the choices that have been ruled out."""

    def __init__(
        self, search: Search, subproblems: list[Subproblem], pool: ColumnPool, priced: Array, dual: Dual
    ) -> None:
        self.search, self.pool, self.priced, self.dual, self.dropped = search, pool, priced, dual, INFEASIBLE
        self.K, self.p = search.problem.shape
        self.union = np.setdiff1d(pool.indices, [self.p]).astype(np.int32)
        self.holds = (pool.indices[:, :, None] == self.union).any(axis=1)
        least = np.maximum(pool.minima(pool.value), 0.0)
        self.order = np.argsort([least[k] - pool.value[pool.rows_of(k)].mean() for k in range(self.K)], kind="stable")
        self.least_value, self.least_priced = least[self.order], pool.minima(priced)[self.order]
        self.own = [self._mean_system(subproblems[k].factors(pool.indices[pool.rows_of(k)])) for k in self.order]
        dense = [self._mean_system(subproblems[k].factors(self.union[None])) for k in self.order[:0:-1]]
        self.later = list(accumulate(dense, MeanSystem.joined))[::-1]  # entry t: all tasks after the first t + 1

    def support(self, rows: Array) -> Array:
        return to_support(self.pool.indices[np.sort(rows)], self.p)

    def choices(self) -> Iterator[_Choices]:
        """Batches of the complete choices that cannot be dropped."""
        rows = self._rows_at(0)
        alone = np.maximum(self.pool.value[rows], 0.0)
        waiting = [_Choices(rows[:, None], alone, alone, self.own[0])]
        while waiting:
            choices = waiting.pop()
            if (t := choices.rows.shape[1]) == self.K:
                yield choices
                continue
            step = max(1, BATCH_NUMBERS // (self.own[t].rows.size + 1))
            if len(choices.rows) > step:
                waiting.append(choices.take(slice(step, None)))
            extended = self._extended(choices.take(slice(step)), t)
            if len(extended.rows) and t + 1 < self.K:
                waiting.append(extended)
            else:
                yield extended

    def still_open(self, doubtful: list[tuple[float, Array]]) -> list[tuple[float, Array]]:
        if not doubtful:
            return doubtful
        bounds, rows = map(np.array, zip(*doubtful, strict=True))
        return [doubtful[n] for n in self._kept(rows, bounds)]

    def drop(self, rows: Array, bounds: Array) -> None:
        if not len(bounds):
            return
        lowest = int(bounds.argmin())
        self.dropped = min(self.dropped, LowerBound(float(bounds[lowest])))
        if audit.audit_enabled():
            whole = np.sort(np.append(rows[lowest], self.pool.lowest_rows(self.priced)[self.order[rows.shape[1] :]]))
            nodes = [Node.single(indices, self.p) for indices in self.pool.indices[whole]]
            audit.log_claim(audit.JointClaim("count", nodes, self.search.problem.big_m or np.inf, bounds[lowest]))

    def _rows_at(self, t: int) -> Array:
        return np.arange(*self.pool.starts[self.order[t] :][:2])

    def _extended(self, choices: _Choices, t: int) -> _Choices:
        """The choices with each support of the next task, lowest lower bound first.

        The cheaper lower bounds are tried first.
        """
        own, safe = self._rows_at(t), 1 - self.K * ROUNDOFF  # for sums of terms that are never negative
        old, new = np.divmod(np.arange(len(choices.rows) * len(own)), len(own))
        rows = np.column_stack([choices.rows[old], own[new]])
        coupled, zbar = choices.coupled[old] + np.maximum(self.pool.value[own[new]], 0.0), self._least_zbar(rows)
        others = zbar + self.least_value[t + 1 :].sum()
        bound = np.max([choices.bound[old], self._priced_bound(rows), safe * (coupled + others)], axis=0)
        keep = self._kept(rows, bound)
        mean = choices.mean.take(old[keep]).joined(self.own[t].take(new[keep]))
        coupled = np.maximum(coupled[keep], mean.bounds())
        bound = np.maximum(bound[keep], safe * (coupled + others[keep]))
        if t + 1 < self.K:
            everyone = mean.joined(self.later[t].take(np.zeros(len(keep), dtype=int)))
            bound = np.maximum(bound, safe * (everyone.bounds() + zbar[keep]))
        order = self._kept(rows[keep], bound)
        return _Choices(rows[keep], bound, coupled, mean).take(order[np.argsort(bound[order])])

    def _kept(self, rows: Array, bounds: Array) -> Array:
        closed = bounds >= cutoff_of(self.search)
        self.drop(rows[closed], bounds[closed])
        return np.flatnonzero(~closed)

    def _least_zbar(self, rows: Array) -> Array:
        """h is concave, so it is least if all or none of the later tasks take a feature."""
        t, counts = rows.shape[1], self.holds[rows].sum(axis=1)
        zbar = np.minimum(heterogeneity(counts, self.K), heterogeneity(counts + self.K - t, self.K)).sum(axis=1)
        return self.search.problem.delta * zbar

    def _priced_bound(self, rows: Array) -> Array:
        priced, later = self.priced[rows], np.append(self.least_priced[rows.shape[1] :], self.dual.constant)
        return priced.sum(axis=1) + later.sum() - ROUNDOFF * (np.abs(priced).sum(axis=1) + np.abs(later).sum())

    def _mean_system(self, factors: Factors) -> MeanSystem:
        """Each support's problem in the means of all the pool's features. One that it lacks costs lam m^2."""
        problem, indices, N, u = self.search.problem, factors.indices, len(factors.indices), len(self.union)
        idle = np.append(~problem.data.xx.any(axis=0), True)[indices]
        small = mean_system(factors.R[:, 0], factors.q[:, 0], factors.rss, problem.lam, idle, factors.roundoff)
        placed = (indices[:, :, None] == self.union).astype(float)  # (N, s, u)
        lacking = 1 - placed.sum(axis=1)
        rows = np.zeros((N, u + small.rows.shape[1], u + 1))
        rows[:, :u, :u] = np.sqrt(problem.lam) * np.eye(u) * lacking[:, None, :]
        rows[:, u:, :u], rows[:, u:, u] = small.rows[:, :, :-1] @ placed, small.rows[:, :, -1]
        squares = (small.squares[:, None, :] @ placed)[:, 0] + problem.lam * lacking
        return MeanSystem(rows, small.rest, squares, small.target, small.condition, small.roundoff)
