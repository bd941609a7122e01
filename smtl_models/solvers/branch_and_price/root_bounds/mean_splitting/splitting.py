"""Giving each task a copy of the mean, and the average of the tasks' curvature in it.

At a mean m, task k's loss, ridge and share of Bbar are D_k(m) + |L_k beta + T_k m - h_k|^2, where the sum of squares
D_k is its least value with all features. Summed over the tasks, each D_k may give way to their average |R m - r|^2.
Take any shifts w_k that sum to zero, and let each task have a mean of its own:

    objective >= sum_k min_m (|R m - r - w_k|^2 + |L_k beta_k + T_k m - h_k|^2) - |w|^2 + delta Zbar.

Minimising m out leaves an ordinary sum of squares in beta_k, so the usual searches bound it. A task with few rows or
constant columns thus borrows the others' curvature. Nothing is subtracted, and dependent columns stay dependent.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from smtl_models.core.linalg import triangle
from smtl_models.core.rounding import SURELY_DEPENDENT, LowerBound, round_down, summing_to_zero
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price import audit
from smtl_models.solvers.branch_and_price.node import Node
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Subproblem
from smtl_models.solvers.branch_and_price.subproblem.stacked_data import StackedData


@dataclass(frozen=True, eq=False)
class SplitSubproblem(Subproblem):
    """A task with its mean minimised out. Its claims are about the task's own data and the ``exchange``."""

    exchange: audit.Exchange = field(kw_only=True)

    def log_claim(
        self, rule: str, node: Node, pi: Array, nu: Array, box: float, bound: float, spared: Array | None = None
    ) -> None:
        claim = audit.NodeClaim(f"split {rule}", self.tasks, node, pi, nu, box, bound, spared, exchange=self.exchange)
        audit.log_claim(claim)


class MeanSplitting:
    """Task k's sum of squares after the splitting is |target[k] + moves[k] w_k - A[k]' beta|^2."""

    def __init__(self, stacked: StackedData, subproblems: list[Subproblem]) -> None:
        problem, (K, rows), q = stacked.problem, stacked.b.shape, len(stacked.features)
        self.stacked, self._subproblems, eye = stacked, subproblems, np.eye(q)
        own = np.zeros((K, rows + 2 * q, 2 * q + 1))  # beta, m and the target
        own[:, :rows, :q], own[:, :rows, -1] = stacked.A.mT, stacked.b
        own[:, rows : rows + q, :q] = np.sqrt(problem.alpha) * eye
        own[:, rows + q :, :-1] = np.sqrt(problem.lam) * np.hstack([eye, -eye])
        own = triangle(own)
        self._given = own[:, q:, q:]
        self._average = triangle(self._given.reshape(-1, q + 1)) / np.sqrt(K)
        split = np.zeros((K, 2 * q + 1, 3 * q + 1))  # m, beta, the target and its shifts
        split[:, :q, :q], split[:, :q, q : 2 * q], split[:, :q, 2 * q] = (
            own[:, :q, q:-1],
            own[:, :q, :q],
            own[:, :q, -1],
        )
        split[:, q:, :q], split[:, q:, 2 * q] = self._average[:, :-1], self._average[:, -1]
        split[:, q:-1, 2 * q + 1 :] = eye
        left = triangle(split)[:, q:, q:]
        self.A = np.zeros((K, problem.shape[1], q + 1))
        self.A[:, stacked.features], self.target, self.moves = left[:, :, :q].mT, left[:, :, q], left[:, :, q + 1 :]

    def targets(self, shifts: Array) -> Array:
        return self.target + (self.moves @ shifts[:, :, None])[:, :, 0]

    def margin(self, shifts: Array) -> float:
        """The most that rounding adds to the split value of a refit that is no worse than the empty model.

        Each factorisation is exact for columns that are off by the data's roundoff, and the searches may ignore
        SURELY_DEPENDENT of it. The larger is charged on every column, at the largest means and coefficients.
        """
        stacked, K = self.stacked, len(shifts)
        target, largest = np.sqrt(stacked.empty), np.abs(stacked.mean_limits).max(axis=0)
        lengths = stacked.pooled_lengths + 2 * np.sqrt(K * stacked.ridge)
        moved = np.linalg.norm(shifts, axis=0).sum()
        off = max(SURELY_DEPENDENT, stacked.roundoff)
        error = 2 * off * (target + moved + lengths @ (largest + target / np.sqrt(stacked.problem.lam)))
        return float(2 * error * (target + moved + error))

    def subproblems(self, shifts: Array) -> tuple[list[Subproblem], LowerBound]:
        """The subproblems for the shifts (K, q), made to sum to exactly zero, and the constant to add to them."""
        shifts, stacked = summing_to_zero(shifts), self.stacked
        cost, margin = float(np.vdot(shifts, shifts)), self.margin(shifts)
        subproblems: list[Subproblem] = []
        for k, (subproblem, b) in enumerate(zip(self._subproblems, self.targets(shifts), strict=True)):
            taken = self._average.copy()
            taken[:-1, -1] += shifts[k]
            exchange = audit.Exchange(stacked.features, self._given[k], taken, stacked.mean_limits, margin)
            settings = (
                subproblem.root,
                subproblem.s,
                0.0,
                subproblem.box,
                subproblem.limits,
                subproblem.keeps_gram,
                subproblem.roundoff,
            )
            subproblems.append(
                SplitSubproblem(subproblem.tasks, self.A[k, None], b[None], *settings, exchange=exchange)
            )
        return subproblems, round_down(-cost - margin, len(shifts) * cost)
