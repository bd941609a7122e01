"""The objective, written once, and the gap between it and a bound."""

import math

import numpy as np

from smtl_models.core.problem import Problem
from smtl_models.core.rounding import UNIT, roundoff
from smtl_models.core.validate import Array

ROUNDING = 1e-11  # relative to the objective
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
    loss = _losses(problem, beta).sum()
    ridge = np.sum(beta**2)
    bbar = np.sum(deviations(beta) ** 2)
    zbar = heterogeneity(support.sum(axis=0), len(beta)).sum()
    return float(loss + problem.alpha * ridge + problem.lam * bbar + problem.delta * zbar)


def objective_ceiling(problem: Problem, beta: Array, support: Array) -> float:
    """No less than the objective at coefficients from outside, which may be far larger than any refit's.

    A residual is computed from working columns that are right to UNIT, so it is off by UNIT times the terms that
    cancel in it. Huge terms can thus fit the rounding itself, and make `objective` fall below the optimum. With
    ``standardize``, beta itself has been rounded on its way from the user's units, which Bbar can magnify.
    """
    with np.errstate(over="ignore"):
        off = UNIT * np.linalg.norm(beta) * problem.standardize * (len(beta) > 1)
        bbar = (np.linalg.norm(deviations(beta)) + off) ** 2
        zbar = heterogeneity(support.sum(axis=0), len(beta)).sum()
        return float(_tasks_at_most(problem, beta).sum() + problem.lam * bbar + problem.delta * zbar)


def task_ceilings(problem: Problem, beta: Array) -> Array:
    """(K,): no less than each task's loss and ridge penalty at ``beta``, however the residual's terms cancel."""
    return (1 + ROUNDING) * _tasks_at_most(problem, beta)


def _tasks_at_most(problem: Problem, beta: Array) -> Array:
    """`task_ceilings`, but for the relative error that `rounding` allows for."""
    data, terms = problem.data, int(np.count_nonzero(beta, axis=1).max())
    sizes = np.sqrt(data.yy) + (np.sqrt(data.xx) * np.abs(beta)).sum(axis=1)
    return (np.sqrt(_losses(problem, beta)) + roundoff(terms) * sizes) ** 2 + problem.alpha * (beta**2).sum(axis=1)


def _losses(problem: Problem, beta: Array) -> Array:
    """(K,). The squares are summed pairwise, where a dot product would lose digits on many rows."""
    losses = np.empty(len(beta))
    for k, (X, y, row) in enumerate(zip(problem.data.X, problem.data.y, beta, strict=True)):
        used = np.flatnonzero(row)
        losses[k] = np.square(y - X[:, used] @ row[used]).sum() / len(y)
    return losses


def rounding(problem: Problem, value: float) -> float:
    """The distance from an objective value within which a bound differs from it only by rounding."""
    empty = float(problem.data.yy.sum())
    return ROUNDING * abs(value) + CANCELLED * math.sqrt(abs(value)) * math.sqrt(empty) + EXACT_FIT * empty


def relative_gap(problem: Problem, value: float, bound: float) -> float:
    """(objective - bound) / |objective|, and 0 if the two differ only by rounding. An overflow closes no gap."""
    if not math.isfinite(value):
        return math.inf
    if value - bound <= rounding(problem, value):
        return 0.0
    return (value - bound) / abs(value) if value else float("inf")
