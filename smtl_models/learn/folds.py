"""Splitting tasks into training and test rows, and the error of models on the test rows."""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from smtl_models.core.errors import DataWarning, InputError, listing
from smtl_models.core.problem_warnings import target_variances
from smtl_models.core.tasks import Tasks
from smtl_models.core.validate import Array
from smtl_models.learn.new_task import fit_new_task
from smtl_models.learn.splits import table_splits

Fitter: TypeAlias = Callable[[Tasks], Iterable[tuple[Array, Array]]]  # training tasks to (coef, intercept) pairs


@dataclass(frozen=True, eq=False)
class Fold:
    """Each task's training and test rows, numbered within the task. A task with no training rows is a new task.

    Rows whose weight is zero are in neither part.
    """

    train: tuple[Array, ...]
    test: tuple[Array, ...]


def make_folds(tasks: Tasks, cv: Any, seed: int, groups: Any = None, *, new_tasks: bool = False) -> list[Fold]:
    """The folds for `table_splits`. Any task that they lose is named, unless ``new_tasks`` says that this is meant."""
    layout, splits = tasks.layout, table_splits(tasks, cv, seed, groups)
    folds = [_weighty(Fold(*map(layout.within_tasks, split)), tasks) for split in splits]
    folds = [fold for fold in folds if any(map(len, fold.train))]
    absent = left_out(tasks, folds)
    if absent and tasks.pairs:
        raise InputError(
            f"Some folds have no training rows of task {listing(absent)}, and the others cannot stand in for it, "
            "since they do not have one target. Use folds within each site, and leave out tasks with too few rows."
        )
    if absent and layout.site is None:  # one target's model says nothing of another target
        folds = list(map(_tested_where_trained, folds))
        _warn(f"Some folds have no training rows of task {listing(absent)}, so it is not tested in those.")
    elif absent and not new_tasks:
        _warn(
            f"Some folds have no training rows of task {listing(absent)}, so the mean of the other tasks' models is "
            "scored there. If that is meant, set new_task; if not, give cv a number for folds within each task."
        )
    if not (folds := [fold for fold in folds if any(map(len, fold.test))]):
        raise InputError("No fold has both training and test rows that are not left out or of zero weight.")
    untested = [name for k, name in enumerate(tasks.task_names) if not any(len(fold.test[k]) for fold in folds)]
    if untested:
        _warn(f"No fold has test rows of task {listing(untested)}, so its errors play no part in the choice.")
    return folds


def fold_errors(tasks: Tasks, fold: Fold, fitter: Fitter, weights: Array, new_task: str = "average") -> Array:
    """For each model fitted to the fold's training rows, the mean over tasks of ``weights`` times the test MSE.

    Sample weights make that a weighted mean within each task.
    """
    trained = {k: i for i, k in enumerate(k for k, rows in enumerate(fold.train) if len(rows))}
    tested = [k for k, rows in enumerate(fold.test) if len(rows)]
    train, test = _subset(tasks, fold.train), _subset(tasks, fold.test)
    errors = []
    for coef, intercept in fitter(train):
        new = None if trained.keys() >= set(tested) else fit_new_task(new_task, train, coef, intercept)
        total = 0.0
        for k, X, y, own in zip(tested, test.X, test.y, test.weights or [None] * len(tested), strict=True):
            row, offset = (
                (new.coef, new.intercept) if new and k not in trained else (coef[trained[k]], intercept[trained[k]])
            )
            used = row.nonzero()[0]
            residual = y - offset - X[:, used] @ row[used]
            total += weights[k] * (residual @ residual / len(y) if own is None else own @ residual**2 / own.sum())
        errors.append(total / len(tested))
    return np.array(errors)


def left_out(tasks: Tasks, folds: list[Fold]) -> list[str]:
    """The tasks that some fold tests without training on them."""
    return [
        name for k, name in enumerate(tasks.task_names) if any(len(f.test[k]) and not len(f.train[k]) for f in folds)
    ]


def error_weights(tasks: Tasks, folds: list[Fold], standardize: bool) -> Array:
    """One for every task, or 1 / var(y) if the tasks are standardised: the units of the objective.

    One task's model can stand for another's only if they share y's units, so folds that leave tasks out keep those.
    A constant y has no scale, and any weight but zero would make the choice depend on its unit.
    """
    if not standardize or left_out(tasks, folds):
        return np.ones(tasks.n_tasks)
    return np.array([1 / variance if variance else 0.0 for variance in target_variances(tasks)])


def _subset(tasks: Tasks, rows: tuple[Array, ...]) -> Tasks:
    """The tasks that have any of ``rows``, cut down to them. Tasks that share X and their rows still share X."""
    kept = [k for k, at in enumerate(rows) if len(at)]
    keys = {k: (id(tasks.X[k]), rows[k].tobytes()) for k in kept}
    blocks = {key: np.asarray(tasks.X[k])[rows[k]] for key, k in {key: k for k, key in keys.items()}.items()}

    def cut(vectors: tuple[Array, ...]) -> tuple[Array, ...]:
        return tuple(np.asarray(vectors[k])[rows[k]] for k in kept)

    return Tasks(
        tuple(blocks[keys[k]] for k in kept),
        cut(tasks.y),
        tasks.feature_names,
        tuple(tasks.task_names[k] for k in kept),
        weights=None if tasks.weights is None else cut(tasks.weights),
        factors=tasks.factors,
    )


def _weighty(fold: Fold, tasks: Tasks) -> Fold:
    if (weights := tasks.weights) is None:
        return fold
    parts = (fold.train, fold.test)
    return Fold(*(tuple(at[own[at] > 0] for at, own in zip(part, weights, strict=True)) for part in parts))


def _tested_where_trained(fold: Fold) -> Fold:
    return Fold(
        fold.train, tuple(test if len(train) else train for train, test in zip(fold.train, fold.test, strict=True))
    )


def _warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=4)
