"""Coefficients from outside, checked against a problem: warm starts and candidates for a certificate."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from smtl_models.api.estimators import chosen_by_search, estimator_coefficients, is_estimator
from smtl_models.api.matrices import as_matrix, is_mask, is_names, named_support, tasks_by_features
from smtl_models.core.errors import InputError, listing
from smtl_models.core.files import PathLike
from smtl_models.core.objective import safe_objective
from smtl_models.core.problem import Problem
from smtl_models.core.refit import Solution, refit
from smtl_models.core.result import Result
from smtl_models.core.validate import Array
from smtl_models.heuristics.starts import strongest

if TYPE_CHECKING:
    from smtl_models.data.tabular.source import Reading

BOX_TOLERANCE = 1e-9  # relative; covers the rounding in a change of units
SIGN_TOLERANCE = 1e-9  # of the target's length: a term of the wrong sign this small is a solver's rounded zero


@dataclass
class Scores:
    """What is known of a feasible ``candidate``: whether the bound on the optimum speaks of it (``covered``), and an
    upper and a lower bound on the best value with its support (``refitted`` and ``of_support``).
    """

    candidate: Solution
    covered: bool
    refitted: float | None = None
    of_support: float = 0.0


def bare_support(coef: Any, support: Any) -> Any:
    """The support, if the candidate is one with no coefficients; otherwise None."""
    if coef is None and support is None:
        raise InputError("There is no candidate: give coef, or support alone.")
    if coef is None:
        return support
    if support is not None or is_estimator(coef):
        return None
    listed = isinstance(coef, list | tuple) and any(map(is_estimator, coef))
    return coef if not listed and (is_mask(coef) or (is_names(coef) and len(coef))) else None


def scored_candidate(problem: Problem, coef: Any, support: Any = None) -> Solution:
    """`feasible_candidate`, or for a bare support, its best coefficients."""
    if (bare := bare_support(coef, support)) is None:
        return feasible_candidate(problem, coef, support)
    return refit(problem, feasible_candidate(problem, np.zeros(problem.shape), bare).support)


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
    if is_estimator(coef):
        coef = chosen_by_search(coef)
        coef = coef.result_ if hasattr(coef, "result_") else estimator_coefficients(coef, problem)
    elif isinstance(coef, list | tuple) and any(map(is_estimator, coef)):
        coef = estimator_coefficients(coef, problem)
    if support is not None:
        support = tasks_by_features("support", named_support(support, problem), problem)
    if isinstance(coef, Result):
        frame = coef.to_frame()
        if support is None:
            support = type(frame)(coef.support, index=frame.index, columns=frame.columns)
        coef = frame
    else:
        coef = tasks_by_features("coef", coef, problem)
    values = as_matrix(problem, "coef", coef)
    marks = values != 0 if support is None else as_matrix(problem, "support", support, one_row=True)
    if not np.isin(marks, (0, 1)).all():
        raise InputError("support must hold only True and False (or 1 and 0).")
    return values, (marks != 0) & ~problem.rules.adjusted
