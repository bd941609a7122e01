"""Splitting tasks into training and test rows, and the error of models on the test rows."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import get_routing_for_object

from smtl_models.core.cautions import target_variances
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
    """Each task's training and test rows, numbered within the task. A task with no training rows is a new task.

    Rows whose weight is zero are in neither part.
    """

    train: tuple[Array, ...]
    test: tuple[Array, ...]


def make_folds(sample: Sample, cv: Any, seed: int, groups: Any = None) -> list[Fold]:
    """Folds from a count, "leave-one-task-out", a scikit-learn splitter, or (train, test) pairs of row numbers."""
    folds = [_weighty(fold, sample.tasks) for fold in _folds(sample, cv, seed, groups)]
    if not (usable := [fold for fold in folds if any(map(len, fold.train)) and any(map(len, fold.test))]):
        raise InputError("No fold has both training and test rows that are not masked or of zero weight.")
    return usable


def _folds(sample: Sample, cv: Any, seed: int, groups: Any) -> list[Fold]:
    if groups is not None and not hasattr(cv, "split"):
        raise InputError("groups needs a splitter that uses it, such as cv=GroupKFold(5).")
    if isinstance(cv, str):
        if cv != LEAVE_ONE_TASK_OUT:
            raise unknown("cv", cv, [LEAVE_ONE_TASK_OUT, "a number of folds", "a scikit-learn splitter"])
        if sample.sites is None or len(sample.sites) < 2:
            raise InputError("Leaving one task out needs task labels, and at least two tasks with rows of their own.")
        return _marked(sample, sample.site_codes(), len(sample.sites))
    if cv is None or isinstance(cv, Real):
        return _within_tasks(sample, whole_number("cv", cv, minimum=2), np.random.default_rng(seed))
    refuse_masked("groups", groups)
    return _from_splitter(sample, cv, as_pandas(groups))


def fold_errors(tasks: Tasks, fold: Fold, fitter: Fitter, weights: Array, new_task: str = "average") -> Array:
    """For each model fitted to the fold's training rows, the mean over tasks of ``weights`` times the test MSE.

    Sample weights make that a weighted mean within each task.
    """
    trained = {k: i for i, k in enumerate(k for k, rows in enumerate(fold.train) if len(rows))}
    tested = [k for k, rows in enumerate(fold.test) if len(rows)]
    train, test = _subset(tasks, fold.train), _subset(tasks, fold.test)
    errors = []
    for coef, intercept in fitter(train):
        new = None if trained.keys() >= set(tested) else blend(new_task, train, coef, intercept)
        total = 0.0
        for k, X, y, own in zip(tested, test.X, test.y, test.weights or [None] * len(tested), strict=True):
            row, offset = new[1:] if new and k not in trained else (coef[trained[k]], intercept[trained[k]])
            used = row.nonzero()[0]
            residual = y - offset - X[:, used] @ row[used]
            total += weights[k] * (residual @ residual / len(y) if own is None else own @ residual**2 / own.sum())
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
    return np.array([1 / variance if scaled and variance else 1.0 for variance in target_variances(tasks)])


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


def _marked(sample: Sample, marks: Array, count: int) -> list[Fold]:
    """Fold f tests the table's rows that are marked f, in every task that has them."""
    by_task = [marks[own] for own in sample.places]
    return [
        Fold(tuple(np.flatnonzero(m != f) for m in by_task), tuple(np.flatnonzero(m == f) for m in by_task))
        for f in range(count)
    ]


def _within_tasks(sample: Sample, count: int, rng: np.random.Generator) -> list[Fold]:
    """Deal each site's shuffled rows round the folds, going on where the last one stopped. A lone row only trains."""
    counted = np.full(sample.n_rows, sample.tasks.weights is None)
    for own, weights in zip(sample.places, sample.tasks.weights or (), strict=False):
        counted[own[weights > 0]] = True
    sites = [rows[counted[rows]] for rows in sample.sites or [np.arange(sample.n_rows)]]
    marks, dealt = np.full(sample.n_rows, -1), 0
    for rows in (rows for rows in sites if len(rows) > 1):
        marks[rows] = (dealt + rng.permutation(len(rows))) % count
        dealt += len(rows)
    if dealt < count:
        raise InputError(
            f"cv={count} folds need as many rows to test on, but the largest task has n_samples={max(map(len, sites))}."
        )
    return _marked(sample, marks, count)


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
        return tuple(np.searchsorted(own, at[np.isin(at, own)]) for own in sample.places)

    return [Fold(by_task(train), by_task(test)) for train, test in splits]
