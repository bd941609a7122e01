"""The bound over a pool of nearby supports, with prices for Zbar and a tether for Bbar."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from smtl_models.core.rounding import NO_FLOOR, Floor
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.master.columns import Pool
from smtl_models.solvers.branch_and_price.master.lagrangian import Dual
from smtl_models.solvers.branch_and_price.radius.minorant import Tether

HEAT = 0.3  # the temperature of the soft minima, as a share of each task's part of the distance to the goal


@dataclass(frozen=True, eq=False)
class Relaxed:
    """A pool at one tether and one set of prices. ``floor`` holds for every solution made of its supports."""

    pool: Pool
    tether: Tether
    dual: Dual  # with no linear terms: those are the tether's
    values: Array  # (N,) floors, without the prices
    moves: Array  # (N, s)
    priced: Array  # (N,)
    minima: Array  # (K,)
    floor: Floor

    def chances(self, temperature: float) -> Array:
        """(N,) each support's probability in its task's soft minimum. One with no floor counts as the lowest."""
        pool, bounded = self.pool, np.isfinite(self.priced)
        least = pool.minima(np.where(bounded, self.priced, np.inf))[pool.task]
        excess = np.subtract(self.priced, least, out=np.zeros(len(least)), where=bounded)
        weights = np.exp(-np.minimum(excess, 200 * temperature) / temperature)
        return weights / np.add.reduceat(weights, pool.starts[:-1])[pool.task]

    def soft_floor(self, temperature: float) -> float:
        """The bound with soft minima. It only guides the ascent."""
        if self.floor == NO_FLOOR:
            return -np.inf
        weights = np.exp(-np.minimum(self.priced - self.minima[self.pool.task], 200 * temperature) / temperature)
        return self.floor - temperature * float(np.log(np.add.reduceat(weights, self.pool.starts[:-1])).sum())

    def take(self, keep: Array) -> Relaxed:
        return _valued(self.pool.take(keep), self.tether, self.dual, self.values[keep], self.moves[keep])

    def with_shares(self, shares: Array) -> Relaxed:
        return relaxed(self.pool, replace(self.tether, shares=shares), self.dual)

    def with_centre(self, centre: Array) -> Relaxed:
        return relaxed(self.pool, replace(self.tether, centre=centre), self.dual)

    def by_feature(self, entries: Array) -> Array:
        """(K, p + 1) sums of one entry for each support (N, 1), or for each of its slots (N, s)."""
        pool, (K, width) = self.pool, self.dual.prices.shape
        at = pool.slots + pool.task[:, None] * width
        return np.bincount(at.ravel(), np.broadcast_to(entries, at.shape).ravel(), K * width).reshape(K, width)

    def temperature(self, goal: float) -> float:
        least = self.pool.minima(np.where(np.isfinite(self.priced), self.priced, np.inf))
        distance = goal - least.sum() if np.isfinite(least).all() else goal
        return max(HEAT * distance / len(least), 1e-7 * abs(goal), 1e-300)


def relaxed(pool: Pool, tether: Tether, dual: Dual) -> Relaxed:
    values, moves = (pool.value, pool.value) if pool.factors is None else tether.floors(pool.factors, pool.task)
    return _valued(pool, tether, dual, values, moves)


def _valued(pool: Pool, tether: Tether, dual: Dual, values: Array, moves: Array) -> Relaxed:
    priced = values + pool.charges(dual.prices)
    minima = pool.minima(priced)
    return Relaxed(pool, tether, dual, values, moves, priced, minima, dual.floor(minima))
