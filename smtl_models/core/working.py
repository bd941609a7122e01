"""The data in working units: centred if there are intercepts, scaled if standardised, weighted and adjusted."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from smtl_models.core.adjustment import Covariates, minus_product
from smtl_models.core.batches import batches
from smtl_models.core.errors import InputError
from smtl_models.core.gram import Gram
from smtl_models.core.linalg import product
from smtl_models.core.rounding import DEPENDENT, ROUNDOFF
from smtl_models.core.tall import column_sums
from smtl_models.core.tasks import Tasks
from smtl_models.core.validate import MAX_MAGNITUDE, Array

CONSTANT = 4 * np.finfo(float).eps  # a column whose range is this small beside its size is constant
MANY_TASKS = 32  # from here on, a NumPy call for each task costs more than the arithmetic of small ones
MOST_GRAM_NUMBERS = 20_000_000  # in `WorkingData.whole_grams`
QUICK_GRAM = 100  # features


@dataclass(frozen=True, eq=False)
class WorkingData:
    """``X[k] = (raw X - x_mean[k]) / x_scale[k]`` and the same for y. Intercepts are zero in these units.

    With weights, each row is also multiplied by the root of its weight over the task's mean weight. With adjusted
    features, every column has lost its fit on them, so their own columns are zero. Either way task k's loss is
    |y[k] - X[k] beta|^2 / n_k.

    The scale of a column that does not vary only says what its coefficient means in the user's units; see `_scales`.

    Throughout the package, ``beta`` is in working units and ``coef`` in the user's.
    """

    X: tuple[Array, ...]
    y: tuple[Array, ...]
    x_mean: Array  # (K, p)
    x_scale: Array  # (K, p)
    y_mean: Array  # (K,)
    y_scale: Array  # (K,)
    adjusted: Array  # (a,) features
    x_fit: tuple[Array, ...]  # (a, p) for each task: the working columns' coefficients on the raw adjusted ones
    y_fit: Array  # (K, a)

    @cached_property
    def empty(self) -> float:
        """The loss of the empty model, over all tasks."""
        return float(self.yy.sum())

    @cached_property
    def shared(self) -> bool:
        """Whether all tasks have one X."""
        return all(X is self.X[0] for X in self.X)

    @cached_property
    def grams(self) -> tuple[Gram, ...]:
        """X'X / n of each task; one object if X is shared."""
        return (Gram(self.X[0]),) * len(self.X) if self.shared else tuple(Gram(X) for X in self.X)

    @cached_property
    def whole_grams(self) -> Array | None:
        """X'X / n of all tasks, (K, p, p), if there are many of them and the matrices are small."""
        (K, p), designs = self.x_mean.shape, self.X[:1] if self.shared else self.X
        if K < MANY_TASKS or len(designs) * p * p > MOST_GRAM_NUMBERS or p > (K if self.shared else QUICK_GRAM):
            return None
        return np.broadcast_to(np.array([product(X.T, X) / len(X) for X in designs]), (K, p, p))

    @cached_property
    def xx(self) -> Array:
        """The diagonals of X'X / n, (K, p)."""
        return np.array([gram.diagonal for gram in self.grams])

    @cached_property
    def xy(self) -> Array:
        """X'y / n, (K, p)."""
        if self.shared:
            return np.array(self.y) @ self.X[0] / len(self.y[0])
        return np.array([y @ X / len(y) for X, y in zip(self.X, self.y, strict=True)])

    @cached_property
    def yy(self) -> Array:
        """y'y / n, (K,). Its sum is the objective of the empty model."""
        return np.array([y @ y / len(y) for y in self.y])

    def to_user(self, beta: Array) -> tuple[Array, Array]:
        """Coefficients (K, p) and intercepts (K,) in the user's units, with the best for adjusted features."""
        coef = beta * self.y_scale[:, None] / self.x_scale
        if len(self.adjusted):
            explained = np.array([fit @ row for fit, row in zip(self.x_fit, beta, strict=True)])
            coef[:, self.adjusted] = (self.y_fit - explained) * self.y_scale[:, None]
        return coef, self.y_mean - (coef * self.x_mean).sum(axis=1)

    def to_working(self, coef: Array) -> Array:
        """beta, which is zero on adjusted features."""
        beta = coef * self.x_scale / self.y_scale[:, None]
        beta[:, self.adjusted] = 0.0
        return beta


class _WorkingColumns(NamedTuple):
    """Working columns, the means taken off, the scales divided by, and their fit on the adjusted features.

    A column that is zero once centred has no scale of its own, which is marked by 0.
    """

    values: Array
    mean: Array
    scale: Array
    fit: Array


