"""The bound over a pool of nearby supports, with prices for Zbar and a minorant for Bbar."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from smtl_models.core.rounding import NO_BOUND, LowerBound
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.master.columns import ColumnPool
from smtl_models.solvers.branch_and_price.master.lagrangian import Dual
from smtl_models.solvers.branch_and_price.radius.minorant import BbarMinorant

HEAT = 0.3  # the temperature of the soft minima, as a share of each task's part of the distance to the cutoff


@dataclass(frozen=True, eq=False)
class MinorantDual:
    """A pool at one minorant and one set of prices. ``bound`` holds for every solution made of its supports."""

    pool: ColumnPool
    minorant: BbarMinorant
    dual: Dual  # with no linear terms: those are the minorant's
    values: Array  # (N,) lower bounds, without the prices
    moves: Array  # (N, s)
    priced: Array  # (N,)
    minima: Array  # (K,)
    bound: LowerBound

    def marginals(self, temperature: float) -> Array:
        """(N,) each support's probability in its task's soft minimum. One with no lower bound counts as the lowest."""
        pool, bounded = self.pool, np.isfinite(self.priced)
        least = pool.minima(np.where(bounded, self.priced, np.inf))[pool.task]
        reduced_cost = np.subtract(self.priced, least, out=np.zeros(len(least)), where=bounded)
        weights = np.exp(-np.minimum(reduced_cost, 200 * temperature) / temperature)
        return weights / np.add.reduceat(weights, pool.starts[:-1])[pool.task]

    def soft_bound(self, temperature: float) -> float:
        """The bound with soft minima. It only guides the ascent."""
        if self.bound == NO_BOUND:
            return -np.inf
        weights = np.exp(-np.minimum(self.priced - self.minima[self.pool.task], 200 * temperature) / temperature)
        return self.bound - temperature * float(np.log(np.add.reduceat(weights, self.pool.starts[:-1])).sum())

    def take(self, keep: Array) -> MinorantDual:
        return _dual_value(self.pool.take(keep), self.minorant, self.dual, self.values[keep], self.moves[keep])

    def with_shares(self, shares: Array) -> MinorantDual:
        return minorant_dual(self.pool, replace(self.minorant, shares=shares), self.dual)

    def with_centre(self, centre: Array) -> MinorantDual:
        return minorant_dual(self.pool, replace(self.minorant, centre=centre), self.dual)

    def by_feature(self, entries: Array) -> Array:
        """(K, p + 1) sums of one entry for each support (N, 1), or for each of its indices (N, s)."""
        pool, (K, width) = self.pool, self.dual.prices.shape
        at = pool.indices + pool.task[:, None] * width
        return np.bincount(at.ravel(), np.broadcast_to(entries, at.shape).ravel(), K * width).reshape(K, width)

    def temperature(self, cutoff: float) -> float:
        least = self.pool.minima(np.where(np.isfinite(self.priced), self.priced, np.inf))
        distance = cutoff - least.sum() if np.isfinite(least).all() else cutoff
        return max(HEAT * distance / len(least), 1e-7 * abs(cutoff), 1e-300)


def minorant_dual(pool: ColumnPool, minorant: BbarMinorant, dual: Dual) -> MinorantDual:
    values, moves = (pool.value, pool.value) if pool.factors is None else minorant.bounds(pool.factors, pool.task)
    return _dual_value(pool, minorant, dual, values, moves)


def _dual_value(pool: ColumnPool, minorant: BbarMinorant, dual: Dual, values: Array, moves: Array) -> MinorantDual:
    priced = values + pool.charges(dual.prices)
    minima = pool.minima(priced)
    return MinorantDual(pool, minorant, dual, values, moves, priced, minima, dual.bound(minima))
