"""Coefficient tables: tasks by features, features by tasks, or a row for each coefficient."""

import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import permutations
from pathlib import Path

import numpy as np
import pandas as pd

from smtl_models.core.errors import DataWarning, InputError, listing
from smtl_models.core.files import PathLike
from smtl_models.core.problem import Problem
from smtl_models.core.tasks import Tasks
from smtl_models.core.validate import Array
from smtl_models.data.r_names import are_numbered, feature_spellings, reference_levels, task_spellings
from smtl_models.data.tabular.columns import read_columns
from smtl_models.data.tabular.names import Names, fold, fold_label
from smtl_models.data.tabular.numbers import looks_numeric
from smtl_models.data.tabular.opening import open_table
from smtl_models.data.tabular.source import Reading, Row, Source, filled
from smtl_models.data.tabular.table import Table, as_table

INTERCEPT = Names(["intercept", "(intercept)", "X.Intercept.", "`(Intercept)`", "const", "constant", "_cons"])
TASK_HEADINGS = ("task", "target", "study", "response")
FEATURE_HEADINGS = Names(["feature", "term", "variable"])
PRINTED_TITLE = re.compile(r"\d+ x \d+ sparse Matrix of class .*")  # what R prints above glmnet's coefficients


class _Known:
    """The problem's tasks and features, under every spelling."""

    def __init__(self, tasks: Tasks) -> None:
        self.tasks, self.features = task_spellings(tasks), feature_spellings(tasks)
        self.task_headings = Names([*TASK_HEADINGS, tasks.task_column or "task"])
        self.task_names, self.feature_names = tasks.task_names, tasks.feature_names
        self._numbered = Names(tasks.feature_names, fold_label)
        self.shape = (tasks.n_tasks, tasks.n_features)

    def __contains__(self, label: object) -> bool:
        return label in self.tasks or self.has_feature(label)

    def fit(self, rows: Iterable[object], columns: Iterable[object]) -> int:
        """How many of these labels are known, if the rows are tasks and the columns features."""
        return sum(label in self.tasks for label in set(rows)) + sum(map(self.has_feature, set(columns)))

    def has_feature(self, label: object) -> bool:
        return label in self.features or label in self._numbered


def read_coefficients(path: PathLike, problem: Problem, reading: Reading) -> pd.DataFrame:
    """A row for each task and a column for each feature that the file names, spelled as in the problem."""
    whole = replace(reading, drop_missing=False, transpose=False, na_values=None)
    return _coefficients(open_table(path, whole, recode=_as_r_means), problem)


def frame_coefficients(name: str, frame: pd.DataFrame, problem: Problem) -> pd.DataFrame:
    """The same for a DataFrame in any layout that a file may have. Messages call it ``name``."""
    headings = ["" if level is None else str(level) for level in frame.index.names] + list(map(str, frame.columns))

    def cell(value: object) -> object:
        return float(value) if isinstance(value, float | np.floating | bool | np.bool_) else str(value)

    def rows() -> Iterator[Row]:
        yield 0, headings
        for number, (label, *cells) in enumerate(frame.itertuples(name=None), start=1):
            yield number, list(map(cell, [*(label if frame.index.nlevels > 1 else [label]), *cells]))

    source = Source(lambda: _as_r_means(rows()), len(frame), decimal=".")
    return _coefficients(as_table(Path(name), source, Reading()), problem)


def in_other_layout(frame: pd.DataFrame, tasks: Tasks) -> bool:
    """Whether a frame is anything but numbers, with tasks for rows and features for columns, named as in the data."""
    rows, columns = list(map(str, frame.index)), list(map(str, frame.columns))
    if frame.index.nlevels > 1 or any(
        dtype.kind == "O" and _has_text(frame.iloc[:, j]) for j, dtype in enumerate(frame.dtypes)
    ):
        return True
    if set(rows) <= set(tasks.task_names) and set(columns) <= set(tasks.feature_names):
        return False
    known = _Known(tasks)
    if _are_positions(rows) and _are_positions(columns):
        return frame.shape != known.shape and frame.shape[::-1] == known.shape
    exact = Names(tasks.task_names, fold_label), set(tasks.feature_names)
    as_spelled = sum(label in exact[0] for label in rows) + len(exact[1].intersection(columns))
    return (
        max(known.fit(rows, columns), known.fit(columns, rows)) > as_spelled
        or any(label in INTERCEPT and label not in exact[1] for label in rows + columns)
        or ((are_numbered(rows) or are_numbered(columns)) and frame.shape != known.shape)
        or any(label in FEATURE_HEADINGS and label not in exact[1] for label in columns)
    )


