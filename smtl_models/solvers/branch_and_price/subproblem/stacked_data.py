"""All tasks' data side by side, and how large the mean coefficients can be."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from smtl_models.core.clock import check_time
from smtl_models.core.linalg import product, svd
from smtl_models.core.problem import Problem
from smtl_models.core.rounding import DEPENDENT, ROUNDOFF, SURELY_DEPENDENT
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Subproblem, subproblems_of

SPANNING = 1e-13  # a singular value of unit-length columns from which a direction counts as part of their span
QUICK_WORK = 1e8  # rows times columns times the fewer of the two, in a decomposition that takes a fraction of a second
CLEAR = 1e-3  # weight from which a column plainly takes part in a dependence


@dataclass(frozen=True, eq=False)
class StackedData:
    """The objective sum_k |b_k - A_k' beta_k|^2 + alpha |beta_k|^2 + lam |beta_k - m|^2, where m is the mean of beta.

    It has the q ``features`` that some task may use and that vary in some task. No other can lower the objective.
    """

    problem: Problem
    features: Array  # (q,)
    A: Array  # (U, q, rows): U is K, or 1 if the tasks share X
    b: Array  # (K, rows)
    roundoff: float  # the subproblems'

    @staticmethod
    def of(problem: Problem, subproblems: list[Subproblem]) -> StackedData:
        features = np.flatnonzero(problem.data.xx.any(axis=0) & ~problem.rules.excluded.all(axis=0))
        designs = (
            [subproblems[0].A[0]] if problem.data.shared else [A for subproblem in subproblems for A in subproblem.A]
        )
        targets = [b for subproblem in subproblems for b in subproblem.b]
        rows = max(map(len, targets))
        A, b = np.zeros((len(designs), len(features), rows)), np.zeros((len(targets), rows))
        for padded, own in zip(A, designs, strict=True):
            check_time()
            padded[:, : own.shape[1]] = own[features]
        for padded, own in zip(b, targets, strict=True):
            padded[: len(own)] = own
        return StackedData(problem, features, A, b, subproblems[0].roundoff)

    @property
    def shared(self) -> bool:
        return len(self.A) == 1

    @property
    def ridge(self) -> float:
        """The curvature of a coefficient's penalties at a fixed mean."""
        return self.problem.lam + self.problem.alpha

    @cached_property
    def empty(self) -> float:
        """The objective of the empty model."""
        return float(np.vdot(self.b, self.b))

    @cached_property
    def lengths(self) -> Array:
        """(q, U): of each task's columns."""
        return np.sqrt(np.einsum("ujr,ujr->ju", self.A, self.A))

    @cached_property
    def pooled_lengths(self) -> Array:
        """(q,): of the columns of all tasks, stacked."""
        return np.linalg.norm(self.lengths, axis=1) * np.sqrt(len(self.b) / len(self.A))

    def slopes(self, v: Array) -> Array:
        """u (q, K): each task's columns times its residual."""
        return product(self.A[0], v.T) if self.shared else product(self.A, v[:, :, None])[:, :, 0].T

    def fitted(self, beta: Array) -> Array:
        """(K, rows), for coefficients (q, K)."""
        return product(beta.T, self.A[0]) if self.shared else product(beta.T[:, None, :], self.A)[:, 0]

    def span(self, among: Array) -> Span:
        """Of the stacked columns of the features in the mask."""
        if among.all():
            return self._whole_span
        return self._span(among)

    @cached_property
    def _whole_span(self) -> Span:
        return self._span(np.ones(len(self.features), dtype=bool))

    def _span(self, among: Array) -> Span:
        (U, _, rows), K = self.A.shape, len(self.b)
        columns = self.A[:, among].mT.reshape(U * rows, -1) * (np.sqrt(K / U) / self.pooled_lengths[among])
        left, sigma, right = svd(columns)
        return Span(left.reshape(U, rows, -1) / np.sqrt(K / U), sigma, right, K)

    @cached_property
    def mean_limits(self) -> Array:
        """(2, q): the lowest and highest mean in any refit that is no worse than the empty model.

        There the residuals are no longer than b, and the deviations from the mean no longer than |b| / sqrt(lam). So
        the mean's own fit is bounded, and the mean is too, along each singular vector of the stacked columns. Along the
        flattest, the terms of a refit are at most 1 / DEPENDENT times b. Each singular value is lowered by its
        rounding error, and the first limits are doubled for that of the vectors.

        Separate sets of dependent columns, such as dummies, need less. If every task has a whole set, the mean can move
        along it for nothing, and some equally good solution is within the limits. If not, Bbar holds one of its means.
        """
        problem, (K, q), target = self.problem, (len(self.b), len(self.features)), np.sqrt(self.empty)
        apart = np.linalg.norm(self.lengths, axis=0).max() * target / np.sqrt(problem.lam)
        scaled = np.full(q, flattest := target / DEPENDENT + apart)
        if q <= len(self.A) * self.b.shape[1]:
            span, error = self._whole_span, ROUNDOFF * q + self.roundoff * np.sqrt(q)
            fit, sigma = 2 * target + apart, span.sigma - error
            along = np.minimum(fit / np.maximum(sigma, ROUNDOFF), flattest)
            if not (problem.alpha or problem.rules.signed or problem.big_m) and (least := _least_entry(span)):
                idle = span.sigma < SURELY_DEPENDENT - error
                along[idle] = min(flattest, 2 * (np.sqrt(K) * apart + along[~idle].sum()) / least)
            scaled = np.minimum(scaled, 2 * along @ (np.abs(span.right) + error))
        limit = scaled / self.pooled_lengths
        if problem.alpha:
            limit = np.minimum(limit, 2 * target / np.sqrt(K * problem.alpha))
        rules = problem.rules
        return np.array([np.maximum(-limit, rules.lower[self.features]), np.minimum(limit, rules.upper[self.features])])


