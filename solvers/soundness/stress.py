"""Problems aimed at what small random ones cannot show: many rows, dozens of ties, huge coefficients, overflow.

Each is one of the campaign's instances with one such feature added, so it is crossed with the other families and
settings, and is held against the same exhaustive search.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from smtl_models.solvers.settings import using
from soundness.families import Draft, power
from soundness.instances import Instance, generate

SEEDS = range(5_000_000, 6_000_000)
TALL_ROWS, UNCOMPRESSED_ROWS = 100_000, 20_000


def stress_instance(seed: int) -> Instance:
    name = list(KINDS)[seed % len(KINDS)]
    instance = KINDS[name](seed, np.random.default_rng([seed, 5]))
    return replace(instance, families=(name, *instance.families))


def caps(instance: Instance) -> AbstractContextManager[None]:
    """Limits that these small problems reach: data that is too wide to compress, and stores and pools that fill."""
    rng, sizes = np.random.default_rng([instance.seed, 6]), {}
    if "tall_uncompressed" in instance.families:
        sizes["max_compressed"] = 0
    elif "dozens" in instance.families and rng.random() < 0.75:
        sizes["first_columns"] = int(power(rng, 0.3, 2))
        sizes["piece_work"] = int(power(rng, 1.3, 2.5))  # a store then fills from many jobs
        if rng.random() < 0.5:
            sizes["pool_numbers"] = int(power(rng, 2, 3.5))
    return using(**sizes)


def _tall(seed: int, rng: Generator, rows: int = TALL_ROWS) -> Instance:
    """A few distinct rows, each many times over and usually sorted, so that a plain sum's errors all have one sign."""

    def shape(rng: Generator, on: dict[str, bool], _: tuple[str, ...]) -> tuple[int, int, int]:
        on["alpha"] &= bool(rng.random() < 0.3)
        on["big_m"] &= bool(rng.random() < 0.3)
        return int(rng.choice([1, 1, 2])), int(rng.integers(3, 6)), int(rng.choice([2, 2, 3]))

    small, orders = generate(seed, shape, _difference_explains), []
    for X in small.X:
        counts = rng.multinomial(int(rows * rng.uniform(0.5, 1)), rng.dirichlet(np.full(len(X), 3.0)))
        in_order = np.lexsort(X.T).repeat(counts)
        orders.append(in_order if rng.random() < 0.8 else rng.permutation(in_order))

    def repeated(arrays: tuple[np.ndarray, ...]) -> tuple[np.ndarray, ...]:
        return tuple(array[orders[k % len(orders)]] for k, array in enumerate(arrays))

    return replace(small, X=repeated(small.X), y=repeated(small.y), weights=small.weights and repeated(small.weights))


def _difference_explains(rng: Generator, draft: Draft) -> None:
    """Two columns agree to 7 to 10 digits, often around a mean of some tens of their spread. y follows the rest.

    Most often every column has just two values.
    """
    (first, second), distance = rng.permutation(draft.p)[:2], power(rng, -10, rng.choice([-9, -7]))
    draft.coef[:, [first, second]] = 0.0
    for i, X in enumerate(draft.designs):
        difference = rng.normal(size=len(X))
        if rng.random() < 0.7:
            X[:] = rng.uniform(0.5, 2, draft.p) * (np.median(X, axis=0) < X)
        X[:, first] += rng.choice([0.0, rng.uniform(10, 90)]) * np.ptp(X[:, first]) * (distance > 3e-9)
        X[:, second] = X[:, first] + distance * (X[:, first].std() or 1.0) * difference
        draft.explain(i, 3 * difference)


