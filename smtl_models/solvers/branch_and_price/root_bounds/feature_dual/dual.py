"""The feature dual at given residuals and multipliers.

For any residuals v, |b - A'beta|^2 >= 2 v'b - |v|^2 - 2 u'beta with u = A v. Dualise each task's limit s with mu_k >=
0. With t = lam + alpha, what is left falls apart by features:

    objective >= 2 v'b - |v|^2 - s sum_k mu_k - sum_j w_j(m_j),
    w_j(m) = sum_k max(0, (u_kj + lam m)^2 / t - mu_k) - lam K m^2,

where m is the mean coefficient. Under common support the terms of the sum are taken all together or not at all. Zbar,
signs, the box and rules for single tasks are left out, which can only lower the value.
"""

from __future__ import annotations

import numpy as np

from smtl_models.core.rounding import ROUNDOFF, LowerBound, round_down, roundoff, summing_to_zero
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price import audit
from smtl_models.solvers.branch_and_price.subproblem.stacked_data import StackedData

CANCELLING = 1e-12  # shared X: a row whose residuals sum to less than this much of the target is made to sum to zero


class FeatureDual:
    """w_j is the largest of at most 2 K + 1 parabolas c + 2 g m - h m^2, one for each set of tasks that some m selects.

    In floating point each u may be off by |A_j| |v| times the data's roundoff. That and the rounding in sums
    over the tasks are added to c, and to g on whichever side raises the value. h is a sum of terms that are never
    negative, so no two large squares cancel. For the set of all tasks h is zero without a ridge, and
    its g, the sum of the u_kj, is multiplied by the largest mean allowed. With shared X that sum is A_j times the
    sum of the residuals, and it is exactly zero, with no error, if they sum to exactly zero.
    """

    def __init__(self, stacked: StackedData, v: Array, mu: Array) -> None:
        """Any v (K, rows) and mu (K,) will do."""
        self.stacked, self.mu, problem = stacked, np.maximum(mu, 0.0), stacked.problem
        K, share = len(v), problem.lam / stacked.ridge
        self.v, total, total_error_bound = _with_summed_slopes(stacked, v)
        self.u = stacked.slopes(self.v)
        error_bound = stacked.roundoff * stacked.lengths * np.linalg.norm(self.v, axis=1)
        worth = self.u**2 / stacked.ridge - self.mu
        count, level, slope = self._sets(worth)
        size = np.abs(self.u) + error_bound
        summing = ROUNDOFF * np.sqrt(K) + roundoff(K)
        level_error_bound = (2 * size * error_bound + summing * size**2).sum(
            axis=1
        ) / stacked.ridge + summing * self.mu.sum()
        self._level = np.column_stack([level, worth.sum(axis=1)]) + 2 * level_error_bound[:, None]
        self._slope = share * np.column_stack([slope, total])
        self._count = count = np.column_stack([count, np.full(len(count), K)])
        self._curvature = (1 - ROUNDOFF) * problem.lam * (K - count + count * (problem.alpha / stacked.ridge))
        self._slope_error_bound = share * (error_bound + summing * size).sum(axis=1)
        self._total_error_bound = share * total_error_bound
        self._reach = size.sum(axis=1) / stacked.ridge  # no parabola but the last peaks further out

    def _sets(self, worth: Array) -> tuple[Array, Array, Array]:
        """The size of each set but that of all tasks, its sum of ``worth`` and its sum of u; each (q, sets).

        As m rises, a task leaves where its term falls to zero, and comes back where it rises again.
        """
        q, K = self.u.shape
        if self.stacked.problem.common_support:
            return np.zeros((q, 1)), np.zeros((q, 1)), np.zeros((q, 1))
        order = np.argsort(self.breakpoints(), axis=1, kind="stable")[:, :-1]
        task, sign = order % K, np.where(order < K, -1.0, 1.0)
        count, level, slope = (
            table.sum(axis=1, keepdims=True) + (sign * np.take_along_axis(table, task, axis=1)).cumsum(axis=1)
            for table in (np.ones((q, K)), worth, self.u)
        )
        return count, np.where(count < K, level, -np.inf), slope

    def breakpoints(self) -> Array:
        """(q, 2 K): the means at which each task leaves, and those at which it comes back."""
        half = np.sqrt(self.stacked.ridge * self.mu)
        return np.concatenate([-self.u - half, half - self.u], axis=1) / self.stacked.problem.lam

    def peaks(self, limits: Array) -> Array:
        """(q,): at least the largest w_j for a mean within the limits (2, q).

        A set that lacks a task peaks within ``_reach`` of zero or at the limit nearest to that, so the error in its
        slope is charged there, for whichever set is truly best.
        """
        low, high = limits[:, :, None]
        values = _peak(self._slope, self._curvature, low, high)[0]
        whole = [
            _peak(self._slope[:, -1] + side * self._total_error_bound, self._curvature[:, -1], *limits)[0]
            for side in (-1, 1)
        ]
        values[:, -1] = np.maximum(*whole)
        values += self._level
        furthest = np.maximum(self._reach, np.abs(np.clip(0.0, *limits)))
        value = values.max(axis=1) + 4 * self._slope_error_bound * furthest
        return value + ROUNDOFF * np.abs(value)

    def appeal(self, limits: Array) -> Array:
        """(q,): about the most that w_j can be if some task uses the feature."""
        values = _peak(self._slope, self._curvature, *limits[:, :, None])[0] + self._level
        best = np.where(self._count > 0, values, -np.inf).max(axis=1)
        if self.stacked.problem.common_support:
            return best
        return np.maximum(best, (self.u**2 / self.stacked.ridge - self.mu).max(axis=1))

    def whole_peaks(self, limits: Array) -> Array:
        """(q,): about the most that w_j can be if all tasks use the feature."""
        return _peak(self._slope[:, -1], self._curvature[:, -1], *limits)[0] + self._level[:, -1]

    def partial_peaks(self, limits: Array) -> Array:
        """(2, q): the best mean among the sets that lack a task, for those that peak below zero and for the others."""
        values, at = _peak(self._slope[:, :-1], self._curvature[:, :-1], *limits[:, :, None])
        sides = np.where([at < 0, at >= 0], values + self._level[:, :-1], -np.inf)
        return at[np.arange(len(at)), sides.argmax(axis=2)]

    def bound(self, peaks: Array) -> LowerBound:
        """A lower bound on every solution whose means lie where the ``peaks`` were taken, or under the empty model if
        lower.
        """
        stacked, length = self.stacked, float(np.linalg.norm(self.v))
        loss, paid = 2 * np.vdot(self.v, stacked.b) - length**2, stacked.problem.s * self.mu.sum()
        error = max(stacked.roundoff, roundoff(self.v.size))
        loss -= error * 2 * length * (2 * np.sqrt(stacked.empty) + length)
        return min(round_down(loss - paid - peaks.sum(), paid, peaks, peaks), round_down((1 - error) * stacked.empty))

    def above(self, limits: Array, level: Array) -> Array:
        """(2, q): about the lowest and highest mean within the limits at which w_j reaches ``level``."""
        low, high = limits[:, :, None]
        short = level[:, None] - self._level
        reaches = _peak(self._slope, self._curvature, low, high)[0] >= short
        with np.errstate(all="ignore"):  # a parabola with no curvature has a root at infinity
            pivot = self._slope + np.copysign(np.sqrt(self._slope**2 - self._curvature * short), self._slope)
            roots = np.stack([pivot / self._curvature, short / pivot])
        first = np.where(reaches, np.fmax(roots.min(axis=0), low), high).min(axis=1)
        last = np.where(reaches, np.fmin(roots.max(axis=0), high), low).max(axis=1)
        return np.clip([np.minimum(first, last), np.maximum(first, last)], *limits)