def subproblems_with_reach(problem: Problem) -> list[Subproblem]:
    """`subproblems_of`, with a proved `Subproblem.reach` in place of an infinite one where that is quick to find.

    Only dependent columns need it, and a ridge leaves none. A coefficient is within |b| / sqrt(lam) of its mean.
    """
    subproblems, p = subproblems_of(problem), problem.shape[1]
    rows = sum(subproblem.A.size for subproblem in subproblems[: 1 if problem.data.shared else None]) / p
    if not subproblems[0].reach or problem.alpha or p > rows or rows * p * p > QUICK_WORK:
        return subproblems
    stacked = StackedData.of(problem, subproblems)
    if not (len(stacked.features) and stacked.empty):
        return subproblems
    largest = np.abs(stacked.mean_limits).max(axis=0) + np.sqrt(stacked.empty / problem.lam)
    reach = float((np.minimum(largest, subproblems[0].box) * stacked.lengths.max(axis=1)).max())
    return [replace(subproblem, reach=reach) for subproblem in subproblems]


def _least_entry(span: Span) -> float:
    """The least weight of a column in its dependence, if those are clear and share no column; else 0."""
    null = span.right[span.sigma < SURELY_DEPENDENT]
    weight = np.linalg.norm(null, axis=0)
    involved = weight > CLEAR
    if not involved.any() or (weight[~involved] > SPANNING).any():
        return 0.0
    unit = null[:, involved] / weight[involved]
    cosine = np.abs(unit.T @ unit)
    apart, together = cosine < SPANNING, cosine > 1 - CLEAR
    separate = (apart | together).all() and len(np.unique(together, axis=0)) == len(null)
    return float(weight[involved].min() / np.sqrt(len(null))) if separate else 0.0


@dataclass(frozen=True, eq=False)
class Span:
    """The singular value decomposition of some features' stacked columns, scaled to unit length."""

    left: Array  # (U, rows, rank)
    sigma: Array
    right: Array  # (rank, features)
    n_tasks: int

    @cached_property
    def basis(self) -> Array:
        """(K, rows, rank), orthonormal."""
        kept = self.left[:, :, self.sigma > SPANNING]
        return np.broadcast_to(kept, (self.n_tasks, *kept.shape[1:]))

    def along(self, v: Array) -> Array:
        return (v[:, None, :] @ self.basis).sum(axis=(0, 1))

    def removed(self, v: Array) -> Array:
        """Residuals (K, rows) without their part in the span. A second pass makes the error relative to the rest."""
        for _ in range(2):
            v = v - self.basis @ self.along(v)
        return v