def working_data(tasks: Tasks, centre: bool, scale: bool, adjusted: Array) -> WorkingData:
    """The tasks in working units, computed once for all problems on them. ``adjusted`` is a (p,) mask."""
    index = np.flatnonzero(adjusted)
    return tasks.prepared((centre, scale, index.tobytes()), lambda: _working_data(tasks, centre, scale, index))


def residual_length(tasks: Tasks, k: int, centre: bool, adjusted: Array, coef: Array, intercept: float) -> float:
    """No less than the root of task k's loss at ``coef`` (p,), in the user's units, however its terms cancel.

    The residual is taken from the raw data in twice the usual precision, and only then weighted and relieved of its
    best intercept and adjustments, which ``intercept`` and ``coef`` need only approach.
    """
    X, y, used = tasks.X[k], tasks.y[k], np.flatnonzero(coef)
    high, low = minus_product(y, np.zeros(len(y)), np.ones(1), np.array([intercept]))
    for j in used:
        high, low = minus_product(high, low, X[:, j], coef[j, None])
    weights = None if tasks.weights is None else (tasks.weights[k] / tasks.weights[k].mean())[:, None]
    residual = (high + low) * (1 if weights is None else weights[:, 0] > 0)
    error = ROUNDOFF**2 * (len(used) + 1) * (np.abs(y).max() + np.abs(X[:, used]).max(axis=0) @ np.abs(coef[used]))
    if not (size := np.abs(residual).max()):
        return float(error)
    columns = np.column_stack([X[:, adjusted], residual / size])
    left = _Design(columns, weights, centre, False, np.arange(len(adjusted))).columns.values[:, -1]
    return float(size * (np.sqrt(np.mean(left**2)) + (ROUNDOFF if left.any() else DEPENDENT)) + error)


def _working_data(tasks: Tasks, centre: bool, scale: bool, index: Array) -> WorkingData:
    weights: list[Any] = [None] * tasks.n_tasks
    if tasks.weights is not None:
        weights = [(own / own.mean())[:, None] for own in tasks.weights]
    first: dict[tuple[int, bytes], int] = {}
    owners = [  # the first task with the same X and weights
        first.setdefault((id(raw), b"" if own is None else own.tobytes()), k)
        for k, (raw, own) in enumerate(zip(tasks.X, weights, strict=True))
    ]
    distinct, targets = list(first.values()), [target[:, None] for target in tasks.y]
    if len(index) or tasks.n_tasks < MANY_TASKS or not (centre or scale):
        designs = {k: _Design(tasks.X[k], weights[k], centre, scale, index) for k in distinct}
        columns = [design.columns for design in designs.values()]
        y = [designs[owner].transformed(target) for owner, target in zip(owners, targets, strict=True)]
    else:
        columns = _in_batches([tasks.X[k] for k in distinct], [weights[k] for k in distinct], centre, scale)
        y = _in_batches(targets, weights, centre, scale)
    by_owner = dict(zip(distinct, columns, strict=True))
    X = [by_owner[owner] for owner in owners]
    return WorkingData(
        X=tuple(each.values for each in X),
        y=tuple(each.values[:, 0] for each in y),
        x_mean=np.array([each.mean for each in X]),
        x_scale=_scales(X),
        y_mean=np.array([each.mean[0] for each in y]),
        y_scale=_target_scales(tasks, y),
        adjusted=index,
        x_fit=tuple(each.fit for each in X),
        y_fit=np.array([each.fit[:, 0] for each in y]),
    )


def _in_batches(matrices: list[Array], weights: list[Any], centre: bool, scale: bool) -> list[_WorkingColumns]:
    """Each matrix in working units. With nothing adjusted for, columns are treated apart, so many go side by side."""
    done: dict[int, _WorkingColumns] = {}
    for batch in batches(matrix.shape for matrix in matrices):
        count, (n, p), own = len(batch), matrices[batch[0]].shape, weights[batch[0]]
        raw = matrices[batch[0]] if count == 1 else np.concatenate([matrices[k] for k in batch], axis=1)
        if own is not None and count > 1:
            own = np.concatenate([weights[k] for k in batch], axis=1).repeat(p, axis=1)
        values, mean, spread, fit = _Design(raw, own, centre, scale, np.empty(0, dtype=int)).columns
        apart = np.ascontiguousarray(values.reshape(n, count, p).swapaxes(0, 1))
        parts = zip(batch, apart, mean.reshape(count, p), spread.reshape(count, p), strict=True)
        done |= {k: _WorkingColumns(columns, means, spreads, fit[:, :p]) for k, columns, means, spreads in parts}
    return [done[k] for k in range(len(matrices))]


