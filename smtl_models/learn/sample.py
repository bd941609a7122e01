"""From scikit-learn's X, y and task labels to Tasks."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import validate_data

from smtl_models.core.errors import InputError
from smtl_models.core.frames import as_pandas
from smtl_models.core.labels import label_key, label_order, plain_label, row_labels
from smtl_models.core.tasks import Tasks, default_feature_names, is_matrix_list
from smtl_models.core.validate import Array, refuse_disguised
from smtl_models.learn.masks import uncovered, visible_rows


@dataclass(frozen=True, eq=False)
class Sample:
    """Tasks, with their labels and their places in the caller's table.

    ``rows[k]`` numbers task k's rows in a long table; it is None if the tasks share their rows. ``flat`` is set for a
    1-D y without labels. If masked rows were left out, ``whole`` is the sample with them, and ``kept[k]`` numbers the
    rows of its task k that remain.
    """

    tasks: Tasks
    labels: tuple[Hashable, ...]
    rows: tuple[Array, ...] | None = None
    flat: bool = False
    whole: "Sample | None" = None
    kept: tuple[Array, ...] = ()

    @classmethod
    def of(cls, tasks: Tasks) -> "Sample":
        """Tasks as a table: multi-label if they hold one X, else one task after the other."""
        if tasks.task_column is None and all(X is tasks.X[0] for X in tasks.X):
            return cls(tasks, tasks.task_names)
        ends = np.cumsum(tasks.n_samples)
        return cls(tasks, tasks.task_names, tuple(np.split(np.arange(ends[-1]), ends[:-1])))

    def only(self, visible: Array) -> "Sample":
        """Without the rows that ``visible``, which has the shape of a 2-D y, marks as False."""
        marks = visible.T if self.rows is None else [visible[at, 0] for at in self.rows]
        kept, old = tuple(map(np.flatnonzero, marks)), self.tasks
        Xs, ys = ([part[at] for part, at in zip(parts, kept, strict=True)] for parts in (old.X, old.y))
        tasks = Tasks.from_arrays(Xs, ys, feature_names=old.feature_names, task_names=old.task_names)
        rows = None if self.rows is None else tuple(at[mine] for at, mine in zip(self.rows, kept, strict=True))
        return Sample(replace(tasks, task_column=old.task_column), self.labels, rows, self.flat, self, kept)

    def table(self) -> tuple[Array, Array, Array | None]:
        """X, y and each row's task number, in the caller's order."""
        if self.rows is None:
            return self.tasks.X[0], self.tasks.y[0] if self.flat else np.column_stack(self.tasks.y), None
        order = np.argsort(np.concatenate(self.rows))
        codes = np.repeat(np.arange(self.tasks.n_tasks), self.tasks.n_samples)
        return np.concatenate(self.tasks.X)[order], np.concatenate(self.tasks.y)[order], codes[order]


def read_sample(estimator: Any, X: Any, y: Any, task: Any) -> Sample:
    """Check the arguments of ``fit``, and record the features on the estimator."""
    X, y, task = as_pandas(X), as_pandas(y), as_pandas(task)
    if isinstance(X, list | tuple) and is_matrix_list(X):
        X, y = Tasks.from_arrays(X, y), None
    if isinstance(X, Tasks):
        if y is not None or task is not None:
            raise InputError("The data is split into tasks already: call fit(tasks) or fit(Xs, ys), with nothing else.")
        named = X.feature_names != default_feature_names(X.n_features)
        validate_data(estimator, pd.DataFrame(X.X[0][:1], columns=list(X.feature_names) if named else None), X.y[0][:1])
        return Sample.of(X)
    sample = _from_table(estimator, uncovered(X), uncovered(y), task)
    visible = visible_rows(X, y)
    return sample if visible is None else sample.only(visible)


def _from_table(estimator: Any, X: Any, y: Any, task: Any) -> Sample:
    features, targets = getattr(X, "columns", None), getattr(y, "columns", None)
    X, y = checked(estimator, X, y, multi_output=True, y_numeric=True)
    if task is None:
        tasks = Tasks.from_arrays(X, y, feature_names=features, task_names=targets)
        return Sample(tasks, tuple(range(tasks.n_tasks) if targets is None else targets), flat=y.ndim == 1)
    if y.size != len(y):
        raise InputError(f"Give either task labels and a 1-D y, or a 2-D y and no labels; y has shape {y.shape}.")
    groups = group_rows(task, len(y))
    text = str if len(set(map(label_key, groups))) == len(groups) else repr  # 1 and "1" are two tasks
    by_name = {text(label): label for label in groups}
    names = label_order(by_name)
    rows = tuple(groups[by_name[name]] for name in names)
    tasks = Tasks.from_arrays([X[at] for at in rows], [y[at] for at in rows], feature_names=features, task_names=names)
    column = task.name if isinstance(task, pd.Series) and isinstance(task.name, str) else None
    return Sample(replace(tasks, task_column=column), tuple(by_name[name] for name in names), rows)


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
