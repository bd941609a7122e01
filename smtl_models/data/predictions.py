"""A result's predictions for the rows of a file."""

from collections.abc import Container, Iterable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from smtl_models.core.errors import InputError, listing, unknown
from smtl_models.core.files import PathLike
from smtl_models.core.result import Result
from smtl_models.core.tables.factors import Factor, level_name, raw_columns
from smtl_models.core.tables.labels import SiteIndex
from smtl_models.core.tables.missing import NaValues
from smtl_models.core.tables.undeclared_codes import code_cautions, suspected_codes
from smtl_models.core.validate import Array, check_size
from smtl_models.data.observations import warn
from smtl_models.data.roles import columns_of
from smtl_models.data.tabular.columns import ReadColumns, numbered_levels, read_columns
from smtl_models.data.tabular.names import Names, fold_label
from smtl_models.data.tabular.opening import open_table
from smtl_models.data.tabular.source import Reading
from smtl_models.data.tabular.table import Table
from smtl_models.data.tabular.transposed import advice_to_transpose, looks_transposed
from smtl_models.data.targets_file import join, open_targets


def predict_file(
    result: Result,
    path: PathLike,
    reading: Reading,
    task_column: str | None = None,
    task: str | None = None,
    beside: PathLike | None = None,
) -> pd.DataFrame:
    """Predictions indexed by row of the file: beside each row's label if there is a task column, else one per task.

    Where tasks are pairs of a site and a target, a site's label gives a column for each target. Only the features with
    a nonzero coefficient are read. Those that the file lacks, and the labels, may be in the file ``beside`` it.
    If the result has a model for a new task, that serves the labels it does not know, or a file without labels.
    """
    if task is not None and task_column is not None:
        raise InputError("Give either --task, a column of labels, or --for-task, one task's name.")
    model = _needed(result, task)
    label = task_column or model.task_column
    labels = [] if label is None else [label]
    wanted = [*raw_columns(result.feature_names, result.factors), *labels]
    table = open_table(path, reading, wanted)
    with advice_to_transpose(table, lambda: looks_transposed(table, wanted)):
        table = _with_second_file(table, beside, wanted)
        if model.new_task is not None and task_column is None and label is not None and label not in table.names:
            warn([f"{path} lacks the task column {label!r}, so the model for a new task predicts every row."])
            model, label = _needed(_as_new_task(result, "prediction"), None), None
        return _predictions(model, table, label)


def _predictions(model: Result, table: Table, label: str | None) -> pd.DataFrame:
    path, labels = table.path, [] if label is None else [label]
    factors = [factor for factor in model.factors if factor.name in table.names]
    needed = raw_columns(model.feature_names, factors)
    if lacking := raw_columns([name for name in needed if name not in table.names], model.factors):
        raise InputError(f"{path} lacks the feature column(s) {listing(lacking)}; it has {listing(table.columns)}.")
    if label is not None and label not in table.names:
        raise InputError(
            f"{path} lacks the task column {label!r}. Name its column of labels with --task, "
            "or one task for all rows with --for-task."
        )
    if len(set(map(table.column, needed))) < len(needed):
        raise InputError(f"{path} has one column for several of the model's features that differ in letter case.")
    labels = list(map(table.column, labels))
    read, X = _read_features(table, model.feature_names, factors, labels)
    index = pd.Index(read.rows, name="row")
    if label is None:
        check_size(len(index) * len(model.task_names))
        return _row_for_row(pd.DataFrame(model.predict(X), index, model.task_names), table, read)
    fitted = [*model.task_names, *(site for site, _ in model.pairs)]
    given = _as_fitted(table, labels[0], read.labels[:, 0], Names(fitted, fold_label))
    by_site = bool(model.pairs) and given[0] not in Names(model.task_names, fold_label)
    sites = SiteIndex(model.pairs)
    kind, known, headings = (
        ("site", sites.sites, sites.targets) if by_site else ("task", model.task_names, ["prediction"])
    )
    names = list(map(cache(Names(known, fold_label).find), given))
    if None in names and model.new_task is not None:
        _warn_of_new_tasks(cell for cell, name in zip(given, names, strict=True) if name is None)
        names = [name or cell for cell, name in zip(given, names, strict=True)]
    if None in names:
        i = names.index(None)
        raise InputError(f"{table.place(read.rows[i])}: {unknown(kind, read.labels[i, 0], known)}")
    predictions = pd.DataFrame(model.predict(X, names), index, headings)
    predictions.insert(0, labels[0], names, allow_duplicates=True)
    return _row_for_row(predictions, table, read)


