"""The data of K regression tasks over one set of features."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from smtl_models.core.errors import InputError, listing, unknown
from smtl_models.core.factors import Factor
from smtl_models.core.frames import as_pandas, column_names, in_order, select
from smtl_models.core.labels import row_labels, rows_by_label
from smtl_models.core.validate import Array, check_size, float_array, unique_names, weight_array


@dataclass(frozen=True, eq=False, repr=False)
class Tasks:
    """K read-only data sets: ``X[k]`` is (n_k, p) and ``y[k]`` is (n_k,).

    Build it with `from_arrays`, `from_frame` or `read_tasks`. Multi-label tasks hold one X, K times over.
    ``task_column`` names the column of a long table that the task labels came from. ``weights``, if there are any,
    are shaped like y, and are not negative; each task's have a positive sum.
    """

    X: tuple[Array, ...]
    y: tuple[Array, ...]
    feature_names: tuple[str, ...]
    task_names: tuple[str, ...]
    task_column: str | None = None
    weights: tuple[Array, ...] | None = None
    factors: tuple[Factor, ...] = ()
    _prepared: dict[tuple[Any, ...], Any] = field(default_factory=dict, init=False)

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
        return Tasks, (
            self.X,
            self.y,
            self.feature_names,
            self.task_names,
            self.task_column,
            self.weights,
            self.factors,
        )

    @classmethod
    def from_arrays(
        cls,
        X: Any,
        y: Any,
        *,
        feature_names: Iterable[object] | None = None,
        task_names: Iterable[object] | None = None,
        weights: Any = None,
    ) -> Tasks:
        """Tasks from K matrices and K vectors, or from one X with y of shape (n,) or (n, K).

        The input is copied. Names come from the columns of pandas, Arrow or polars frames unless given; otherwise they
        are x0, x1, ... and 0, 1, ... ``weights`` are shaped like y, or (n,) for all tasks of one X. Each task's loss is
        then sum(w r^2) / sum(w), so a weight of 2 is a row given twice.
        """
        X, y = as_pandas(X), as_pandas(y)
        if is_matrix_list(X):
            X = list(map(as_pandas, X))
            if hasattr(y, "columns"):
                raise InputError(f"X holds {len(X)} tasks, so y must be a list of {len(X)} vectors, not a table.")
            if not hasattr(y, "__len__") or len(y) != len(X):
                raise InputError(f"X holds {len(X)} tasks, so y must be a list of {len(X)} vectors.")
            names = unique_names("task", range(len(X)) if task_names is None else task_names, len(X))
            check_size(sum(getattr(block, "size", 0) for block in X), len(X))
            columns, order = column_names(X[0]), next(filter(None, map(column_names, X)), None)
            Xs = [_design(f"X of task {name!r}", block, order) for name, block in zip(names, X, strict=True)]
            ys = [_vector(f"y of task {name!r}", vector) for name, vector in zip(names, y, strict=True)]
            ws = None if weights is None else _listed_weights(weights, names)
        else:
            columns = column_names(X)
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
            ws = None if weights is None else _table_weights(weights, column_names(y), len(ys))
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
        for name, vector, own in zip(names, ys, ws or (), strict=False):
            if len(own) != len(vector):
                raise InputError(f"Task {name!r}: y has {len(vector)} rows but there are {len(own)} weights.")
            if not own.any():
                raise InputError(f"Task {name!r} is empty: all its weights are zero.")
        return cls(tuple(Xs), tuple(ys), unique_names("feature", feature_names, p), names, weights=ws)

    @classmethod
    def from_frame(
        cls,
        frame: Any,
        target: str | Sequence[str],
        task: str | None = None,
        *,
        features: Sequence[str] | None = None,
        ignore: Sequence[str] | None = None,
    ) -> Tasks:
        """Tasks from a long table (one target and a task column) or a multi-label one (a task per target).

        The table is a pandas, Arrow or polars frame. Every other column is a feature, unless ``features`` or ``ignore``
        says otherwise. Tasks of a long table are sorted by label, as numbers if all labels are numbers.
        """
        frame = as_pandas(frame)
        if not hasattr(frame, "columns"):
            raise InputError(
                f"from_frame needs a pandas DataFrame, or an Arrow or polars table, got {type(frame).__name__}; "
                "see from_arrays."
            )
        targets, labels, chosen = _roles(list(frame.columns), target, task, features, ignore)
        check_size(len(frame) * len(chosen), len(targets), len(chosen))
        X, Y = (float_array("The table", select("the table", frame, names), (2,)) for names in (chosen, targets))
        if task is None:
            return cls.from_arrays(X, Y, feature_names=chosen, task_names=targets)
        if not len(frame):
            raise InputError("The table is empty: it has no rows.")
        rows = rows_by_label(row_labels(select("the table", frame, labels), len(frame), f"The task column {task!r}"))
        check_size(X.size, len(rows), len(chosen))
        tasks = cls.from_arrays(
            [X[at] for at in rows.values()], [Y[at, 0] for at in rows.values()], feature_names=chosen, task_names=rows
        )
        return cls(tasks.X, tasks.y, tasks.feature_names, tasks.task_names, labels[0])


def default_feature_names(p: int) -> tuple[str, ...]:
    return tuple(f"x{j}" for j in range(p))


def is_matrix_list(X: Any) -> bool:
    """Whether X is one matrix per task, not a single matrix."""
    if isinstance(X, list | tuple):
        if not X:
            raise InputError("X is empty: there are no tasks.")
        first = X[0]
        if isinstance(first, list | tuple):
            return not first or isinstance(first[0], list | tuple) or np.ndim(first[0]) > 0
        return len(getattr(first, "shape", ())) >= 2
    return getattr(X, "ndim", 0) == 3


def _design(name: str, block: Any, order: list[str] | None) -> Array:
    """One task's matrix; a DataFrame's columns are put in the first frame's order."""
    if order is not None and (own := column_names(block)) is not None and own != order:
        if different := set(own) ^ set(order):
            raise InputError(f"{name} and the first task differ in the columns {listing(sorted(different))}.")
        unique_names("column", order, len(order))
        block = select(name, block, order)
    if isinstance(block, list | tuple) and not block:
        raise InputError(f"{name} is empty: it has no rows.")
    return float_array(name, block, (2,))


