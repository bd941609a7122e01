"""Coefficients from outside, checked against a problem: warm starts and candidates for a certificate."""

import os
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from smtl_models.core.errors import InputError, listing
from smtl_models.core.files import PathLike
from smtl_models.core.frames import as_pandas
from smtl_models.core.objective import safe_objective
from smtl_models.core.problem import Problem
from smtl_models.core.refit import Solution
from smtl_models.core.result import Result
from smtl_models.core.tables.design import default_feature_names
from smtl_models.core.tables.labels import TaskIndex, row_labels
from smtl_models.core.tasks import Tasks
from smtl_models.core.validate import Array, float_array
from smtl_models.heuristics.starts import strongest

if TYPE_CHECKING:
    from smtl_models.data.tabular.source import Reading

BOX_TOLERANCE = 1e-9  # relative; covers the rounding in a change of units
SIGN_TOLERANCE = 1e-9  # of the target's length: a term of the wrong sign this small is a solver's rounded zero


def feasible_candidate(problem: Problem, coef: Any, support: Any = None) -> Solution:
    """The candidate as it is, with a safe upper bound on its objective. Raises InputError if it breaks a constraint.

    Adjusted features get their best coefficients, like the intercept. A required feature is selected even if its
    coefficient is zero, unless ``support`` says that it is not.
    """
    given, chosen = _read(problem, coef, support)
    beta = unchecked = problem.data.to_working(given)
    names, features, rules = problem.tasks.task_names, problem.tasks.feature_names, problem.rules
    for k, j in np.argwhere((beta != 0) & ~chosen)[:1]:
        raise InputError(f"Task {names[k]!r} has a nonzero coefficient off the support, on feature {features[j]!r}.")
    for k, j in np.argwhere(chosen & rules.excluded)[:1]:
        raise InputError(f"Task {names[k]!r} uses the feature {features[j]!r}, which is excluded.")
    unused = rules.required & ~chosen
    for k, j in np.argwhere(unused)[:1] if support is not None else ():
        raise InputError(f"The support of task {names[k]!r} lacks the feature {features[j]!r}, which is required.")
    chosen, beta = chosen | rules.required, _with_signs_checked(problem, beta)

    def too_many(count: int, added: Array) -> str:
        required = listing(features[j] for j in np.flatnonzero(added))
        return (
            f"{count} features, more than s = {problem.s}{f', counting the required {required}' if required else ''}."
        )

    for k in np.flatnonzero(chosen.sum(axis=1) > problem.s)[:1]:
        raise InputError(f"Task {names[k]!r} uses {too_many(chosen[k].sum(), unused[k])}")
    if problem.common_support:
        used = np.logical_or.accumulate(chosen)
        for k in np.flatnonzero(used.sum(axis=1) > problem.s)[:1]:
            count = too_many(used[k].sum(), np.all(unused, axis=0))
            raise InputError(f"Task {names[k]!r} brings the common support to {count}")
        chosen = np.tile(used[-1], (len(chosen), 1))
    if problem.big_m is not None:
        for k, j in np.argwhere(np.abs(beta) > problem.big_m * (1 + BOX_TOLERANCE))[:1]:
            raise InputError(
                f"Task {names[k]!r} has the coefficient {beta[k, j]:.10g} on feature {features[j]!r}, "
                f"outside the box big_m = {problem.big_m:g}."
            )
        beta = np.clip(beta, -problem.big_m, problem.big_m)
    with np.errstate(over="ignore", invalid="ignore"):
        value = safe_objective(problem, beta, chosen, np.where(beta == unchecked, given, problem.data.to_user(beta)[0]))
    if not np.isfinite(value):
        raise InputError("The candidate's objective overflows: its coefficients or the penalties are too large.")
    return Solution(beta, chosen, value)


def warm_support(problem: Problem, warm_start: Any) -> Array:
    """A feasible support near a Result, coefficients or a support: the s features that matter most in each task."""
    coef, support = _read(problem, warm_start, None)
    return strongest(problem, problem.data.to_working(coef), support)


def read_candidate(path: PathLike, problem: Problem, reading: "Reading | None" = None) -> tuple[Any, Any]:
    """A file's coefficients, and the support if it states that apart from them.

    ``reading`` describes the data, so it applies here only if this file does not explain itself.
    """
    from smtl_models.data.coefficients import read_coefficients
    from smtl_models.data.tabular.source import Reading
    from smtl_models.exchange.solution_file import read_solution

    if (suffix := Path(path).suffix.lower()) == ".json":
        return Result.load(path), None
    if suffix == ".sol":
        return read_solution(problem, path)
    try:
        return read_coefficients(path, problem, Reading()), None
    except InputError:
        if reading is not None:
            with suppress(InputError):
                return read_coefficients(path, problem, reading), None
        raise


def _with_signs_checked(problem: Problem, beta: Array) -> Array:
    data, sign = problem.data, problem.rules.sign
    wrong = beta * sign < 0
    rounded = (data.xx > 0) & (np.abs(beta) * np.sqrt(data.xx) <= SIGN_TOLERANCE * np.sqrt(data.yy)[:, None])
    for k, j in np.argwhere(wrong & ~rounded)[:1]:
        raise InputError(
            f"Task {problem.tasks.task_names[k]!r} has the coefficient {data.to_user(beta)[0][k, j]:.6g} on feature "
            f"{problem.tasks.feature_names[j]!r}, which must be {'positive' if sign[j] > 0 else 'negative'} or zero."
        )
    return np.where(wrong, 0.0, beta)


def _read(problem: Problem, coef: Any, support: Any) -> tuple[Array, Array]:
    """The coefficients in the user's units, and the support without the adjusted features; each (K, p)."""
    if isinstance(coef, str | os.PathLike):
        coef, stated = read_candidate(coef, problem)
        support = stated if support is None else support
    if hasattr(type(coef), "get_params"):
        if not hasattr(coef, "result_"):
            raise InputError(
                f"This {type(coef).__name__} is not a fitted estimator of this package: it has no result_. "
                "Pass its coefficients, such as coef_."
            )
        coef = coef.result_
    if support is not None:
        support = _tasks_by_features("support", support, problem)
    if isinstance(coef, Result):
        frame = coef.to_frame()
        if support is None:
            support = type(frame)(coef.support, index=frame.index, columns=frame.columns)
        coef = frame
    else:
        coef = _tasks_by_features("coef", coef, problem)
    values = _matrix(problem, "coef", coef)
    marks = values != 0 if support is None else _matrix(problem, "support", support, one_row=True)
    if not np.isin(marks, (0, 1)).all():
        raise InputError("support must hold only True and False (or 1 and 0).")
    return values, (marks != 0) & ~problem.rules.adjusted


def _matrix(problem: Problem, name: str, given: Any, one_row: bool = False) -> Array:
    """A (K, p) array. A frame is matched by its labels, and features that it leaves out are zero."""
    K, p = problem.shape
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


def _tasks_by_features(name: str, given: Any, problem: Problem) -> Any:
    """A frame in any layout that a file of coefficients may have, as one with a row for each task."""
    labelled = _labelled(name, given, problem.tasks)
    if not hasattr(labelled, "columns"):
        return labelled
    from smtl_models.data.coefficients import frame_coefficients, in_other_layout

    frame = as_pandas(given)
    if frame.ndim == 1:
        frame = frame.to_frame("coef") if frame.index.nlevels > 1 else labelled
    is_other = frame.index.nlevels > 1 or in_other_layout(labelled, problem.tasks)
    return frame_coefficients(name, frame, problem) if is_other else labelled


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