def _with_second_file(table: Table, beside: PathLike | None, wanted: list[str]) -> Table:
    lacking = [name for name in wanted if name not in table.names]
    second = [] if beside is None else [open_targets(beside, table.reading, lacking or wanted)]
    NaValues.of(table.reading.na_values).check(columns_of([table, *second]))
    return join(table, second[0], (), wanted, gaps_allowed=True) if second else table


def _row_for_row(predictions: pd.DataFrame, table: Table, read: ReadColumns) -> pd.DataFrame:
    """An empty row keeps its line, so that the others stay beside their rows. Dropping rows numbers the lines."""
    if table.reading.drop_missing or read.kept.all():
        return predictions
    empty = read.all_rows[~read.kept]
    warn([f"{table.place(empty[0])} is empty. It has no prediction, and nor has any such row ({len(empty)} in all)."])
    return predictions.reindex(pd.Index(read.all_rows, name="row"))


def _as_fitted(table: Table, name: str, cells: Array, known: Container[str], numeric: Sequence[str] = ()) -> Array:
    """A label that the model does not know may be a code's value label, or a number with this file's decimal mark."""
    strange = {cell for cell in set(cells) if cell not in known}
    if not strange:
        return cells
    codes = table.source.labels.get(table.columns.index(name), {})
    other = {label: level_name(code) for code, label in codes.items() if level_name(code) in known}
    other = other or numbered_levels(table, name, set(cells), numeric)
    return np.array([other.get(cell, cell) if cell in strange else cell for cell in cells], dtype=object)


def _read_features(
    table: Table, features: tuple[str, ...], factors: list[Factor], labels: list[str]
) -> tuple[ReadColumns, Array]:
    """The columns read, and the matrix of these features."""
    place = {name: j for j, name in enumerate(features)}
    indicators = {name for factor in factors for name in factor.features}
    numeric, headings = [name for name in features if name not in indicators], [table.column(f.name) for f in factors]
    spelled = list(map(table.column, numeric))
    read = read_columns(table, spelled, labels, flags=["--drop-missing"], factors=headings)
    warn(code_cautions(suspected_codes(spelled, [read.values])))
    check_size(len(read.rows) * len(features))
    X = np.empty((len(read.rows), len(features)))
    X[:, [place[name] for name in numeric]] = read.values
    for factor, heading, cells in zip(factors, headings, read.labels.T[len(labels) :], strict=True):

        def cell(row: int, column: int = table.columns.index(heading)) -> str:
            return table.place(read.rows[row], column)

        levels = _as_fitted(table, heading, cells, {factor.reference, *factor.levels}, spelled)
        X[:, [place[name] for name in factor.features]] = factor.indicators(levels, cell)
    return read, X


def _needed(result: Result, task: str | None) -> Result:
    """The part of the result that predicts one task or site, or all. A factor is needed whole or not at all."""
    if task is not None and result.new_task is not None and task not in Names(result.task_names, fold_label):
        _warn_of_new_tasks([task])
        result = _as_new_task(result, task)
    rows, new_task = list(range(len(result.task_names))), result.new_task if task is None else None
    if task is not None:
        sites = [site for site, _ in result.pairs]
        known = result.task_names if task in Names(result.task_names, fold_label) else sites
        if (name := Names(known, fold_label).find(task)) is None:
            raise unknown("task", task, dict.fromkeys([*sites, *result.task_names]))
        rows = [k for k in rows if known[k] == name]
    nonzero = {result.feature_names[j] for j in np.flatnonzero(result.coef[rows].any(axis=0))}
    factors = tuple(factor for factor in result.factors if nonzero.intersection(factor.features))
    nonzero.update(*(factor.features for factor in factors))
    used = [j for j, name in enumerate(result.feature_names) if name in nonzero]
    return replace(
        result,
        coef=result.coef[np.ix_(rows, used)],
        support=result.support[np.ix_(rows, used)],
        intercept=result.intercept[rows],
        feature_names=tuple(result.feature_names[j] for j in used),
        task_names=tuple(result.task_names[k] for k in rows),
        task_column=result.task_column if task is None else None,
        factors=factors,
        pairs=result.pairs if task is None else (),
        new_task=None if new_task is None else new_task._replace(coef=new_task.coef[used]),
    )


def _as_new_task(result: Result, name: str) -> Result:
    """The result's model for a new task, as its only task."""
    assert result.new_task is not None
    coef, intercept = result.new_task.coef[None], np.array([result.new_task.intercept])
    return replace(result, coef=coef, support=coef != 0, intercept=intercept, task_names=(name,), new_task=None)


def _warn_of_new_tasks(labels: Iterable[str]) -> None:
    warn([f"The task {listing(dict.fromkeys(labels))} was not fitted, so the model for a new task predicts it."])
