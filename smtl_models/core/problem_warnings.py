"""Signs that a legal problem will give a misleading answer. A row whose weight is zero counts for nothing here."""

from collections.abc import Iterator

import numpy as np

from smtl_models.core.errors import listing
from smtl_models.core.problem import Problem
from smtl_models.core.tasks import Tasks, missing_codes
from smtl_models.core.validate import Array

VARIANCE_RATIO = 100.0
SAME = 1e-12  # 1 - correlation^2 below which a feature is the target in other units
FEWEST_ROWS_OF_CLASSES = 10  # fewer may well have only two values by chance


def cautions(problem: Problem) -> list[str]:
    """A sentence for each sign found."""
    checks = (_unequal_scales, _copies, _too_few_rows, _classes)
    return [*(caution for check in checks for caution in check(problem)), *missing_codes(problem.tasks)]


def target_variances(tasks: Tasks) -> Array:
    """(K,): the weighted variance of each y, which is exactly zero for a constant."""
    y, weights, task, starts = _stacked_targets(tasks)
    totals = np.add.reduceat(weights, starts)
    mean = np.add.reduceat(weights * y, starts) / totals
    variances = np.add.reduceat(weights * (y - mean[task]) ** 2, starts) / totals
    return np.where(np.maximum.reduceat(y, starts) > np.minimum.reduceat(y, starts), variances, 0.0)


def _stacked_targets(tasks: Tasks) -> tuple[Array, Array, Array, Array]:
    """The targets that count, one task after another; their weights and tasks; and where each task begins."""
    y, task = np.concatenate(tasks.y), np.repeat(np.arange(tasks.n_tasks), tasks.n_samples)
    weights = np.ones(len(y)) if tasks.weights is None else np.concatenate(tasks.weights)
    counted = weights > 0
    return y[counted], weights[counted], task[counted], np.searchsorted(task[counted], np.arange(tasks.n_tasks))


def _free_rows(problem: Problem) -> Array:
    """(K,): the rows that count, less one for each adjusted feature."""
    return np.bincount(_stacked_targets(problem.tasks)[2]) - problem.rules.adjusted.sum()


def _unequal_scales(problem: Problem) -> Iterator[str]:
    """What the adjusted features explain is no part of the objective."""
    names, adjusted = problem.tasks.task_names, problem.rules.adjusted.any()
    variances = problem.data.yy if adjusted else target_variances(problem.tasks)
    high, low = variances.argmax(), np.where(variances > 0, variances, np.inf).argmin()
    if not problem.standardize and variances[high] > VARIANCE_RATIO * variances[low]:
        yield (
            f"The target's variance in task {names[high]!r} is {variances[high] / variances[low]:.3g} times that in "
            f"task {names[low]!r}{', after adjusting' if adjusted else ''}, so the larger one rules the objective. "
            "Consider standardize=True (--standardize)."
        )


def _copies(problem: Problem) -> Iterator[str]:
    tasks, data, adjusted = problem.tasks, problem.data, problem.rules.adjusted.any()
    roomy = _free_rows(problem) > 2  # any feature fits two points
    copies = (data.xy**2 > (1 - SAME) * data.xx * data.yy[:, None]) & roomy[:, None] & ~problem.rules.excluded
    for k, j in np.argwhere(copies)[:1]:
        yield (
            f"The feature {tasks.feature_names[j]!r} equals the target of task {tasks.task_names[k]!r}, up to scale "
            f"and shift{' and the adjusted features' if adjusted else ''}. Leave it out with ignore= (--ignore)."
        )
    if adjusted and (explained := np.flatnonzero(roomy & (data.yy == 0) & (target_variances(tasks) > 0))).size:
        yield (
            f"The adjusted features fit the target of task {listing(tasks.task_names[k] for k in explained)} exactly, "
            "so nothing is left for the others to explain."
        )


def _too_few_rows(problem: Problem) -> Iterator[str]:
    adjusted = int(problem.rules.adjusted.sum())
    if short := [name for name, n in zip(problem.tasks.task_names, _free_rows(problem), strict=True) if problem.s >= n]:
        yield (
            f"s = {problem.s}{f', with the {adjusted} adjusted for,' if adjusted else ''} is at or above the number of "
            f"rows of task {listing(short)}, where almost any features fit exactly."
        )


def _classes(problem: Problem) -> Iterator[str]:
    found: dict[tuple[float, float], list[str]] = {}
    y, _, task, starts = _stacked_targets(problem.tasks)
    lows, highs, rows = np.minimum.reduceat(y, starts), np.maximum.reduceat(y, starts), np.bincount(task)
    two_values = (lows < highs) & np.logical_and.reduceat((y == lows[task]) | (y == highs[task]), starts)
    telling = ((lows == 0) & (highs == 1)) | (rows >= FEWEST_ROWS_OF_CLASSES)
    for k in np.flatnonzero(two_values & telling & (rows > 2)):
        found.setdefault((lows[k], highs[k]), []).append(problem.tasks.task_names[k])
    for (low, high), names in found.items():
        yield (
            f"The target of task {listing(names)} is binary ({low:g}/{high:g}), but the loss is squared error: "
            "this is no logistic regression, and its predictions are not probabilities."
        )
