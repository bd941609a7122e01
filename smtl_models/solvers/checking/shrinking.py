"""From a problem that shows a fault to one that still shows it, with nothing left that can be taken away."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from smtl_models.core.errors import InputError
from smtl_models.core.problem import Problem
from smtl_models.core.rules import RULES
from smtl_models.core.tasks import Tasks
from smtl_models.formulations.parts import on_tasks
from smtl_models.solvers.checking.trial import Trial

PLAIN = 0.01  # a relative difference that is not shrunk further, so that it stays far above any solver's gap
SPARE_ROWS = 2  # more than the features, so that the columns stay independent after centring
DEFAULTS: dict[str, Any] = dict.fromkeys(("big_m", *RULES)) | {"standardize": False, "fit_intercept": True}
DEFAULTS |= {"common_support": False, "delta": 0.0, "lam": 0.0, "alpha": 0.0}


def size(problem: Problem) -> tuple[bool, int, int]:
    """The order in which problems count as smaller. One with s above p says little, so it comes last."""
    K, p = problem.shape
    return problem.s > p, K * p, sum(problem.tasks.n_samples)


def shrunk(trial: Trial, run: Callable[[Problem], Trial]) -> Trial:
    """Take the first step that keeps the fault, until none does. Every step takes something away, so this ends."""
    needed = min(trial.difference / 2, PLAIN)
    while True:
        for smaller in map(run, _smaller(trial.problem)):
            same = smaller.verdict == trial.verdict and type(smaller.error) is type(trial.error)
            if same and smaller.difference >= needed:
                trial = smaller
                break
        else:
            return trial


def _smaller(problem: Problem) -> Iterator[Problem]:
    for step in _steps(problem):
        with suppress(InputError):  # say, fewer features than are required
            yield step()


def _steps(problem: Problem) -> Iterator[Callable[[], Problem]]:
    tasks, (K, p) = problem.tasks, problem.shape
    for k in reversed(range(K if K > 1 else 0)):
        yield partial(_without_task, problem, k)
    for j in reversed(range(p if p > 1 else 0)):
        yield partial(_without_feature, problem, j)
    if problem.s > 1:
        yield partial(replace, problem, s=problem.s - 1)
    for name, default in DEFAULTS.items():
        if getattr(problem, name) != default:
            yield partial(replace, problem, **{name: default})
    if tasks.weights is not None:
        yield partial(replace, problem, tasks=replace(tasks, weights=None))
    for k, n in enumerate(tasks.n_samples):
        for rows in sorted({p + SPARE_ROWS, n // 2, n - 1}):
            if p + SPARE_ROWS <= rows < n:
                yield partial(_with_first_rows, problem, k, rows)
    for decimals in (1, 2):
        if any((part != part.round(decimals)).any() for part in (*tasks.X, *tasks.y)):
            yield partial(_rounded, problem, decimals)


def _without_task(problem: Problem, k: int) -> Problem:
    return replace(on_tasks(problem, [h for h in range(problem.shape[0]) if h != k]), delta=problem.delta)


def _without_feature(problem: Problem, j: int) -> Problem:
    tasks, p = problem.tasks, problem.shape[1]
    names = tasks.feature_names[:j] + tasks.feature_names[j + 1 :]
    fewer = replace(tasks, X=tuple(np.delete(X, j, axis=1) for X in tasks.X), feature_names=names, factors=())
    return replace(problem, tasks=fewer, s=problem.s if problem.s != p else p - 1)


def _with_first_rows(problem: Problem, k: int, rows: int) -> Problem:
    def cut(parts: Any) -> Any:
        return parts and [part[:rows] if h == k else part for h, part in enumerate(parts)]

    return _with_data(problem, cut(problem.tasks.X), cut(problem.tasks.y), cut(problem.tasks.weights))


def _rounded(problem: Problem, decimals: int) -> Problem:
    X, y = ([part.round(decimals) for part in parts] for parts in (problem.tasks.X, problem.tasks.y))
    return _with_data(problem, X, y, problem.tasks.weights)


def _with_data(problem: Problem, X: Any, y: Any, weights: Any) -> Problem:
    old = problem.tasks
    tasks = Tasks.from_arrays(X, y, feature_names=old.feature_names, task_names=old.task_names, weights=weights)
    return replace(problem, tasks=replace(tasks, factors=old.factors))