def _has_text(column: pd.Series) -> bool:
    return any(isinstance(cell, str) for cell in column)


def _as_r_means(rows: Iterator[Row]) -> Iterator[Row]:
    """R writes a sparse matrix with a dot for each zero."""
    for number, cells in rows:
        if not PRINTED_TITLE.fullmatch(" ".join(map(str, cells[:10]))):
            yield number, ["0" if isinstance(cell, str) and cell.strip() == "." else cell for cell in cells]


def _coefficients(table: Table, problem: Problem) -> pd.DataFrame:
    path, known = table.path, _Known(problem.tasks)
    used = [j for j in range(len(table.columns)) if j not in table.unnamed or any(map(filled, table.sample(j)))]
    for j in table.source.index.intersection(used):  # row names that the format keeps apart come last
        used = ([] if all(map(looks_numeric, table.sample(j))) else [j]) + [other for other in used if other != j]
    if not used:
        raise InputError(f"{path} holds no coefficients.")
    if _numbers_rows(table, used, known):
        used = used[1:]
    if _has_no_header(table, used, known):
        frame = _bare(table, used, known)
    elif len(used) == 3 and sum(not _holds_coefficients(table, j, known) for j in used) >= 2:
        frame = _long(table, used, known)
    else:
        frame = _wide(table, used, known)
    frame = frame.rename(index=lambda n: known.tasks.find(n) or n, columns=lambda n: known.features.find(n) or n)
    frame = _without_references(frame, problem.tasks, path)
    intercepts = [name for name in frame.columns if name in INTERCEPT and name not in known.features]
    if frame[intercepts].to_numpy().any():
        if not problem.fit_intercept:
            raise InputError(f"{path} has nonzero intercepts, but the problem has none (--no-intercept).")
        warnings.warn(
            f"The intercepts in {path} are not used: the coefficients are scored with their best intercepts.",
            DataWarning,
            stacklevel=2,
        )
    frame = frame.drop(columns=intercepts)
    rows = _by_position(path, "task", list(frame.index), known.task_names)
    return frame.set_axis(rows).set_axis(
        _by_position(path, "feature", list(frame.columns), known.feature_names), axis=1
    )


def _by_position(path: Path, kind: str, labels: list[str], names: tuple[str, ...]) -> Sequence[str]:
    """The problem's names in the place of R's stand-ins, such as V1, V2, ..., if they number just these."""
    if len(labels) != len(names) or not set(labels).isdisjoint(names) or not are_numbered(labels):
        return labels
    if len(names) > 1:
        warnings.warn(
            f"{path} does not name its {kind}s, so {labels[0]}, {labels[1]}, ... are taken as {listing(names)}.",
            DataWarning,
            stacklevel=3,
        )
    return names


def _without_references(frame: pd.DataFrame, tasks: Tasks, path: Path) -> pd.DataFrame:
    references = {name: factor for name, factor in reference_levels(tasks).items() if name in frame.columns}
    for name, factor in references.items():
        if frame[name].to_numpy().any():
            raise InputError(
                f"{path} has a coefficient for the level {factor.reference!r} of {factor.name!r}, which is the "
                f"reference level here. Read the data with the same reference as the fit: --categorical "
                f"'{factor.name}=LEVEL' (categorical=)."
            )
    return frame.drop(columns=list(references))


def _holds_coefficients(table: Table, j: int, known: _Known) -> bool:
    """False for a column of labels: one with mostly text, or with a heading that says so."""
    heading, cells = table.columns[j], table.sample(j)
    if j in table.unnamed or 2 * sum(map(looks_numeric, cells)) < len(cells):
        return False
    if heading in known:
        return True
    return heading not in known.task_headings and heading not in FEATURE_HEADINGS


def _numbers_rows(table: Table, used: list[int], known: _Known) -> bool:
    """Whether the first column only numbers the rows, and the labels follow. Labels of a long table repeat."""
    firsts, labels = table.sample(used[0]), [j for j in used[1:4] if not _holds_coefficients(table, j, known)]
    if used[0] not in table.unnamed or len(used) < 3 or (len(used) == 3 and len(set(firsts)) < len(firsts)):
        return False
    return used[1] in labels or (len(used) == 4 and len(labels) == 2)


def _are_positions(labels: list[str]) -> bool:
    return labels == list(map(str, range(len(labels))))


