"""Where local search begins."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from smtl_models.core.problem import Problem
from smtl_models.core.validate import Array
from smtl_models.heuristics.block_descent import descend
from smtl_models.heuristics.fit import EMPTY, JITTER, TINY, fit_slots, gram_rows, to_slots, tolerance
from smtl_models.heuristics.local_search import local_search

SURE_STEPS = 10  # of forward selection are taken however short the time


def greedy_slots(problem: Problem, deadline: float = math.inf) -> Array:
    """Forward selection with a refit at each step, leaving out Zbar, Bbar and the box.

    L holds the Cholesky rows of the features chosen; r and d are every feature's covariance with the residual and
    its variance left over.
    """
    data, (K, p) = problem.data, problem.shape
    U = 1 if data.shared and problem.common_support else K
    own, slots, L = np.arange(U), np.full((K, problem.s), EMPTY), np.zeros((U, problem.s, p))
    r, d = data.xy.copy(), data.xx[:U] + problem.alpha
    least, margin = JITTER * d + TINY, tolerance(problem)
    for i in range(problem.s):
        if i >= SURE_STEPS and time.monotonic() > deadline:
            break
        gain = r * r / np.maximum(d, least)
        if problem.common_support:
            gain = gain.sum(axis=0, keepdims=True)
        useful = gain.max(axis=1) > margin
        j = np.where(useful, gain.argmax(axis=1), 0).repeat(U // len(gain))
        row = gram_rows(problem, j) - (L[own, :, j][:, None, :] @ L)[:, 0]
        scale = (useful / np.sqrt(np.maximum(d[own, j], least[own, j])))[:, None]
        L[:, i] = row * scale
        r -= r[np.arange(K), j][:, None] * scale * L[:, i]
        d -= L[:, i] ** 2
        slots[:, i] = np.where(useful, j, EMPTY)
        d[own, j] = np.where(useful, np.inf, d[own, j])
    return slots


def further_starts(problem: Problem, deadline: float) -> Iterator[Array]:
    """Block descent, then the solutions at the two extremes: independent tasks and one common support."""
    yield to_slots(descend(problem, deadline), problem.s)
    if (problem.lam or problem.delta) and not problem.common_support and problem.shape[0] > 1:
        for extreme in (replace(problem, lam=0.0, delta=0.0), replace(problem, common_support=True)):
            yield local_search(extreme, fit_slots(extreme, greedy_slots(extreme, deadline)), deadline=deadline).slots


def strongest(problem: Problem, beta: Array, support: Array) -> Array:
    """A feasible support within ``support``: the s features that explain most in each task, or in all together."""
    weight, kept = beta**2 * problem.data.xx, support.copy()
    if problem.common_support:
        kept, weight = kept.max(axis=0, keepdims=True), weight.sum(axis=0, keepdims=True)
    order = np.argsort(np.where(kept, -weight, np.inf), axis=1, kind="stable")
    np.put_along_axis(kept, order[:, problem.s :], False, axis=1)
    return np.broadcast_to(kept, problem.shape).copy()
