"""The lowest joint choices from a pool, made task by task, with a lower bound on all the others.

The tasks that have chosen cost their values F_k(S; nu_k). Those still to come cost at least their priced minima, and
each feature adds the least that its Zbar term can be once their prices for it are paid back. So the lower bound starts
as the Lagrangian bound, never falls, and ends with Zbar in full.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from smtl_models.core.objective import heterogeneity
from smtl_models.core.rounding import INFEASIBLE, ROUNDOFF, LowerBound
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.master.columns import ColumnPool
from smtl_models.solvers.branch_and_price.master.lagrangian import DualValue, values_at
from smtl_models.solvers.search import Search

PAIRS = 4  # times the width: the n-th best choice so far goes on with at most that many, over n, supports
DECISIVE = 10.0  # with delta this many times the cutoff, any two different supports cost far more than the cutoff


@dataclass(frozen=True, eq=False)
class Beam:
    """N choices of one row of the pool a task, lowest first. ``dropped`` is a lower bound on every other choice."""

    rows: Array  # (N, K)
    bounds: Array  # (N,)
    dropped: LowerBound


def lowest_choices(search: Search, pool: ColumnPool, dual_value: DualValue, cutoff: float, width: int) -> Beam:
    """Up to ``width`` choices whose lower bounds are under the cutoff. If time runs out there are none.

    A lower bound is a sum of values, minima, prices and Zbar terms, and loses ROUNDOFF times their sizes for each step
    in it.
    """
    problem, K, dual = search.problem, len(dual_value.minima), dual_value.dual
    values, reduced_cost = values_at(pool, dual.nu)[0], dual_value.priced - dual_value.minima[pool.task]
    ranking, first = np.lexsort((reduced_cost, pool.task)), pool.starts[:-1]
    open_ = np.flatnonzero(np.diff(pool.starts) > 1)
    order = open_[np.argsort(-reduced_cost[ranking[first[open_] + 1]], kind="stable")]  # the clearest choices first
    zbar = _Zbar(pool, dual.prices, order, min(problem.delta, DECISIVE * cutoff))
    to_come = np.append(np.cumsum(dual_value.minima[order][::-1])[::-1], 0.0) + dual.constant
    sizes = np.abs(dual_value.minima).sum() + abs(dual.constant) + abs(cutoff) + zbar.size
    margin = ROUNDOFF * (2 + math.sqrt(K + pool.indices.shape[1])) * float(sizes)

    spent, counts = values[np.delete(first, order)].sum(keepdims=True), zbar.no_counts
    bounds = np.array([dual_value.bound]) if len(order) else spent + to_come + zbar.settled - margin
    steps, dropped = [], INFEASIBLE
    for t, table in enumerate(zbar.tables()):
        if not (len(bounds) and search.remaining):
            return Beam(np.empty((0, K), dtype=int), np.empty(0), min(dropped, LowerBound(bounds.min(initial=np.inf))))
        own = ranking[pool.rows_of(order[t])]
        parent, rank, passed_over = _pairs(bounds - margin, reduced_cost[own], cutoff, PAIRS * width)
        rows = own[rank]
        spent = spent[parent] + values[rows]
        bounds = spent + to_come[t + 1] + zbar.least(table, counts, parent, rows) - margin
        ranked = np.argsort(bounds, kind="stable")
        kept = ranked[: min(width, np.count_nonzero(bounds < cutoff))]
        dropped = min(dropped, passed_over, LowerBound(float(bounds[ranked[len(kept) :]].min(initial=np.inf))))
        spent, bounds, counts = spent[kept], bounds[kept], zbar.counted(counts[parent[kept]], rows[kept])
        steps.append((parent[kept], rows[kept]))
    return Beam(_traced(steps, order, np.tile(first, (len(bounds), 1))), bounds, dropped)


def _pairs(bounds: Array, reduced_cost: Array, cutoff: float, most: int) -> tuple[Array, Array, LowerBound]:
    """The choices so far and the supports to go on with, both ascending, and a lower bound on the pairs left out.

    A support lifts a choice's lower bound by at least its reduced cost.
    """
    counts = np.minimum(np.searchsorted(reduced_cost, cutoff - bounds), most // np.arange(1, len(bounds) + 1))
    parent = np.repeat(np.arange(len(bounds)), counts)
    rank = np.arange(len(parent)) - np.repeat(np.cumsum(counts) - counts, counts)
    return parent, rank, LowerBound(float((bounds + np.append(reduced_cost, np.inf)[counts]).min()))


def _traced(steps: list[tuple[Array, Array]], order: Array, chosen: Array) -> Array:
    """Fill in the rows that the tasks of the order chose."""
    at = np.arange(len(chosen))
    for k, (parent, rows) in zip(order[::-1], steps[::-1], strict=True):
        chosen[:, k], at = rows[at], parent[at]
    return chosen


class _Zbar:
    """For each of the pool's u features and each count of its users so far, the least that it can still add.

    Only the tasks of ``order`` have a choice, and are counted. The last of the u + 1 places stands for an empty slot;
    with no delta it is the only one.
    """

    def __init__(self, pool: ColumnPool, prices: Array, order: Array, delta: float) -> None:
        K, p = len(prices), prices.shape[1] - 1
        features = np.union1d(pool.indices, [p]) if delta or prices.any() else np.array([p])
        self._places, self._order, u = np.searchsorted(features, pool.indices), order, len(features)
        holders = np.bincount((self._places + u * pool.task[:, None]).ravel(), minlength=K * u).reshape(K, u)
        self._taking = np.where(holders > 0, -prices[:, features], np.inf)
        self._leaving = np.where(holders < np.diff(pool.starts)[:, None], 0.0, np.inf)
        self._taking[:, -1], self._leaving[:, -1] = np.inf, 0.0
        real = features < p
        users = np.delete(holders, order, axis=0).sum(axis=0) * real
        self._last = delta * heterogeneity(users[:, None] + np.arange(len(order) + 1), K) * real[:, None]
        self.settled = float(self._last[:, 0].sum())  # the Zbar term, if no task has a choice
        self.no_counts: Array = np.zeros((1, u), dtype=np.int32)
        self.size = float(np.abs(prices[:, features]).sum() + min(u, K * pool.indices.shape[1]) * self._last.max())

    def tables(self) -> Iterator[Array]:
        """(u + 1, t + 2) once task t of the order has chosen. Only every few are stored, and the rest made again."""
        K = len(self._order)
        stride, table, stored = math.isqrt(K) + 1, self._last, {}
        for t in range(K - 1, -1, -1):
            if t == K - 1 or (t + 1) % stride == 0:
                stored[t // stride] = t, table
            table = self._before(t, table)
        for _, (last, table) in sorted(stored.items()):
            run = [table]
            for t in range(last, last - last % stride, -1):
                run.append(self._before(t, run[-1]))
            yield from reversed(run)

    def least(self, table: Array, counts: Array, parent: Array, rows: Array) -> Array:
        """The sum over the features, for each choice so far that goes on with a row of the pool."""
        places = self._places[rows]
        before = counts[parent[:, None], places]
        entering = (table[places, before + 1] - table[places, before]).sum(axis=1)
        return table[np.arange(len(table)), counts].sum(axis=1)[parent] + entering

    def counted(self, counts: Array, rows: Array) -> Array:
        counts[np.arange(len(rows))[:, None], self._places[rows]] += 1
        return counts

    def _before(self, t: int, table: Array) -> Array:
        k = self._order[t]
        return np.minimum(table[:, :-1] + self._leaving[k, :, None], table[:, 1:] + self._taking[k, :, None])
