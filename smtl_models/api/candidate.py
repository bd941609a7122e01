"""Coefficients from outside, checked against a problem: warm starts and candidates for a certificate."""

from typing import Any

import numpy as np

from smtl_models.core.errors import InputError, listing
from smtl_models.core.frames import as_pandas
from smtl_models.core.labels import TaskIndex, row_labels
from smtl_models.core.objective import objective
from smtl_models.core.problem import Problem
from smtl_models.core.refit import Solution
from smtl_models.core.result import Result
from smtl_models.core.tasks import Tasks, default_feature_names
from smtl_models.core.validate import Array, float_array
from smtl_models.heuristics.starts import strongest

BOX_TOLERANCE = 1e-9  # relative; covers the rounding in a change of units


def feasible_candidate(problem: Problem, coef: Any, support: Any = None) -> Solution:
    """The candidate as it is, with its own objective. Raises InputError if it breaks a constraint."""
    beta, chosen = _read(problem, coef, support)
    names, features = problem.tasks.task_names, problem.tasks.feature_names
    for k, j in np.argwhere((beta != 0) & ~chosen)[:1]:
        raise InputError(f"Task {names[k]!r} has a nonzero coefficient off the support, on feature {features[j]!r}.")
    for k in np.flatnonzero(chosen.sum(axis=1) > problem.s)[:1]:
        raise InputError(f"Task {names[k]!r} uses {chosen[k].sum()} features, more than s = {problem.s}.")
    if problem.common_support:
        used = np.logical_or.accumulate(chosen)
        for k in np.flatnonzero(used.sum(axis=1) > problem.s)[:1]:
            raise InputError(
                f"Task {names[k]!r} brings the common support to {used[k].sum()} features, more than s = {problem.s}."
            )
        chosen = np.tile(used[-1], (len(chosen), 1))
    if problem.big_m is not None:
        for k, j in np.argwhere(np.abs(beta) > problem.big_m * (1 + BOX_TOLERANCE))[:1]:
            raise InputError(
                f"Task {names[k]!r} has the coefficient {beta[k, j]:.10g} on feature {features[j]!r}, "
                f"outside the box big_m = {problem.big_m:g}."
            )
        beta = np.clip(beta, -problem.big_m, problem.big_m)
    return Solution(beta, chosen, objective(problem, beta, chosen))


def warm_support(problem: Problem, warm_start: Any) -> Array:
    """A feasible support near a Result, coefficients or a support: the s features that matter most in each task."""
    return strongest(problem, *_read(problem, warm_start, None))


def _read(problem: Problem, coef: Any, support: Any) -> tuple[Array, Array]:
    """Working coefficients and the support, each (K, p)."""
    if isinstance(coef, Result):
        frame = coef.to_frame()
        if support is None:
            support = type(frame)(coef.support, index=frame.index, columns=frame.columns)
        coef = frame
    values = _matrix(problem, "coef", coef)
    if support is None:
        return problem.data.to_working(values), values != 0
    marks = _matrix(problem, "support", support, one_row=True)
    if not np.isin(marks, (0, 1)).all():
        raise InputError("support must hold only True and False (or 1 and 0).")
    return problem.data.to_working(values), marks != 0


def _matrix(problem: Problem, name: str, given: Any, one_row: bool = False) -> Array:
    """A (K, p) array. A frame is matched by its labels, and features that it leaves out are zero."""
    K, p = problem.shape
    given = _labelled(name, given, problem.tasks)
    values = np.atleast_2d(float_array(name, given, (1, 2)))
    if hasattr(given, "columns"):
        rows = _positions(name, "task", given.index, problem.tasks.task_names)
        columns = _positions(name, "feature", given.columns, problem.tasks.feature_names)
        if one_row and len(values) == 1:
            rows = np.arange(K)
        if missing := [label for k, label in enumerate(problem.tasks.task_names) if k not in rows]:
            raise InputError(f"{name} has no row for task {listing(missing)}.")
        matrix = np.zeros((K, p))
        matrix[np.ix_(rows, columns)] = values
        return matrix
    if values.shape != (K, p) and not (one_row and values.shape == (1, p)):
        raise InputError(f"{name} must have shape ({K}, {p}), tasks by features, got {values.shape}.")
    return np.broadcast_to(values, (K, p))


def _labelled(name: str, given: Any, tasks: Tasks) -> Any:
    """A frame or series as a DataFrame with the tasks in its index. Arrays are returned as they are.

    Arrow and polars have no index, so the tasks may be named in a column; without one, their rows are in order.
    """
    frame = as_pandas(given)
    if not hasattr(frame, "iloc"):
        return frame
    has_index = frame is given
    if frame.ndim == 1:
        return frame.to_frame(tasks.task_names[0]).T if has_index else frame.to_numpy()
    features = set(tasks.feature_names)
    for j, (heading, dtype) in enumerate(frame.dtypes.items()):
        is_text = dtype.kind == "O" and all(isinstance(cell, str) for cell in frame.iloc[:, j])
        if str(heading) not in features and (heading in ("task", tasks.task_column) or is_text):
            labels = row_labels(frame.iloc[:, j], len(frame), f"The column {str(heading)!r} of {name}")
            return frame.iloc[:, np.arange(frame.shape[1]) != j].set_axis(labels)
    in_order = not has_index and frame.index.names == [None] and len(frame) == tasks.n_tasks
    return frame.set_axis(list(tasks.task_names)) if in_order else frame


def _positions(name: str, kind: str, labels: Any, known: tuple[str, ...]) -> Array:
    """Where each label stands among the known names; in order, if either side has only default names."""
    text, found = tuple(map(str, labels)), list(map(TaskIndex(known).find, labels))
    matched = [at for at in found if at is not None]
    if len(set(text)) < len(text) or len(set(matched)) < len(matched):
        raise InputError(f"{name} repeats a {kind} name.")
    if len(matched) == len(found):
        return np.array(matched, dtype=int)
    defaults = (tuple(map(str, range(len(known)))), default_feature_names(len(known)))
    unnamed = known in defaults and matched == sorted(matched)  # shuffled names are meant as names
    if len(text) == len(known) and (text in defaults or unnamed or (kind == "task" and len(known) == 1)):
        return np.arange(len(known))
    strangers = [label for label, at in zip(text, found, strict=True) if at is None]
    raise InputError(f"{name} names the unknown {kind} {listing(strangers)}; the problem has {listing(known)}.")
