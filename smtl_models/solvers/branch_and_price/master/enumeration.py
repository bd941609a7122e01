"""Implicit enumeration of a pool's joint supports: a beam search over the tasks, with a bound on all that it drops.

The tasks that have chosen cost their values F_k(S; nu_k). Those still to come cost at least their priced minima, and
each feature adds the least that its Zbar term can be once their multipliers on it are paid back. So the bound starts
as the Lagrangian bound, never falls, and ends with Zbar in full. Complete choices are then bounded with Bbar in full.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import accumulate

import numpy as np

from smtl_models.core.clock import check_time
from smtl_models.core.objective import heterogeneity
from smtl_models.core.problem import Problem
from smtl_models.core.rounding import INFEASIBLE, ROUNDOFF, LowerBound, roundoff
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price import audit
from smtl_models.solvers.branch_and_price.bbar_exact import joint_bounds
from smtl_models.solvers.branch_and_price.context import DECISIVE, SolveContext
from smtl_models.solvers.branch_and_price.master.columns import ColumnPool
from smtl_models.solvers.branch_and_price.master.lagrangian import DualValue
from smtl_models.solvers.branch_and_price.master.reduced_cost_fixing import fix_by_reduced_cost
from smtl_models.solvers.branch_and_price.node import Node
from smtl_models.solvers.settings import count, settings

PAIRS = 4  # the n-th best partial choice is extended by at most PAIRS * width / n columns
STEP_WORK, PAIR_WORK = 100_000, 300  # of one task's turn, and of each choice in it


def exhaustive_width(pool: ColumnPool, problem: Problem) -> int:
    """A width at which the beam drops nothing, or 0 if the pool has too many joint supports for that.

    One joint support on u features takes about u^2.5 to bound, and no less than one on six.
    """
    features, size = len(pool.features(problem.shape[1])), np.log(pool.sizes).sum()
    return (
        math.ceil(math.exp(size)) if size + 2.5 * np.log(max(features, 6)) <= np.log(settings().enumeration_work) else 0
    )


def enumerate_pool(
    context: SolveContext, value: DualValue, cutoff: float, width: int, exhaustive: bool
) -> tuple[Array, Array, LowerBound]:
    """Up to ``width`` choices (N, K) of one row of the pool a task, their bounds in rising order, and a bound on all
    other choices. An ``exhaustive`` beam also bounds partial choices with Bbar. If time runs out there are no choices.
    """
    keep, dropped = fix_by_reduced_cost(value, cutoff)
    beam = _Beam(context, value.take(keep), cutoff)
    if not np.isfinite(beam.margin):  # its sums would overflow
        return np.empty((0, len(value.minima)), dtype=int), np.empty(0), value.bound
    choices, bounds, passed_over = beam.search(width, exhaustive)
    order = np.argsort(bounds, kind="stable")
    for n in order[:1] if audit.audit_enabled() else ():
        nodes = [Node.single(indices, context.problem.shape[1]) for indices in beam.pool.indices[choices[n]]]
        audit.log_claim(audit.JointClaim("enumeration", nodes, context.pricers[0].box, bounds[n]))
    return np.flatnonzero(keep)[choices[order]], bounds[order], min(dropped, passed_over)


class _Beam:
    """A bound is a sum of values, minima, multipliers and Zbar terms, and loses ROUNDOFF times their sizes."""

    def __init__(self, context: SolveContext, value: DualValue, cutoff: float) -> None:
        self.context, self.value, self.pool, self.cutoff = context, value, value.pool, cutoff
        pool, dual, self.reduced_costs = value.pool, value.dual, value.reduced_costs
        self.ranking, undecided = np.lexsort((self.reduced_costs, pool.task)), np.flatnonzero(pool.sizes > 1)
        second = self.reduced_costs[self.ranking[pool.starts[undecided] + 1]]
        self.order = undecided[np.argsort(-second, kind="stable")]  # the clearest choices first
        self.zbar = _Zbar(pool, dual.pi, self.order, min(context.problem.delta, DECISIVE * cutoff))
        self.to_come = np.append(np.cumsum(value.minima[self.order][::-1])[::-1], 0.0) + dual.constant
        sizes = float(np.abs(value.minima).sum()) + abs(float(dual.constant)) + abs(float(cutoff)) + self.zbar.size
        self.margin = (2 * ROUNDOFF + roundoff(len(pool.sizes) + pool.indices.shape[1])) * sizes
        self.settled = np.delete(pool.starts[:-1], self.order)  # the rows of the tasks that have no choice
        self.forms = None if pool.with_nu is None else pool.with_nu.mean_forms(context.problem.lam)

    def search(self, width: int, exhaustive: bool) -> tuple[Array, Array, LowerBound]:
        value, zbar, K = self.value, self.zbar, len(self.pool.sizes)
        spent, counts = value.values[self.settled].sum(keepdims=True), zbar.no_counts
        bounds = np.array([value.bound]) if len(self.order) else spent + self.to_come + zbar.settled - self.margin
        later = self._later_tasks() if exhaustive else []
        steps: list[tuple[Array, Array]] = []
        dropped = INFEASIBLE
        for t, table in enumerate(zbar.tables()):
            if not (len(bounds) and self.context.search.remaining):
                return np.empty((0, K), dtype=int), np.empty(0), min(dropped, LowerBound(bounds.min(initial=np.inf)))
            own = self.ranking[self.pool.rows_of(self.order[t])]
            parent, rank, passed_over = _pairs(
                bounds - self.margin, self.reduced_costs[own], self.cutoff, PAIRS * width
            )
            count("beam steps", STEP_WORK + PAIR_WORK * len(parent))
            rows = own[rank]
            spent = spent[parent] + value.values[rows]
            bounds = spent + self.to_come[t + 1] + zbar.least(table, counts, parent, rows) - self.margin
            ranked = np.argsort(bounds, kind="stable")
            kept = ranked[: min(width, np.count_nonzero(bounds < self.cutoff))]
            dropped = min(dropped, passed_over, LowerBound(float(bounds[ranked[len(kept) :]].min(initial=np.inf))))
            counts = zbar.counted(counts[parent[kept]], rows[kept])
            if t < len(later):
                coupled = self._with_bbar(_traced([*steps, (parent[kept], rows[kept])]), counts, later[t])
                dropped = min(dropped, LowerBound(float(coupled.min(where=coupled >= self.cutoff, initial=np.inf))))
                kept, counts = kept[coupled < self.cutoff], counts[coupled < self.cutoff]
            spent, bounds = spent[kept], bounds[kept]
            steps.append((parent[kept], rows[kept]))
        choices = np.tile(self.pool.starts[:-1], (len(bounds), 1))
        choices[:, self.order] = chosen = _traced(steps)
        return choices, bounds if self.forms is None else np.maximum(bounds, self._with_bbar(chosen, counts)), dropped

    def _later_tasks(self) -> list[tuple[Array, Array]]:
        """After each turn but the last: the mean form of the tasks to come if they may use all the pool's features."""
        problem, pricers = self.context.problem, self.context.pricers
        features = self.pool.features(problem.shape[1])
        forms = [pricers[k].values(features[None]).mean_forms(problem.lam)[0] for k in self.order[:0:-1]]
        return [(form, features) for form in list(accumulate(forms))[::-1]]

    def _with_bbar(self, chosen: Array, counts: Array, later: tuple[Array, Array] | None = None) -> Array:
        """Bounds on the completions of choices (N, t) for the first tasks of the order, with Bbar among those in full.

        The later tasks either pay their least values and no Bbar, or use all features and pay Bbar.
        """
        problem, pool, t = self.context.problem, self.pool, chosen.shape[1]
        assert self.forms is not None
        given = self.forms, pool.indices, np.hstack([np.tile(self.settled, (len(chosen), 1)), chosen]), problem.lam
        bounds = joint_bounds(*given, problem.shape[1]) + np.maximum(pool.minima(pool.value), 0.0)[self.order[t:]].sum()
        if later is not None:
            bounds = np.maximum(bounds, joint_bounds(*given, problem.shape[1], later))
        count("beam steps", 2 * given[2].size * self.forms[0].size + 2000 * len(chosen), calls=0)
        return (1 - 4 * ROUNDOFF) * (bounds + self.zbar.least_alone(counts, len(self.order) - t))


