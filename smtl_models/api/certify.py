"""`certify`: how far coefficients from anywhere are from the optimum."""

from collections.abc import Callable
from typing import Any

from smtl_models.api.candidate import feasible_candidate
from smtl_models.api.solve import limits, run_solver
from smtl_models.core.errors import InputError
from smtl_models.core.objective import relative_gap
from smtl_models.core.problem import Problem
from smtl_models.core.status import Step
from smtl_models.solvers.certificate import Certificate
from smtl_models.solvers.registry import get_solver
from smtl_models.solvers.search import Search
from smtl_models.text.live import reporting


def certify(
    problem: Problem,
    coef: Any,
    support: Any = None,
    solver: str = "auto",
    gap: float = 1e-4,
    time_limit: float | None = 60,
    *,
    progress: Callable[[Step], None] | bool | None = None,
    **options: Any,
) -> Certificate:
    """Bound how far ``coef`` is from optimal: a (K, p) array in the user's units, a Result or a fitted estimator, or a
    data frame or file in any layout that ``smtl certify`` takes.

    The candidate is scored as it is, with the best intercepts and coefficients of adjusted features. ``support``
    defaults to its nonzeros and the required features; give it if another is selected with a zero coefficient, which
    can lower the Zbar penalty. ``progress`` and other keywords (``params``, ``threads``, ``log``, ``cold``) are as in
    `solve`.
    """
    gap, seconds = limits(gap, time_limit)
    if not isinstance(problem, Problem):
        raise InputError(f"certify needs a Problem, got {type(problem).__name__}.")
    backend = get_solver(solver)
    if not backend.exact:
        raise InputError(f"The solver {solver!r} gives no bound, so it cannot certify. Use solver='auto'.")
    candidate = feasible_candidate(problem, coef, support)
    with reporting(progress) as report:
        search = Search(problem, gap, seconds, report)
        search.accept(candidate)
        best = run_solver(search, backend, candidate.support, None, 0, options)
    bound = best.lower_bound or 0.0
    own_gap = relative_gap(problem, candidate.objective, bound)
    proved = own_gap <= gap and best.assumed_big_m is None
    return Certificate(candidate.objective, bound, own_gap, best.assumed_big_m, proved, best)
