"""How far coefficients from anywhere are from the optimum."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from smtl_models.core.errors import InputError
from smtl_models.core.objective import relative_gap
from smtl_models.core.problem import Problem
from smtl_models.core.result import Result, Step
from smtl_models.core.summary import certificate_html, certificate_text
from smtl_models.solvers.candidate import feasible_candidate
from smtl_models.solvers.registry import get_solver
from smtl_models.solvers.search import Search
from smtl_models.solvers.solve import limits, run_solver


@dataclass(frozen=True, eq=False, repr=False)
class Certificate:
    """The candidate's own ``objective``, a ``lower_bound`` on the optimum, and the ``gap`` between them.

    ``is_optimal`` is True only if that gap is within the requested one and the bound assumes no box.
    ``best`` is the best solution found, which is never worse than the candidate.
    """

    objective: float
    lower_bound: float
    gap: float
    assumed_big_m: float | None
    is_optimal: bool
    best: Result

    def __repr__(self) -> str:
        return certificate_text(self)

    def _repr_html_(self) -> str:
        return certificate_html(self)


def certify(
    problem: Problem,
    coef: Any,
    support: Any = None,
    solver: str = "auto",
    gap: float = 1e-4,
    time_limit: float | None = 60,
    *,
    progress: Callable[[Step], None] | None = None,
    **options: Any,
) -> Certificate:
    """Bound how far ``coef`` is from optimal: a (K, p) array in the user's units, a DataFrame, or a Result.

    The candidate is scored as it is, with its best intercepts. ``support`` defaults to its nonzeros; give it if a
    feature is selected with a zero coefficient, which can lower the Zbar penalty.
    """
    gap, seconds = limits(gap, time_limit)
    if not isinstance(problem, Problem):
        raise InputError(f"certify needs a Problem, got {type(problem).__name__}.")
    backend = get_solver(solver)
    if not backend.exact:
        raise InputError(f"The solver {solver!r} gives no bound, so it cannot certify. Use solver='auto'.")
    candidate = feasible_candidate(problem, coef, support)
    search = Search(problem, gap, seconds, progress)
    search.accept(candidate)
    best = run_solver(search, backend, candidate.support, None, 0, options)
    bound = best.lower_bound or 0.0
    own_gap = relative_gap(problem, candidate.objective, bound)
    proved = own_gap <= gap and best.assumed_big_m is None
    return Certificate(candidate.objective, bound, own_gap, best.assumed_big_m, proved, best)
