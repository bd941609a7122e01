"""Coefficient tables: tasks by features, features by tasks, or a row for each coefficient."""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache
from itertools import permutations

import numpy as np
import pandas as pd

from smtl_models.core.errors import DataWarning, InputError, listing
from smtl_models.core.files import PathLike
from smtl_models.core.problem import Problem
from smtl_models.core.tasks import Tasks
from smtl_models.core.validate import Array
from smtl_models.data.tabular.columns import read_columns
from smtl_models.data.tabular.names import Names, fold, fold_label
from smtl_models.data.tabular.numbers import looks_numeric
from smtl_models.data.tabular.source import Reading, filled
from smtl_models.data.tabular.table import Table, open_table

INTERCEPT = Names(["intercept", "(intercept)", "const", "constant", "_cons"])
TASK_HEADINGS = ("task", "target", "study", "response")
FEATURE_HEADINGS = Names(["feature", "term", "variable"])


def read_coefficients(path: PathLike, problem: Problem, reading: Reading) -> pd.DataFrame:
    """A row for each task and a column for each feature that the file names, spelled as in the problem."""
    tasks = problem.tasks
    table = open_table(path, replace(reading, drop_missing=False))
    used = [j for j in range(len(table.columns)) if j not in table.unnamed or any(map(filled, _sample(table, j)))]
    if not used:
        raise InputError(f"{path} holds no coefficients.")
    if used[0] in table.unnamed and len(used) > 2 and not _holds_coefficients(table, used[1], tasks):
        used = used[1:]  # row numbers stand before the labels
    if _has_no_header(table, used, tasks):
        frame = _bare(table, used, tasks)
    elif len(used) == 3 and sum(not _holds_coefficients(table, j, tasks) for j in used) >= 2:
        frame = _long(table, used, tasks)
    else:
        frame = _wide(table, used, tasks)
    task_names, feature_names = Names(tasks.task_names, fold_label), Names(tasks.feature_names)
    frame = frame.rename(index=lambda n: task_names.find(n) or n, columns=lambda n: feature_names.find(n) or n)
    intercepts = [name for name in frame.columns if name in INTERCEPT and name not in feature_names]
    if frame[intercepts].to_numpy().any():
        if not problem.fit_intercept:
            raise InputError(f"{path} has nonzero intercepts, but the problem has none (--no-intercept).")
        warnings.warn(
            f"The intercepts in {path} are not used: the coefficients are scored with their best intercepts.",
            DataWarning,
            stacklevel=2,
        )
    return frame.drop(columns=intercepts)


def _sample(table: Table, j: int) -> list[object]:
    return [cells[j] for _, cells in table.head if j < len(cells)]


def _task_headings(tasks: Tasks) -> Names:
    return Names([*TASK_HEADINGS, tasks.task_column or "task"])


def _hits(labels: Iterable[object], names: Iterable[str], key: Callable[[object], str] = fold_label) -> int:
    return len(set(map(key, labels)) & set(map(key, names)))


def _holds_coefficients(table: Table, j: int, tasks: Tasks) -> bool:
    """False for a column of labels: one with mostly text, or with a heading that says so."""
    heading, cells = table.columns[j], _sample(table, j)
    if j in table.unnamed or 2 * sum(map(looks_numeric, cells)) < len(cells):
        return False
    if _hits([heading], tasks.feature_names + tasks.task_names):
        return True
    return heading not in _task_headings(tasks) and heading not in FEATURE_HEADINGS


def _are_positions(labels: list[str]) -> bool:
    return labels == list(map(str, range(len(labels))))


def _has_no_header(table: Table, used: list[int], tasks: Tasks) -> bool:
    """Whether the first row is numbers that are neither names nor the positions 0, 1, 2, ..."""
    headings = [table.columns[j] for j in used]
    if not table.header_row or not all(map(looks_numeric, headings)):  # row 0 holds names by the file's format
        return False
    below = sum(len(rows) for rows, _ in table.blocks())
    fills_matrix = sorted((below + 1, len(used))) == sorted((tasks.n_tasks, tasks.n_features))
    if _are_positions(headings):
        return fills_matrix
    key = fold if fills_matrix else fold_label  # a first row of 1.0 and 2.0 may well be coefficients
    return not below or _hits(headings, tasks.task_names + tasks.feature_names, key) < len(headings)


