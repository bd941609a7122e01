"""The dual function on a pool, with pi for Zbar and a quadratic minorant for Bbar."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from smtl_models.core.rounding import NO_BOUND
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.master.columns import ColumnPool
from smtl_models.solvers.branch_and_price.master.dual_ascent import soft_minimum
from smtl_models.solvers.branch_and_price.master.lagrangian import Dual, DualValue
from smtl_models.solvers.branch_and_price.neighbourhood.minorant import BbarMinorant
from smtl_models.solvers.branch_and_price.subproblem.pricer import FactoredSupports
from smtl_models.solvers.settings import count

HEAT = 0.3  # the temperature of the soft minima, as a share of each task's part of the distance to the cutoff
CALL_WORK, ENTRY_WORK = 300_000, 8  # of one evaluation, and for each of a column's s^2 entries


@dataclass(frozen=True, eq=False)
class MinorantValue(DualValue):
    """Its ``dual`` has no linear terms: those are the minorant's, and are in the values."""

    minorant: BbarMinorant
    moves: Array  # (N, s) of each column's coefficients from the centre

    def take(self, keep: Array) -> Self:
        return replace(super().take(keep), moves=self.moves[keep])

    def on(self, pool: ColumnPool) -> MinorantValue:
        return evaluate_minorant(pool, self.minorant, self.dual)

    def with_shares(self, shares: Array) -> MinorantValue:
        return evaluate_minorant(self.pool, replace(self.minorant, shares=shares), self.dual)

    def with_centre(self, centre: Array) -> MinorantValue:
        return evaluate_minorant(self.pool, replace(self.minorant, centre=centre), self.dual)

    def probabilities(self, temperature: float) -> Array:
        """(N,) of each column in its task's soft minimum. One with no bound counts as the lowest."""
        least = np.nan_to_num(self._finite_minima, posinf=0.0)[self.pool.task]
        return soft_minimum(self.pool, np.where(np.isfinite(self.priced), self.priced, least), temperature)[1]

    def smoothed(self, temperature: float) -> float:
        """The dual with soft minima. It only guides the ascent."""
        return soft_minimum(self.pool, self.priced, temperature)[0] if self.bound > NO_BOUND else -np.inf

    def by_feature(self, entries: Array) -> Array:
        return self.pool.by_feature(entries, self.dual.pi.shape[1] - 1)

    def temperature(self, cutoff: float) -> float:
        least = self._finite_minima
        distance = cutoff - least.sum() if np.isfinite(least).all() else cutoff
        return max(HEAT * distance / len(least), 1e-7 * abs(cutoff), 1e-300)

    @property
    def _finite_minima(self) -> Array:
        return self.pool.minima(np.where(np.isfinite(self.priced), self.priced, np.inf))


def evaluate_minorant(pool: ColumnPool, minorant: BbarMinorant, dual: Dual) -> MinorantValue:
    assert isinstance(pool.with_nu, FactoredSupports)
    count("minorant", CALL_WORK + ENTRY_WORK * pool.indices.size * pool.indices.shape[1] + 100 * dual.pi.size, calls=0)
    values, moves = minorant.bounds(pool.with_nu.factors, pool.task)
    return MinorantValue(pool, dual, values, minorant, moves)
