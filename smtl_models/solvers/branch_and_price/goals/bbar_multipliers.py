"""Lower bounds with Bbar in full, for many joint supports at once.

Any linear terms that sum to zero over the tasks give a lower bound (see `master.lagrangian`), and 2 lam (beta - mean)
at a support's own minimiser makes it tight. That minimiser is only estimated here, so its errors cannot make a lower
bound wrong. The box and the signs are left out, which could only raise the values.
"""

from dataclasses import replace

import numpy as np

from smtl_models.core.objective import heterogeneity
from smtl_models.core.problem import Problem
from smtl_models.core.rounding import ROUNDOFF
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.master.lagrangian import summing_to_zero
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Factors

BATCH_NUMBERS = 1_000_000
MAX_FEATURES = 400  # of one joint support: past this a refit is as quick
JITTER = 1e-13  # keeps the estimate's equations solvable


def batch_size(problem: Problem) -> int:
    """How many choices `bbar_bounds` should be given at a time."""
    K, p = problem.shape
    u = min(K * problem.s, p) + 1
    return max(1, BATCH_NUMBERS // (u * u + K * (u + min(problem.s, p) ** 2)))


def bbar_bounds(problem: Problem, factors: Factors, rows: Array) -> Array:
    """(N,) lower bounds on the objectives of N choices (N, K) among single tasks' supports."""
    (N, K), indices, lam = rows.shape, factors.indices[rows], problem.lam
    places, u = _numbered(indices)
    if u > MAX_FEATURES:
        return np.zeros(N)
    at = np.arange(N)[:, None, None], np.arange(K)[:, None], places
    used, beta = np.zeros((N, K, u), dtype=bool), np.zeros((N, K, u))
    used[at] = indices < problem.shape[1]
    with np.errstate(all="ignore"):
        try:
            beta[at] = _minimisers(factors.R[rows, 0], factors.q[rows, 0], places, u, lam)
        except np.linalg.LinAlgError:
            return np.zeros(N)
        nu = np.nan_to_num(2 * lam * (beta - beta.mean(axis=1, keepdims=True)), posinf=0.0, neginf=0.0)
    nu = summing_to_zero((nu * used.any(axis=1, keepdims=True)).swapaxes(0, 1).reshape(K, N * u))
    nu, flat = np.ascontiguousarray(nu.reshape(K, N, u).swapaxes(0, 1)).reshape(N * K, u), rows.ravel()
    own = replace(factors.take(flat), indices=places.reshape(N * K, -1))
    values = own.bounds(nu, np.full((2, u), np.inf), np.arange(N * K))[0].reshape(N, K)
    cost = (nu**2).reshape(N, -1).sum(axis=1) / (4 * lam)
    zbar = problem.delta * heterogeneity(used.sum(axis=1), K).sum(axis=1)
    return values.sum(axis=1) + zbar - cost - ROUNDOFF * (2 + np.sqrt(K)) * (np.abs(values).sum(axis=1) + zbar + cost)


def _numbered(indices: Array) -> tuple[Array, int]:
    """Each choice's features (N, K, s) numbered from 0, and how many numbers the largest needs."""
    flat = indices.reshape(len(indices), -1)
    order = np.argsort(flat, axis=1)
    ranked, places = np.take_along_axis(flat, order, axis=1), np.empty_like(flat)
    np.put_along_axis(places, order, np.cumsum(np.diff(ranked, axis=1, prepend=ranked[:, :1]) > 0, axis=1), axis=1)
    return places.reshape(indices.shape), int(places.max()) + 1


def _minimisers(R: Array, q: Array, places: Array, u: int, lam: float) -> Array:
    """(N, K, s). A task's coefficients are (R'R + lam I)^-1 (R'q + lam m), which leaves equations in the mean m."""
    N, K, s = q.shape
    inverse = np.linalg.inv(R.mT @ R + lam * np.eye(s))
    alone = (inverse @ (R.mT @ q[..., None]))[..., 0]
    at = places + u * np.arange(N)[:, None, None]
    pulled = np.bincount((u * at[..., None] + places[..., None, :]).ravel(), inverse.ravel(), N * u * u)
    totals = np.bincount(at.ravel(), alone.ravel(), N * u).reshape(N, u, 1)
    mean = np.linalg.solve(K * (1 + JITTER) * np.eye(u) - lam * pulled.reshape(N, u, u), totals)
    return alone + lam * (inverse @ mean.ravel()[at][..., None])[..., 0]
