"""From scikit-learn's X, y, task labels and weights to Tasks."""

import warnings
from collections.abc import Hashable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import validate_data

from smtl_models.core.errors import DataWarning, InputError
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
from smtl_models.core.tables.grouping import task_fields
from smtl_models.core.tables.labels import label_key, label_order, plain_label, row_labels
from smtl_models.core.tasks import Tasks, is_matrix_list
from smtl_models.core.validate import Array, float_array, refuse_disguised, unique_names, weight_array
from smtl_models.learn.masks import uncovered, visible_rows


@dataclass(frozen=True, eq=False)
class Sample:
    """Tasks, with the caller's own label for each.

    ``flat`` is set for a 1-D y without labels. ``columns`` names those of the caller's X, if factors make them differ
    from the features.
    """

    tasks: Tasks
    labels: tuple[Hashable, ...]
    flat: bool = False
    columns: tuple[str, ...] | None = None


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
        return Sample(X, X.task_names, columns=columns)
    warn_if_reordered(X, y=y, task=task, sample_weight=sample_weight)
    return _from_table(estimator, uncovered(X), uncovered(y), task, sample_weight, visible_rows(X, y))


def _from_table(estimator: Any, X: Any, y: Any, task: Any, sample_weight: Any, visible: Array | None) -> Sample:
    targets = getattr(y, "columns", None)
    weights = row_weights(sample_weight, y)
    table, factors, columns = _with_factors(X, estimator.categorical, weights, visible)
    refuse_text("X", table)
    values, y = _checked_for_fitting(estimator, table, y)
    if factors:
        validate_data(estimator, X, skip_check_array=True)
    (n, p), Y = values.shape, float_array("y", y, (1, 2)).reshape(len(y), -1)
    if task is not None and Y.shape[1] > 1:
        raise InputError(
            f"Give either task labels and a 1-D y, or a 2-D y and no labels; y has shape {y.shape}. "
            "For a task for each pair of a label and a target, fit to Tasks.from_frame(...)."
        )
    targets = list(range(Y.shape[1]) if targets is None else targets)
    names = unique_names("task", targets, len(targets))
    label_of, sites = (dict(zip(names, targets, strict=True)), None) if task is None else _sites(task, n)
    tasks = Tasks(
        **task_fields(
            float_array("X", values, (2,)),
            Y if visible is None else np.where(visible, Y, np.nan),
            names,
            sites,
            weights,
        ),
        feature_names=unique_names("feature", column_names(table) or default_feature_names(p), p),
        task_column=task.name if isinstance(task, pd.Series) and isinstance(task.name, str) else None,
        factors=factors,
    )
    return Sample(tasks, tuple(label_of[name] for name in tasks.task_names), task is None and y.ndim == 1, columns)


def _checked_for_fitting(estimator: Any, X: Any, y: Any) -> tuple[Array, Array]:
    try:
        return checked(estimator, X, y, multi_output=True, y_numeric=True)
    except InputError as error:
        if "y contains NaN" not in str(error):
            raise
        raise InputError(
            f"{error} To let a gap cost only its own task the row, give np.ma.masked_invalid(y), or fit to "
            "Tasks.from_frame(..., allow_missing_targets=True)."
        ) from error


def _sites(task: Any, n: int) -> tuple[dict[str, Hashable], dict[str, Array]]:
    """The label and the rows of each task, by its name."""
    groups = _group_rows(task, n)
    text = str if len(set(map(label_key, groups))) == len(groups) else repr  # 1 and "1" are two tasks
    label_of = {text(label): label for label in groups}
    return label_of, {name: groups[label_of[name]] for name in label_order(label_of)}


def warn_if_reordered(X: Any, **others: Any) -> None:
    """Rows are matched by position, as everywhere in scikit-learn. pandas' row labels can show that this is wrong."""
    for name, values in others.items() if hasattr(X, "iloc") and X.index.is_unique else ():
        index = values.index if hasattr(values, "iloc") else X.index
        if len(index) == len(X) and not index.equals(X.index) and X.index.isin(index).all():
            warnings.warn(
                f"{name} has the row labels of X in another order, but rows are matched by position. "
                f"To match them by label, give {name}.loc[X.index].",
                DataWarning,
                stacklevel=4,
            )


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


def _group_rows(task: Any, n: int) -> dict[Hashable, Array]:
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
