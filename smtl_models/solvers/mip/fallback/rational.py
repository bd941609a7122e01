"""One small support's value in exact fractions of the user's numbers, for a gap that is below a refit's rounding."""

import math
from fractions import Fraction

import numpy as np
from scipy.linalg import block_diag

from smtl_models.core.objective import heterogeneity
from smtl_models.core.problem import Problem
from smtl_models.core.refit import Solution
from smtl_models.core.rounding import SQUARES, Floor, lowered
from smtl_models.core.validate import Array
from smtl_models.core.working import CONSTANT

MAX_COEFFICIENTS = 16  # the fractions grow longer with each one that is eliminated
MAX_PRODUCTS = 50_000  # of two entries of the data
ROOT_BITS = 200  # of a standard deviation, which is the one number here that is not exact

_fractions = np.vectorize(Fraction, otypes=[object])


def exact_floor(problem: Problem, solution: Solution) -> Floor:
    """A floor on the solution's support, which is rounded only once; or zero, if that would take too long.

    It is the minimum with some coefficients held at a limit (the box, or zero for a sign) and the rest unlimited.
    That is a floor if all that are held press against their limits, and those that do not are let go.
    """
    if solution.support.sum() > MAX_COEFFICIENTS or not _affordable(problem, solution.support):
        return SQUARES
    form, beta = _quadratic_form(problem, solution.support), solution.beta[solution.support]
    rules, features = problem.rules, np.nonzero(solution.support)[1]
    wall = (beta >= rules.upper[features]).astype(int) - (beta <= rules.lower[features])
    held = wall != 0
    while True:
        x = _minimiser(form, _fractions(np.append(beta, 1.0)), np.flatnonzero(~held))
        slope = form @ x
        pulling = held & (slope[:-1] * wall > 0)
        if not pulling.any():
            return lowered(float(x @ slope) + _zbar_penalty(problem, solution.support))
        held &= ~pulling


def rescored(problem: Problem, solution: Solution) -> Solution:
    """The solution with its objective free of cancellation; or as it is, if that would take too long."""
    if solution.support.sum() ** 2 > MAX_PRODUCTS or not _affordable(problem, solution.support):
        return solution
    x = _fractions(np.append(solution.beta[solution.support], 1.0))
    value = float(x @ _quadratic_form(problem, solution.support) @ x) + _zbar_penalty(problem, solution.support)
    return Solution(solution.beta, solution.support, value)


def _affordable(problem: Problem, support: Array) -> bool:
    adjusted = len(problem.data.adjusted)
    products = (support.sum(axis=1) + adjusted + 1) ** 2 @ problem.tasks.n_samples
    return bool(products <= MAX_PRODUCTS and adjusted <= MAX_COEFFICIENTS)


def _zbar_penalty(problem: Problem, support: Array) -> float:
    return float(problem.delta * heterogeneity(support.sum(axis=0), len(support)).sum())


def _quadratic_form(problem: Problem, support: Array) -> Array:
    """Q with x'Q x equal to the objective less Zbar, where x is the support's coefficients and then a 1."""
    products = [_products(problem, k, np.flatnonzero(row)) for k, row in enumerate(support)]
    features = np.nonzero(support)[1]
    identity, same = np.eye(len(features), dtype=int), (features[:, None] == features).astype(int)
    H = block_diag(*(G[:-1, :-1] for G in products)) + identity * (Fraction(problem.alpha) + Fraction(problem.lam))
    H -= same * (Fraction(problem.lam) / len(support))
    c = -np.concatenate([G[:-1, -1] for G in products])
    return np.vstack([np.column_stack([H, c]), np.append(c, sum(G[-1, -1] for G in products))])


def _products(problem: Problem, k: int, index: Array) -> Array:
    """[X y]'[X y] / n in working units, on these columns of task k: weighted, and with the covariates eliminated.

    What counts there as constant, as explained by the covariates, or as a covariate too many, does so here.
    """
    tasks, data = problem.tasks, problem.data
    covariates = data.adjusted[data.x_fit[k].any(axis=1)]
    weights = np.ones(len(tasks.y[k])) if tasks.weights is None else tasks.weights[k]
    raw = np.column_stack([tasks.X[k][:, covariates], tasks.X[k][:, index], tasks.y[k]])[weights > 0]
    exact, w = _fractions(raw), _fractions(weights[weights > 0])
    means, moments = w @ exact / w.sum(), (exact.T * w) @ exact / w.sum()
    covariance = moments - np.outer(means, means)
    G = covariance if problem.fit_intercept else moments
    for _ in covariates:
        G = G[1:, 1:] - np.outer(G[1:, 0], G[0, 1:]) / G[0, 0]
    factors = _fractions((np.append(data.xx[k, index], data.yy[k]) > 0).astype(float))
    if problem.standardize:
        raw, variances = raw[:, len(covariates) :], covariance.diagonal()[len(covariates) :]
        for j in np.flatnonzero(np.ptp(raw, axis=0) > CONSTANT * np.abs(raw).max(axis=0)):
            factors[j] /= _root(variances[j])
    return G * np.outer(factors, factors)


def _root(value: Fraction) -> Fraction:
    shift = ROOT_BITS - (value.numerator.bit_length() - value.denominator.bit_length()) // 2
    return math.isqrt(math.floor(value * Fraction(4) ** shift)) / Fraction(2) ** shift


def _minimiser(form: Array, x: Array, free: Array) -> Array:
    """x with its ``free`` entries chosen to minimise x'Q x. A zero pivot marks an entry that changes nothing."""
    x[free] = Fraction(0)
    rows = np.column_stack([form[np.ix_(free, free)], -(form @ x)[free]])
    for i in range(len(free)):
        if rows[i, i]:
            rows[i + 1 :, i:] -= np.outer(rows[i + 1 :, i] / rows[i, i], rows[i, i:])
    for i in reversed(range(len(free))):
        if rows[i, i]:
            x[free[i]] = (rows[i, -1] - rows[i, :-1] @ x[free]) / rows[i, i]
    return x
