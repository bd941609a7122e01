"""`certify`: how far coefficients from anywhere are from the optimum."""

import math
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from smtl_models.api.candidate import Scores, scored_candidate
from smtl_models.api.solve import limits, model_search, run_solver
from smtl_models.core.certificate import Certificate
from smtl_models.core.clock import OutOfTimeError, until
from smtl_models.core.errors import InputError, SolverError
from smtl_models.core.objective import RADIUS_GAP, cancels, relative_gap, safe_objective
from smtl_models.core.printing.progress import reporting
from smtl_models.core.problem import Problem
from smtl_models.core.records import Differences
from smtl_models.core.refit import Solution, support_bound
from smtl_models.core.result import Result
from smtl_models.core.status import Step
from smtl_models.core.validate import Array
from smtl_models.solvers.registry import get_solver
from smtl_models.solvers.search import Search
from smtl_models.solvers.solver import Solver

if TYPE_CHECKING:
    from smtl_models.exchange.origin import Compiled

PAST_THE_RULE = (
    "The candidate's coefficients are huge and cancel: they fit a difference between features that agree to more than "
    "11 digits. Such features count as dependent, so the best solution and its bound do not cover the candidate. See "
    "the refit on its features."
)


def certify(
    problem: Any,
    coef: Any = None,
    support: Any = None,
    solver: str = "auto",
    gap: float = 1e-4,
    time_limit: float | None = 60,
    *,
    progress: Callable[[Step], None] | bool | None = None,
    **options: Any,
) -> Any:
    """Bound how far ``coef`` is from optimal: a (K, p) array in the user's units, a Result or a fitted estimator, or a
    data frame or file in any layout that ``smtl certify`` takes. The estimator may be a linear regression of
    scikit-learn or abess, or a list with one for each task. A ``support`` alone stands for its best coefficients.

    The candidate is scored as it is, with the best intercepts and coefficients of adjusted features, and safely however
    its terms cancel. ``support`` defaults to its nonzeros and the required features; give it if another is selected
    with a zero coefficient, which can lower the Zbar penalty. It is also refitted on that support, which tells wrong
    features from coefficients that are only shrunken. ``progress`` and other keywords (``params``, ``threads``,
    ``log``, ``cold``) are as in `solve`.

    ``problem`` may be a model from `formulate` or `attach`. Its own constraints, objective and bound then count.

    The answer is a `Certificate`. A dict of candidates by name makes one proof, and gives a table with a row for each.
    """
    gap, seconds = limits(gap, time_limit)
    backend = get_solver(solver)
    if not backend.exact:
        raise InputError(f"The solver {solver!r} gives no bound, so it cannot certify. Use solver='auto'.")
    with reporting(progress) as report:
        if isinstance(problem, Problem):
            search, model = Search(problem, gap, seconds, report), None
        else:
            search, model = model_search(problem, gap, seconds, report)
        problem = search.problem
        if model is not None and model.edited:
            from smtl_models.api.model_candidate import ModelScorer

            scored = _score_each(coef, support, ModelScorer(search, model, backend, options))
            start = search.best.support if search.upper < math.inf else None
            best = run_solver(search, backend, start, None, 0, options, model)
        else:
            began = time.monotonic()
            scored = _score_each(coef, support, partial(_scored, problem))
            search.leave_out(time.monotonic() - began)  # reading candidates is no part of the proof
            search.prove(0.0)  # every term of the objective is a square
            feasible = [each for each in scored.values() if not isinstance(each, str)]
            best = _prove(search, backend, feasible, options, model)
    outcomes = {
        name: each if isinstance(each, str) else _certificate(problem, each, best, gap) for name, each in scored.items()
    }
    if not isinstance(coef, Mapping):
        return outcomes[None]
    from smtl_models.api.certificate_table import certificate_table

    return certificate_table(outcomes, best)


def _score_each(coef: Any, support: Any, score: Callable[[Any, Any], Scores]) -> dict[Any, Scores | str]:
    """The scores by name, or why a candidate has none. A lone candidate has the name None, and raises its error."""
    if not isinstance(coef, Mapping):
        return {None: score(coef, support)}
    from smtl_models.exchange.solution_file import Candidate

    if not coef:
        raise InputError("The dict of candidates is empty.")
    if support is not None:
        raise InputError("support cannot go with a dict of candidates, each of which has its own.")
    scored: dict[Any, Scores | str] = {}
    for name, given in coef.items():
        try:
            scored[name] = score(*given) if isinstance(given, Candidate) else score(given, None)
        except (InputError, SolverError) as error:
            scored[name] = str(error)
    return scored


