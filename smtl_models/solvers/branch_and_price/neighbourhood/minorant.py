"""A minorant of Bbar that is a sum over the tasks, and exact at a centre c.

With nu = 2 lam (c - mean c) and D = beta - c, Bbar is nu'beta - |nu|^2 / (4 lam) + lam (|D|^2 - |sum_k D_k|^2 / K).
For shares w_kj with a mean of 1 over the tasks, (sum_k D_kj)^2 / K <= sum_k D_kj^2 / w_kj. So the last term is at least

    sum_kj a_kj D_kj^2,    where a_kj = lam (1 - 1 / w_kj).

Equal shares give a = 0, the linear bound of master/lagrangian.py. On collinear data that lets each task swap its
features for their neighbours free of Bbar. Near one solution few tasks can afford to move any one feature, and they get
its shares.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from smtl_models.core.objective import deviations
from smtl_models.core.rounding import ROUNDOFF, summing_to_zero
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.neighbourhood.minorant_kernel import minorant_bounds
from smtl_models.solvers.branch_and_price.neighbourhood.ridged import with_ridges
from smtl_models.solvers.branch_and_price.neighbourhood.sweep import ScreeningBound
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Factors, Subproblem
from smtl_models.solvers.branch_and_price.subproblem.projection import project_out

SPARE = 1e-9  # of the curvature, which is given up to absorb rounding in nu
SLACK = 1e-4  # likewise of the shares
SAFE = 0.4  # of the curvature that the loss gives a new feature, a negative one may take away
LEAST_SHARE = 0.05
USUAL_RIDGE = 0.25  # times lam: what a fixed feature is taken to have
PAIR_ROWS = 256  # of a Gram matrix, at a time
STIFF = 0.1  # times lam: stands in for a pivot that is not positive


@dataclass(frozen=True, eq=False)
class BbarMinorant:
    lam: float
    centre: Array  # (K, p + 1)
    shares: Array  # (K, p + 1)

    @cached_property
    def nu(self) -> Array:
        return summing_to_zero(2 * self.lam * deviations(self.centre))

    @cached_property
    def curvature(self) -> Array:
        """a. Shares above 1 are cut to a little less than the others leave, so their mean is under 1 after rounding."""
        given, taken = np.where(self.shares < 1 - SLACK, 1 - self.shares, 0.0), np.maximum(self.shares - 1, 0.0)
        afforded = (1 - SLACK) * given.sum(axis=0) / np.maximum(taken.sum(axis=0), SLACK)
        return (1 - SPARE) * self.lam * (1 - 1 / (1 - given + afforded * taken))

    @cached_property
    def constants(self) -> Array:
        """(K,) lower bounds on sum_j a c^2 - |nu|^2 / (4 lam).

        Rounding leaves nu / (2 lam) at some e from c's deviations, and |x + e|^2 >= (1 - SPARE) |x|^2 - e^2 / SPARE.
        """
        squares, cost = self.curvature * self.centre**2, (self.nu**2).sum(axis=1) / (4 * self.lam)
        off = np.abs(self.nu / (2 * self.lam) - deviations(self.centre))
        off += 4 * ROUNDOFF * np.abs(self.centre).max(axis=0)
        off = self.lam * (off**2 * self.curvature.any(axis=0)).sum(axis=1) / SPARE
        return squares.sum(axis=1) - cost - off - 10 * ROUNDOFF * (np.abs(squares).sum(axis=1) + cost)

    def bounds(self, factors: Factors, task: Array) -> tuple[Array, Array]:
        """Each support's lower bound (N,) on its task's part of the bound, and its coefficients' moves D (N, s)."""
        (N, s), value = factors.indices.shape, factors.rss.copy()
        R, q, moves = factors.R.reshape(N, s, s), factors.q.reshape(N, s), np.empty((N, s))
        terms, work = np.array([self.nu, self.curvature, self.centre]), np.empty((s + 2, s))
        minorant_bounds(R, q, factors.indices, task, terms, STIFF * self.lam, factors.roundoff, work, moves, value)
        return value + self.constants[task], moves

    def screening(self, k: int, pi: Array, alpha: float) -> ScreeningBound:
        """Task k's terms, with the squares multiplied out. Rounding in the linear term is charged to the ridge:
        |error x| <= SPARE |a| x^2 + error^2 / (SPARE |a|).
        """
        a, evaluator = self.curvature[k], _Evaluator(self, k, pi)
        ridges = (alpha * (1 - ROUNDOFF) + a - SPARE * np.abs(a))[None, :-1] if a.any() else None
        linear = self.nu[k] - 2 * a * self.centre[k]
        error = ROUNDOFF * (np.abs(self.nu[k]) + np.abs(linear))[a != 0]
        return ScreeningBound(
            evaluator, pi, linear[None], ridges, self.constants[k] - (error**2 / SPARE / abs(a[a != 0])).sum()
        )


@dataclass(frozen=True, eq=False)
class _Evaluator:
    minorant: BbarMinorant
    k: int
    pi: Array

    def __call__(self, subproblem: Subproblem, indices: Array) -> Array:
        values = self.minorant.bounds(subproblem.factors(indices), np.full(len(indices), self.k))[0]
        return values + self.pi[indices].sum(axis=1)


def safe_shares(subproblem: Subproblem, support: Array, lam: float, radius: int) -> Array:
    """(p + 1,) the least shares at which a task's unseen supports are likely to have useful lower bounds.

    A new feature is judged by its curvature beside the fixed ones and, past radius 1, its closest partner. The fixed
    features get 1, since enumeration cannot hold one with a negative curvature.
    """
    new, ridges = np.flatnonzero(~support), np.full((1, subproblem.p), subproblem.alpha + USUAL_RIDGE * lam)
    projected = project_out(
        with_ridges(subproblem, ridges), tuple(np.flatnonzero(support).tolist()), np.zeros((1, subproblem.p + 1))
    )
    alone = projected.left[0, new]
    curvature = alone.copy()
    for begin in range(0, len(new) * (radius > 1), PAIR_ROWS):
        rows = np.arange(begin, min(begin + PAIR_ROWS, len(new)))
        links = projected.gram(new[rows], new)[0]
        links[np.arange(len(rows)), rows] = 0.0
        mean, half = (alone[rows, None] + alone) / 2, (alone[rows, None] - alone) / 2
        lowest = mean - np.sqrt(half**2 + links**2)  # each pair's least eigenvalue
        curvature[rows] = np.where(lowest < 0.5 * alone, lowest, alone[rows, None]).min(axis=1)
    shares = np.ones(subproblem.p + 1)
    shares[new] = np.maximum(lam / (lam + SAFE * (np.maximum(curvature, 0.0) + subproblem.alpha)), LEAST_SHARE)
    return shares
