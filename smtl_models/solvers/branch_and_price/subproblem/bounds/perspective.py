"""The perspective bound: a dual bound, at the perspective relaxation's residual.

For any v, |r - Z x|^2 >= 2 v'r - v'v - 2 v'Z x. With u = Z'v - half_nu, what is left for a selected feature is at least
-w_j, where w_j is the largest 2 u_j x - d_j x^2 for |x| <= box, with x of the right sign. So the bound holds however v
was found, and the relaxation is only a way to find a good one. Each |u_j| is first raised by its error, which a wide
box or a small d magnifies.

d is the ridge, or, with more rows than features, any diagonal that can be taken out of the Gram matrix.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from smtl_models.core.rounding import DEFLATION, NO_BOUND, LowerBound, round_down
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.node import Node
from smtl_models.solvers.branch_and_price.subproblem.diagonal import first_diagonal
from smtl_models.solvers.branch_and_price.subproblem.kernels.perspective_bound import (
    HOPELESS,
    Relaxation,
    bound_by_perspective,
    new_relaxation,
)
from smtl_models.solvers.branch_and_price.subproblem.kernels.stack import WORK, new_stack
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Subproblem
from smtl_models.solvers.branch_and_price.subproblem.normal_equations import (
    NormalEquations,
    factor,
    normal_equations,
    solved,
)
from smtl_models.solvers.branch_and_price.subproblem.projection import ProjectedProblem, project_out
from smtl_models.solvers.settings import count, settings, uses

SHORT_ENUMERATION = 1_000_000_000  # `pool` does not compile this bound for less
LANES = 16  # rows are padded to a multiple of this, which the kernel's loops take at a time
THOROUGH = 0.15  # `Relaxation.hopeless` for a node that is not dived into, whose lower bound counts even if it is short
CACHED_NUMBERS = 50_000  # in the columns that are reduced at a time
WORTH_SHIFTING = 1e-5  # of a typical feature's curvature: a smaller diagonal is not worth a factorisation for a node


@dataclass(frozen=True, eq=False)
class PerspectiveData:
    """A node's objective is at least base + sum_t (|r_t - Z_t x_t|^2 + 2 half_nu_t'x_t + sum_j d_tj x_tj^2)."""

    Z: Array  # (U, q, rows)
    r: Array  # (T, rows)
    half_nu: Array  # (T, q)
    d: Array  # (U, q)
    error: Array  # (U, q) the length by which a column of Z may be off
    base: float
    error_bound: float
    shift_norm: float


def work(subproblem: Subproblem, node: Node, box: float, branches: bool) -> float | None:
    """It needs a ridge, a box or an extracted diagonal, and costs a few passes over the data."""
    if not (branches or subproblem.root.size > SHORT_ENUMERATION):
        return None
    if not (subproblem.alpha or box < np.inf or shared_diagonal(subproblem) is not None):
        return None
    return 2 * settings().node_work + 4 * subproblem.b.size * subproblem.p


def bound(node: Node, projected: ProjectedProblem, pi: Array, box: float, cutoff: float, deadline: float) -> LowerBound:
    """Under the priced value of every support in the node; improved until it reaches ``cutoff`` or cannot."""
    subproblem, free, data = projected.subproblem, np.flatnonzero(node.free), None
    if (d := shared_diagonal(subproblem)) is not None:
        data = shifted(normal_equations(projected, free), d[:, free])
    return root_bound([data or as_given(projected, free)], node, subproblem.signs, pi, box, cutoff, THOROUGH)[0]


def root_bound(
    parts: list[PerspectiveData],
    node: Node,
    signs: Array,
    pi: Array,
    box: float,
    cutoff: float,
    hopeless: float = HOPELESS,
) -> tuple[LowerBound, Array]:
    """A bound on the parts' sum, and what a larger d would be worth to it (U, q)."""
    free, paid = np.flatnonzero(node.free), pi[list(node.fixed_in)]
    relaxation = relaxation_of(parts, signs[:, free], box, slice(None), levels=1)._replace(hopeless=hopeless)
    stack = new_stack(pi[free], node.budget, 1, round_down(paid.sum(), paid), NO_BOUND, claims=0)
    bound_by_perspective(relaxation, stack, 0, node.budget, cutoff)
    count("perspective bound", int(stack.tally[WORK]) + 4 * relaxation.Z.size, calls=0)
    return LowerBound(float(min(stack.bound[0], stack.pruned[0]))), relaxation.sensitivity.T