def _dozens(seed: int, rng: Generator) -> Instance:
    """Two useful features with up to 16 near-copies each, so that hundreds of supports nearly tie."""

    def shape(rng: Generator, on: dict[str, bool], _: tuple[str, ...]) -> tuple[int, int, int, int]:
        on["lam"] &= on["common_support"]  # exhaustive search would have to fit every pair of ties
        return int(rng.choice([1, 2, 2, 2])), int(rng.integers(14, 35)), 2, int(rng.choice([0, 40]))

    def copies(rng: Generator, draft: Draft) -> None:
        columns, distance = rng.permutation(draft.p)[2:], power(rng, -4, -1.5)
        draft.coef *= 0.05
        for i, X in enumerate(draft.designs):
            markers = rng.normal(size=(len(X), 2))
            X[:, columns] = markers[:, np.arange(len(columns)) % 2] + distance * rng.normal(size=(len(X), len(columns)))
            draft.explain(i, markers @ [2.0, -2.0])

    return generate(seed, shape, copies)


def _dragged(seed: int, rng: Generator) -> Instance:
    """Two columns are copies in one task, to 12 digits or more. In the others their tiny difference explains a little
    of y, and Bbar carries the huge coefficients over. All else is orthogonal, so nothing competes with that gain.
    """
    K, n, weight, distance = int(rng.choice([2, 2, 3])), 10, power(rng, -2.7, -1), power(rng, -10, -9)
    faint = 0.0 if seed % 4 < 2 else power(np.random.default_rng([seed, 9]), -15, -12)
    copy, order, X, y = rng.choice([1.0, -1.0, 2.0]), rng.permutation(5), [], []
    for k in range(K):
        Q = np.linalg.qr(np.column_stack([np.ones(n), rng.normal(size=(n, 6))]))[0][:, 1:] * np.sqrt(n)
        X.append(np.column_stack([*Q.T[:4], copy * (Q[:, 3] + (distance if k else faint) * Q[:, 4])])[:, order])
        y.append(
            Q
            @ [
                3 * rng.normal(),
                *(0.3 * weight * rng.random(2)),
                0.0,
                weight * (k > 0 or faint > 0),
                power(rng, -2, -1),
            ]
        )
    settings = {"s": 3, "lam": float(power(rng, -1, 2)), "common_support": bool(rng.random() < 0.6)}
    if rng.random() < 0.4:
        settings["delta"] = float(weight**2 * power(rng, -2, 1))
    if rng.random() < 0.3:
        settings["big_m"] = float(weight / distance * power(rng, -0.5, 2))
    if rng.random() < 0.3:
        settings["positive"] = [int(rng.integers(5))]
    return Instance(seed, (), tuple(X), tuple(y), settings)


def _cancelling(seed: int, rng: Generator) -> Instance:
    """A column is the sum of two others, and no penalty or box keeps a candidate's coefficients on them small."""

    def shape(rng: Generator, on: dict[str, bool], _: tuple[str, ...]) -> tuple[int, int, int]:
        on.update(alpha=False, lam=False, big_m=False)
        return int(rng.choice([1, 1, 2])), int(rng.integers(4, 7)), 3

    def total(rng: Generator, draft: Draft) -> None:
        whole, *parts = rng.permutation(draft.p)[:3]
        for X in draft.designs:
            X[:, parts] = rng.integers(20, size=(len(X), 2))
            X[:, whole] = X[:, parts].sum(axis=1)

    return generate(seed, shape, total)


def _huge(seed: int, rng: Generator) -> Instance:
    """A ridge or Zbar penalty near the end of the floating-point range, beside targets of up to 1e30."""
    instance, unit = generate(seed), float(power(rng, 0, 30)) if rng.random() < 0.7 else 1.0
    settings = instance.settings | {str(rng.choice(["alpha", "delta", "delta"])): float(power(rng, 200, 305))}
    if isinstance(settings.get("require"), dict) or isinstance(settings.get("exclude"), dict):
        settings["delta"] = min(settings.get("delta", 0.0), 1e300)  # the rules may force the supports apart
    if max(np.abs(y).max() for y in instance.y) > 1e15:
        unit = 1.0
    return replace(instance, y=tuple(unit * y for y in instance.y), settings=settings)


KINDS: dict[str, Callable[[int, Generator], Instance]] = {
    "tall": _tall,
    "dozens": _dozens,
    "dragged": _dragged,
    "huge": _huge,
    "cancelling": _cancelling,
    "tall_uncompressed": lambda seed, rng: _tall(seed, rng, UNCOMPRESSED_ROWS),
}
