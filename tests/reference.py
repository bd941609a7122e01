"""Instances and an exhaustive search that share no algebra with the package."""

import itertools
import json
from functools import cache
from pathlib import Path

import numpy as np
from scipy.optimize import lsq_linear

import smtl_models as sm

METHODS = {
    "l0l2": {"alpha": 0.05},
    "bbar": {"lam": 0.3},
    "zbar+l2": {"alpha": 0.02, "delta": 0.15},
    "zbar+bbar": {"lam": 0.2, "delta": 0.1},
    "cs+l2": {"alpha": 0.05, "common_support": True},
    "cs+bbar": {"lam": 0.3, "common_support": True},
}


@cache
def small_cases():
    """(problem, optimal objective) for each instance in fixtures/small.json."""
    cases = json.loads((Path(__file__).parent / "fixtures" / "small.json").read_text())
    return [(sm.Problem(sm.Tasks.from_arrays(c["X"], c["y"]), **c["problem"]), c["objective"]) for c in cases]


def random_data(seed, K=3, p=5, n=12, noise=0.7):
    """Correlated features with nonzero means, unequal row counts and partly shared supports."""
    rng = np.random.default_rng(seed)
    Xs, ys = [], []
    for k in range(K):
        X = rng.normal(size=(n + 2 * k, p)) + rng.normal(size=(n + 2 * k, 1)) + 0.3
        coef = rng.normal(size=p) * (rng.random(p) < min(0.5, 3 / p))
        Xs.append(X)
        ys.append(X @ coef + 1.0 + noise * rng.normal(size=len(X)))
    return Xs, ys


def random_problem(seed, K=3, p=5, n=12, s=2, **settings):
    return sm.Problem(sm.Tasks.from_arrays(*random_data(seed, K, p, n)), s=s, **settings)


def direct_objective(problem, coef, intercept, support):
    """The objective from the raw data and coefficients in the user's units."""
    total, beta = 0.0, np.array(coef, dtype=float)
    for k, (X, y) in enumerate(zip(problem.tasks.X, problem.tasks.y, strict=True)):
        x_scale, y_scale = (_scale(X), _scale(y)) if problem.standardize else (1.0, 1.0)
        total += np.mean((y - intercept[k] - X @ coef[k]) ** 2) / y_scale**2
        beta[k] *= x_scale / y_scale
    z = np.asarray(support, dtype=float)
    total += problem.alpha * (beta**2).sum() + problem.lam * ((beta - beta.mean(0)) ** 2).sum()
    return total + problem.delta * ((z - z.mean(0)) ** 2).sum()


def exhaustive(problem, allowed=None):
    """The optimum over every joint support, or over those (K, p) supports for which allowed(z) holds."""
    K, p = problem.shape
    data = [(_prepare(problem, X), _prepare(problem, y)) for X, y in zip(problem.tasks.X, problem.tasks.y, strict=True)]
    subsets = [c for size in range(min(problem.s, p) + 1) for c in itertools.combinations(range(p), size)]
    masks = np.array([np.isin(np.arange(p), subset) for subset in subsets])
    alone = np.array([[_fit(problem, [own], mask[None]) for mask in masks] for own in data])
    every = np.arange(len(subsets))
    joint = np.tile(every[:, None], K) if problem.common_support else np.array(list(itertools.product(every, repeat=K)))
    counts = masks[joint].sum(axis=1)
    zbars = problem.delta * (counts - counts**2 / K).sum(axis=1)
    totals = zbars + alone[np.arange(K), joint].sum(axis=1)
    best = np.inf
    for i in np.argsort(totals, kind="stable"):
        if totals[i] >= best:  # the Bbar term can only add to it
            break
        if allowed is None or allowed(masks[joint[i]]):
            best = min(best, zbars[i] + _fit(problem, data, masks[joint[i]]))
    return best


def every_solution(problem):
    """(objective, support) for each joint support, best first. Of the rules it knows require and exclude."""
    K, p = problem.shape
    data = [(_prepare(problem, X), _prepare(problem, y)) for X, y in zip(problem.tasks.X, problem.tasks.y, strict=True)]
    masks = [np.array(mask) for mask in itertools.product([False, True], repeat=p) if sum(mask) <= problem.s]
    joint = [[mask] * K for mask in masks] if problem.common_support else itertools.product(masks, repeat=K)
    supports = filter(problem.rules.allow, map(np.array, joint))
    values = [(_fit(problem, data, z) + problem.delta * ((z - z.mean(axis=0)) ** 2).sum(), z) for z in supports]
    return sorted(values, key=lambda pair: pair[0])


def twinned_problem(seed, K=2, p=5, s=2, **settings):
    """The last feature is a copy of the first, which every task has use for, so solutions tie."""
    Xs, ys = random_data(seed, K, p)
    for X, y in zip(Xs, ys, strict=True):
        X[:, -1] = X[:, 0]
        y += 2 * X[:, 0]
    return sm.Problem(sm.Tasks.from_arrays(Xs, ys), s=s, **settings)


def _scale(values):
    """With an intercept, a constant column is zero whatever its scale."""
    size = np.abs(values).max(axis=0)
    return np.where(np.ptp(values, axis=0) > 0, values.std(axis=0), np.where(size > 0, size, 1.0))


def _prepare(problem, values):
    centred = (values - values.mean(axis=0)) * (np.ptp(values, axis=0) > 0) if problem.fit_intercept else values
    return centred / (_scale(values) if problem.standardize else 1.0) / np.sqrt(len(values))


def _fit(problem, data, z):
    """One stacked least-squares problem in all selected coefficients."""
    K, p = z.shape
    task, feature = np.nonzero(z)
    loss = [X[:, feature] * (task == k) for k, (X, _) in enumerate(data)]
    rows = np.arange(K * p)[:, None]
    own, same_feature = rows == task * p + feature, rows % p == feature
    A = np.vstack([*loss, problem.alpha**0.5 * own, problem.lam**0.5 * (own - same_feature / K)])
    b = np.concatenate([y for _, y in data] + [np.zeros(2 * K * p)])
    norms = np.linalg.norm(A, axis=0)
    A, norms, size = A[:, norms > 0] / norms[norms > 0], norms[norms > 0], np.linalg.norm(b)
    if not A.size or not size:
        return b @ b
    x = np.linalg.lstsq(A, b, rcond=1e-12)[0]
    if problem.big_m is not None and (np.abs(x) > problem.big_m * norms).any():
        box = problem.big_m * norms / size
        x = size * lsq_linear(A, b / size, (-box, box), method="bvls", tol=1e-15, max_iter=500).x
    return np.sum((b - A @ x) ** 2)