def _scales(tasks: list[_WorkingColumns], fallback: Array | float = 1.0) -> Array:
    """(K, columns). Where a task has none of its own, it takes the mean of the other tasks' scales, if they have any.

    Bbar can give a coefficient to a feature that is constant in one task. With a fixed scale, such as 1, that
    coefficient would change its meaning with the feature's unit.
    """
    scales = np.array([each.scale for each in tasks])
    counts = np.count_nonzero(scales, axis=0)
    return np.where(scales > 0, scales, np.where(counts > 0, scales.sum(axis=0) / np.maximum(counts, 1), fallback))


def _target_scales(tasks: Tasks, y: list[_WorkingColumns]) -> Array:
    """(K,). Only the sites of one target share a unit. A target that varies in none of them has a scale at the level
    of its rounding, so that it is predicted to be constant whatever Bbar does to its coefficients.
    """
    scales = np.array([each.scale[0] for each in y])
    if not scales.all():
        targets = np.array(tasks.layout.target)
        for target in np.unique(targets[scales == 0]):
            sites = [y[k] for k in np.flatnonzero(targets == target)]
            rounding = np.maximum(CONSTANT * np.abs([each.mean for each in sites]), 1 / MAX_MAGNITUDE)
            scales[targets == target] = _scales(sites, rounding)[:, 0]
    return scales


class _Design:
    """One X with its weights. ``columns`` is X in working units, and `transformed` does the same to a target.

    The weights have mean 1. They are (n, 1), or (n, p) if each column has its own.
    """

    def __init__(self, X: Array, weights: Array | None, centre: bool, scale: bool, adjusted: Array) -> None:
        self._centre, self._scale, self._count = centre, scale, len(adjusted)
        self._weights = weights
        self._root = np.ones((len(X), 1)) if weights is None else np.sqrt(weights)
        self._covariates = self._covariates_of(X[:, adjusted]) if len(adjusted) else None
        self.columns = self.transformed(X)

    def transformed(self, raw: Array) -> _WorkingColumns:
        values, mean, spread = self._standardised(raw)
        if self._covariates is None:
            return _WorkingColumns(values, mean, spread, np.empty((0, raw.shape[1])))
        left, fit = self._covariates.removed(values, raw, _divisors(spread))
        return _WorkingColumns(left, mean, spread, fit[-self._count :])

    def _covariates_of(self, Z: Array) -> Covariates:
        values, _, spread = self._standardised(Z)
        lengths = np.linalg.norm(values, axis=0) * _divisors(spread)
        if self._centre:
            Z, lengths = np.column_stack([np.ones(len(Z)), Z]), np.append(1.0, lengths)
        return Covariates.of(Z, self._root, lengths)

    def _standardised(self, X: Array) -> tuple[Array, Array, Array]:
        """The weighted columns, the means taken off and the scales. With no intercept, a constant is its own scale."""
        counted = True if self._weights is None else self._weights > 0
        low, high = X.min(axis=0, where=counted, initial=np.inf), X.max(axis=0, where=counted, initial=-np.inf)
        size = np.maximum(-low, high)
        if (tiny := np.flatnonzero((size > 0) & (size < 1 / MAX_MAGNITUDE))).size:
            raise InputError(f"A column is no larger than {size[tiny[0]]:g}; rescale it above {1 / MAX_MAGNITUDE:g}.")
        mean, spread = np.zeros(X.shape[1]), np.ones(X.shape[1])
        if not (self._centre or self._scale):
            return self._weighted(X), mean, spread
        constant = high - low <= CONSTANT * size
        average = self._average(X)
        centred = X - average
        centred -= self._average(centred)  # the mean's own rounding, which may be large beside the column's spread
        centred[:, constant] = 0.0
        centred = self._weighted(centred)
        if self._scale:
            spread = np.sqrt(column_sums(centred, centred) / len(X))
        if not self._centre:
            spread = np.where(constant, size, spread)
            return self._weighted(X) / _divisors(spread), mean, spread
        if self._scale:
            centred /= _divisors(spread)
        return centred, average, spread

    def _average(self, X: Array) -> Array:
        return column_sums(X, self._weights) / len(X)

    def _weighted(self, X: Array) -> Array:
        return X if self._weights is None else self._root * X


def _divisors(scales: Array) -> Array:
    return np.where(scales > 0, scales, 1.0)