def _pairs(bounds: Array, reduced_costs: Array, cutoff: float, most: int) -> tuple[Array, Array, LowerBound]:
    """The choices so far and the columns to go on with, both ascending, and a bound on the pairs left out.

    A column lifts a choice's bound by at least its reduced cost.
    """
    counts = np.minimum(np.searchsorted(reduced_costs, cutoff - bounds), most // np.arange(1, len(bounds) + 1))
    parent = np.repeat(np.arange(len(bounds)), counts)
    rank = np.arange(len(parent)) - np.repeat(np.cumsum(counts) - counts, counts)
    return parent, rank, LowerBound(float((bounds + np.append(reduced_costs, np.inf)[counts]).min()))


def _traced(steps: list[tuple[Array, Array]]) -> Array:
    """(N, t): the rows that each choice of the last step took in all steps. A step has each choice's parent and row."""
    at = np.arange(len(steps[-1][0]) if steps else 1)
    chosen = np.empty((len(at), len(steps)), dtype=int)
    for t, (parent, rows) in reversed(list(enumerate(steps))):
        chosen[:, t], at = rows[at], parent[at]
    return chosen


class _Zbar:
    """For each of the pool's u features and each count of its users so far, the least that it can still add.

    Only the tasks of ``order`` have a choice, and are counted. The last of the u + 1 places stands for the padding;
    with no delta it is the only one.
    """

    def __init__(self, pool: ColumnPool, pi: Array, order: Array, delta: float) -> None:
        K, p = len(pi), pi.shape[1] - 1
        features = np.union1d(pool.indices, [p]) if delta or pi.any() else np.array([p])
        self._places, self._order, u = np.searchsorted(features, pool.indices), order, len(features)
        holders = np.bincount((self._places + u * pool.task[:, None]).ravel(), minlength=K * u).reshape(K, u)
        # What a task adds if it takes a feature, and if it leaves it: infinite where none of its columns does so.
        self._taking = np.where(holders > 0, -pi[:, features], np.inf)
        self._leaving = np.where(holders < np.diff(pool.starts)[:, None], 0.0, np.inf)
        self._taking[:, -1], self._leaving[:, -1] = np.inf, 0.0
        real = features < p
        users = np.delete(holders, order, axis=0).sum(axis=0) * real
        # The table once every task has chosen.
        self._last = delta * heterogeneity(users[:, None] + np.arange(len(order) + 1), K) * real[:, None]
        self.settled = float(self._last[:, 0].sum())  # the Zbar term, if no task has a choice
        self.no_counts: Array = np.zeros((1, u), dtype=np.int32)
        self.size = float(np.abs(pi[:, features]).sum() + min(u, K * pool.indices.shape[1]) * self._last.max())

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

    def least_alone(self, counts: Array, to_come: int) -> Array:
        """The least Zbar with no multipliers. h is concave, so it is least if all or none of the later tasks join."""
        places = np.arange(counts.shape[1])
        return np.minimum(self._last[places, counts], self._last[places, counts + to_come]).sum(axis=1)

    def counted(self, counts: Array, rows: Array) -> Array:
        counts[np.arange(len(rows))[:, None], self._places[rows]] += 1
        return counts

    def _before(self, t: int, table: Array) -> Array:
        """The table before task t of the order has chosen: the cheaper of its taking each feature and leaving it."""
        check_time()
        count("beam steps", 4 * table.size, calls=0)
        k = self._order[t]
        return np.minimum(table[:, :-1] + self._leaving[k, :, None], table[:, 1:] + self._taking[k, :, None])
