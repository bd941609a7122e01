"""The data of K regression tasks over one set of features."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from smtl_models.core.errors import InputError, listing, unknown
from smtl_models.core.validate import Array, check_size, float_array, unique_names

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Tasks:
    """K read-only data sets: ``X[k]`` is (n_k, p) and ``y[k]`` is (n_k,).

    Build it with `from_arrays`, `from_frame` or `read_tasks`. Multi-label tasks hold one X, K times over.
    ``task_column`` names the column of a long table that the task labels came from.
    """

    X: tuple[Array, ...]
    y: tuple[Array, ...]
    feature_names: tuple[str, ...]
    task_names: tuple[str, ...]
    task_column: str | None = None
    _prepared: dict[tuple[bool, bool], Any] = field(default_factory=dict, init=False)

    @property
    def n_tasks(self) -> int:
        return len(self.y)

    @property
    def n_features(self) -> int:
        return len(self.feature_names)

    @property
    def n_samples(self) -> tuple[int, ...]:
        return tuple(len(y) for y in self.y)

    def __repr__(self) -> str:
        low, high = min(self.n_samples), max(self.n_samples)
        return f"Tasks(K={self.n_tasks}, p={self.n_features}, n={low if low == high else f'{low}..{high}'})"

    def __reduce__(self) -> tuple[Any, ...]:
        """Copies and pickles leave the cached working data behind."""
        return Tasks, (self.X, self.y, self.feature_names, self.task_names, self.task_column)

    @classmethod
    def from_arrays(
        cls,
        X: Any,
        y: Any,
        *,
        feature_names: Iterable[object] | None = None,
        task_names: Iterable[object] | None = None,
    ) -> Tasks:
        """Tasks from K matrices and K vectors, or from one X with y of shape (n,) or (n, K).

        The input is copied. Names come from pandas columns unless given; otherwise they are x0, x1, ... and 0, 1, ...
        """
        if is_matrix_list(X):
            if not hasattr(y, "__len__") or len(y) != len(X):
                raise InputError(f"X holds {len(X)} tasks, so y must be a list of {len(X)} vectors.")
            names = unique_names("task", range(len(X)) if task_names is None else task_names, len(X))
            check_size(sum(getattr(block, "size", 0) for block in X), len(X))
            columns = getattr(X[0], "columns", None)
            Xs = [_design(f"X of task {name!r}", block, columns) for name, block in zip(names, X, strict=True)]
            ys = [_vector(f"y of task {name!r}", vector) for name, vector in zip(names, y, strict=True)]
        else:
            columns = getattr(X, "columns", None)
            shared, Y = float_array("X", X, (2,)), float_array("y", y, (1, 2))
            if Y.ndim == 2 and (len(Y) != len(shared) or not Y.shape[1]):
                raise InputError(f"y must have shape ({len(shared)}, K) to match the rows of X, got {Y.shape}.")
            check_size(shared.size, Y.shape[1] if Y.ndim == 2 else 1)
            ys = [Y] if Y.ndim == 1 else [_vector("y", column) for column in Y.T]
            Xs = [shared] * len(ys)
            if task_names is None and getattr(y, "name", None) is not None and Y.ndim == 1:
                task_names = [y.name]
            if task_names is None:
                task_names = getattr(y, "columns", range(len(ys)))
            names = unique_names("task", task_names, len(ys))
        p = Xs[0].shape[1]
        for name, block, vector in zip(names, Xs, ys, strict=True):
            if len(block) != len(vector):
                raise InputError(f"Task {name!r}: X has {len(block)} rows but y has {len(vector)}.")
            if not len(vector):
                raise InputError(f"Task {name!r} is empty: it has no rows.")
            if block.shape[1] != p:
                raise InputError(f"Task {name!r} has {block.shape[1]} features (columns); task {names[0]!r} has {p}.")
        if not p:
            raise InputError("X has no features (columns).")
        check_size(0, len(ys), p)
        if feature_names is None:
            feature_names = default_feature_names(p) if columns is None else columns
        return cls(tuple(Xs), tuple(ys), unique_names("feature", feature_names, p), names)

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame,
        target: str | Sequence[str],
        task: str | None = None,
        *,
        features: Sequence[str] | None = None,
        ignore: Sequence[str] | None = None,
    ) -> Tasks:
        """Tasks from a long table (one target and a task column) or a multi-label one (a task per target).

        Every other column is a feature, unless ``features`` or ``ignore`` says otherwise. Tasks of a long table are
        sorted by label, as numbers if all labels are numbers.
        """
        if not hasattr(frame, "columns"):
            raise InputError(f"from_frame needs a pandas DataFrame, got {type(frame).__name__}; see from_arrays.")
        targets, chosen = _roles(list(frame.columns), target, task, features, ignore)
        check_size(len(frame) * len(chosen), len(targets), len(chosen))
        X, Y = float_array("The table", frame[chosen], (2,)), float_array("The table", frame[targets], (2,))
        if task is None:
            return cls.from_arrays(X, Y, feature_names=chosen, task_names=targets)
        if not len(frame):
            raise InputError("The table is empty: it has no rows.")
        missing = frame[task].isna()
        if missing.any():
            raise InputError(f"The task column {task!r} has a missing label at row {missing.idxmax()}.")
        rows = rows_by_label(frame[task])
        check_size(X.size, len(rows), len(chosen))
        tasks = cls.from_arrays(
            [X[at] for at in rows.values()], [Y[at, 0] for at in rows.values()], feature_names=chosen, task_names=rows
        )
        return cls(tasks.X, tasks.y, tasks.feature_names, tasks.task_names, str(task))


def default_feature_names(p: int) -> tuple[str, ...]:
    return tuple(f"x{j}" for j in range(p))


def is_matrix_list(X: Any) -> bool:
    """Whether X is one matrix per task, not a single matrix."""
    if isinstance(X, list | tuple):
        if not X:
            raise InputError("X is empty: there are no tasks.")
        first = X[0]
        if isinstance(first, list | tuple):
            return not first or isinstance(first[0], list | tuple | np.ndarray)
        return getattr(first, "ndim", 0) >= 2
    return getattr(X, "ndim", 0) == 3


def rows_by_label(labels: Iterable[object]) -> dict[str, Array]:
    """The row numbers of each label's text, sorted by label: as numbers if all are numbers."""
    rows: dict[str, list[int]] = {}
    for row, label in enumerate(labels):
        rows.setdefault(str(label), []).append(row)
    order = sorted(rows)
    try:
        if np.isfinite([float(label) for label in order]).all():
            order.sort(key=float)
    except ValueError:
        pass
    return {label: np.array(rows[label]) for label in order}


