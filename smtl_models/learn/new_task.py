"""Domain generalisation: one linear model for a task that was not in the training data."""

from dataclasses import replace

import numpy as np
from scipy.optimize import nnls

from smtl_models.core.errors import InputError, unknown
from smtl_models.core.new_task_model import NEW_TASK_RULES, NewTaskModel
from smtl_models.core.result import Result
from smtl_models.core.status import Status
from smtl_models.core.tasks import Tasks
from smtl_models.core.validate import Array

Blend = NewTaskModel  # as pickles from earlier releases name it


def check_rule(rule: str | None, tasks: Tasks) -> None:
    if rule is not None and rule not in NEW_TASK_RULES:
        raise unknown("new_task rule", rule, NEW_TASK_RULES)
    if rule is not None and tasks.layout.site is None:
        raise InputError("Predicting for a new task needs tasks with rows of their own: fit with task labels.")
    if rule is not None and tasks.pairs:
        raise InputError(
            "The model for a new task blends the others, so they must all have one target. Fit one target at a time."
        )


def with_new_task(result: Result, rule: str | None, tasks: Tasks) -> Result:
    """The result of a fit to these tasks, with the model for a new task if there is a rule for one."""
    return (
        result if rule is None else replace(result, new_task=fit_new_task(rule, tasks, result.coef, result.intercept))
    )


def fit_new_task(rule: str, tasks: Tasks, coef: Array, intercept: Array) -> NewTaskModel:
    """Combine the tasks' models f_k.

    "average" weights them equally. "stack" minimises |y - w0 - sum_k w_k f_k(X)|^2 over w >= 0 and a free w0, on the
    training rows of all tasks together, with their weights.
    """
    if rule == "average":
        return NewTaskModel(np.full(len(coef), 1 / len(coef)), coef.mean(axis=0), float(intercept.mean()), rule)
    used = np.flatnonzero(coef.any(axis=0))
    X, y = np.concatenate([X[:, used] for X in tasks.X]), np.concatenate(tasks.y)
    counts = _row_weights(tasks)
    centre, level, root = counts @ X / len(y), counts @ y / len(y), np.sqrt(counts)
    target = root * (y - level)
    size = np.sqrt(np.mean(target**2)) or 1.0
    fits = root[:, None] * ((X - centre) @ coef[:, used].T)
    weights = nnls(fits / size, target / size, maxiter=100 * len(coef))[0]
    blended = weights @ coef
    return NewTaskModel(weights, blended, float(level - centre @ blended[used]), rule)


def _row_weights(tasks: Tasks) -> Array:
    """Those of all rows together, with a mean of one."""
    weights = np.ones(sum(tasks.n_samples)) if tasks.weights is None else np.concatenate(tasks.weights)
    return weights / weights.mean()


def new_task_result(rule: str, tasks: Tasks, fitted: Result) -> Result:
    """The model for a new task as a Result with one task, "new". Its objective is its training mean squared error."""
    _, coef, intercept, _ = fit_new_task(rule, tasks, fitted.coef, fitted.intercept)
    residuals = np.concatenate([y - intercept - X @ coef for X, y in zip(tasks.X, tasks.y, strict=True)])
    return Result(
        coef=coef[None],
        intercept=np.array([intercept]),
        support=coef[None] != 0,
        objective=float(np.mean(_row_weights(tasks) * residuals**2)),
        lower_bound=None,
        gap=None,
        status=Status.FEASIBLE,
        assumed_big_m=None,
        solver=rule,
        runtime=fitted.runtime,
        history=(),
        feature_names=fitted.feature_names,
        task_names=("new",),
        notes=(f"A blend of {tasks.n_tasks} tasks' models. The objective is its mean squared error on their rows.",),
        factors=tasks.factors,
        weighted=tasks.weights is not None,
    )
