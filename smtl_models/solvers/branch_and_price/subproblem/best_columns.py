"""Keeping the best supports that a search turns up."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from smtl_models.core.rounding import INFEASIBLE, LowerBound
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.pricer import Columns
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Subproblem
from smtl_models.solvers.settings import count

SupportEvaluator = Callable[[Subproblem, Array], Array]  # lower bounds on the values of a subproblem's supports (N, s)
BATCH_NUMBERS = 200_000  # in the factors of the supports that are valued at a time
BATCH_WORK = 100_000
OVERFILL = 1.25  # times the limit may be kept, so that sorting is rare


@dataclass(frozen=True, eq=False)
class PricedEvaluator:
    """Bounds the priced values of supports at these multipliers."""

    pi: Array
    nu: Array

    def __call__(self, subproblem: Subproblem, indices: Array) -> Array:
        return subproblem.factors(indices).bounds(self.nu, subproblem.limits)[0] + self.pi[indices].sum(axis=1)


class BestColumns:
    """Keeps the supports whose value is under ``threshold``, lowering the threshold to keep about ``limit``.

    Only `add` and `take` change it, so `kept` and `bound` account for every support in whichever order they are read.
    """

    def __init__(self, subproblem: Subproblem, evaluator: SupportEvaluator, threshold: float, limit: int) -> None:
        self.evaluator, self.threshold, self.limit = evaluator, threshold, limit
        self.least = INFEASIBLE  # the lower bound on the supports that it has kept
        self._subproblem, self._overflow = subproblem, INFEASIBLE
        self._indices, self._values = np.empty((0, subproblem.s), dtype=np.int32), np.empty(0)

    @property
    def bound(self) -> LowerBound:
        """A support is turned away only if a lower bound of its own reaches the threshold."""
        return LowerBound(self.threshold)

    @property
    def kept(self) -> Columns:
        return Columns(self._indices, self._values, self._overflow)

    def work(self, supports: int) -> int:
        """About what adding so many supports costs."""
        (U, _, rows), T, s = self._subproblem.A.shape, len(self._subproblem.b), self._subproblem.s
        return BATCH_WORK + supports * (rows + 40) * s * (U * s + 2 * T) // 4

    def add(self, indices: Array) -> None:
        count("evaluations", self.work(len(indices)), len(indices))
        step = max(16, BATCH_NUMBERS // (len(self._subproblem.b) * self._subproblem.s**2))
        for begin in range(0, len(indices), step):
            part = indices[begin : begin + step]
            self._keep(part, np.fmax(self.evaluator(self._subproblem, part), -np.inf))  # an overflow proves nothing

    def take(self, kept: Columns) -> bool:
        """Add what a job kept. The job need never be repeated: what its limit turned away lowers the threshold."""
        self.threshold = min(self.threshold, kept.overflow)
        self._keep(kept.indices, kept.values)
        return True

    def _keep(self, indices: Array, values: Array) -> None:
        if (under := values <= self.threshold).any():
            self.least = min(self.least, LowerBound(values.min()))
            self._indices = np.concatenate([self._indices, indices[under]])
            self._values = np.concatenate([self._values, values[under]])
            if len(self._values) > OVERFILL * self.limit:
                self._trim()

    def _trim(self) -> None:
        order = self._distinct_order()
        if len(order) > self.limit:  # the threshold falls first, so that Ctrl-C leaves no support unaccounted for
            self._overflow = LowerBound(float(self._values[order[self.limit]]))
            self.threshold = min(self.threshold, self._overflow)
        best = order[: self.limit]
        self._indices, self._values = self._indices.take(best, axis=0), self._values[best]

    def _distinct_order(self) -> Array:
        """Lowest first, without a support that repeats the one before it. Only ties need to be compared."""
        order = np.argsort(self._values, kind="stable")
        values = self._values[order]
        tied = np.flatnonzero(values[1:] == values[:-1]) + 1
        return np.delete(order, tied[(self._indices[order[tied]] == self._indices[order[tied - 1]]).all(axis=1)])