def _design(name: str, block: Any, columns: Any) -> Array:
    """One task's matrix; a DataFrame's columns are put in the first task's order."""
    if columns is not None and hasattr(block, "columns") and list(block.columns) != list(columns):
        if different := set(block.columns) ^ set(columns):
            raise InputError(f"{name} and the first task differ in the columns {listing(sorted(map(str, different)))}.")
        block = block[list(columns)]
    if isinstance(block, list | tuple) and not block:
        raise InputError(f"{name} is empty: it has no rows.")
    return float_array(name, block, (2,))


def _vector(name: str, values: Any) -> Array:
    array = float_array(name, values, (1, 2))
    if array.ndim == 2 and array.shape[1] != 1:
        raise InputError(f"{name} must be a vector, got shape {array.shape}.")
    return array.reshape(-1)


def _as_list(names: Any) -> list[Any]:
    if names is None:
        return []
    return [names] if isinstance(names, str) or not isinstance(names, Iterable) else list(names)


def _roles(columns: list[Any], target: Any, task: Any, features: Any, ignore: Any) -> tuple[list[Any], list[Any]]:
    """The target columns and the feature columns."""
    unique_names("column", columns, len(columns))
    targets, ignored, known = _as_list(target), _as_list(ignore), set(columns)
    reserved = targets + ([] if task is None else [task])
    for name in reserved + _as_list(features) + ignored:
        if name not in known:
            raise unknown("column", name, columns)
    if not targets:
        raise InputError("Name at least one target column.")
    if task is not None and len(targets) > 1:
        raise InputError("Give either a task column and one target, or several targets and no task column.")
    if len(set(reserved)) < len(reserved):
        raise InputError(f"A column is named twice among the targets and the task column: {listing(reserved)}.")
    if clash := [name for name in _as_list(features) if name in reserved]:
        raise InputError(f"{listing(clash)} cannot be a feature as well as a target or the task column.")
    left_out = {*reserved, *ignored}
    chosen = [name for name in (columns if features is None else _as_list(features)) if name not in left_out]
    if not chosen:
        raise InputError("No feature columns are left beside the targets and the task column.")
    return targets, chosen
