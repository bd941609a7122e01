"""From scikit-learn's X, y, task labels and weights to Tasks."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import validate_data

from smtl_models.core.errors import InputError
from smtl_models.core.frames import as_pandas, column_names, in_order
from smtl_models.core.tables.design import (
    asked_factors,
    default_feature_names,
    find_factors,
    has_categories,
    named_frame,
    refuse_text,
    with_indicators,
)
from smtl_models.core.tables.factors import Factor, raw_columns
from smtl_models.core.tables.labels import label_key, label_order, plain_label, row_labels
from smtl_models.core.tasks import Tasks, is_matrix_list
from smtl_models.core.validate import Array, refuse_disguised, weight_array
from smtl_models.learn.masks import uncovered, visible_rows


@dataclass(frozen=True, eq=False)
class Sample:
    """Tasks, with their labels and their places in the caller's table of ``n_rows`` rows.

    ``places[k]`` numbers task k's rows there, in rising order. ``sites`` numbers the rows of each label in a long
    table, and is None if there are no labels. ``flat`` is set for a 1-D y without labels. ``columns`` names those of
    the caller's X, if factors make them differ from the features.
    """

    tasks: Tasks
    labels: tuple[Hashable, ...]
    n_rows: int
    places: tuple[Array, ...]
    sites: tuple[Array, ...] | None = None
    flat: bool = False
    columns: tuple[str, ...] | None = None

    @classmethod
    def of(cls, tasks: Tasks) -> "Sample":
        """Tasks as a table: the one they came from if they overlap in it, else one task after the other."""
        layout = tasks.layout
        sites = (
            None
            if layout.site is None
            else tuple(np.flatnonzero(layout.site == at) for at in np.unique(layout.site[layout.held]))
        )
        return cls(tasks, tasks.task_names, layout.length, layout.rows, sites)

    def only(self, visible: Array) -> "Sample":
        """Without the rows that ``visible``, which has the shape of a 2-D y, marks as False."""
        marks, old = visible.T if self.sites is None else [visible[at, 0] for at in self.places], self.tasks

        def kept(parts: tuple[Array, ...]) -> list[Array]:
            return [part[mark] for part, mark in zip(parts, marks, strict=True)]

        weights = None if old.weights is None else kept(old.weights)
        cut = Tasks.from_arrays(kept(old.X), kept(old.y), task_names=old.task_names, weights=weights)
        tasks = replace(old, X=cut.X, y=cut.y, weights=cut.weights)
        return replace(self, tasks=tasks, places=tuple(kept(self.places)))

    def table(self) -> tuple[Array, Array, Array | None]:
        """X, y and each row's site number, in the caller's order. What no task holds is zero."""
        tasks, y = self.tasks, np.zeros((self.n_rows, self.tasks.n_tasks if self.sites is None else 1))
        shared = len(tasks.X[0]) == self.n_rows
        X = tasks.X[0] if shared else np.zeros((self.n_rows, tasks.n_features))
        for k, own in enumerate(self.places):
            y[own, k if self.sites is None else 0] = tasks.y[k]
            if not shared:
                X[own] = tasks.X[k]
        if self.sites is None:
            return X, y[:, 0] if self.flat else y, None
        return X, y[:, 0], self.site_codes()

    def site_codes(self) -> Array:
        codes = np.zeros(self.n_rows, dtype=int)
        for code, rows in enumerate(self.sites or ()):
            codes[rows] = code
        return codes


def read_sample(estimator: Any, X: Any, y: Any, task: Any, sample_weight: Any) -> Sample:
    """Check the arguments of ``fit``, and record the features on the estimator."""
    X, y, task, categorical = as_pandas(X), as_pandas(y), as_pandas(task), estimator.categorical
    columns = None
    if isinstance(X, list | tuple) and is_matrix_list(X):
        first = as_pandas(X[0])
        X, y, sample_weight = Tasks.from_arrays(X, y, weights=sample_weight, categorical=categorical), None, None
        columns = tuple(named_frame("X", first).columns) if X.factors else None
    elif isinstance(X, Tasks) and categorical is not None:
        raise InputError("A Tasks object has its factors already: give categorical= where you build it.")
    if isinstance(X, Tasks):
        if y is not None or task is not None or sample_weight is not None:
            raise InputError(
                "The data is split into tasks already: call fit(tasks) or fit(Xs, ys), with nothing else. "
                "A Tasks object holds its own weights."
            )
        names = columns or tuple(raw_columns(X.feature_names, X.factors))
        named = names != default_feature_names(len(names))
        validate_data(estimator, pd.DataFrame(np.zeros((1, len(names))), columns=names if named else None), X.y[0][:1])
        return replace(Sample.of(X), columns=columns)
    visible = visible_rows(X, y)
    sample = _from_table(estimator, uncovered(X), uncovered(y), task, sample_weight, visible)
    return sample if visible is None else sample.only(visible)


def _from_table(estimator: Any, X: Any, y: Any, task: Any, sample_weight: Any, visible: Array | None) -> Sample:
    targets = getattr(y, "columns", None)
    weights = row_weights(sample_weight, y)
    table, factors, columns = _with_factors(X, estimator.categorical, weights, visible)
    refuse_text("X", table)
    values, y = checked(estimator, table, y, multi_output=True, y_numeric=True)
    if factors:
        validate_data(estimator, X, skip_check_array=True)
    features, n = getattr(table, "columns", None), len(y)
    if task is None:
        tasks = Tasks.from_arrays(values, y, feature_names=features, task_names=targets, weights=weights)
        labels = tuple(range(tasks.n_tasks) if targets is None else targets)
        places = (np.arange(n),) * tasks.n_tasks
        return Sample(replace(tasks, factors=factors), labels, n, places, flat=y.ndim == 1, columns=columns)
    if y.size != n:
        raise InputError(
            f"Give either task labels and a 1-D y, or a 2-D y and no labels; y has shape {y.shape}. "
            "For a task for each pair of a label and a target, fit to Tasks.from_frame(...)."
        )
    groups = group_rows(task, n)
    text = str if len(set(map(label_key, groups))) == len(groups) else repr  # 1 and "1" are two tasks
    by_name = {text(label): label for label in groups}
    names = label_order(by_name)
    rows = tuple(groups[by_name[name]] for name in names)
    Xs, ys, ws = (None if part is None else [part[at] for at in rows] for part in (values, y, weights))
    tasks = Tasks.from_arrays(Xs, ys, feature_names=features, task_names=names, weights=ws)
    column = task.name if isinstance(task, pd.Series) and isinstance(task.name, str) else None
    tasks = replace(tasks, task_column=column, factors=factors)
    return Sample(tasks, tuple(by_name[name] for name in names), n, rows, rows, columns=columns)


def row_weights(sample_weight: Any, y: Any) -> Array | None:
    """Checked weights: one for each row, or one for each cell of a 2-D y. A single number changes nothing."""
    if sample_weight is None or y is None:
        return None
    shape = np.shape(y) if hasattr(y, "shape") else np.asarray(y, dtype=object).shape
    given = np.full(shape[:1], sample_weight) if isinstance(sample_weight, Real) else as_pandas(sample_weight)
    weights = weight_array("sample_weight", in_order("sample_weight", given, column_names(y) or ()))
    if weights.shape not in (shape, shape[:1]):
        raise InputError(f"sample_weight must have a weight for each row, or y's shape {shape}; got {weights.shape}.")
    if not weights.any():
        raise InputError("sample_weight must have a weight that is not zero.")
    return weights


def _with_factors(
    X: Any, categorical: Any, weights: Array | None, visible: Array | None
) -> tuple[Any, tuple[Factor, ...], tuple[str, ...] | None]:
    """X with indicators in the place of its factors; those; and, if there are any, the names of its own columns."""
    if categorical is None and not has_categories(X):
        return X, (), None
    frame = named_frame("X", X)
    counted = np.ones(len(frame), dtype=bool)
    for marks in (marks for marks in (weights, visible) if marks is not None and len(marks) == len(frame)):
        counted &= marks.reshape(len(frame), -1).any(axis=1)
    factors = find_factors([frame], asked_factors(categorical, list(frame.columns)), [counted])
    return (with_indicators("X", frame, factors, counted), factors, tuple(frame.columns)) if factors else (X, (), None)


def checked(estimator: Any, *arrays: Any, **options: Any) -> Any:
    """scikit-learn's checks of X and y, failing with an InputError. They see neither masks nor times."""
    for name, values in zip("Xy", arrays, strict=False):
        refuse_disguised(name, values)
    try:
        return validate_data(estimator, *arrays, dtype=np.float64, **options)
    except (ValueError, OverflowError) as error:
        raise InputError(str(error)) from error


def group_rows(task: Any, n: int) -> dict[Hashable, Array]:
    """The row numbers of each distinct label. A single label stands for all n rows."""
    rows: dict[Hashable, list[int]] = {}
    try:
        for row, label in enumerate(row_labels(task, n)):
            rows.setdefault(label, []).append(row)
    except TypeError as error:
        raise InputError(f"task must hold one hashable label for each row ({error}).") from error
    spellings: dict[Hashable, list[Hashable]] = {}  # equal numbers are one already; this joins "1" and "1.0"
    for label in sorted(rows, key=lambda label: len(str(label))):
        spellings.setdefault(label_key(label) if isinstance(label, str) else label, []).append(label)
    return {plain_label(same[0]): np.sort(np.concatenate([rows[one] for one in same])) for same in spellings.values()}
