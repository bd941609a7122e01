"""A result's predictions for the rows of a file."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from smtl_models.core.errors import InputError, listing, unknown
from smtl_models.core.files import PathLike
from smtl_models.core.result import Result
from smtl_models.core.validate import check_size
from smtl_models.data.tabular.columns import read_columns
from smtl_models.data.tabular.names import Names, fold_label
from smtl_models.data.tabular.source import Reading
from smtl_models.data.tabular.table import open_table


def predict_file(
    result: Result, path: PathLike, reading: Reading, task_column: str | None = None, task: str | None = None
) -> pd.DataFrame:
    """Predictions indexed by row of the file: beside each row's label if there is a task column, else one per task.

    Only the features with a nonzero coefficient are read.
    """
    if task is not None and task_column is not None:
        raise InputError("Give either --task, a column of labels, or --for-task, one task's name.")
    model = _needed(result, task)
    label = task_column or model.task_column
    labels = [] if label is None else [label]
    table = open_table(path, reading, [*result.feature_names, *labels])
    if lacking := [name for name in model.feature_names if name not in table.names]:
        raise InputError(f"{path} lacks the feature column(s) {listing(lacking)}; it has {listing(table.columns)}.")
    if label is not None and label not in table.names:
        raise InputError(
            f"{path} lacks the task column {label!r}. Name its column of labels with --task, "
            "or one task for all rows with --for-task."
        )
    features, labels = list(map(table.column, model.feature_names)), list(map(table.column, labels))
    if len(set(features)) < len(features):
        raise InputError(f"{path} has one column for several of the model's features that differ in letter case.")
    read = read_columns(table, features, labels, flags=["--drop-missing"])
    index = pd.Index(read.rows, name="row")
    if label is None:
        check_size(len(index) * len(model.task_names))
        return pd.DataFrame(model.predict(read.values), index, model.task_names)
    find = cache(Names(model.task_names, fold_label).find)
    names = list(map(find, read.labels[:, 0]))
    if None in names:
        i = names.index(None)
        raise InputError(f"{path}, row {read.rows[i]}: {unknown('task', read.labels[i, 0], model.task_names)}")
    return pd.DataFrame({"task": names, "prediction": model.predict(read.values, names)}, index).rename(
        columns={"task": labels[0]}
    )


def _needed(result: Result, task: str | None) -> Result:
    """The part of the result that predicts one task, or all."""
    rows = np.arange(len(result.task_names))
    if task is not None:
        if (name := Names(result.task_names, fold_label).find(task)) is None:
            raise unknown("task", task, result.task_names)
        rows = rows[[result.task_names.index(name)]]
    used = np.flatnonzero(result.coef[rows].any(axis=0))
    return replace(
        result,
        coef=result.coef[np.ix_(rows, used)],
        support=result.support[np.ix_(rows, used)],
        intercept=result.intercept[rows],
        feature_names=tuple(result.feature_names[j] for j in used),
        task_names=tuple(result.task_names[k] for k in rows),
        task_column=result.task_column if task is None else None,
    )