def _scored(problem: Problem, coef: Any, support: Any) -> Scores:
    candidate = scored_candidate(problem, coef, support)
    return Scores(candidate, covered=not cancels(problem, candidate.beta))


def _prove(
    search: Search, backend: Solver, candidates: list[Scores], options: dict[str, Any], model: "Compiled | None"
) -> Result:
    """Refit the candidates, which completes their scores, and solve from the best of them."""
    problem, zero = search.problem, np.zeros(search.problem.shape)
    try:
        for each in candidates:
            support = each.candidate.support
            if each.covered:
                search.accept(each.candidate)
            else:  # it is an incumbent only once it is known to lie within the rule on dependent features
                search.accept(Solution(zero, support, safe_objective(problem, zero, support)))
        with until(search.deadline), suppress(OutOfTimeError):
            for each in candidates:
                each.refitted = search.offer(each.candidate.support).objective
                each.of_support = support_bound(problem, each.candidate.support)
                each.covered = each.covered or _admit(search, each.candidate, each.of_support)
                if each.covered:  # a refit ignores nearly dependent directions, which the candidate may have used
                    each.refitted = min(each.refitted, each.candidate.objective)
    except KeyboardInterrupt:
        return search.result(backend.name, interrupted=True)
    start = search.best.support if candidates else None
    return run_solver(search, backend, start, None, 0, options, model, improvement=True)


def _certificate(problem: Problem, scores: Scores, best: Result, gap: float) -> Certificate:
    candidate, covered, refitted, of_support = scores.candidate, scores.covered, scores.refitted, scores.of_support
    bound, unboxed = -math.inf if best.lower_bound is None else best.lower_bound, best.assumed_big_m is None
    own_bound = bound if covered or bound <= candidate.objective else 0.0
    own_gap = relative_gap(problem, candidate.objective, own_bound)
    refit_gap = None if refitted is None else relative_gap(problem, refitted, bound)
    is_optimal = covered and unboxed and own_gap <= gap
    support_is_optimal = is_optimal or (unboxed and refit_gap is not None and refit_gap <= gap)
    differences = _differences(problem, candidate.support, best)
    # A refit is only an upper bound, so it takes the lower bound to show that no coefficients could do as well.
    beaten = (
        covered
        and bool(differences)
        and not support_is_optimal
        and math.isfinite(of_support)
        and relative_gap(problem, of_support, best.objective) > gap
    )
    is_best = covered and not differences and relative_gap(problem, candidate.objective, best.objective) <= RADIUS_GAP
    return Certificate(
        candidate.objective,
        own_bound,
        own_gap,
        best.assumed_big_m,
        is_optimal,
        best,
        refit_objective=refitted,
        refit_gap=refit_gap,
        support_is_optimal=support_is_optimal,
        support_is_beaten=beaten,
        differences=differences,
        radius=best.radius if is_best else None,
    )


def _admit(search: Search, candidate: Solution, of_support: float) -> bool:
    """Accept a candidate whose terms cancel, unless it is below the lower bound on its own support.

    The result will hold its coefficients as they come back from working units, so those are scored too.
    """
    problem = search.problem
    returned = safe_objective(problem, candidate.beta, candidate.support)
    if relative_gap(problem, of_support, min(candidate.objective, returned)):
        search.note(PAST_THE_RULE)
        return False
    search.accept(Solution(candidate.beta, candidate.support, returned))
    return True


def _differences(problem: Problem, support: Array, best: Result) -> Differences:
    """By task, the features that only one side selects. Adjusted features are in every model."""

    def named(mask: Array) -> tuple[str, ...]:
        return tuple(best.feature_names[j] for j in np.flatnonzero(mask))

    return {
        task: {"candidate_only": named(own & ~other), "best_only": named(other & ~own)}
        for task, own, other in zip(best.task_names, support, best.support & ~problem.rules.adjusted, strict=True)
        if (own != other).any()
    }
