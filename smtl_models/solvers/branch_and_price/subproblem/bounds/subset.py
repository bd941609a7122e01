"""The subset bound of Furnival and Wilson: the fit on all free features, plus the cost of those that must go.

With the deflated Gram matrix G = L L', the computed inverse M of L is exact for a matrix within e = DEFLATION times
|M| of G in the semidefinite order. That, and the rounding in w = M c, move no fit's value by more than 8 e |w|^2,
which comes off. H = M'M then has its diagonal inflated, as G's was deflated: later eliminations are exact for a matrix
that is still above the true inverse, so the costs of dropping features are too low.

On dependent columns this is done on a basis of them. A feature costs nothing to drop while others can stand in for it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from smtl_models.core.linalg import product
from smtl_models.core.rounding import DEFLATION, NO_BOUND, LowerBound, round_down
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.node import Node, cheapest
from smtl_models.solvers.branch_and_price.subproblem.dependence import known_dependence
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Subproblem
from smtl_models.solvers.branch_and_price.subproblem.normal_equations import (
    NormalEquations,
    factor,
    inverse_of,
    normal_equations,
)
from smtl_models.solvers.branch_and_price.subproblem.projection import ProjectedProblem
from smtl_models.solvers.settings import settings

MAX_ERROR = 1e-4  # of an inverse that is used


@dataclass(frozen=True, eq=False)
class FullFit:
    """The fit on all q free features. Dropping the set R adds at least sum_t b_R' inv(H_RR) b_R to the value."""

    H: Array  # (U, q, q)
    b: Array  # (T, q)
    null: Array  # (U, r, q) combinations of the columns that are zero, or rows of zeros
    value: float

    def costs(self) -> Array:
        """Of dropping each feature alone."""
        variances = np.where(self.null.any(axis=1), np.inf, np.einsum("ujj->uj", self.H))
        return (self.b**2 / variances[np.minimum(np.arange(len(self.b)), len(self.H) - 1)]).sum(axis=0)

    def bound(self, node: Node, pi: Array) -> LowerBound:
        """Rank the features by cost. A support that keeps the first i and not the next pays their pi and that cost."""
        costs = self.costs()
        order = np.argsort(-costs)
        costs, own_pi, paid = np.append(costs[order], 0.0), pi[:-1][node.free][order], pi[list(node.fixed_in)]
        extra = min(
            costs[i] + own_pi[:i].sum() + cheapest(own_pi[i + 1 :], node.budget - i)
            for i in range(min(node.budget, len(order)) + 1)
        )
        return round_down(self.value + extra + paid.sum(), self.value, extra, paid)


def work(subproblem: Subproblem, node: Node, box: float, branches: bool) -> float | None:
    """It needs more rows than features, and costs a factorisation."""
    return (
        settings().node_work + len(subproblem.A) * np.count_nonzero(node.free) ** 3 / 10
        if subproblem.is_tall(node)
        else None
    )


def bound(node: Node, projected: ProjectedProblem, pi: Array, box: float, cutoff: float, deadline: float) -> LowerBound:
    """Under the priced value of every support in the node."""
    free = np.flatnonzero(node.free)
    fit = full_fit(node, projected, normal_equations(projected, free))
    return NO_BOUND if fit is None else fit.bound(node, pi)


def full_fit(node: Node, projected: ProjectedProblem, normal: NormalEquations) -> FullFit | None:
    """None if the columns are ill-conditioned, but not clearly dependent."""
    U, q = normal.scale.shape
    H, b, value = np.zeros((U, q, q)), np.zeros((U, len(normal.c) // U, q)), normal.value
    nulls = [np.zeros((0, q))] * U
    for u, (G, c) in enumerate(zip(normal.G, normal.c.reshape(b.shape), strict=True)):
        basis, L = np.arange(q), factor(G)
        if L is None and (known := known_dependence(projected.subproblem, u, projected.nu)) is not None:
            nulls[u], spare = known.among(node.fixed_in, np.flatnonzero(node.free))
            basis, value = np.delete(basis, spare), value - known.margin(projected.subproblem)
            L = factor(G[basis][:, basis])
        if L is None or not np.isfinite(value):
            return None
        M = inverse_of(L)
        if not (error := DEFLATION * max(float(np.linalg.norm(M)), 1.0)) < MAX_ERROR:
            return None
        w = c[:, basis] @ M.T
        H[u][np.ix_(basis, basis)], b[u][:, basis] = product(M.T, M), w @ M
        value -= (1 + 8 * error + DEFLATION * q) * float(np.vdot(w, w))
    np.einsum("ujj->uj", H)[:] *= 1 + DEFLATION * (q + 1)
    return FullFit(H, b.reshape(-1, q), padded_stack(nulls), value)


def padded_stack(matrices: list[Array]) -> Array:
    """Matrices of one width, with rows of zeros added to the shorter ones."""
    stack = np.zeros((len(matrices), max(map(len, matrices)), matrices[0].shape[1]))
    for padded, matrix in zip(stack, matrices, strict=True):
        padded[: len(matrix)] = matrix
    return stack


def joined_fits(fits: list[FullFit]) -> FullFit:
    """Of subproblems whose values add up."""
    null = padded_stack([null for fit in fits for null in fit.null])
    H, b = np.concatenate([fit.H for fit in fits]), np.concatenate([fit.b for fit in fits])
    return FullFit(H, b, null, sum(fit.value for fit in fits))
