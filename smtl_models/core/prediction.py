"""Predictions from a solution. A row needs values only for the features that its own task's model uses."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from smtl_models.core.errors import InputError, unknown
from smtl_models.core.records import ResultRecord
from smtl_models.core.tables.labels import SiteIndex, TaskIndex, plain_label, row_labels
from smtl_models.core.tables.new_rows import NewRows
from smtl_models.core.validate import Array


class _Models(NamedTuple):
    """The models for some rows of X: ``coef`` is (m, p), and ``columns`` are their places in the prediction."""

    rows: Any
    coef: Array
    intercept: Array
    columns: list[int]


def predict_tasks(result: ResultRecord, X: Any, tasks: list[int]) -> Array:
    """(n, tasks), for the tasks at these positions."""
    models = _Models(np.s_[:], result.coef[tasks], result.intercept[tasks], list(range(len(tasks))))
    return _evaluated(_new_rows(result, X), [models], len(tasks))


def predict_new_task(result: ResultRecord, X: Any) -> Array:
    """(n,), by the model for a task that was not fitted."""
    return _evaluated(_new_rows(result, X), [_new_task(result, np.s_[:])], 1)[:, 0]


def predict_labelled(
    result: ResultRecord, X: Any, task: Any, known: Callable[[Any], int | None] = lambda _: None
) -> Array:
    """(n,) for labels of tasks, and (n, targets) for labels of sites where the tasks are pairs.

    ``known`` finds a task by the very label that it was fitted with. A Result has only that label's text.
    """
    table, by_label = _new_rows(result, X), dict[tuple[type, str], list[int]]()
    labels = row_labels(task, len(table))
    for row, label in enumerate(labels):
        by_label.setdefault((type(label), str(label)), []).append(row)
    groups, by_text = [(labels[rows[0]], rows) for rows in by_label.values()], _task_finder(result.task_names)
    tasks = [by_text(label) if (k := known(label)) is None else k for label, _ in groups]
    if result.pairs and None in tasks:
        sites = SiteIndex(result.pairs)
        return _evaluated(table, [_site(result, sites, *group) for group in groups], len(sites.targets))
    models = []
    for (label, rows), k in zip(groups, tasks, strict=True):
        if k is None and result.new_task is None:
            error = unknown("task", label, result.task_names)
            raise InputError(f"{error} To predict for a new task, fit with new_task='average' or 'stack'.")
        models.append(
            _new_task(result, rows) if k is None else _Models(rows, result.coef[[k]], result.intercept[[k]], [0])
        )
    return _evaluated(table, models, 1)[:, 0]


def _task_finder(names: tuple[str, ...]) -> Callable[[Any], int | None]:
    """Labels that print alike, such as 1 and "1", were named by their repr. True and 1 are one label, as in a dict."""
    index, position = TaskIndex(names), {name: k for k, name in enumerate(names)}

    def find(label: Any) -> int | None:
        plain = plain_label(label)
        k = position.get(repr(plain), index.find(label))
        if k is None and isinstance(plain, int | float) and plain in (0, 1):
            return position.get(str(bool(plain)), index.find(int(plain)))
        return k

    return find


def _site(result: ResultRecord, sites: SiteIndex, label: Any, rows: list[int]) -> _Models:
    if (by_target := sites.find(label)) is None:
        raise unknown("site", label, sites.sites)
    tasks = {column: k for column, k in enumerate(by_target) if k is not None}
    at = list(tasks.values())
    return _Models(rows, result.coef[at], result.intercept[at], list(tasks))


def _new_task(result: ResultRecord, rows: Any) -> _Models:
    assert result.new_task is not None
    return _Models(rows, result.new_task.coef[None], np.array([result.new_task.intercept]), [0])


def _new_rows(result: ResultRecord, X: Any) -> NewRows:
    return NewRows.of(X, result.feature_names, result.factors, np.count_nonzero(result.coef, axis=0) > 0)


def _evaluated(table: NewRows, models: list[_Models], width: int) -> Array:
    """(n, width), with NaN where no model applies."""
    used = [np.flatnonzero(each.coef.any(axis=0)) for each in models]
    table = table.only(sorted(set().union(*used)))
    prediction, every_row = np.full((len(table), width), np.nan), np.arange(len(table))
    for (rows, coef, intercept, columns), features in zip(models, used, strict=True):
        prediction[np.ix_(every_row[rows], columns)] = table.matrix(rows, features) @ coef[:, features].T + intercept
    return prediction
