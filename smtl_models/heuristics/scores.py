"""The change in the objective's smooth part for every swap, with a refit, from rank-one updates."""

from dataclasses import dataclass

import numpy as np

from smtl_models.core.linalg import product
from smtl_models.core.problem import Problem
from smtl_models.core.validate import Array
from smtl_models.heuristics.fit import EMPTY, JITTER, TINY, Fit, gram_rows, ridge_inverse, scatter


@dataclass(frozen=True, eq=False)
class _Updates:
    """Emptying slot i costs ``removal`` (K, s). Putting feature j there then gains r^2 / d, both (K, s, p)."""

    removal: Array
    r: Array
    d: Array


def task_scores(problem: Problem, fit: Fit) -> Array:
    """(K, s, p + 1): the change if task k puts feature j (last: nothing) in slot i and refits, the others fixed.

    Seen from one task, Bbar is a ridge lam (K - 1) / K and a pull lam / K towards the sum of the other tasks.
    Features that the task already has score infinity.
    """
    K, p = problem.shape
    linear, inverse, ridge = problem.data.xy, fit.inverse, problem.alpha + problem.lam * (K - 1) / K
    if problem.lam:
        beta = scatter(fit.indices, fit.beta, p)
        linear, inverse = linear + problem.lam / K * (beta.sum(axis=0) - beta), ridge_inverse(fit.gram, ridge)
    updates = _updates(problem, fit, linear, inverse, ridge)
    gain = _entry(problem, updates)[1]
    scores = np.empty((*fit.indices.shape, p + 1))
    np.subtract(updates.removal[:, :, None], gain, out=scores[:, :, :p])
    scores[np.arange(K)[:, None], :, fit.indices] = np.inf
    scores[:, :, p] = np.where(fit.indices == EMPTY, np.inf, updates.removal)
    return scores


def common_scores(problem: Problem, fit: Fit) -> Array:
    """(s, p): the change if all tasks put feature j in slot i. Exact for lam = 0.

    For lam > 0 it is an upper bound: the mean coefficient moves on the two features swapped, but not on the rest.
    """
    (K, p), lam = problem.shape, problem.lam
    linear = problem.data.xy + lam * scatter(fit.indices, fit.beta, p).mean(axis=0) if lam else problem.data.xy
    updates = _updates(problem, fit, linear, fit.inverse, problem.alpha + lam)
    step, gain = _entry(problem, updates)
    scores = updates.removal.sum(axis=0)[:, None] - gain.sum(axis=0)
    if lam:
        stiffness = K * np.maximum(1 - lam * (1 / updates.d).mean(axis=0), JITTER)
        scores -= lam * (K * fit.beta.mean(axis=0)[:, None] ** 2 + step.sum(axis=0) ** 2 / stiffness)
    scores[:, fit.indices[0][fit.indices[0] != EMPTY]] = np.inf
    return scores


def _entry(problem: Problem, updates: _Updates) -> tuple[Array, Array]:
    """The entering coefficient b = r / d, kept within its limits, and its gain b (2 r - d b). Uses up ``updates.r``."""
    b, r = updates.r / updates.d, updates.r
    if problem.rules.signed or (problem.big_m is not None and np.abs(b).max() > problem.big_m):
        np.clip(b, problem.rules.lower, problem.rules.upper, out=b)
        r = 2 * r - updates.d * b
    r *= b
    return b, r


def _updates(problem: Problem, fit: Fit, linear: Array, inverse: Array, ridge: float) -> _Updates:
    """With A the inverse on the support, W = A G[support, :] and t_i = beta_i / A_ii:

    removal_i = beta_i t_i,  r_ij = r_j + W_ij t_i,  d_ij = d_j + W_ij^2 / A_ii,

    where r_j is feature j's covariance with the residual and d_j its variance left over by the support.
    """
    data, indices = problem.data, fit.indices[: len(fit.gram)]
    used = indices != EMPTY
    index = np.where(used, indices, np.maximum(indices.max(axis=1, keepdims=True), 0))
    rows = gram_rows(problem, index)
    if not used.all():
        rows *= used[:, :, None]
    W = product(inverse, rows)
    pivots = np.einsum("kii->ki", inverse)
    t = fit.beta / pivots
    scale = data.xx[: len(rows)] + ridge
    left = np.maximum(scale - np.einsum("kij,kij->kj", rows, W), JITTER * scale + TINY)
    r = W * t[:, :, None]
    covariance = linear - (fit.beta[:, None, :] @ rows)[:, 0]
    r += covariance[:, None, :]
    removal = fit.beta * t
    if fit.boxed:  # a coefficient at the box's edge still has a slope
        removal += 2 * fit.beta * (np.take_along_axis(covariance, fit.indices, axis=1) - ridge * fit.beta)
    np.square(W, out=W)
    W /= pivots[:, :, None]
    W += left[:, None, :]
    return _Updates(removal, r, W)
