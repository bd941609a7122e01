"""Whether a solution of an edited model is what a Result says it is, and how it stands to the Problem."""

from dataclasses import dataclass

import numpy as np

from smtl_models.core.errors import SolverError
from smtl_models.core.objective import objective, rounding
from smtl_models.core.problem import Problem
from smtl_models.core.refit import Solution, refit
from smtl_models.core.validate import Array
from smtl_models.exchange.matrix import Matrix

EQUAL = 1e-6  # relative, between two objectives
APART = 1e-3


@dataclass(frozen=True, eq=False)
class ModelSolution(Solution):
    """A solution of an edited model, with the model's objective: all its variables ``x``, and their usual ``size``."""

    x: Array
    size: Array


class MeaningError(SolverError):
    """The model was solved, to this ``objective`` and ``lower_bound``, but its solution is no sparse regression."""

    def __init__(self, message: str, objective: float = np.nan, lower_bound: float = -np.inf) -> None:
        super().__init__(message)
        self.objective, self.lower_bound = objective, lower_bound


def check_meaning(problem: Problem, matrix: Matrix, point: ModelSolution, bound: float) -> None:
    """Refuse a solution unless z is binary, beta is zero where z is, and nothing shows beta to be in other units."""
    if reason := _lost_meaning(problem, matrix, point):
        raise MeaningError(
            f"{reason} So no Result can describe it. The model's variables hold the solution, whose objective is "
            f"{point.objective:.9g}.",
            point.objective,
            bound,
        )


def _lost_meaning(problem: Problem, matrix: Matrix, point: ModelSolution) -> str | None:
    z = point.x[matrix.z]
    for k, j in np.argwhere((z != 0) & (z != 1))[:1]:
        return f"In the model's solution z[{k}, {j}] is {z[k, j]:g}, which is not 0 or 1."
    for k, j in np.argwhere((point.beta != 0) & (z == 0))[:1]:
        return (
            f"In the model's solution beta[{k}, {j}] is {point.beta[k, j]:g} although its z is 0: "
            "nothing ties beta to z tightly enough."
        )
    plain = objective(problem, point.beta, point.support)
    if plain > point.objective + APART * abs(point.objective) + rounding(problem, plain):
        best = refit(problem, point.support).objective
        if abs(best - point.objective) <= EQUAL * best:
            return (
                f"The model's objective is that of the best fit on its support, but its beta gives {plain:.9g} on the "
                "data: beta has been rescaled or reordered, and is not in the units of problem.data."
            )
    return None


def broken_rules(problem: Problem, solution: Solution) -> list[str]:
    """What keeps this from being a solution of the Problem, with the first place of each."""
    rules, (beta, support), tasks = problem.rules, (solution.beta, solution.support), problem.tasks
    found = [
        f"task {tasks.task_names[k]!r} uses {support[k].sum()} features, more than s = {problem.s}"
        for k in np.flatnonzero(support.sum(axis=1) > problem.s)[:1]
    ]
    for wrong, what in (
        ((support != support[0]) & problem.common_support, "departs from the common support at"),
        (rules.required & ~support, "lacks the required feature"),
        (rules.excluded & support, "uses the excluded feature"),
        (beta * rules.sign < 0, "has the wrong sign on"),
        (np.abs(beta) > (problem.big_m or np.inf), "exceeds big_m on"),
    ):
        found += [f"task {tasks.task_names[k]!r} {what} {tasks.feature_names[j]!r}" for k, j in np.argwhere(wrong)[:1]]
    return found


def against_the_problem(problem: Problem, solution: Solution, known: Solution | None, gap: float) -> list[str]:
    """Notes on how the solution differs from the Problem's, of which the heuristic may have a ``known`` one."""
    plain, notes = objective(problem, solution.beta, solution.support), []
    if broken := broken_rules(problem, solution):
        notes.append(f"This is not a solution of the Problem: {'; '.join(broken)}.")
    elif abs(plain - solution.objective) > EQUAL * plain + rounding(problem, plain):
        notes.append(f"The Problem's own objective at this solution is {plain:.9g}.")
    if known is not None and plain - known.objective > max(gap, EQUAL) * plain + rounding(problem, plain):
        notes.append(
            f"The heuristic knows a better solution of the Problem, with the objective {known.objective:.9g} against "
            f"{plain:.9g}. The model may cut it off, for example by too small an M."
        )
    return notes
