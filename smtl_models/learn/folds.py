"""Splitting tasks into training and test rows, and the error of models on the test rows."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import get_routing_for_object

from smtl_models.core.errors import InputError, unknown
from smtl_models.core.frames import as_pandas
from smtl_models.core.tasks import Tasks
from smtl_models.core.validate import Array, refuse_masked, whole_number
from smtl_models.learn.new_task import blend
from smtl_models.learn.sample import Sample

LEAVE_ONE_TASK_OUT = "leave-one-task-out"

Fitter: TypeAlias = Callable[[Tasks], Iterable[tuple[Array, Array]]]  # training tasks to (coef, intercept) pairs


@dataclass(frozen=True, eq=False)
class Fold:
    """Each task's training and test rows, numbered within the task. A task with no training rows is a new task."""

    train: tuple[Array, ...]
    test: tuple[Array, ...]


def make_folds(sample: Sample, cv: Any, seed: int, groups: Any = None) -> list[Fold]:
    """Folds from a count, "leave-one-task-out", a scikit-learn splitter, or (train, test) pairs of row numbers."""
    if sample.whole is not None:
        return _restricted(make_folds(sample.whole, cv, seed, groups), sample.kept)
    if groups is not None and not hasattr(cv, "split"):
        raise InputError("groups needs a splitter that uses it, such as cv=GroupKFold(5).")
    if isinstance(cv, str):
        if cv != LEAVE_ONE_TASK_OUT:
            raise unknown("cv", cv, [LEAVE_ONE_TASK_OUT, "a number of folds", "a scikit-learn splitter"])
        if sample.rows is None or len(sample.rows) < 2:
            raise InputError("Leaving one task out needs task labels, and at least two tasks with rows of their own.")
        marks = [np.full(n, k) for k, n in enumerate(sample.tasks.n_samples)]
        return _marked(marks, len(marks))
    if cv is None or isinstance(cv, Real):
        return _within_tasks(sample, whole_number("cv", cv, minimum=2), np.random.default_rng(seed))
    refuse_masked("groups", groups)
    return _from_splitter(sample, cv, as_pandas(groups))


def fold_errors(tasks: Tasks, fold: Fold, fitter: Fitter, weights: Array, new_task: str = "average") -> Array:
    """For each model fitted to the fold's training rows, the mean over tasks of ``weights`` times the test MSE."""
    trained = {k: i for i, k in enumerate(k for k, rows in enumerate(fold.train) if len(rows))}
    tested = [k for k, rows in enumerate(fold.test) if len(rows)]
    train, test = _subset(tasks, fold.train), _subset(tasks, fold.test)
    errors = []
    for coef, intercept in fitter(train):
        new = None if trained.keys() >= set(tested) else blend(new_task, train, coef, intercept)
        total = 0.0
        for k, X, y in zip(tested, test.X, test.y, strict=True):
            row, offset = new[1:] if new and k not in trained else (coef[trained[k]], intercept[trained[k]])
            used = row.nonzero()[0]
            residual = y - offset - X[:, used] @ row[used]
            total += weights[k] * (residual @ residual) / len(y)
        errors.append(total / len(tested))
    return np.array(errors)


def left_out(tasks: Tasks, folds: list[Fold]) -> list[str]:
    """The tasks that some fold does not train on."""
    return [name for k, name in enumerate(tasks.task_names) if not all(len(fold.train[k]) for fold in folds)]


def error_weights(tasks: Tasks, folds: list[Fold], standardize: bool) -> Array:
    """One for every task, or 1 / var(y) if the tasks are standardised: the units of the objective.

    One task's model can stand for another's only if they share y's units, so folds that leave tasks out keep those.
    """
    scaled = standardize and not left_out(tasks, folds)
    return np.array([1 / y.var() if scaled and np.ptp(y) else 1.0 for y in tasks.y])


def _subset(tasks: Tasks, rows: tuple[Array, ...]) -> Tasks:
    """The tasks that have any of ``rows``, cut down to them. Tasks that share X and their rows still share X."""
    kept = [k for k, at in enumerate(rows) if len(at)]
    if all(X is tasks.X[0] and np.array_equal(at, rows[0]) for X, at in zip(tasks.X, rows, strict=True)):
        Xs = (np.asarray(tasks.X[0])[rows[0]],) * len(kept)
    else:
        Xs = tuple(np.asarray(tasks.X[k])[rows[k]] for k in kept)
    ys = tuple(np.asarray(tasks.y[k])[rows[k]] for k in kept)
    return Tasks(Xs, ys, tasks.feature_names, tuple(tasks.task_names[k] for k in kept))


def _restricted(folds: list[Fold], kept: tuple[Array, ...]) -> list[Fold]:
    """Folds over all rows, cut down to those ``kept`` and numbered among them. Emptied folds go."""

    def among(rows: tuple[Array, ...]) -> tuple[Array, ...]:
        return tuple(np.searchsorted(own, at[np.isin(at, own)]) for at, own in zip(rows, kept, strict=True))

    cut = (Fold(among(fold.train), among(fold.test)) for fold in folds)
    if not (usable := [fold for fold in cut if any(map(len, fold.train)) and any(map(len, fold.test))]):
        raise InputError("No fold has both training and test rows that are not masked.")
    return usable


def _marked(marks: list[Array], count: int) -> list[Fold]:
    """Fold f tests the rows marked f."""
    return [
        Fold(tuple(np.flatnonzero(m != f) for m in marks), tuple(np.flatnonzero(m == f) for m in marks))
        for f in range(count)
    ]


def _within_tasks(sample: Sample, count: int, rng: np.random.Generator) -> list[Fold]:
    """Deal each task's shuffled rows round the folds, going on where the last task stopped. A lone row only trains."""
    sizes = sample.tasks.n_samples
    marks, dealt = [], 0
    for n in sizes[:1] if sample.rows is None else sizes:
        marks.append((dealt + rng.permutation(n)) % count if n > 1 else np.array([-1]))
        dealt += n if n > 1 else 0
    if dealt < count:
        raise InputError(
            f"cv={count} folds need as many rows to test on, but the largest task has n_samples={max(sizes)}."
        )
    return _marked(marks * len(sizes) if sample.rows is None else marks, count)


def _from_splitter(sample: Sample, cv: Any, groups: Any) -> list[Fold]:
    """A group splitter gets the tasks as its groups unless others are given; a stratified one gets them as classes."""
    X, y, codes = sample.table()
    try:
        splitter = check_cv(cv)
        if groups is None and get_routing_for_object(splitter).consumes("split", ["groups"]):
            groups = codes
        if codes is not None and "Stratified" in type(splitter).__name__:
            y = codes
        everything = np.arange(len(X))
        splits = [(everything[train], everything[test]) for train, test in splitter.split(X, y, groups)]
    except (ValueError, IndexError) as error:
        raise InputError(f"cv cannot split the data: {error}") from error
    if not splits or not all(len(part) for split in splits for part in split):
        raise InputError("cv must give at least one split, and training and test rows in every split.")

    def by_task(at: Array) -> tuple[Array, ...]:
        if codes is None or sample.rows is None:
            return (at,) * sample.tasks.n_tasks
        return tuple(np.searchsorted(rows, at[codes[at] == k]) for k, rows in enumerate(sample.rows))

    return [Fold(by_task(train), by_task(test)) for train, test in splits]
