"""Kinds of awkward data. Each is a function that alters a plain draft, and any two can be mixed."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator


@dataclass(eq=False)
class Draft:
    """Data in the making. ``designs`` holds one X if it is shared, else one for each task.

    y_k is X_k ``coef[k]`` + ``extra[k]`` + ``noise[k]`` times standard normal numbers.
    """

    designs: list[np.ndarray]
    coef: np.ndarray
    extra: list[np.ndarray]
    noise: np.ndarray
    s: int
    y: list[np.ndarray] = field(default_factory=list)

    @property
    def p(self) -> int:
        return self.coef.shape[1]

    def X(self, k: int) -> np.ndarray:
        return self.designs[k % len(self.designs)]

    def explain(self, design: int, signal: np.ndarray) -> None:
        """Add a signal to the targets of the tasks that have this design."""
        for k in range(design, len(self.coef), len(self.designs)):
            self.extra[k] = self.extra[k] + signal

    def respond(self, rng: Generator) -> None:
        for k, (coef, extra, noise) in enumerate(zip(self.coef, self.extra, self.noise, strict=True)):
            self.y.append(self.X(k) @ coef + extra + noise * rng.normal(size=len(extra)))


def power(rng: Generator, low: float, high: float, size: int | None = None) -> np.ndarray:
    """Ten to a uniform exponent."""
    return 10.0 ** rng.uniform(low, high, size)


def _columns(rng: Generator, draft: Draft, count: int | None = None) -> np.ndarray:
    """So many different columns, or at least one."""
    return rng.permutation(draft.p)[: count or rng.integers(1, draft.p + 1)]


def _some_designs(rng: Generator, draft: Draft) -> list[tuple[int, np.ndarray]]:
    """Usually all designs, else at least one, with their numbers."""
    count = len(draft.designs) if rng.random() < 0.7 else rng.integers(1, len(draft.designs) + 1)
    return [(int(i), draft.designs[i]) for i in rng.permutation(len(draft.designs))[:count]]


def dummies(rng: Generator, draft: Draft) -> None:
    """A full set, whose sum is the intercept."""
    columns = _columns(rng, draft, rng.integers(2, 5))
    for X in draft.designs:
        X[:, columns] = np.eye(len(columns))[rng.integers(len(columns), size=len(X))]


def polynomial(rng: Generator, draft: Draft) -> None:
    columns, start, width = _columns(rng, draft, rng.integers(3, 9)), rng.choice([-1, 0, 1, 10]), rng.choice([1, 2, 10])
    for X in draft.designs:
        X[:, columns] = (start + width * rng.random((len(X), 1))) ** np.arange(1, len(columns) + 1)
    if rng.random() < 0.7:
        draft.coef[:, columns] /= np.abs(draft.designs[0][:, columns]).max(axis=0)


def binary(rng: Generator, draft: Draft) -> None:
    share = rng.choice([0.1, 0.5, 0.9], size=draft.p)
    for X in draft.designs:
        X[:] = rng.random(X.shape) < share


def counts(rng: Generator, draft: Draft) -> None:
    rate = power(rng, -1.5, 0.3, draft.p)
    for X in draft.designs:
        X[:] = rng.poisson(rate, X.shape)


def duplicates(rng: Generator, draft: Draft) -> None:
    """Copies of a column, some in other units."""
    first, *copies = _columns(rng, draft, rng.integers(2, 4))
    factors = rng.choice([1.0, 1.0, -1.0, 2.0, 2.54, 1e-3], size=len(copies))
    for _, X in _some_designs(rng, draft):
        X[:, copies] = X[:, [first]] * factors


def near_duplicates(rng: Generator, draft: Draft) -> None:
    """Two columns that agree to 3 to 10 digits. Their difference explains y half of the time."""
    (first, second), distance, weight = _columns(rng, draft, 2), power(rng, -10, -3), rng.choice([0.0, 2.0])
    for i, X in _some_designs(rng, draft):
        difference = rng.normal(size=len(X))
        X[:, second] = X[:, first] + distance * np.abs(X[:, first]).mean() * difference
        draft.explain(i, weight * difference)


def totals(rng: Generator, draft: Draft) -> None:
    """A column that is the sum of others, exactly or up to rounding."""
    (total, *parts), whole = _columns(rng, draft, rng.integers(3, 5)), rng.random() < 0.5
    for _, X in _some_designs(rng, draft):
        if whole:
            X[:, parts] = np.round(32 * X[:, parts]) / 32
        X[:, total] = X[:, parts].sum(axis=1)


def constant(rng: Generator, draft: Draft) -> None:
    """Features that do not vary in some tasks, and often matter in the others."""
    order = rng.permutation(len(draft.designs))
    for j in _columns(rng, draft, rng.integers(1, 4)):
        for i in (order if rng.random() < 0.7 else rng.permutation(order))[: rng.choice([1, 1, 1, 2, 4])]:
            draft.designs[i][:, j] = rng.choice([0.0, 1.0, 0.1, -37.3])
        if rng.random() < 0.7:
            size = power(rng, 0, 1.5)  # a large coefficient on a small column, which Bbar carries to the other tasks
            draft.coef[:, j] = size * (rng.normal() + 0.1 * rng.normal(size=len(draft.coef)))
            for X in draft.designs:
                X[:, j] /= size


def planted(rng: Generator, draft: Draft) -> None:
    """Columns that explain y together while none does alone, beside decoys that each explain much of it."""
    order, size = _columns(rng, draft, draft.p), min(rng.choice([2, max(draft.s, 2)]), 3, draft.p)
    hidden, decoys, loudness = order[:size], order[size : size + 2], power(rng, 0.5, 3.5)
    draft.coef *= rng.choice([0.0, 0.3])
    for i, X in enumerate(draft.designs):
        signal, masks = 2 * rng.normal(size=len(X)), loudness * rng.normal(size=(len(X), size))
        X[:, hidden] = masks - masks.mean(axis=1, keepdims=True) + signal[:, None] / size
        X[:, decoys] = signal[:, None] + rng.uniform(0.3, 2) * rng.normal(size=(len(X), len(decoys)))
        draft.explain(i, signal)
    draft.coef[:, hidden] = 0.0


def exact_fit(rng: Generator, draft: Draft) -> None:
    """No noise, or next to none, and no more true features than may be chosen."""
    draft.noise[:] = 0.0 if rng.random() < 0.5 else power(rng, -13, -4)
    for row in draft.coef:
        row[np.flatnonzero(row)[max(draft.s, 1) :]] = 0.0


def scaled(rng: Generator, draft: Draft) -> None:
    """Units from 1e-8 to 1e8: one for all columns, one for each, or one for each column of each task."""
    kind = rng.choice(["all", "extreme", "columns", "tasks"])
    units = {"all": power(rng, -8, 8), "extreme": rng.choice([1e-8, 1e8])}.get(kind, power(rng, -8, 8, draft.p))
    for X in draft.designs:
        X *= power(rng, -8, 8, draft.p) if kind == "tasks" else units
    if rng.random() < 0.4:
        unit = power(rng, -8, 8)
        draft.y = [unit * y for y in draft.y]


def offsets(rng: Generator, draft: Draft) -> None:
    """Means up to 1e9 times the spread."""
    columns = _columns(rng, draft)
    shift = power(rng, 2, 9, len(columns)) * draft.designs[0][:, columns].std(axis=0)
    for X in draft.designs:
        X[:, columns] += shift
    if rng.random() < 0.4:
        draft.y = [y + power(rng, 2, 9) * y.std() for y in draft.y]


def timestamps(rng: Generator, draft: Draft) -> None:
    """Seconds or milliseconds since 1970 in one or two columns, and years in another."""
    year, *stamps = _columns(rng, draft, rng.integers(2, 4))
    epoch, spread, whole = rng.choice([1.7e9, 1.7e9, 1.7e12]), power(rng, 1, 6), rng.random() < 0.5
    for X in draft.designs:
        X[:, stamps] = (epoch + spread * X[:, stamps]).round(0 if whole else 3)
        X[:, year] = (2010 + 6 * X[:, year]).round()


def unequal(rng: Generator, draft: Draft) -> None:
    """Tasks whose targets, and sometimes features, differ in size by up to 1e8. Their row counts differ too."""
    draft.y = [power(rng, -4, 4) * y for y in draft.y]
    if rng.random() < 0.5:
        for X in draft.designs:
            X *= power(rng, -4, 4)


Change = Callable[[Generator, Draft], None]
# Changes apply in this order, so that a total or a copy is one of the columns as they end up, but for their units.
BEFORE_Y: dict[str, Change] = {
    change.__name__: change
    for change in (
        binary,
        counts,
        polynomial,
        dummies,
        planted,
        constant,
        duplicates,
        near_duplicates,
        totals,
        exact_fit,
    )
}
AFTER_Y: dict[str, Change] = {change.__name__: change for change in (timestamps, offsets, scaled, unequal)}
# `instances` makes the rest, which are matters of shape and settings.
FAMILIES = (*BEFORE_Y, *AFTER_Y, "few_rows", "extreme_penalties", "wide", "plain")