def _bare(table: Table, used: list[int], tasks: Tasks) -> pd.DataFrame:
    """Numbers alone, in the order of the problem's tasks and features."""
    columns = tuple(f"column {j + 1}" for j in range(len(table.columns)))
    whole = replace(table, header_row=table.header_row - 1, columns=columns)
    values = read_columns(whole, [columns[j] for j in used]).values
    return _in_order(table, values, tasks)


def _in_order(table: Table, values: Array, tasks: Tasks) -> pd.DataFrame:
    shape = (tasks.n_tasks, tasks.n_features)
    if shape not in (values.shape, values.T.shape):
        raise InputError(
            f"{table.path} has no names, so it needs {shape[0]} rows (tasks) of {shape[1]} numbers (features); "
            f"it has {len(values)} of {values.shape[1]}."
        )
    return pd.DataFrame(values if values.shape == shape else values.T, tasks.task_names, tasks.feature_names)


def _long(table: Table, used: list[int], tasks: Tasks) -> pd.DataFrame:
    """Three columns in any order: task, feature and coefficient."""

    def merit(order: tuple[int, ...]) -> tuple[int, int]:
        task, feature, value = order
        headed = (table.columns[task] in _task_headings(tasks)) + (table.columns[feature] in FEATURE_HEADINGS)
        hits = _hits(_sample(table, task), tasks.task_names) + _hits(_sample(table, feature), tasks.feature_names)
        return headed + _holds_coefficients(table, value, tasks), hits

    best, second = sorted(permutations(used), key=merit, reverse=True)[:2]
    if merit(best) == merit(second):
        raise InputError(f"{table.path}: cannot tell tasks from features. Head the columns task, feature and coef.")
    task, feature, value = (table.columns[j] for j in best)
    read = read_columns(table, [value], [task, feature])
    find = cache(Names(tasks.task_names, fold_label).find)
    spelled = [find(label) or label for label in read.labels[:, 0]]
    series = pd.Series(read.values[:, 0], pd.MultiIndex.from_arrays([spelled, read.labels[:, 1]]))
    for i in np.flatnonzero(series.index.duplicated())[:1]:
        raise InputError(f"{table.path}, row {read.rows[i]} repeats the coefficient of {listing(read.labels[i])}.")
    frame = series.unstack(fill_value=0.0)
    named = Names(frame.index)
    absent = [name for name in tasks.task_names if name not in named]
    all_known = len(frame) + len(absent) == tasks.n_tasks
    return frame.reindex([*frame.index, *absent], fill_value=0.0) if all_known else frame


def _wide(table: Table, used: list[int], tasks: Tasks) -> pd.DataFrame:
    """A matrix with names along the top and, as a rule, in a column of labels."""
    known = Names(tasks.task_names + tasks.feature_names, fold_label)
    candidates = [j for j in used if j == used[0] or table.columns[j] not in known]
    label_at = next((j for j in candidates if not _holds_coefficients(table, j, tasks)), None)
    corner = "" if label_at is None else table.columns[label_at]
    headings = [table.columns[j] for j in used if j != label_at]
    read = read_columns(table, headings, [corner] if corner else [])
    labels = list(read.labels.ravel())
    frame = pd.DataFrame(read.values, labels or None, headings)
    if _are_positions(labels) and _are_positions(headings):
        return _in_order(table, read.values, tasks)
    as_is = _hits(labels, tasks.task_names) + _hits(headings, tasks.feature_names)
    turned = _hits(labels, tasks.feature_names) + _hits(headings, tasks.task_names)
    if as_is == turned:
        as_is += corner in _task_headings(tasks) or (len(frame) == tasks.n_tasks and corner not in FEATURE_HEADINGS)
        turned += corner in FEATURE_HEADINGS or (len(headings) == tasks.n_tasks and corner not in _task_headings(tasks))
    if as_is == turned:
        raise InputError(
            f"{table.path}: cannot tell whether the rows are tasks or features. Name them as in the data "
            f"(tasks {listing(tasks.task_names)}; features {listing(tasks.feature_names)}), "
            "and head the first column task or feature."
        )
    return frame if as_is > turned else frame.T
