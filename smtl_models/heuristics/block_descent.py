"""The paper's block descent: thresholded gradient steps on (beta_k, z_k), then the means, on active sets."""

import math
import time
from dataclasses import replace

import numpy as np

from smtl_models.core.linalg import eigenvalues
from smtl_models.core.problem import Problem
from smtl_models.core.validate import Array
from smtl_models.heuristics.fit import gram_blocks, rising_order, scatter, tolerance

WARM_START_FACTOR = 4  # the warm start allows this many times s features
ACTIVE_FACTOR = 2  # an active set holds this many times the features allowed
MAX_ROUNDS = 4
MAX_STEPS = 25
COEF_TOLERANCE = 1e-3  # relative change in the coefficients


def descend(problem: Problem, deadline: float = math.inf) -> Array:
    """A support from zero coefficients: descend with 4s features allowed, then with s.

    The first stage leaves out Zbar, under which nothing might enter an empty model.
    """
    zero, wide = np.zeros(problem.shape), min(WARM_START_FACTOR * problem.s, problem.shape[1])
    start = block_descent(replace(problem, delta=0.0), wide, zero, zero != 0, deadline)
    support = block_descent(problem, problem.s, *start, deadline)[1]
    return support & (support.sum(axis=1, keepdims=True) <= problem.s)  # the deadline may have left it too wide


def block_descent(
    problem: Problem, s: int, beta: Array, support: Array, deadline: float = math.inf
) -> tuple[Array, Array]:
    """Descend from ``beta`` and ``support`` (K, p) with at most s features a task.

    Given mean beta and mean z the tasks are independent, so all take their step at once. Each round ranks all p
    features by one step, then iterates on the best few.
    """
    data, (K, p) = problem.data, problem.shape
    rows, ridge, margin = np.arange(K)[:, None], problem.alpha + problem.lam, tolerance(problem)
    curvature = np.where(data.xx + ridge > 0, data.xx + ridge, 1.0)
    for _ in range(MAX_ROUNDS):
        if time.monotonic() > deadline:
            break
        before = support
        fitted = np.array([(X[:, z] @ b[z]) @ X / len(X) for X, b, z in zip(data.X, beta, support, strict=True)])
        target = beta + (data.xy - fitted - ridge * beta + problem.lam * beta.mean(axis=0)) / curvature
        cost = _cost_of_selecting(problem, np.arange(p)[None], target, curvature, support.mean(axis=0))[1]
        merit = np.where(support, -np.inf, cost)
        active = rising_order(merit, margin)[:, : max(ACTIVE_FACTOR * s, support.sum(axis=1).max())]
        gram = gram_blocks(problem, active)
        gram += ridge * np.eye(active.shape[1])
        root = np.sqrt(curvature[rows, active])
        # diag(step) dominates the Hessian, whatever the columns' units: it is the paper's L_k / 2, column by column.
        step = np.maximum(eigenvalues(gram / root[:, :, None] / root[:, None, :])[:, -1:], 1.0) * root**2
        b, z, xy = beta[rows, active], support[rows, active], data.xy[rows, active]
        for _ in range(MAX_STEPS):
            mean_b, mean_z = (np.bincount(active.ravel(), v.ravel(), p)[active] / K for v in (b, z))
            target = b + (xy - (gram @ b[:, :, None])[:, :, 0] + problem.lam * mean_b) / step
            target, cost = _cost_of_selecting(problem, active, target, step, mean_z)
            z = cost < 0
            z[rows, rising_order(cost, margin)[:, s:]] = False
            b, last = target * z, b
            if (
                np.abs((b - last) * root).max() <= COEF_TOLERANCE * np.abs(b * root).max()
                or time.monotonic() > deadline
            ):
                break
        beta, support = scatter(active, b, p), scatter(active, z, p)
        if (support == before).all():
            break
    return beta, support


def _cost_of_selecting(
    problem: Problem, features: Array, target: Array, step: Array, mean_z: Array
) -> tuple[Array, Array]:
    """The coefficient a selected feature would get, and Delta = delta (1 - 2 mean z) - L b^2 / 2 with L = 2 step."""
    rules = problem.rules
    b = np.clip(target, rules.lower[features], rules.upper[features]) if problem.big_m or rules.signed else target
    gain = step * b * (2 * target - b)
    cost = (
        np.broadcast_to(-gain.sum(axis=0), gain.shape)
        if problem.common_support
        else problem.delta * (1 - 2 * mean_z) - gain
    )
    if rules.restricted:
        at = np.arange(len(gain))[:, None], features
        cost = np.where(rules.required[at], -np.inf, np.where(rules.excluded[at], np.inf, cost))
    return b, cost
