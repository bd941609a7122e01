"""From scikit-learn's X, y and task labels to Tasks."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import validate_data

from smtl_models.core.errors import InputError
from smtl_models.core.tasks import Tasks, default_feature_names, is_matrix_list, rows_by_label
from smtl_models.core.validate import Array


@dataclass(frozen=True, eq=False)
class Sample:
    """Tasks, with their labels and their places in the caller's table.

    ``rows[k]`` numbers task k's rows in a long table; it is None if the tasks share their rows. ``flat`` is set for a
    1-D y without labels.
    """

    tasks: Tasks
    labels: tuple[Hashable, ...]
    rows: tuple[Array, ...] | None = None
    flat: bool = False

    @classmethod
    def of(cls, tasks: Tasks) -> "Sample":
        """Tasks as a table: multi-label if they hold one X, else one task after the other."""
        if tasks.task_column is None and all(X is tasks.X[0] for X in tasks.X):
            return cls(tasks, tasks.task_names)
        ends = np.cumsum(tasks.n_samples)
        return cls(tasks, tasks.task_names, tuple(np.split(np.arange(ends[-1]), ends[:-1])))

    def table(self) -> tuple[Array, Array, Array | None]:
        """X, y and each row's task number, in the caller's order."""
        if self.rows is None:
            return self.tasks.X[0], self.tasks.y[0] if self.flat else np.column_stack(self.tasks.y), None
        order = np.argsort(np.concatenate(self.rows))
        codes = np.repeat(np.arange(self.tasks.n_tasks), self.tasks.n_samples)
        return np.concatenate(self.tasks.X)[order], np.concatenate(self.tasks.y)[order], codes[order]


def read_sample(estimator: Any, X: Any, y: Any, task: Any) -> Sample:
    """Check the arguments of ``fit``, and record the features on the estimator."""
    if isinstance(X, list | tuple) and is_matrix_list(X):
        X, y = Tasks.from_arrays(X, y), None
    if isinstance(X, Tasks):
        if y is not None or task is not None:
            raise InputError("The data is split into tasks already: call fit(tasks) or fit(Xs, ys), with nothing else.")
        named = X.feature_names != default_feature_names(X.n_features)
        validate_data(estimator, pd.DataFrame(X.X[0][:1], columns=list(X.feature_names) if named else None), X.y[0][:1])
        return Sample.of(X)
    features, targets = getattr(X, "columns", None), getattr(y, "columns", None)
    X, y = checked(estimator, X, y, multi_output=True, y_numeric=True)
    if task is None:
        tasks = Tasks.from_arrays(X, y, feature_names=features, task_names=targets)
        return Sample(tasks, tuple(range(tasks.n_tasks) if targets is None else targets), flat=y.ndim == 1)
    if y.size != len(y):
        raise InputError(f"Give either task labels and a 1-D y, or a 2-D y and no labels; y has shape {y.shape}.")
    groups = group_rows(task, len(y))
    text = str if len(set(map(str, groups))) == len(groups) else repr  # 1 and "1" are two tasks
    by_name = {text(label): label for label in groups}
    names = list(rows_by_label(by_name))
    rows = tuple(groups[by_name[name]] for name in names)
    tasks = Tasks.from_arrays([X[at] for at in rows], [y[at] for at in rows], feature_names=features, task_names=names)
    column = task.name if isinstance(task, pd.Series) and isinstance(task.name, str) else None
    return Sample(replace(tasks, task_column=column), tuple(by_name[name] for name in names), rows)


def checked(estimator: Any, *arrays: Any, **options: Any) -> Any:
    """scikit-learn's checks of X and y, failing with an InputError."""
    try:
        return validate_data(estimator, *arrays, dtype=np.float64, **options)
    except ValueError as error:
        raise InputError(str(error)) from error


def group_rows(task: Any, n: int) -> dict[Hashable, Array]:
    """The row numbers of each distinct label. A single label stands for all n rows."""
    if getattr(task, "ndim", 1) == 2 and task.shape[1] == 1:
        task = np.asarray(task)[:, 0]
    try:
        codes, labels = pd.factorize(pd.Series(list(task) if pd.api.types.is_list_like(task) else [task] * n))
    except TypeError as error:
        raise InputError(f"task must hold one hashable label for each row ({error}).") from error
    if len(codes) != n:
        raise InputError(f"X has {n} rows but task has {len(codes)} labels.")
    if (codes < 0).any():
        raise InputError(f"task has a missing label at row {np.argmin(codes)}.")
    rows = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return dict(zip(labels.tolist(), rows, strict=True))