def _vector(name: str, values: Any) -> Array:
    array = float_array(name, values, (1, 2))
    if array.ndim == 2 and array.shape[1] != 1:
        raise InputError(f"{name} must be a vector, got shape {array.shape}.")
    return array.reshape(-1)


def _listed_weights(weights: Any, names: tuple[str, ...]) -> tuple[Array, ...]:
    is_list = hasattr(weights, "__len__") and not hasattr(weights, "keys") and getattr(weights, "ndim", 1) > 0
    if not is_list or len(weights) != len(names):
        raise InputError(f"X holds {len(names)} tasks, so weights must be a list of {len(names)} vectors, like y.")
    labels = [f"weights of task {name!r}" for name in names]
    return tuple(_vector(label, weight_array(label, own)) for label, own in zip(labels, weights, strict=True))


def _table_weights(weights: Any, targets: list[str] | None, n_tasks: int) -> tuple[Array, ...]:
    """A column for each task, or one for all. A frame with the columns of y is matched to it by name."""
    table = weight_array("weights", in_order("weights", as_pandas(weights), targets or ()))
    if table.ndim == 1 or table.shape[1] == 1:
        return (table.reshape(-1),) * n_tasks
    if table.shape[1] != n_tasks:
        raise InputError(f"weights must be shaped like y, with {n_tasks} column(s), or be a vector; got {table.shape}.")
    return tuple(_vector("weights", column) for column in table.T)


def _as_list(names: Any) -> list[Any]:
    if names is None:
        return []
    return [names] if isinstance(names, str) or not isinstance(names, Iterable) else list(names)


def _roles(
    columns: list[Any], target: Any, task: Any, features: Any, ignore: Any
) -> tuple[list[str], list[str], list[str]]:
    """The names, as text, of the target columns, of the task column if there is one, and of the features."""
    names = list(map(str, columns))
    known = dict(zip(names, names, strict=True)) | dict(zip(columns, names, strict=True))

    def find(name: Any) -> str:
        if (found := known.get(name, known.get(str(name)))) is None:
            raise unknown("column", name, names)
        return found

    targets, wanted, ignored = (list(map(find, _as_list(given))) for given in (target, features, ignore))
    labels = [] if task is None else [find(task)]
    reserved = targets + labels
    if not targets:
        raise InputError("Name at least one target column.")
    if task is not None and len(targets) > 1:
        raise InputError("Give either a task column and one target, or several targets and no task column.")
    if len(set(reserved)) < len(reserved):
        raise InputError(f"A column is named twice among the targets and the task column: {listing(reserved)}.")
    if clash := [name for name in wanted if name in reserved]:
        raise InputError(f"{listing(clash)} cannot be a feature as well as a target or the task column.")
    left_out = {*reserved, *ignored}
    chosen = [name for name in (names if features is None else wanted) if name not in left_out]
    if not chosen:
        raise InputError("No feature columns are left beside the targets and the task column.")
    return targets, labels, chosen
