"""A subproblem with a node's fixed features minimised out: the form in which every bound sees the node."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from smtl_models.core.clock import check_time
from smtl_models.core.linalg import product
from smtl_models.core.rounding import SURELY_DEPENDENT
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Factors, Subproblem
from smtl_models.solvers.settings import count

PROJECTION_WORK = 150_000  # the overhead of one
WELL_POSED = 1e-7  # least singular value of unit-length fixed columns through which a linear term is carried


@dataclass(frozen=True, eq=False)
class ProjectedProblem:
    """A subproblem's objective plus nu'x once the fixed features' coefficients are minimised out:

        offset + sum_t |r_t - Z_t x_t|^2 + alpha |x_t|^2 + 2 half_nu_t'x_t        over the other features' x.

    Q is an orthonormal basis of the f fixed columns with their ridge rows, W = A Q, and Z_j = A_j - Q W_j.
    ``offset`` is minus infinity if the fixed columns are too nearly dependent to say anything.

    In floating point this is exact for fixed columns that are off by the subproblem's roundoff. Their coefficients can
    be as large as the condition number times the other terms, so each Z_j may be off by ``error_bound`` times |A_j|.
    Whoever uses Z must allow for that. The error in r has already come off ``offset``.
    """

    subproblem: Subproblem
    nu: Array  # (T, p + 1)
    Q: Array  # (U, rows + f, f)
    W: Array  # (U, p, f)
    r: Array  # (T, rows + f)
    offset: float
    half_nu: Array  # (T, p)
    c: Array  # (T, p): Z'r - half_nu
    left: Array  # (U, p): |Z_j|^2
    ridge: Array  # (U, p)
    error_bound: float
    shift_norm: float  # the length of the residual that the fixed features' linear terms add

    @property
    def value(self) -> float:
        """A lower bound on the value with the fixed features alone."""
        return self.offset + (1 - self.error_bound) * float(np.vdot(self.r, self.r))

    def gains(self, features: Array) -> Array:
        """About what each feature would gain if it alone were added."""
        variance = np.maximum(self.left, 1e-10 * self.subproblem.diagonal) + self.subproblem.ridge
        return (self.c[:, features] ** 2 / variance[:, features]).sum(axis=0)

    def gram(self, rows: Array, columns: Array) -> Array:
        """Z[rows]' Z[columns]."""
        gram = self.subproblem.grams.gram(rows, columns)
        if self.W.shape[2]:
            gram -= product(self.W[:, rows], self.W[:, columns].mT)
        return gram


def project_out(subproblem: Subproblem, fixed_in: tuple[int, ...], nu: Array) -> ProjectedProblem:
    """Minimise out the fixed features. If they are dependent Q spans too much, which can only lower values."""
    check_time()
    count("projections", PROJECTION_WORK + subproblem.A.size * (4 + len(fixed_in)) / 6)
    (U, p, rows), T, index, ridge = subproblem.A.shape, len(subproblem.b), list(fixed_in), subproblem.ridge_beside(nu)
    Q, R = _fixed_in_factors(subproblem, index, ridge)
    target = np.concatenate([subproblem.b, np.zeros((T, len(fixed_in)))], axis=1)
    along, r = (target[:, None, :] @ Q)[:, 0], projected(Q, target)
    products = product(subproblem.A, np.concatenate([Q, r.reshape(U, T // U, -1).mT], axis=2)[:, :rows])
    W, covariance = (
        np.ascontiguousarray(products[:, :, : len(fixed_in)]),
        products[:, :, len(fixed_in) :].mT.reshape(T, p),
    )

    sigma = _unit_singular_values(R)
    error = subproblem.roundoff * len(fixed_in) / sigma[sigma > SURELY_DEPENDENT].min(initial=1.0)
    error_bound, offset, shift_norm, half_nu = float(subproblem.deflation + error), 0.0, 0.0, nu[:, :p] / 2
    if sigma.min() < WELL_POSED:
        offset = -np.inf if half_nu[:, index].any() else 0.0
    elif fixed_in and (subproblem.limited or half_nu[:, index].any()):
        w, offset = _carry_linear_terms(subproblem, index, R, along, nu, error_bound)
        half_nu, shift_norm = half_nu - (W @ w[:, :, None])[:, :, 0], float(np.linalg.norm(w))
    # The residual is off by error |b|, and 2 |residual| error |b| <= e |residual|^2 + error^2 |b|^2 / e for any e.
    offset -= (error * np.linalg.norm(subproblem.b) + subproblem.target_error) ** 2 / error_bound
    left = subproblem.diagonal - np.einsum("uji,uji->uj", W, W)
    return ProjectedProblem(
        subproblem, nu, Q, W, r, float(offset), half_nu, covariance - half_nu, left, ridge, error_bound, shift_norm
    )


def _fixed_in_factors(subproblem: Subproblem, index: list[int], ridge: Array) -> tuple[Array, Array]:
    """Q and R of the fixed columns, each with a ridge row below it."""
    U, _, rows = subproblem.A.shape
    columns = np.zeros((U, rows + len(index), len(index)))
    columns[:, :rows] = subproblem.A[:, index].mT
    np.einsum("uii->ui", columns[:, rows:])[:] = np.sqrt(ridge[:, index])
    return np.linalg.qr(columns) if index else (columns, columns[:, :0])


def _carry_linear_terms(
    subproblem: Subproblem, index: list[int], R: Array, along: Array, nu: Array, error_bound: float
) -> tuple[Array, float]:
    """w (T, f), with R'w half the fixed features' linear terms and multipliers; and what they add, at least."""
    g, x = _active_bound_multipliers(subproblem, index, R, along, nu)
    w = np.linalg.solve(R.mT, (nu[:, index] / 2 + g)[:, :, None])[:, :, 0]
    paid, length = 2 * np.abs(g * x).sum(), np.linalg.norm(w)
    margin = error_bound * (paid + 2 * length * (np.linalg.norm(along) + length))
    return w, float(np.vdot(w, 2 * along - w) - paid - margin)


def projected(Q: Array, vectors: Array) -> Array:
    """``vectors`` (T, rows) without their parts along Q. The second pass makes the error relative to what is left."""
    for _ in range(2 if Q.shape[2] else 0):
        vectors = vectors - (Q @ (vectors[:, None, :] @ Q).mT)[:, :, 0]
    return vectors


def _unit_singular_values(R: Array) -> Array:
    if R.shape[2] < 2:
        return np.append(R != 0, 1.0)
    lengths = np.sqrt((R**2).sum(axis=1, keepdims=True))
    return np.linalg.svd(R / np.where(lengths > 0, lengths, 1.0), compute_uv=False)


def _active_bound_multipliers(
    subproblem: Subproblem, index: list[int], R: Array, along: Array, nu: Array
) -> tuple[Array, Array]:
    """g and x (T, f) of the fit on the fixed features alone. g is zero but where x presses against a limit.

    So 2 g'(b - x) <= 0 for all coefficients b within the limits, and that can be added to the objective.
    """
    indices = np.array([index], dtype=np.int32)
    factors = Factors(indices, R[None].copy(), along[None].copy(), np.zeros(1), subproblem.roundoff, 0.0)
    x = factors.bounds(nu, subproblem.limits)[1][0]
    residual = along - (R @ x[:, :, None])[:, :, 0]
    g = (residual[:, None, :] @ R)[:, 0] - nu[:, index] / 2
    return np.where(x == np.where(g > 0, *subproblem.limits[::-1, index]), g, 0.0), x
