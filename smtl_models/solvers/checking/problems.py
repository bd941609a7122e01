"""Small seeded problems, made so that each usual mistake in a formulation changes an optimum."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from smtl_models.core.problem import Problem
from smtl_models.core.refit import refit
from smtl_models.core.tasks import Tasks
from smtl_models.core.validate import Array

METHODS: dict[str, dict[str, Any]] = {  # no two weights are equal, so that one cannot pass for another
    "L0L2": {"alpha": 0.3},
    "Bbar": {"lam": 0.4},
    "Zbar + L2": {"alpha": 0.2, "delta": 0.15},
    "Zbar + Bbar": {"lam": 0.1, "delta": 0.25},
    "CS + L2": {"alpha": 0.3, "common_support": True},
    "CS + Bbar": {"lam": 0.4, "common_support": True},
}
ADDED_RIDGE = 0.05  # lets a formulation that needs alpha > 0 show its Bbar term
LARGE = 30.0  # the largest coefficient of an optimum, give or take; a fixed M below it is an error
HUGE = 1e5  # the same for the trial of other units, which does not count toward the verdict
NOISE = 0.3

# True coefficients, a row for each task
CONFLICT = [[3.0, -1.2, 0.6], [0.8, -2.5, 2.0]]  # s binds, both signs occur, and the tasks want different features
OUTLIER = [[2.0, 0.0, 0.5], [2.5, 0.7, 0.0], [0.0, -3.0, 0.3]]  # Zbar is paid: h(1) = h(2) = 2 / 3, not 1 / 2 or 1
SWAYED = [[1.0, 0.0], [0.5, 0.6]]  # the second task gives up its best feature only because of Zbar
IDLE = [[3.0, 0.0, 0.0], [0.0, -3.0, 0.0], [0.0, 0.0, 3.0], [0.0, 0.0, 0.0]]  # the last is best with no feature


def method_of(problem: Problem) -> str:
    if problem.common_support:
        return "CS + Bbar" if problem.lam else "CS + L2"
    if problem.delta:
        return "Zbar + Bbar" if problem.lam else "Zbar + L2"
    return "Bbar" if problem.lam else "L0L2"


def method_problems(seed: int) -> Iterator[Problem]:
    """Problems of all six methods. Each task has more rows than features, and no two have equally many."""
    rng = np.random.default_rng(seed)
    for name, settings in METHODS.items():
        yield Problem(_tasks(rng, CONFLICT), s=2, **settings)
        with_ridge: dict[str, Any] = {"alpha": ADDED_RIDGE} | settings
        yield _enlarged(Problem(_tasks(rng, OUTLIER), s=1, **with_ridge), LARGE, sign=rng.choice([-1, 1]))
        if name == "Zbar + L2":
            yield Problem(_tasks(rng, SWAYED, noise=0.1), s=1, alpha=settings["alpha"], delta=0.6)
            yield Problem(_tasks(rng, IDLE, noise=0.1), s=1, **settings)
        if name in ("L0L2", "CS + L2"):
            for sign in (-1, 1):
                yield _enlarged(Problem(_tasks(rng, CONFLICT[:1]), s=2, **settings), LARGE, sign)
            yield Problem(_tasks(rng, SWAYED), s=3, **settings)  # more room than features


def option_problems(like: Problem, seed: int) -> dict[str, Problem]:
    """For each further option of a Problem, one with the penalties of ``like`` on which that option matters."""
    rng = np.random.default_rng(seed)
    tasks = _tasks(rng, CONFLICT)
    plain = Problem(tasks, 1, like.alpha, like.lam, common_support=like.common_support, big_m=like.big_m)
    if like.delta:
        plain = replace(plain, delta=METHODS["Zbar + L2"]["delta"])
    roomy = replace(plain, s=3)
    weights = tuple(rng.uniform(0.1, 3.0, len(y)) for y in tasks.y)
    problems = {
        "big_m": replace(plain, big_m=0.5),
        "standardize": replace(plain, standardize=True),
        "fit_intercept": replace(plain, fit_intercept=False),
        "weights": replace(plain, tasks=replace(tasks, weights=weights)),
        "adjust": replace(plain, adjust=[1]),
        "require": replace(plain, require={0: [2]}),
        "exclude": replace(roomy, exclude={0: [0]}),
        "positive": replace(roomy, positive=[1]),
        "negative": replace(roomy, negative=[0]),
    }
    return problems if like.big_m else problems | {"other units": _enlarged(plain, HUGE)}


def with_wide_box(problem: Problem) -> Problem:
    """For a formulation that takes its M from the problem."""
    return replace(problem, big_m=2 * LARGE)


def orthogonal_columns(rng: np.random.Generator, n: int, p: int) -> Array:
    """(n, p), centred and of unit variance."""
    return np.linalg.qr(np.column_stack([np.ones(n), rng.normal(size=(n, p))]))[0][:, 1:] * np.sqrt(n)


def in_units(problem: Problem, factor: float) -> Problem:
    """The same problem with y times ``factor``, but for the rounding of delta."""
    tasks = replace(problem.tasks, y=tuple(factor * y for y in problem.tasks.y))
    return replace(problem, tasks=tasks, delta=float(f"{problem.delta * factor**2:.2g}"))


def _tasks(rng: np.random.Generator, coefficients: list[list[float]], noise: float = NOISE) -> Tasks:
    """Columns that are correlated, off centre and of unequal spread. Their correlations are set, not left to luck."""
    Xs, ys = [], []
    for k, row in enumerate(coefficients):
        n, p = 8 + 3 * k, len(row)
        basis = orthogonal_columns(rng, n, p)
        X = basis @ (np.eye(p) + 0.1) * rng.uniform(0.8, 1.1, p) + rng.normal(scale=0.5, size=p)
        Xs.append(X)
        ys.append(X @ (row * rng.uniform(0.9, 1.1, p)) + 1.0 + noise * rng.normal(size=n))
    return Tasks.from_arrays(Xs, ys)


def _enlarged(problem: Problem, size: float, sign: int = 1) -> Problem:
    """The same problem with y in other units, so that the fit on all features has a coefficient of this size."""
    beta: Array = refit(problem, np.ones(problem.shape, dtype=bool)).beta
    return in_units(problem, sign * size / np.abs(beta).max())
