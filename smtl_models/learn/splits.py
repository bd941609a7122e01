"""What ``cv`` and ``groups`` ask for, as training and test rows of the user's table."""

import warnings
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from sklearn.model_selection import PredefinedSplit, check_cv
from sklearn.utils.metadata_routing import get_routing_for_object

from smtl_models.core.errors import DataWarning, InputError, unknown
from smtl_models.core.frames import as_pandas
from smtl_models.core.tables.layout import Layout
from smtl_models.core.tasks import Tasks
from smtl_models.core.validate import Array, refuse_masked, whole_number

LEAVE_ONE_TASK_OUT = "leave-one-task-out"
NEVER_TESTED = -1  # the fold number of a row that only trains, as in scikit-learn's PredefinedSplit

Split: TypeAlias = tuple[Array, Array]


def table_splits(tasks: Tasks, cv: Any, seed: int, groups: Any = None) -> list[Split]:
    """From a count, "leave-one-task-out", a fold label for each row, a splitter, or (train, test) pairs."""
    layout, cv = tasks.layout, as_pandas(cv)
    if groups is not None and (isinstance(cv, str) or not hasattr(cv, "split")):
        raise InputError("groups needs a splitter that uses it, such as cv=GroupKFold(5).")
    if isinstance(cv, str):
        return _leaving_one_site_out(layout, cv)
    if cv is None or isinstance(cv, Real):
        return _within_sites(tasks, whole_number("cv", cv, minimum=2), np.random.default_rng(seed))
    if _holds_labels(cv):
        return _labelled(_by_row("cv", cv, layout))
    groups = None if groups is None else _by_row("groups", groups, layout)
    if type(cv) is PredefinedSplit:
        splits = _labelled(_by_row("cv", cv.test_fold, layout))
    else:
        splits = _from_splitter(tasks, cv, groups)
    if groups is not None:
        _warn_of_divided_groups(splits, groups, layout)
    return splits


def _holds_labels(cv: Any) -> bool:
    if isinstance(cv, list | tuple):
        return bool(cv) and not pd.api.types.is_list_like(cv[0])
    if getattr(cv, "ndim", 0) == 2:
        return cv.shape[1] == 1
    return getattr(cv, "ndim", 0) == 1 and _holds_labels(list(np.asarray(cv)[:1]))


def _by_row(name: str, values: Any, layout: Layout) -> pd.Series:
    """A user's value for each row, indexed by row of the table. A row that no task has may lack its value.

    The values may also be just those of the rows that were kept, or a vector for each task.
    """
    refuse_masked(name, values)
    values, held = as_pandas(values), np.flatnonzero(layout.held)
    if getattr(values, "ndim", 1) == 2 and values.shape[1] == 1:
        values = np.asarray(values)[:, 0]
    if not pd.api.types.is_list_like(values) or not hasattr(values, "__len__"):
        raise InputError(f"{name} must hold a label for each row, such as a column of the table; got {values!r}.")
    if len(values) == len(layout.rows) and all(map(_has_length, values, map(len, layout.rows))):
        column = pd.Series([value for own in values for value in own], np.concatenate(layout.rows))
        if column.index.has_duplicates:
            raise InputError(f"The tasks share their rows, so {name} must be one vector with a label for each row.")
    elif getattr(values, "ndim", 1) != 1:
        raise InputError(f"{name} must hold one label for each row, got shape {values.shape}.")
    elif len(values) in (layout.length, len(held)):
        column = pd.Series(values).set_axis(held if len(values) == len(held) else np.arange(layout.length))
    else:
        kept = "" if len(held) == layout.length else f", of which {len(held)} are in use"
        raise InputError(f"{name} has {len(values)} labels, but the table has {layout.length} rows{kept}.")
    column = column.dropna().sort_index()
    for row in np.setdiff1d(held, column.index)[:1]:
        raise InputError(f"{name} has a missing label at row {row}, counted from 0.")
    return column


def _has_length(values: Any, length: int) -> bool:
    return pd.api.types.is_list_like(values) and len(values) == length


def _labelled(labels: pd.Series) -> list[Split]:
    """A split for each label, which tests the rows that have it."""
    rows, (codes, distinct) = labels.index.to_numpy(), pd.factorize(labels, sort=True)
    tested = [code for code, label in enumerate(distinct) if label != NEVER_TESTED]
    if not tested or len(distinct) < 2:
        raise InputError("cv gives every row the same fold label; it needs at least two.")
    return [(rows[codes != code], rows[codes == code]) for code in tested]


def _sites(layout: Layout) -> pd.Series | None:
    """The site of each row, indexed by row, for the sites that have a task."""
    if layout.site is None:
        return None
    return pd.Series(layout.site)[np.isin(layout.site, layout.site[layout.held])]


