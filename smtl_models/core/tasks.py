"""The data of K regression tasks over one set of features."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from smtl_models.core.errors import DataWarning, InputError, listing
from smtl_models.core.frames import as_pandas, column_names, in_order, select
from smtl_models.core.tables.design import (
    asked_factors,
    default_feature_names,
    find_factors,
    has_categories,
    named_frame,
    refuse_text,
    with_indicators,
)
from smtl_models.core.tables.factors import Factor
from smtl_models.core.tables.frame_table import frame_fields
from smtl_models.core.tables.labels import SiteIndex
from smtl_models.core.tables.layout import Layout, site_numbers
from smtl_models.core.tables.undeclared_codes import code_cautions, suspected_codes
from smtl_models.core.tables.wildcards import Wanted
from smtl_models.core.validate import (
    MAX_CELLS,
    Array,
    check_copies,
    check_size,
    flag,
    float_array,
    unique_names,
    weight_array,
)

PREPARED_KEPT = 2  # each holds a copy of X

T = TypeVar("T")


@dataclass(frozen=True, eq=False, repr=False)
class Tasks:
    """K read-only data sets: ``X[k]`` is (n_k, p) and ``y[k]`` is (n_k,).

    Build it with `from_arrays`, `from_frame` or `read_tasks`. Multi-label tasks hold one X, K times over.
    ``task_column`` names the column of a long table that the task labels came from. ``weights``, if there are any,
    are shaped like y, and are not negative; each task's have a positive sum. ``factors`` say which features are the
    indicators of a categorical column. With several sites and several targets, ``pairs`` has each task's (site,
    target). ``table_rows``, ``table_length`` and ``table_sites`` record where the rows came from; see `layout`.
    """

    X: tuple[Array, ...]
    y: tuple[Array, ...]
    feature_names: tuple[str, ...]
    task_names: tuple[str, ...]
    task_column: str | None = None
    weights: tuple[Array, ...] | None = None
    factors: tuple[Factor, ...] = ()
    pairs: tuple[tuple[str, str], ...] = ()
    table_rows: tuple[Array, ...] | None = None
    table_length: int | None = None
    table_sites: Array | None = None
    _prepared: dict[tuple[Any, ...], Any] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        """Tasks with one X but weights of their own each get a copy of it in the working data."""
        if self.weights is not None and sum(X.size for X in self.X) > MAX_CELLS:
            copies = {(id(X), hash(own.tobytes())): X.size for X, own in zip(self.X, self.weights, strict=True)}
            check_copies(list(copies.values()))

    @property
    def n_tasks(self) -> int:
        return len(self.y)

    @property
    def n_features(self) -> int:
        return len(self.feature_names)

    @property
    def n_samples(self) -> tuple[int, ...]:
        return tuple(len(y) for y in self.y)

    @cached_property
    def layout(self) -> Layout:
        """The tasks' rows in the table that they came from.

        Tasks from arrays have no table. One X is then the table, and separate ones stand one after the other.
        """
        rows, length, site = self.table_rows, self.table_length, self.table_sites
        if rows is None or tuple(map(len, rows)) != self.n_samples:  # `dataclasses.replace` may have changed the data
            shared = self.task_column is None and not self.pairs and all(X is self.X[0] for X in self.X)
            ends = np.cumsum(self.n_samples[: 1 if shared else None])
            rows = tuple(np.split(np.arange(ends[-1]), ends[:-1])) * (self.n_tasks if shared else 1)
            length, site = int(ends[-1]), None if shared else site_numbers(rows, ends[-1])
        length = length or 1 + max(int(own[-1]) for own in rows)
        if not self.pairs:
            return Layout(length, rows, tuple(range(len(rows))) if site is None else (0,) * len(rows), site)
        index = SiteIndex(self.pairs)
        if site is None:
            own_rows = list(zip(self.pairs, rows, strict=True))
            by_site = [np.concatenate([own for (at, _), own in own_rows if at == name]) for name in index.sites]
            site = site_numbers(by_site, length)
        return Layout(length, rows, tuple(index.targets.index(target) for _, target in self.pairs), site)

    @cached_property
    def _missing_codes(self) -> tuple[str, ...]:
        return tuple(_find_missing_codes(self))

    def prepared(self, key: tuple[Any, ...], build: Callable[[], T]) -> T:
        """What ``build`` makes of these tasks, shared by all problems on them while it is among the latest few."""
        if (found := self._prepared.get(key)) is None:
            for old in list(self._prepared)[::-1][PREPARED_KEPT - 1 :]:
                self._prepared.pop(old, None)
            found = self._prepared[key] = build()
        return found

    def __repr__(self) -> str:
        low, high = min(self.n_samples), max(self.n_samples)
        return f"Tasks(K={self.n_tasks}, p={self.n_features}, n={low if low == high else f'{low}..{high}'})"

    def __reduce__(self) -> tuple[Any, ...]:
        """Copies and pickles leave the cached working data behind."""
        return Tasks, tuple(getattr(self, each.name) for each in fields(self) if each.init)

    @classmethod
    def from_arrays(
        cls,
        X: Any,
        y: Any,
        *,
        feature_names: Iterable[object] | None = None,
        task_names: Iterable[object] | None = None,
        weights: Any = None,
        categorical: Any = None,
    ) -> Tasks:
        """Tasks from K matrices and K vectors, or from one X with y of shape (n,) or (n, K).

        The input is copied. Names come from the columns of pandas, Arrow or polars frames unless given; otherwise they
        are x0, x1, ... and 0, 1, ... ``weights`` are shaped like y, or (n,) for all tasks of one X. Each task's loss is
        then sum(w r^2) / sum(w), so a weight of 2 is a row given twice. Categories that hold text, and the columns in
        ``categorical``, become indicator features; ``feature_names`` are then the names of the columns as given.
        """
        X, y = as_pandas(X), as_pandas(y)
        columns = None if feature_names is None else list(map(str, feature_names))
        if listed := is_matrix_list(X):
            names, ys = _listed_targets(y, task_names, len(X))
            ws = None if weights is None else _listed_weights(weights, names)
            labels = [f"X of task {name!r}" for name in names]
            blocks = _in_one_order(labels, list(map(as_pandas, X)))
        else:
            check_size(math.prod(getattr(X, "shape", [0])))
            names, ys = _table_targets(y, task_names, X)
            ws = None if weights is None else _table_weights(weights, column_names(y), len(ys))
            labels, blocks = ["X"], [X]
        _check_weights(names, ys, ws)
        factors: tuple[Factor, ...] = ()
        if categorical is not None or any(map(has_categories, blocks)):
            blocks, factors = _encoded(labels, blocks, columns, categorical, ws)
            columns = None
        check_size(sum(math.prod(getattr(block, "shape", [0])) for block in blocks), len(names))
        Xs = [_design(label, block) for label, block in zip(labels, blocks, strict=True)] * (1 if listed else len(ys))
        check_size(0 if listed else Xs[0].size, len(ys), p := _checked_width(names, Xs, ys))
        if columns is None:
            columns = column_names(blocks[0]) or list(default_feature_names(p))
        return cls(tuple(Xs), tuple(ys), unique_names("feature", columns, p), names, weights=ws, factors=factors)

    @classmethod
    def from_frame(
        cls,
        frame: Any,
        target: str | Sequence[str],
        task: str | None = None,
        *,
        features: Sequence[str] | None = None,
        ignore: Sequence[str] | None = None,
        weights: str | None = None,
        categorical: Any = None,
        allow_missing_targets: bool = False,
        drop_missing: bool = False,
        na_values: Any = None,
    ) -> Tasks:
        """Tasks from a table: one for each target, for each label in the ``task`` column, or for each pair of both.

        The table is a pandas, Arrow or polars frame. Every other column is a feature, unless ``features`` or ``ignore``
        says otherwise. Labels are sorted, as numbers if all are numbers. The keywords are those of `read_tasks`, and
        categories that hold text are factors without being named.
        """
        wanted = Wanted.of(target, task, weights, features, ignore, categorical)
        switches = flag("allow_missing_targets", allow_missing_targets), flag("drop_missing", drop_missing)
        tasks = cls(**frame_fields(frame, wanted, *switches, na_values))
        for caution in missing_codes(tasks):
            warnings.warn(caution, DataWarning, stacklevel=2)
        return tasks


def missing_codes(tasks: Tasks) -> tuple[str, ...]:
    """A sentence for each code. They are looked for once, however many problems are solved on these tasks."""
    return tasks._missing_codes


def _find_missing_codes(tasks: Tasks) -> Iterator[str]:
    """Every column of the table is judged as a whole, without the rows of zero weight."""
    layout = tasks.layout
    counted = [slice(None)] * tasks.n_tasks if tasks.weights is None else [own > 0 for own in tasks.weights]

    def column(parts: Mapping[int, Array]) -> Array:
        """The values of some tasks, with each row of the table once."""
        values = np.full(layout.length, np.nan)
        for k, part in parts.items():
            values[layout.rows[k][counted[k]]] = part[counted[k]]
        return values[~np.isnan(values)]

    blocks = dict({id(X): (k, X) for k, X in enumerate(tasks.X)}.values())  # one task for all that share a matrix
    found = suspected_codes(
        tasks.feature_names, list(blocks.values()), lambda j: column({k: X[:, j] for k, X in blocks.items()})
    )
    by_target: dict[str, dict[int, Array]] = {}
    for k, y in enumerate(tasks.y):
        name = tasks.pairs[k][1] if tasks.pairs else tasks.task_names[k] if layout.site is None else "the target"
        by_target.setdefault(name, {})[k] = y
    for name, parts in by_target.items():
        found |= suspected_codes([name], [column(parts)[:, None]])
    return code_cautions(found)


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


def _listed_targets(y: Any, task_names: Any, n_tasks: int) -> tuple[tuple[str, ...], list[Array]]:
    if hasattr(y, "columns"):
        raise InputError(f"X holds {n_tasks} tasks, so y must be a list of {n_tasks} vectors, not a table.")
    if not hasattr(y, "__len__") or len(y) != n_tasks:
        raise InputError(f"X holds {n_tasks} tasks, so y must be a list of {n_tasks} vectors.")
    check_size(0, n_tasks)
    names = unique_names("task", range(n_tasks) if task_names is None else task_names, n_tasks)
    return names, [_vector(f"y of task {name!r}", vector) for name, vector in zip(names, y, strict=True)]


def _table_targets(y: Any, task_names: Any, X: Any) -> tuple[tuple[str, ...], list[Array]]:
    Y = float_array("y", y, (1, 2))
    rows = len(X) if isinstance(X, list | tuple) else next(iter(getattr(X, "shape", ())), len(Y))
    if Y.ndim == 2 and (len(Y) != rows or not Y.shape[1]):
        raise InputError(f"y must have shape ({rows}, K) to match the rows of X, got {Y.shape}.")
    check_size(0, Y.shape[1] if Y.ndim == 2 else 1)
    ys = [Y] if Y.ndim == 1 else [_vector("y", column) for column in Y.T]
    if task_names is None and getattr(y, "name", None) is not None and Y.ndim == 1:
        task_names = [y.name]
    if task_names is None:
        task_names = getattr(y, "columns", range(len(ys)))
    return unique_names("task", task_names, len(ys)), ys


def _in_one_order(labels: list[str], blocks: list[Any]) -> list[Any]:
    """The tasks' matrices, with every DataFrame's columns in the first frame's order."""
    order = next(filter(None, map(column_names, blocks)), None)

    def ordered(label: str, block: Any) -> Any:
        if order is None or (own := column_names(block)) is None or own == order:
            return block
        if different := set(own) ^ set(order):
            raise InputError(f"{label} and the first task differ in the columns {listing(sorted(different))}.")
        return select(label, block, unique_names("column", order, len(order)))

    return list(map(ordered, labels, blocks))


