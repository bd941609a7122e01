"""Where local search begins."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from smtl_models.core.problem import Problem
from smtl_models.core.validate import Array
from smtl_models.heuristics.block_descent import descend
from smtl_models.heuristics.fit import (
    EMPTY,
    JITTER,
    TINY,
    first_least,
    fit_indices,
    gram_rows,
    rising_order,
    to_indices,
    tolerance,
    within_rules,
)
from smtl_models.heuristics.local_search import local_search

SURE_STEPS = 10  # of forward selection are taken however short the time


def greedy_indices(problem: Problem, deadline: float = math.inf) -> Array:
    """Forward selection with a refit at each step, required features first. It leaves out Zbar, Bbar and the box.

    L holds the Cholesky rows of the features chosen; r and d are every feature's covariance with the residual and
    its variance left over.
    """
    data, (K, p) = problem.data, problem.shape
    U = 1 if data.shared and problem.common_support else K
    rules, s = problem.rules, min(problem.s, p)
    own, indices, L = np.arange(U), np.full((K, s), EMPTY), np.zeros((U, s, p))
    waiting = rules.required[: 1 if problem.common_support else K].copy()
    r, d = data.xy.copy(), data.xx[:U] + problem.alpha
    least, margin = JITTER * d + TINY, tolerance(problem)
    for i in range(s):
        if i >= SURE_STEPS and time.monotonic() > deadline:
            break
        gain = r * r / np.maximum(d, least)
        if rules.signed or rules.restricted:
            gain[(r * rules.sign < 0) | rules.excluded] = 0.0
        if problem.common_support:
            gain = gain.sum(axis=0, keepdims=True)
        gain[waiting] = np.inf
        useful = gain.max(axis=1) > margin
        j = np.where(useful, first_least(-gain, margin), 0).repeat(U // len(gain))
        waiting[np.arange(len(waiting)), j[: len(waiting)]] = False
        row = gram_rows(problem, j) - (L[own, :, j][:, None, :] @ L)[:, 0]
        scale = (useful / np.sqrt(np.maximum(d[own, j], least[own, j])))[:, None]
        L[:, i] = row * scale
        r -= r[np.arange(K), j][:, None] * scale * L[:, i]
        d -= L[:, i] ** 2
        indices[:, i] = np.where(useful, j, EMPTY)
        d[own, j] = np.where(useful, np.inf, d[own, j])
    return indices


def further_starts(problem: Problem, deadline: float) -> Iterator[Array]:
    """Block descent, then the solutions at the two extremes: independent tasks and one common support."""
    yield to_indices(descend(problem, deadline), problem.s)
    if (problem.lam or problem.delta) and not problem.common_support and problem.shape[0] > 1:
        alike: dict[str, Any] = {
            rule: None for rule in ("require", "exclude") if isinstance(getattr(problem, rule), dict)
        }
        for extreme in (replace(problem, lam=0.0, delta=0.0), replace(problem, common_support=True, **alike)):
            indices = within_rules(extreme, greedy_indices(extreme, deadline))
            yield local_search(extreme, fit_indices(extreme, indices), deadline=deadline).indices


def strongest(problem: Problem, beta: Array, support: Array) -> Array:
    """A feasible support: the required features, and those of ``support`` that explain most in each task or in all."""
    rules = problem.rules
    weight, kept = (
        np.where(rules.required, np.inf, beta**2 * problem.data.xx),
        (support | rules.required) & ~rules.excluded,
    )
    if problem.common_support:
        kept, weight = kept.max(axis=0, keepdims=True), weight.sum(axis=0, keepdims=True)
    order = rising_order(np.where(kept, -weight, np.inf), tolerance(problem))
    np.put_along_axis(kept, order[:, problem.s :], False, axis=1)
    return np.broadcast_to(kept, problem.shape).copy()
