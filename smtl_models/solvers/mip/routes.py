"""Solving a model from `formulate`, which the user may have edited."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from smtl_models.core.errors import InputError, SolverError, listing
from smtl_models.core.result import Result
from smtl_models.core.validate import Array
from smtl_models.exchange.matrix import Matrix
from smtl_models.exchange.origin import Compiled
from smtl_models.solvers.mip import jobs
from smtl_models.solvers.mip.backends import plan, refuses_matrix
from smtl_models.solvers.mip.engines import all_engines
from smtl_models.solvers.mip.scorer import Scorer
from smtl_models.solvers.process.isolation import run_isolated
from smtl_models.solvers.registry import Solver
from smtl_models.solvers.search import Search

RELAXED = (
    "The model is a continuous relaxation, which Clarabel solved: lower_bound is its value. "
    "The solution is a feasible one with binary z."
)


@dataclass(frozen=True)
class Route:
    """The solver's ``name``, the ``engine`` that takes the model as written, and why ``auto`` chose it."""

    name: str
    engine: str
    reason: str | None = None


def route(model: Compiled, backend: Solver, options: dict[str, Any]) -> Route | None:
    """How the solver takes the model; None if it takes only the Problem, which the model is known to equal."""
    matrix, name = model.matrix, backend.name
    if name != "auto" and backend.engine is None and not (name == "oa" and matrix.eta is not None):
        if model.edited or matrix.relaxed:
            what = "the edits to this model" if model.edited else "a relaxed model"
            raise SolverError(
                f"The solver {name!r} works on the Problem itself, so it cannot honour {what}. "
                f"Use one of {listing([*all_engines(), 'auto'])}."
            )
        return None
    if extra := sorted(options.keys() - ({"master"} if name == "oa" else set())):
        raise InputError(f"The option {extra[0]!r} does not apply to a model, which is solved as it is written.")
    if model.edited and not model.origin.attached:
        _check_ties(matrix)
    if name == "auto":
        return _choose(matrix)
    engine = plan(name, model.origin.recipe.problem, **options)[0]
    if reason := backend.unavailable() if matrix.relaxed else refuses_matrix(engine, matrix):
        raise SolverError(f"The solver {name!r} cannot take this model: {reason}.")
    return Route(name, engine)


def _choose(matrix: Matrix) -> Route:
    if matrix.relaxed:
        return Route("clarabel", "clarabel", "the model is a continuous relaxation")
    passed: list[str] = []
    for engine in all_engines():
        if (reason := refuses_matrix(engine, matrix)) is None:
            return Route(engine, engine, "; ".join(["a model needs a MIP solver, and this one can take it", *passed]))
        passed.append(f"not {engine}: {reason}")
    raise SolverError(f"No solver here can take this model ({'; '.join(passed)}).")


def _check_ties(matrix: Matrix) -> None:
    """A Result's coefficients are zero off the support, so a model must still say that they are."""
    if matrix.beta is None or matrix.relaxed:
        return
    columns = abs(matrix.rows).tocsc()
    tied = columns[:, matrix.beta.ravel()].multiply(columns[:, matrix.z.ravel()]).sum(axis=0) > 0
    tied |= np.isin(matrix.beta.ravel(), np.concatenate([matrix.products.left, matrix.products.right, *matrix.sos]))
    for k, j in np.argwhere(~tied.reshape(matrix.beta.shape))[:1]:
        raise SolverError(f"No constraint ties beta[{k}, {j}] to z any more. The model must keep beta = 0 where z = 0.")


def run_model(search: Search, model: Compiled, way: Route, seeds: Iterable[Array]) -> Result:
    """Start from those of the ``seeds`` (supports) that the model allows, and solve it as it is written."""
    matrix, origin = model.matrix, model.origin
    if model.edited:
        search.note("The model was edited: the objective, the bound and the status are those of the edited model.")
    try:
        supports = _seed(search, model, seeds)
        if matrix.relaxed:
            search.note(RELAXED)
            run_isolated(search, jobs.solve_relaxed, matrix, model.assumed_big_m, model.edited)
        elif model.edited:
            run_isolated(search, jobs.solve_edited, way.engine, matrix, model.assumed_big_m, supports)
        elif not search.done:
            run_isolated(search, jobs.solve_problem, way.engine, origin.recipe, matrix, origin.M or 1.0)
    except KeyboardInterrupt:
        if search.upper == math.inf:
            raise
        return search.result(way.name, way.reason, interrupted=True)
    if matrix.relaxed and search.upper == math.inf and search.remaining:
        raise SolverError(
            f"The relaxation's value is {search.lower:.9g}, but no solution with binary z was found that meets the "
            "edits. Pass one as warm_start, or solve the model without relax=True."
        )
    return search.result(way.name, way.reason)


def _seed(search: Search, model: Compiled, seeds: Iterable[Array]) -> list[Array]:
    """Here and not in the worker, so that there is a solution to return however short the time limit."""
    if not model.edited:
        return [search.offer(support).support for support in seeds]
    matrix, supports = model.matrix, list(seeds)
    supports = [_within_bounds(each, matrix, search.problem.s) for each in (supports[-1], supports[0])]
    scorer = Scorer(search, matrix, True)
    for support in supports:
        scorer.score(scorer.at_support(support))
    return supports


def _within_bounds(support: Array, matrix: Matrix, s: int) -> Array:
    """The support with fixed z respected, and cut back to s features."""
    forced, banned = matrix.lower[matrix.z] > 0.5, matrix.upper[matrix.z] < 0.5
    free = support & ~forced & ~banned
    return forced | (free & (np.cumsum(free, axis=1) <= s - forced.sum(axis=1, keepdims=True)))