def bound_within(feature_dual: FeatureDual, limits: Array, rule: str = "feature dual") -> LowerBound:
    """A lower bound on every solution whose means are within the limits (2, q)."""
    bound = feature_dual.bound(feature_dual.peaks(limits))
    audit.log_claim(audit.MeanClaim(rule, feature_dual.stacked.features, limits, bound))
    return bound


def _peak(slope: Array, curvature: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """At least the largest 2 slope m - curvature m^2 between two finite limits, and the m."""
    at = np.where(slope > 0, high, np.where(slope < 0, low, 0.0))
    at = np.clip(np.divide(slope, curvature, out=at, where=curvature > 0), low, high)
    gain, cost = 2 * slope * at, curvature * at**2
    return gain - cost + ROUNDOFF * (np.abs(gain) + cost), at


def _with_summed_slopes(stacked: StackedData, v: Array) -> tuple[Array, Array, Array]:
    """The residuals to use, the sum of u over the tasks (q,), and the error bound of that sum."""
    if not stacked.shared:
        error_bound = stacked.roundoff * stacked.lengths @ np.linalg.norm(v, axis=1)
        return v, stacked.slopes(v).sum(axis=1), error_bound
    total = v.sum(axis=0)
    cancels = np.abs(total) <= CANCELLING * np.sqrt(stacked.empty)
    v, total = np.where(cancels, summing_to_zero(v), v), np.where(cancels, 0.0, total)
    error_bound = stacked.roundoff * stacked.lengths[:, 0] * np.linalg.norm(np.abs(v).sum(axis=0) * ~cancels)
    return v, stacked.A[0] @ total, error_bound
