"""Holding each bound against every solution of the same instance."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

from smtl_models.api.comparison.row import Row
from smtl_models.core.objective import rounding
from smtl_models.core.problem import Problem
from smtl_models.core.run_table import CONFLICT
from smtl_models.solvers.search import BOUND_TOLERANCE


def new_conflicts(rows: Sequence[Row], witnesses: Iterable[Row], problem: Problem) -> list[Row]:
    """Those of one instance's rows whose bound is above a solution among them or the ``witnesses``, marked so."""
    solutions = sorted((row for row in (*rows, *witnesses) if row.objective is not None), key=_worth)
    marked = []
    for row in rows:
        bound = row.claim if row.lower_bound is None else row.lower_bound
        if bound is None or row.status == CONFLICT:
            continue
        best = next((other for other in solutions if other is not row and _is_covered(other, row)), None)
        if best is not None and math.isfinite(value := _worth(best)) and exceeds(bound, value, problem):
            # Only a registered formulation has a witness, and its bound may be right for its own model.
            verdict = "that bound is wrong" if row.witness is None else "it is no bound on the Problem"
            sentence = (
                f"CONFLICT: the lower bound {bound:.9g} of {row.label} exceeds the objective {value:.9g} of "
                f"{best.label}, so {verdict}. Do not trust it."
            )
            marked.append(replace(row, status=CONFLICT, reason=sentence))
    return marked


def _worth(row: Row) -> float:
    return next((value for value in (row.witness, row.objective) if value is not None), math.inf)


def _is_covered(solution: Row, bound: Row) -> bool:
    """A bound under an assumed box speaks only of solutions inside that box."""
    return bound.assumed_big_m is None or (solution.largest is not None and solution.largest <= bound.assumed_big_m)


def exceeds(number: float, value: float, problem: Problem, slack: float = 0.0) -> bool:
    """Whether a number is above an objective value by more than tolerances and a relative ``slack`` explain."""
    return number > value + (BOUND_TOLERANCE + slack) * abs(value) + rounding(problem, value)
