"""Random problems on which shortcuts fail: each crosses a kind of data, a relation between tasks, units and a method.

A kind gives one task's X and y from ``N``, whose columns are orthogonal and of unit variance. Its last is for noise.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import count

import numpy as np
from numpy.random import Generator

from smtl_models.core.problem import Problem
from smtl_models.core.tasks import Tasks
from smtl_models.core.validate import Array
from smtl_models.solvers.checking.problems import METHODS, in_units, orthogonal_columns
from smtl_models.solvers.checking.reference import exhaustive

ONE_TASK = [(1, 4, 2), (1, 5, 2), (1, 6, 3)]  # K, p and s
SEVERAL_TASKS = [(2, 3, 2), (2, 4, 2), (2, 4, 2), (2, 4, 1), (3, 3, 1), (3, 3, 2), (4, 3, 1)]
LARGEST = 500.0
SIZES = (0.02, 1.0, 10.0, LARGEST)  # of the optimum's largest coefficient


def _between(rng: Generator, low: float, high: float, size: int | None = None) -> Array:
    """Uniform in the logarithm."""
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def _correlated(rng: Generator, N: Array) -> tuple[Array, Array]:
    """All columns share one factor, and the coefficients have both signs."""
    X = N[:, :-1].mean(axis=1, keepdims=True) + _between(rng, 0.05, 0.5) * N[:, :-1]
    return X, X @ rng.normal(size=X.shape[1])


def _decoys(rng: Generator, N: Array) -> tuple[Array, Array]:
    """Two columns make y. Each of the others is a noisy copy of y, and so the better one alone."""
    X, y = N[:, :-1].copy(), N[:, 0] + rng.uniform(0.7, 1.0) * N[:, 1]
    X[:, 2:] = y[:, None] + rng.uniform(0.5, 0.9, X.shape[1] - 2) * X[:, 2:]
    return X, y


def _suppressors(rng: Generator, N: Array) -> tuple[Array, Array]:
    """Column 1 says almost nothing about y, but takes the noise out of column 0. The others are fair alone."""
    X, y = N[:, :-1].copy(), N[:, 0] + rng.uniform(-0.05, 0.05) * N[:, 1]
    X[:, 0] = N[:, 1] + _between(rng, 0.1, 1.0) * N[:, 0]
    X[:, 2:] += rng.uniform(0.2, 0.8, X.shape[1] - 2) * y[:, None]
    return X, y


def _near_copies(rng: Generator, N: Array) -> tuple[Array, Array]:
    """Two columns are almost the same, and y depends on their difference as well as on their sum."""
    X = N[:, :-1].copy()
    X[:, 1] = N[:, 0] + _between(rng, 0.03, 0.3) * N[:, 1]
    return X, rng.normal() * N[:, 0] + N[:, 1] + 0.3 * N[:, 2:-1].sum(axis=1)


def _unequal_scales(rng: Generator, N: Array) -> tuple[Array, Array]:
    """The size of a coefficient says little about its worth."""
    p = N.shape[1] - 1
    X = N[:, :-1] @ (np.eye(p) + 0.3 * rng.normal(size=(p, p)))
    return X * _between(rng, 0.1, 10.0, p), X @ rng.normal(size=p)


def _weak_signal(rng: Generator, N: Array) -> tuple[Array, Array]:
    """Most of y is noise, and many supports are about equally good."""
    p = N.shape[1] - 1
    X = N[:, :-1] @ (np.eye(p) + 0.3 * rng.normal(size=(p, p)))
    return X, N[:, -1] + 0.3 * X @ rng.normal(size=p)


def _few_rows(rng: Generator, N: Array) -> tuple[Array, Array]:
    """As many rows as features, so the centred columns are dependent."""
    p = N.shape[1] - 1
    return N[:p, :p], N[:p, :p] @ rng.normal(size=p)


KINDS: dict[str, Callable[[Generator, Array], tuple[Array, Array]]] = {
    "correlated columns": _correlated,
    "decoys": _decoys,
    "suppressors": _suppressors,
    "near copies": _near_copies,
    "unequal scales": _unequal_scales,
    "weak signal": _weak_signal,
    "few rows": _few_rows,
}


def drawn_problems(methods: Sequence[str], seed: int) -> Iterator[tuple[str, Problem]]:
    """Problems without end, each with its kind. Every round pairs each kind with each method once."""
    rng = np.random.default_rng([seed, 1])
    for i in count():
        turn, position = divmod(i, len(KINDS))
        kind = list(KINDS)[position]
        yield kind, _problem(rng, kind, methods[(turn + position) % len(methods)])


def _problem(rng: Generator, kind: str, method: str) -> Problem:
    used = METHODS[method]
    shapes = SEVERAL_TASKS + ONE_TASK * 3 * (method == "L0L2")
    K, p, s = shapes[rng.integers(len(shapes))]
    tasks = _tasks(rng, kind, K, p)
    # Penalties are mostly light, as heavy ones would hide the correlations. Dependent columns need a ridge.
    alpha, lam = _between(rng, 1e-3, 0.3), _between(rng, 3e-3, 3.0)
    ridge = kind == "few rows" or rng.random() < (0.85 if "alpha" in used else 0.5)
    delta = _between(rng, 0.01, 1.0) * np.mean([y.var() for y in tasks.y])
    weights = alpha * ridge, lam * ("lam" in used), delta * ("delta" in used)
    rounded_alpha, rounded_lam, rounded_delta = (float(f"{each:.2g}") for each in weights)
    problem = Problem(tasks, s, rounded_alpha, rounded_lam, rounded_delta, common_support="common_support" in used)
    largest = np.abs(exhaustive(problem).beta).max()
    return in_units(problem, rng.choice(SIZES) / largest if largest else 1.0)


def _tasks(rng: Generator, kind: str, K: int, p: int) -> Tasks:
    """The tasks are alike, or differ in any of: which features matter, their signs, and the size of y."""
    shuffled, opposed, unequal = rng.random(3) < 0.4
    order, signs = rng.permutation(p), rng.choice([-1, 1], p)
    structure, Xs, ys = rng.integers(2**32), [], []
    for _ in range(K):
        N = orthogonal_columns(rng, p + int(rng.integers(3, 12)), p + 1)
        X, y = KINDS[kind](np.random.default_rng(structure), N)
        y = y / y.std() + _between(rng, 0.05, 0.4) * rng.normal(size=len(y))
        X = X[:, rng.permutation(p) if shuffled else order] * (rng.choice([-1, 1], p) if opposed else signs)
        Xs.append(X * rng.uniform(0.8, 1.25, p) + rng.normal(scale=0.5, size=p))
        ys.append(y * (_between(rng, 0.2, 5.0) if unequal else 1.0) + rng.normal())
    return Tasks.from_arrays(Xs, ys)