def _encoded(
    labels: list[str], blocks: list[Any], names: Sequence[str] | None, categorical: Any, ws: tuple[Array, ...] | None
) -> tuple[list[Any], tuple[Factor, ...]]:
    """The matrices as frames with indicators, and the factors. A level that has only zero weights is not one."""
    names = list(named_frame(labels[0], blocks[0], names).columns)
    frames = [named_frame(label, block, names) for label, block in zip(labels, blocks, strict=True)]
    counted = [np.ones(len(frame), dtype=bool) for frame in frames]
    if ws is not None:
        positive = [own > 0 for own in ws] if len(frames) > 1 else [np.any(ws, axis=0)]
        counted = positive if list(map(len, positive)) == list(map(len, frames)) else counted  # reported later
    factors = find_factors(frames, asked_factors(categorical, names), counted)
    return [with_indicators(*each[:2], factors, each[2]) for each in zip(labels, frames, counted, strict=True)], factors


def _design(name: str, block: Any) -> Array:
    if isinstance(block, list | tuple) and not block:
        raise InputError(f"{name} is empty: it has no rows.")
    refuse_text(name, block)
    return float_array(name, block, (2,))


def _checked_width(names: tuple[str, ...], Xs: list[Array], ys: list[Array]) -> int:
    """The number of features, once every task is seen to have rows and to fit the first."""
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
    return p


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


def _check_weights(names: tuple[str, ...], ys: list[Array], ws: tuple[Array, ...] | None) -> None:
    for name, vector, own in zip(names, ys, ws or (), strict=False):
        if len(own) != len(vector):
            raise InputError(f"Task {name!r}: y has {len(vector)} rows but there are {len(own)} weights.")
        if not own.any():
            raise InputError(f"Task {name!r} is empty: all its weights are zero.")