def _has_no_header(table: Table, used: list[int], known: _Known) -> bool:
    """Whether the first row is numbers that are neither names nor the positions 0, 1, 2, ..."""
    headings = [table.columns[j] for j in used]
    if not table.header_row or not all(map(looks_numeric, headings)):  # row 0 holds names by the file's format
        return False
    below = sum(len(rows) for rows, _ in table.blocks())
    fills_matrix = sorted((below + 1, len(used))) == sorted(known.shape)
    if _are_positions(headings):
        return fills_matrix
    key = fold if fills_matrix else fold_label  # a first row of 1.0 and 2.0 may well be coefficients
    return not below or len(set(map(key, headings)) & set(map(key, known.task_names + known.feature_names))) < len(used)


def _bare(table: Table, used: list[int], known: _Known) -> pd.DataFrame:
    """Numbers alone, in the order of the problem's tasks and features."""
    columns = tuple(f"column {j + 1}" for j in range(len(table.columns)))
    whole = replace(table, header_row=table.header_row - 1, columns=columns)
    values = read_columns(whole, [columns[j] for j in used]).values
    return _in_order(table, values, known)


def _in_order(table: Table, values: Array, known: _Known) -> pd.DataFrame:
    shape = known.shape
    if shape not in (values.shape, values.T.shape):
        raise InputError(
            f"{table.path} has no names, so it needs {shape[0]} rows (tasks) of {shape[1]} numbers (features); "
            f"it has {len(values)} of {values.shape[1]}."
        )
    return pd.DataFrame(values if values.shape == shape else values.T, known.task_names, known.feature_names)


def _long(table: Table, used: list[int], known: _Known) -> pd.DataFrame:
    """Three columns in any order: task, feature and coefficient."""

    def merit(order: tuple[int, ...]) -> tuple[int, int]:
        task, feature, value = order
        headed = (table.columns[task] in known.task_headings) + (table.columns[feature] in FEATURE_HEADINGS)
        hits = known.fit(table.sample(task), table.sample(feature))
        return headed + _holds_coefficients(table, value, known), hits

    best, second = sorted(permutations(used), key=merit, reverse=True)[:2]
    if merit(best) == merit(second):
        raise InputError(f"{table.path}: cannot tell tasks from features. Head the columns task, feature and coef.")
    task, feature, value = (table.columns[j] for j in best)
    read = read_columns(table, [value], [task, feature])
    find = cache(known.tasks.find)
    spelled = [find(label) or label for label in read.labels[:, 0]]
    series = pd.Series(read.values[:, 0], pd.MultiIndex.from_arrays([spelled, read.labels[:, 1]]))
    for i in np.flatnonzero(series.index.duplicated())[:1]:
        raise InputError(f"{table.path}, row {read.rows[i]} repeats the coefficient of {listing(read.labels[i])}.")
    frame = series.unstack(fill_value=0.0)
    named = Names(frame.index)
    absent = [name for name in known.task_names if name not in named]
    all_known = len(frame) + len(absent) == known.shape[0]
    return frame.reindex([*frame.index, *absent], fill_value=0.0) if all_known else frame


def _wide(table: Table, used: list[int], known: _Known) -> pd.DataFrame:
    """A matrix with names along the top and, as a rule, in a column of labels."""
    candidates = [j for j in used if j == used[0] or table.columns[j] not in known]
    label_at = next((j for j in candidates if not _holds_coefficients(table, j, known)), None)
    corner = "" if label_at is None else table.columns[label_at]
    headings = [table.columns[j] for j in used if j != label_at]
    read = read_columns(table, headings, [corner] if corner else [])
    labels = list(read.labels.ravel())
    frame = pd.DataFrame(read.values, labels or None, headings)
    if _are_positions(labels) and _are_positions(headings):
        return _in_order(table, read.values, known)
    as_is, turned = known.fit(labels, headings), known.fit(headings, labels)
    if as_is == turned:
        as_is, turned = (int(any(name in INTERCEPT for name in names)) for names in (headings, labels))
    if as_is == turned:
        as_is += corner in known.task_headings or (len(frame) == known.shape[0] and corner not in FEATURE_HEADINGS)
        turned += corner in FEATURE_HEADINGS or (len(headings) == known.shape[0] and corner not in known.task_headings)
    if as_is == turned:
        raise InputError(
            f"{table.path}: cannot tell whether the rows are tasks or features. Name them as in the data "
            f"(tasks {listing(known.task_names)}; features {listing(known.feature_names)}), "
            "and head the first column task or feature."
        )
    return frame if as_is > turned else frame.T
