"""The objective, written once, and the gap between it and a bound."""

import math

import numpy as np

from smtl_models.core.problem import Problem
from smtl_models.core.rounding import roundoff
from smtl_models.core.validate import Array
from smtl_models.core.working import residual_length

ROUNDING = 1e-11  # relative to the objective
VISIBLE = 1e-10  # of a loss: a margin for rounding from which the error itself may pass ROUNDING
CANCELLED = 4e-14  # relative to the residual's length times the target's: a close fit is a difference of large terms
EXACT_FIT = 1e-21  # relative to the empty model's objective: residuals this small are rounding error
RADIUS_GAP = 5e-9  # to which a radius is proved: half of what is stated, so that it also covers a solution this close


def heterogeneity(counts: Array, n_tasks: int) -> Array:
    """h(c) = c (K - c) / K: what a feature used by c tasks adds to sum_k |z_k - mean z|^2."""
    return counts * (n_tasks - counts) / n_tasks


def deviations(beta: Array) -> Array:
    """beta_k - mean beta. It is exactly zero where the tasks agree, although their mean may be rounded."""
    apart = beta - beta[0]
    return apart - apart.mean(axis=0)


def objective(problem: Problem, beta: Array, support: Array) -> float:
    """The objective at ``beta`` (K, p; working units) and ``support`` (K, p; bool), with the best intercepts."""
    return _with_penalties(problem, _losses(problem, beta), beta, support)


def safe_objective(problem: Problem, beta: Array, support: Array, coef: Array | None = None) -> float:
    """`objective`, for a value that will stand as an upper bound. ``coef`` is beta as the user gave it, if they did.

    A residual is computed from working columns that are right to UNIT, so it is off by UNIT times the terms that
    cancel in it. Huge terms can thus fit the rounding itself, and make `objective` fall below the optimum. Where that
    could show, the loss is taken from the raw data in twice the precision. So it is where a coefficient meets a column
    that the adjusted features were taken to explain in full.
    """
    data, losses = problem.data, _losses(problem, beta)
    explained = ((beta != 0) & (data.xx == 0)).any(axis=1) & bool(len(data.adjusted))
    if (doubtful := np.flatnonzero(_cancels(problem, beta, losses) | explained)).size:
        own, intercepts = data.to_user(beta)
        own = own if coef is None else np.where(problem.rules.adjusted, own, coef)
        for k in doubtful.tolist():
            length = residual_length(problem.tasks, k, problem.fit_intercept, data.adjusted, own[k], intercepts[k])
            losses[k] = np.maximum(np.square(length / data.y_scale[k]), losses[k] * explained[k])
    return _with_penalties(problem, losses, beta, support)


def cancels(problem: Problem, beta: Array) -> bool:
    """Whether some task's residual is a difference of terms so large that their rounding shows in its loss."""
    return bool(_cancels(problem, beta, _losses(problem, beta)).any())


def _cancels(problem: Problem, beta: Array, losses: Array) -> Array:
    error = _residual_errors(problem, beta)
    return error * (2 * np.sqrt(losses) + error) > VISIBLE * losses + EXACT_FIT * problem.data.yy


def _residual_errors(problem: Problem, beta: Array) -> Array:
    """(K,): the length by which a residual that is computed from the working data may be off."""
    data, terms = problem.data, int(np.count_nonzero(beta, axis=1).max())
    return roundoff(terms) * (np.sqrt(data.yy) + (np.sqrt(data.xx) * np.abs(beta)).sum(axis=1))


def _with_penalties(problem: Problem, losses: Array, beta: Array, support: Array) -> float:
    ridge = np.sum(beta**2)
    bbar = np.sum(deviations(beta) ** 2)
    zbar = heterogeneity(support.sum(axis=0), len(beta)).sum()
    return float(losses.sum() + problem.alpha * ridge + problem.lam * bbar + problem.delta * zbar)


def _losses(problem: Problem, beta: Array) -> Array:
    """(K,). The squares are summed pairwise, where a dot product would lose digits on many rows."""
    losses = np.empty(len(beta))
    for k, (X, y, row) in enumerate(zip(problem.data.X, problem.data.y, beta, strict=True)):
        used = np.flatnonzero(row)
        losses[k] = np.square(y - X[:, used] @ row[used]).sum() / len(y)
    return losses


def rounding(problem: Problem, value: float) -> float:
    """The distance from an objective value within which a bound differs from it only by rounding."""
    empty = problem.data.empty
    return ROUNDING * abs(value) + CANCELLED * math.sqrt(abs(value)) * math.sqrt(empty) + EXACT_FIT * empty


def relative_gap(problem: Problem, value: float, bound: float) -> float:
    """(objective - bound) / |objective|, and 0 if the two differ only by rounding. An overflow closes no gap."""
    if not math.isfinite(value):
        return math.inf
    if value - bound <= rounding(problem, value):
        return 0.0
    return (value - bound) / abs(value) if value else float("inf")