def as_given(projected: ProjectedProblem, free: Array) -> PerspectiveData:
    """With the ridge for d. It is of use only with a ridge, a box or signs."""
    subproblem = projected.subproblem
    (U, _, rows), fixed_in = subproblem.A.shape, projected.W.shape[2]
    padding = (0, -(rows + fixed_in) % LANES)
    basis = np.pad(-projected.Q.mT, ((0, 0), (0, 0), padding))
    Z, step = np.empty((U, len(free), basis.shape[2])), 1 + CACHED_NUMBERS // (U * basis.shape[2])
    for begin in range(0, len(free), step):
        features, part = free[begin : begin + step], Z[:, begin : begin + step]
        np.matmul(projected.W[:, features], basis, out=part)
        part[:, :, :rows] += subproblem.A[:, features]
    r, error = np.pad(projected.r, ((0, 0), padding)), projected.error_bound * np.sqrt(subproblem.diagonal[:, free])
    half_nu, ridge = projected.half_nu[:, free], projected.ridge[:, free]
    return PerspectiveData(Z, r, half_nu, ridge, error, projected.offset, projected.error_bound, projected.shift_norm)


def shifted(normal: NormalEquations, d: Array) -> PerspectiveData | None:
    """With the diagonal d (U, q) moved from the Gram matrix into the ridge, or None if it does not fit.

    G - D = Z Z' and Z r = c hold for a G and c that are a few units off. G's deflation covers that, along with
    DEFLATION |r|^2 off the base.
    """
    U, q = d.shape
    Z, r = np.zeros((U, q, q + -q % LANES)), np.zeros((U, len(normal.c) // U, q + -q % LANES))
    for u, (G, c) in enumerate(zip(normal.G, normal.c.reshape(U, -1, q), strict=True)):
        if (L := factor(G - np.diag(d[u]))) is None:
            return None
        Z[u, :, :q], r[u, :, :q] = L * normal.scale[u, :, None], solved(L, c)
    base = round_down(normal.value - (1 + DEFLATION) * np.vdot(r, r), normal.value)
    r, ridge = r.reshape(len(normal.c), -1), d * normal.scale**2
    return PerspectiveData(Z, r, np.zeros(normal.c.shape), ridge, DEFLATION * normal.scale, base, DEFLATION, 0.0)


def shared_diagonal(subproblem: Subproblem) -> Array | None:
    """A diagonal (U, p) that fits every node of the subproblem, if there is a useful one."""

    def compute() -> Array | None:
        count("diagonal")
        normal = normal_equations(
            project_out(subproblem, (), np.zeros((len(subproblem.b), subproblem.p + 1))), subproblem.usable
        )
        d = np.zeros(subproblem.diagonal.shape)
        for u, G in enumerate(normal.G):
            if (own := first_diagonal(G)) is None or np.median(own) < WORTH_SHIFTING:
                return None
            d[u, subproblem.usable] = own
        return d

    key = ("diagonal", subproblem.alpha, subproblem.usable.tobytes())
    return subproblem.grams.once(key, compute) if subproblem.is_tall(subproblem.root) and uses("diagonal") else None


def relaxation_of(
    parts: list[PerspectiveData], signs: Array, box: float, order: Array | slice, levels: int
) -> Relaxation:
    """The kernel's form of the parts' sum, with the features in this order. All parts but the last are one task."""
    rows = max(part.r.shape[1] for part in parts)

    def widened(arrays: list[Array]) -> Array:
        if len(arrays) == 1:
            return arrays[0]
        return np.concatenate([np.pad(a, [(0, 0)] * (a.ndim - 1) + [(0, rows - a.shape[-1])]) for a in arrays])

    Z, r = widened([part.Z[:, order] for part in parts]), widened([part.r for part in parts])
    half_nu, d, error = (
        np.concatenate([getattr(p, name) for p in parts])[:, order] for name in ("half_nu", "d", "error")
    )
    base, error_bound = sum(part.base for part in parts), max(part.error_bound for part in parts)
    shift_norm = sum(part.shift_norm for part in parts)
    return new_relaxation(Z, r, half_nu, d, error, signs[:, order], box, base, error_bound, shift_norm, levels)
