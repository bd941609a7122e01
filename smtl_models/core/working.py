"""The data in working units: centred if there are intercepts, scaled if standardised."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from smtl_models.core.errors import InputError
from smtl_models.core.gram import Gram
from smtl_models.core.tasks import Tasks
from smtl_models.core.validate import MAX_MAGNITUDE, Array

CONSTANT = 4 * np.finfo(float).eps  # a column whose range is this small beside its size is constant


@dataclass(frozen=True, eq=False)
class WorkingData:
    """``X[k] = (raw X - x_mean[k]) / x_scale[k]`` and the same for y. Intercepts are zero in these units.

    Throughout the package, ``beta`` is in working units and ``coef`` in the user's.
    """

    X: tuple[Array, ...]
    y: tuple[Array, ...]
    x_mean: Array  # (K, p)
    x_scale: Array  # (K, p)
    y_mean: Array  # (K,)
    y_scale: Array  # (K,)

    @cached_property
    def shared(self) -> bool:
        """Whether all tasks have one X."""
        return all(X is self.X[0] for X in self.X)

    @cached_property
    def grams(self) -> tuple[Gram, ...]:
        """X'X / n of each task; one object if X is shared."""
        return (Gram(self.X[0]),) * len(self.X) if self.shared else tuple(Gram(X) for X in self.X)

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
        """Coefficients (K, p) and intercepts (K,) in the user's units."""
        coef = beta * self.y_scale[:, None] / self.x_scale
        return coef, self.y_mean - (coef * self.x_mean).sum(axis=1)

    def to_working(self, coef: Array) -> Array:
        return coef * self.x_scale / self.y_scale[:, None]


def working_data(tasks: Tasks, centre: bool, scale: bool) -> WorkingData:
    """The tasks in working units, computed once for all problems on them."""
    if (centre, scale) not in tasks._prepared:
        distinct = {id(X): X for X in tasks.X}
        designs = {key: _transform(X, centre, scale) for key, X in distinct.items()}
        X, x_mean, x_scale = zip(*(designs[id(X)] for X in tasks.X), strict=True)
        y, y_mean, y_scale = zip(*(_transform(y[:, None], centre, scale) for y in tasks.y), strict=True)
        tasks._prepared[centre, scale] = WorkingData(
            X, tuple(v[:, 0] for v in y), np.array(x_mean), np.array(x_scale), np.ravel(y_mean), np.ravel(y_scale)
        )
    return tasks._prepared[centre, scale]


def _transform(X: Array, centre: bool, scale: bool) -> tuple[Array, Array, Array]:
    """The transformed columns, the means taken off and the scales divided by. Constant columns are not scaled."""
    low, high = X.min(axis=0), X.max(axis=0)
    size = np.maximum(-low, high)
    if (tiny := np.flatnonzero((size > 0) & (size < 1 / MAX_MAGNITUDE))).size:
        raise InputError(f"A column is no larger than {size[tiny[0]]:g}; rescale it above {1 / MAX_MAGNITUDE:g}.")
    mean, spread = np.zeros(X.shape[1]), np.ones(X.shape[1])
    if not (centre or scale):
        return X, mean, spread
    constant = high - low <= CONSTANT * size
    average = X.mean(axis=0)
    centred = X - average
    if (size > 100 * (high - low))[~constant].any():  # a large offset leaves rounding error in the mean
        centred -= centred.mean(axis=0)
    centred[:, constant] = 0.0
    if scale:
        spread = np.where(constant, 1.0, np.sqrt(np.einsum("ij,ij->j", centred, centred) / len(X)))
        centred /= spread
    return (centred, average, spread) if centre else (X / spread, mean, spread)
