"""Stocking a pool with each task's best supports, with a floor under the solutions that it cannot make."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from smtl_models.core.rounding import NO_FLOOR, NOTHING_LEFT, Floor, added, lowered
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.goals.shared_context import Ground, neighbourhoods
from smtl_models.solvers.branch_and_price.master.columns import Pool, make_pool
from smtl_models.solvers.branch_and_price.master.lagrangian import Dual, Valuation, state_pricing, value_pool
from smtl_models.solvers.branch_and_price.node import Cell
from smtl_models.solvers.branch_and_price.subproblem.best_columns import Collector, Priced
from smtl_models.solvers.branch_and_price.subproblem.node_job import Terms

BEYOND = 0.02  # of the distance to the cut, and
MARGINS = 1e-7  # of the cut itself, are searched further, so that the floors' margins do not leave a sliver open
SPARE_DELTAS = 2.0  # supports are kept this far beyond what is needed, for when the prices move


@dataclass(frozen=True, eq=False)
class Stock:
    """At the prices of ``valued``, a support that task k may have and the pool lacks is worth at least rest[k]."""

    pool: Pool
    valued: Valuation
    rest: Array  # (K,)

    @staticmethod
    def unscanned(pool: Pool, valued: Valuation) -> Stock:
        return Stock(pool, valued, np.full(len(valued.minima), NO_FLOOR))

    @property
    def outside(self) -> Floor:
        """Under the solutions with a support that the pool lacks: one task pays its rest, the others their least."""
        least = np.minimum(self.valued.minima, self.rest)
        if not np.isfinite(least).all():
            return NO_FLOOR
        floor = self.valued.dual.floor(least)
        return lowered(floor + float((self.rest - least).min()), floor, least)

    def take(self, keep: Array) -> Stock:
        """Each task must keep a support. The rests hold only where the tasks may not have the others."""
        pool, priced, dual = self.pool.take(keep), self.valued.priced[keep], self.valued.dual
        minima = pool.minima(priced)
        return Stock(pool, Valuation(dual, priced, minima, dual.floor(minima)), self.rest)

    def under(self, cut: float) -> tuple[Stock, Floor]:
        """Without the supports whose excess alone reaches the cut, and a floor under the pool's choices of those."""
        valued, excess = self.valued, self.valued.priced - self.valued.minima[self.pool.task]
        useful = (valued.floor + excess < cut) | (excess == 0)
        if useful.all():
            return self, NOTHING_LEFT
        kept = self.take(useful)
        return Stock.unscanned(kept.pool, kept.valued), added(valued.floor, Floor(float(excess[~useful].min())))


def restocked(
    ground: Ground, stock: Stock, roots: list[Cell], valued: Valuation, cut: float, size: int, deadline: float
) -> Stock:
    """Search for up to ``size`` supports a task that a solution under the cut could have, at the prices of ``valued``.

    A solution exceeds the bound by at least its supports' excesses over their tasks' minima. Where the prices have
    not moved, a task that has been searched far enough is left alone.
    """
    dual, K, short = valued.dual, len(roots), cut - valued.floor
    goals = np.full(K, cut)
    if np.isfinite(short):
        goals = valued.minima + ((1 + BEYOND) * short + MARGINS * cut if short > -MARGINS * cut else short / (2 * K))
    former = stock.valued.dual
    unmoved = np.array_equal(dual.prices, former.prices) and np.array_equal(dual.nu, former.nu)
    rest = stock.rest.copy() if unmoved else np.full(K, NO_FLOOR)
    spare = SPARE_DELTAS * min(ground.problem.delta, cut)
    sinks = {k: _collector(ground, k, dual, goals[k] + spare, size) for k in np.flatnonzero(rest < goals).tolist()}
    lowest = stock.pool.lowest_slots(valued.priced)
    trees = [
        ground.tree((ground.blocks[k],), roots[k], _terms(ground, k, dual, sink, lowest[k]), sink, goals[k])
        for k, sink in sinks.items()
    ]
    ground.search(trees, deadline)
    rest[list(sinks)] = [tree.floor for tree in trees]
    pool = _extended(ground, stock.pool, valued, sinks, size)
    state_pricing(ground.blocks, roots, pool, dual, ground.policy.box, rest)
    return Stock(pool, value_pool(ground.problem, pool, dual), rest)


def with_neighbours(ground: Ground, stock: Stock, roots: list[Cell], size: int, deadline: float) -> Stock:
    """With the best supports a swap or two from each task's best. It is cheap, and proves nothing."""
    dual, lowest = stock.valued.dual, stock.pool.lowest_slots(stock.valued.priced)
    sinks: dict[int, Collector] = {}
    for k, support in enumerate(ground.support(lowest)):
        for cell in neighbourhoods(roots[k], support):
            sink = sinks.setdefault(k, _collector(ground, k, dual, np.inf, size))
            terms = _terms(ground, k, dual, sink, lowest[k])
            ground.search([ground.tree((ground.blocks[k],), cell, terms, sink, np.inf)], deadline)
    pool = _extended(ground, stock.pool, stock.valued, sinks, len(stock.pool.task))
    return Stock(pool, value_pool(ground.problem, pool, dual), stock.rest)


def _collector(ground: Ground, k: int, dual: Dual, cut: float, size: int) -> Collector:
    return Collector(ground.blocks[k], Priced(dual.prices[k], dual.nu[k : k + 1]), cut, size)


def _terms(ground: Ground, k: int, dual: Dual, sink: Collector, slots: Array) -> Terms:
    favoured = slots[slots < ground.blocks[k].p]
    return Terms(dual.prices[k], dual.nu[k : k + 1], ground.policy.box, sink.valuer, favoured)


def _extended(ground: Ground, pool: Pool, valued: Valuation, sinks: dict[int, Collector], keep: int) -> Pool:
    """A task that was searched has what was found and the best ``keep`` that it had. The others keep all theirs."""
    supports = [pool.slots[pool.rows_of(k)] for k in range(len(ground.blocks))]
    for k, sink in sinks.items():
        best = np.argsort(valued.priced[pool.rows_of(k)], kind="stable")[:keep]
        supports[k] = np.concatenate([supports[k][best], sink.kept.slots])
    return make_pool(ground.blocks, supports, pool.factors is not None) if sinks else pool