def _leaving_one_site_out(layout: Layout, cv: str) -> list[Split]:
    if cv != LEAVE_ONE_TASK_OUT:
        raise unknown("cv", cv, [LEAVE_ONE_TASK_OUT, "a number of folds", "a scikit-learn splitter"])
    if (sites := _sites(layout)) is None or sites.nunique() < 2:
        raise InputError("Leaving one task out needs task labels, and at least two tasks with rows of their own.")
    return _labelled(sites)


def _within_sites(tasks: Tasks, count: int, rng: np.random.Generator) -> list[Split]:
    """Deal each site's shuffled rows round the folds, going on where the last one stopped. Every task always trains."""
    layout = tasks.layout
    by_task = (
        layout.rows if tasks.weights is None else [at[w > 0] for at, w in zip(layout.rows, tasks.weights, strict=True)]
    )
    counted = pd.Series(np.flatnonzero(np.bincount(np.concatenate(by_task))))
    site = np.zeros(len(counted)) if layout.site is None else layout.site[counted]
    sites = [rows.to_numpy() for _, rows in counted.groupby(site)]
    labels, dealt = np.full(layout.length, NEVER_TESTED), 0
    for rows in (rows for rows in sites if len(rows) > 1):
        labels[rows] = (dealt + rng.permutation(len(rows))) % count
        dealt += len(rows)
    if dealt < count:
        raise InputError(
            f"cv={count} folds need as many rows to test on, but the largest task has n_samples={max(map(len, sites))}."
        )
    for rows in by_task:
        if not np.ptp(labels[rows]):  # a rare outcome, all in one fold
            labels[rows[0]] = NEVER_TESTED
    return [(np.flatnonzero(labels != fold), np.flatnonzero(labels == fold)) for fold in range(count)]


def _from_splitter(tasks: Tasks, cv: Any, groups: pd.Series | None) -> list[Split]:
    """A group splitter gets the sites as its groups unless others are given; a stratified one gets them as classes.

    The splitter sees the whole table, with zeros in the cells that no task has, but no row without its group or class.
    """
    layout, sites, Y = tasks.layout, _sites(tasks.layout), tasks.layout.to_table(tasks.y)
    try:
        splitter = check_cv(cv)
        if groups is None and get_routing_for_object(splitter).consumes("split", ["groups"]):
            groups = sites
        rows = np.arange(layout.length) if groups is None else groups.index.to_numpy()
        y = np.nan_to_num(Y[:, 0] if Y.shape[1] == 1 else Y)
        if "Stratified" in type(splitter).__name__:
            rows = np.intersect1d(rows, np.flatnonzero(layout.held) if sites is None else sites.index)
            y = y if layout.site is None else layout.site
        seen = _feature_table(tasks, rows), y[rows], None if groups is None else groups.loc[rows].to_numpy()
        splits = [(_numbers(rows, train), _numbers(rows, test)) for train, test in splitter.split(*seen)]
    except (ValueError, IndexError, TypeError) as error:
        raise InputError(f"cv cannot split the data: {error}") from error
    if not splits or not all(len(part) for split in splits for part in split):
        raise InputError("cv must give at least one split, and training and test rows in every split.")
    return splits


def _numbers(rows: Array, part: Any) -> Array:
    """One side of a split, which is row numbers, a flag for each row, or a slice."""
    chosen = rows[list(part) if isinstance(part, tuple | set | range) else part]
    if chosen.ndim != 1:
        raise ValueError("each split must be a pair of lists of row numbers, (train, test).")
    return chosen


def _feature_table(tasks: Tasks, rows: Array) -> Array:
    if len(tasks.X[0]) == len(rows) == tasks.layout.length:
        return tasks.X[0]
    X = np.zeros((len(rows), tasks.n_features))
    for own, block in zip(tasks.layout.rows, tasks.X, strict=True):
        X[np.searchsorted(rows, own)] = block
    return X


def _warn_of_divided_groups(splits: list[Split], groups: pd.Series, layout: Layout) -> None:
    codes, labels = pd.factorize(groups[layout.held[groups.index]])
    group = np.full(layout.length, -1)
    group[layout.held] = codes
    for train, test in splits:
        if (both := np.setdiff1d(np.intersect1d(group[train], group[test]), -1)).size:
            warnings.warn(
                f"cv puts rows of the group {str(labels[both[0]])!r} on both sides of a fold, so the errors may be too "
                "low. To keep each group together, give a splitter that uses groups, such as cv=GroupKFold(5).",
                DataWarning,
                stacklevel=5,
            )
            return
