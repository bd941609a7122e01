"""The rows that a fitted model is asked to predict, with their columns matched to its features."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from smtl_models.core.errors import InputError, listing
from smtl_models.core.frames import as_pandas, column_names, select
from smtl_models.core.tables.design import default_feature_names, named_frame, with_indicators
from smtl_models.core.tables.factors import Factor, raw_columns
from smtl_models.core.tables.labels import label_key
from smtl_models.core.validate import Array, float_array, is_number, refuse_disguised, refuse_masked, refuse_sparse

ARRAY_HINT = "An array holds the factors' indicators; give their levels in a frame."


@dataclass(frozen=True, eq=False)
class NewRows:
    """A DataFrame whose columns have the model's names. It holds a factor as its own column or as its indicators.

    A cell is checked only when a model reads it, so the other columns may be absent or have gaps.
    """

    frame: Any
    feature_names: tuple[str, ...]
    factors: Sequence[Factor]

    @classmethod
    def of(cls, X: Any, feature_names: tuple[str, ...], factors: Sequence[Factor], used: Array) -> NewRows:
        """A frame is matched by name, and an array by position. ``used`` (p,) flags the features that any task uses."""
        X = as_pandas(X)
        frame = _by_name(X, feature_names, factors) if hasattr(X, "columns") else None
        return cls(_by_position(X, feature_names, factors, used) if frame is None else frame, feature_names, factors)

    def __len__(self) -> int:
        return len(self.frame)

    def only(self, features: Iterable[int]) -> NewRows:
        """Just the columns that these features are made from."""
        present = set(self.frame.columns)
        needed = raw_columns((self.feature_names[j] for j in features), self._given_as_levels())
        if missing := [name for name in needed if name not in present]:
            raise InputError(f"X lacks the feature column(s) {listing(raw_columns(missing, self.factors))}.")
        return replace(self, frame=select("X", self.frame, needed))

    def matrix(self, rows: Any, features: Iterable[int]) -> Array:
        """(rows, features), all finite."""
        names = [self.feature_names[j] for j in features]
        factors = [factor for factor in self._given_as_levels() if not set(factor.features).isdisjoint(names)]
        part = select("X", self.frame.iloc[rows], raw_columns(names, factors))
        return float_array("X", select("X", with_indicators("X", part, factors), names) if factors else part, (2,))

    def _given_as_levels(self) -> list[Factor]:
        return [factor for factor in self.factors if factor.name in self.frame.columns]


def _by_name(X: Any, feature_names: tuple[str, ...], factors: Sequence[Factor]) -> Any:
    """The frame with 1100.0 renamed to the model's 1100; or None if its headings say no more than an array does."""
    known = {*feature_names, *(factor.name for factor in factors)}
    headings = column_names(X) or []
    spelled = {label_key(name): name for name in known.difference(headings)}
    names = [name if name in known else spelled.get(label_key(name), name) for name in headings]
    given, p = set(names), len(feature_names)
    if not given.issuperset(raw_columns(feature_names, [factor for factor in factors if factor.name in given])):
        if list(X.columns) == list(range(len(names))):  # as pandas numbers the columns of an array
            return None
        if feature_names == default_feature_names(p) and given.isdisjoint(feature_names):
            return None
        if feature_names == default_feature_names(p) and f"x{p}" in given and "x0" not in given:
            raise InputError(f"X lacks the feature column(s) 'x0', and has 'x{p}'. The model counts its own from 0.")
    return X.set_axis(names, axis=1)


def _by_position(X: Any, feature_names: tuple[str, ...], factors: Sequence[Factor], used: Array) -> Any:
    """All the features, or else the raw columns where their number or their text tells them from the features."""
    refuse_sparse("X", X)
    if isinstance(X, np.ma.MaskedArray) and X.shape[1:] == used.shape and X.dtype.kind != "V":
        refuse_masked("X", np.ma.array(X.data, mask=np.ma.getmaskarray(X) & used))
        X = X.data
    elif isinstance(X, list | tuple) and any(hasattr(row, "iloc") for row in X):
        refuse_disguised("X", X)
    frame, raw = named_frame("X", X), raw_columns(feature_names, factors)
    if factors and frame.shape[1] == len(raw):
        frame = frame.set_axis(raw, axis=1)
        cells = (cell for factor in factors if factor.features for cell in frame[factor.name])
        if len(raw) != len(feature_names) or not all(map(is_number, cells)):
            return frame
    if frame.shape[1] != len(feature_names):
        hint = f" {ARRAY_HINT}" if factors else " To give only the columns that it uses, name them in a frame."
        raise InputError(f"X has {frame.shape[1]} columns but the model has {len(feature_names)} features.{hint}")
    frame = frame.set_axis(list(feature_names), axis=1)
    # A column of two levels, such as 1 and 2, is as wide as its indicator, and must not pass for it.
    for name in (factor.features[0] for factor in factors if len(factor.features) == 1):
        for cell in frame[name].unique() if used[feature_names.index(name)] else ():
            if is_number(cell) and (float(cell) < 0 or float(cell) > 1):
                raise InputError(f"X has {float(cell):g} for the indicator {name!r}. {ARRAY_HINT}")
    return frame
