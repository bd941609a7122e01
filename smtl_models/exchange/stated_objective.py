"""Whether the objective that a solution file states is the problem's at that solution, and if not, why."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from smtl_models.core.errors import InputError
from smtl_models.core.objective import objective
from smtl_models.core.problem import Problem
from smtl_models.core.refit import refit
from smtl_models.core.validate import Array
from smtl_models.exchange.solution_layouts import Listing
from smtl_models.formulations.spec import FormulationSpec

SOLVER_GAP = 1e-4  # relative: the solvers' default, within which an "optimal" solution may have loose variables
FEASIBLE = 1e-6  # the solvers' default tolerance on a constraint
OTHER_PROBLEM = "the model was edited, or was exported with other data or settings"
CBC_MISREADS = "CBC wrote this file, and it misreads quadratic models. Give it 'oa_master', or use another solver."


def disagreement(problem: Problem, found: Listing, beta: Array, z: Array) -> str | None:
    """What is amiss with the stated objective. ``beta`` and ``z`` (K, p) are the file's; a master's beta is refitted.

    None if the file states no objective, or the problem's with or without the model's constant.
    """
    if not np.isfinite(found.objective) or _agrees(problem, found, beta, z):
        return None
    if any(_agrees(problem, found, beta, z, dropped) for dropped in _constants(problem, found)):
        return None
    value = objective(problem, beta, z > 0.5)
    return (
        f"states the objective {found.objective:.7g}, but its {'solution' if found.has_beta else 'support'} has "
        f"{value:.7g} in this problem. {_cause(problem, found, beta, z, value)}"
    )


def _cause(problem: Problem, found: Listing, beta: Array, z: Array, value: float) -> str:
    for setting, other in _with_one_setting_changed(problem):
        if _agrees(other, found, beta if found.has_beta else refit(other, z > 0.5).beta, z):
            units = found.has_beta and other.standardize != problem.standardize
            return (
                f"The stated value is that of the problem with {setting}"
                f"{', so the coefficients are in other units' * units}. Use the settings that you exported with."
            )
    if found.by_cbc and found.has_beta:
        return f"{CBC_MISREADS} If the model was linear, its objective is not this problem's."
    if found.objective > value:
        return f"Either the solver stopped early, with auxiliary variables still loose, or {OTHER_PROBLEM}."
    if found.has_beta:
        return f"Either the solver's tolerances are too coarse for the scale of the data, or {OTHER_PROBLEM}."
    return (
        "Either the master has no cut at this support, and is only a relaxation there (finish=True adds the cuts that "
        f"prove the optimum), or {OTHER_PROBLEM}."
    )


def _agrees(problem: Problem, found: Listing, beta: Array, z: Array, dropped: float = 0.0) -> bool:
    value = objective(problem, beta, z > 0.5)
    return abs(found.objective + dropped - value) <= _allowance(problem, found, beta, z, value)


def _allowance(problem: Problem, found: Listing, beta: Array, z: Array, value: float) -> float:
    """How far printed digits and a solver's tolerances can move the objective.

    Apart from Zbar it is a squared norm |A beta - b|^2, so a shift of length r within the norm moves it by at most
    2 r sqrt(value) + r^2. The last printed digit of beta makes such a shift, and so does slack in the residuals' rows.
    """
    (K, p), data = problem.shape, problem.data
    error = np.abs(beta) * 5 * 10.0**-found.digits * found.has_beta
    squared = np.sum((np.sqrt(data.xx) * error).sum(axis=1) ** 2) + (problem.alpha + problem.lam) * np.sum(error**2)
    shift = np.sqrt(squared) + FEASIBLE * np.sqrt(K)
    auxiliary = FEASIBLE * (data.empty + K + (problem.alpha + problem.delta) * K * p)
    fractions = 2 * problem.delta * np.abs(z - (z > 0.5)).sum()
    return float(SOLVER_GAP * value + shift * (2 * np.sqrt(value) + shift) + auxiliary + fractions)


def _constants(problem: Problem, found: Listing) -> Iterator[float]:
    """The constants of the "gram" and "qr" losses, which a solver may leave out of the value that it reports."""
    if found.has_beta:
        yield problem.data.empty
        spec = FormulationSpec(problem, "big_m", "qr", "quadratic", relax=False)
        yield sum(spec.residuals(k)[2] for k in range(problem.shape[0]))


def _with_one_setting_changed(problem: Problem) -> Iterator[tuple[str, Problem]]:
    """The problems that a forgotten or an added flag would give."""
    changes = [(name, not getattr(problem, name)) for name in ("standardize", "fit_intercept")]
    for name, value in [*changes, *((name, 0) for name in ("alpha", "lam", "delta") if getattr(problem, name))]:
        with suppress(InputError):
            yield f"{name}={value}", replace(problem, **{name: value})  # type: ignore[arg-type]
