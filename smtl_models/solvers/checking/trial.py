"""One problem: the model's optimum beside that of an exhaustive search, and what a difference shows."""

import math
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from smtl_models.core.errors import InputError, SolverError
from smtl_models.core.problem import Problem
from smtl_models.core.refit import Solution
from smtl_models.core.validate import Array
from smtl_models.exchange.origin import attach_model, compile_model, is_model
from smtl_models.solvers.checking.reference import Objective, Reference, reference_of
from smtl_models.solvers.checking.tree import ModelOptimum, UnsolvedError, optimum_of

Verdict = Literal["cuts_off", "error", "relaxation", "wrong_solution", "exact", "declined"]
WORST_FIRST: tuple[Verdict, ...] = ("cuts_off", "error", "relaxation", "wrong_solution", "exact", "declined")
TOLERANCE = 1e-4  # relative: values this near are equal, as they are for `solve` by default
LEAK = 1e-3  # of the largest coefficient, or of 1 for z: less than this is Clarabel's error
PACKAGE = Path(__file__).parents[2]


@dataclass(frozen=True, eq=False)
class Trial:
    """The problem's ``optimum``, the model's ``value`` (infinite if it is infeasible), and the ``reason`` in words."""

    problem: Problem
    verdict: Verdict
    reason: str = ""
    optimum: Solution | None = None
    value: float = math.nan
    point: ModelOptimum | None = None
    error: Exception | None = None
    difference: float = 0.0  # of the value from the optimum, as a share of it; 0 if there is no value

    @property
    def faulty(self) -> bool:
        return self.verdict not in ("exact", "declined")


def run_trial(build: Callable[[Problem], Any], problem: Problem, objective: Objective | None = None) -> Trial:
    """Whatever the user's function raises is the trial's outcome, as is a refusal of their model."""
    try:
        model = build(problem)
    except Exception as error:
        return Trial(problem, "declined" if _declines(error) else "error", _explained(error), error=error)
    try:
        reference = reference_of(problem, objective)
    except UnsolvedError as error:
        return Trial(problem, "error", str(error), error=error)
    optimum = reference.optimum
    try:
        if not is_model(model):
            raise InputError(f"A formulation must return a Pyomo or CVXPY model, got {type(model).__name__}.")
        point = optimum_of(compile_model(attach_model(model, problem)).matrix, problem, optimum)
    except (InputError, SolverError) as error:
        return Trial(problem, "error", _explained(error), optimum, error=error)
    if point is None:
        reason = "No solution meets the model's constraints."
        return Trial(problem, "cuts_off", reason, optimum, math.inf, difference=math.inf)
    try:
        verdict, reason = _judged(problem, reference, point)
    except UnsolvedError as error:
        return Trial(problem, "error", str(error), optimum, error=error)
    difference = abs(point.value - optimum.objective) / reference.size
    return Trial(problem, verdict, reason, optimum, point.value, point, difference=difference)


def _judged(problem: Problem, reference: Reference, point: ModelOptimum) -> tuple[Verdict, str]:
    tolerance, excess = TOLERANCE * reference.size, point.value - reference.optimum.objective
    flaw = _broken_constraint(problem, point) or _mispriced(problem, reference, point, tolerance)
    if excess > tolerance:
        return "cuts_off", flaw or _shut_out(problem, reference.optimum, point)
    if excess < -tolerance:
        return "relaxation", flaw or "The model's value is below that of every solution of the problem."
    return ("wrong_solution", flaw) if flaw else ("exact", "")


def _broken_constraint(problem: Problem, point: ModelOptimum) -> str | None:
    """The first of the problem's constraints that the model's solution does not meet."""
    rules, z = problem.rules, point.z
    beta = np.zeros(z.shape) if point.beta is None else point.beta
    chosen, leak = z > 0.5, LEAK * max(np.abs(beta).max(), math.sqrt(problem.data.yy.sum()) * LEAK)
    breaches: dict[str, Array] = {
        "z{at} = {z:.4g}, which is neither 0 nor 1": np.abs(z - chosen) > LEAK,
        "beta{at} = {beta:.4g} although z{at} = 0": ~chosen & (np.abs(beta) > leak),
        "more than s = {s} features in task {k}": np.cumsum(chosen, axis=1) > problem.s,
        "different supports, although common_support is set": (chosen != chosen[0]) & problem.common_support,
        "z{at} = 0 for a required feature": rules.required & ~chosen,
        "z{at} = 1 for an excluded feature": rules.excluded & ~rules.adjusted & chosen,
        "beta{at} = {beta:.4g}, outside its sign or big_m": (beta < rules.lower - leak) | (beta > rules.upper + leak),
    }
    for words, where in breaches.items():
        for k, j in np.argwhere(where)[:1]:
            facts = {"at": f"[{k}, {j}]", "k": k, "s": problem.s, "z": z[k, j], "beta": beta[k, j]}
            return f"The model's solution has {words.format(**facts)}."
    return None


def _mispriced(problem: Problem, reference: Reference, point: ModelOptimum, tolerance: float) -> str | None:
    if point.beta is None:
        return None
    support = (point.z > 0.5) & ~problem.rules.adjusted
    if abs((true := reference.value(point.beta * support, support)) - point.value) <= tolerance:
        return None
    return (
        f"The model values its own solution at {point.value:.6g}, and the problem's objective there is {true:.6g}. "
        "So a term is missing or scaled wrongly, or beta is not the coefficients of problem.data. "
        "If the model has another loss on purpose, give that as objective=."
    )


def _shut_out(problem: Problem, optimum: Solution, point: ModelOptimum) -> str:
    """The model's solution is feasible and rightly priced, so something keeps it from the better one."""
    start = "The model prices its own solution rightly, so a constraint or a charge keeps it from the optimum."
    if (point.z > 0.5).sum() > optimum.support.sum():
        return f"{start} It uses more features than the optimum: s is a limit, not a count."
    largest = np.abs(optimum.beta).max()
    if point.beta is not None and (reached := np.abs(point.beta).max()) < (1 - LEAK) * largest:
        return f"{start} Its coefficients reach {reached:.4g}, and the optimum's {largest:.4g}: is M too small?"
    return start


def _declines(error: Exception) -> bool:
    """An InputError of `attach` is about the model that was built, so it is a fault and not a refusal."""
    functions = {frame.name for frame in traceback.extract_tb(error.__traceback__) if _is_ours(frame.filename)}
    return isinstance(error, InputError | NotImplementedError) and "attach" not in functions


def _explained(error: Exception) -> str:
    """The error, and the user's line that it came from."""
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if not _is_ours(frame.filename)]
    own = [frame for frame in frames if frame.filename == frames[0].filename]
    if _declines(error) or not own:
        return str(error) or type(error).__name__
    return f"{type(error).__name__} in {own[-1].name}, line {own[-1].lineno}: {error}"


def _is_ours(filename: str) -> bool:
    return Path(filename).is_relative_to(PACKAGE)
