"""Which solver takes a Pyomo or CVXPY model, and which cannot."""

from typing import Any

import numpy as np

from smtl_models.core.errors import InputError, SolverError, listing
from smtl_models.core.problem import Problem
from smtl_models.exchange.matrix import Matrix
from smtl_models.exchange.origin import Compiled
from smtl_models.solvers.mip.backends import plan, refuses_matrix
from smtl_models.solvers.mip.engines import all_engines
from smtl_models.solvers.mip.user_models.run import Dispatch
from smtl_models.solvers.solver import Solver

WHOLE = 1e-6


def route(model: Compiled, backend: Solver, options: dict[str, Any]) -> Dispatch | None:
    """How the solver takes the model; None if it takes only the Problem, which the model is known to equal."""
    matrix, name = model.matrix, backend.name
    if name != "auto" and not backend.is_engine and not (name == "oa" and matrix.eta is not None):
        if model.edited or matrix.relaxed:
            what = "the edits to this model" if model.edited else "a relaxed model"
            what = "a model of your own" if model.origin.attached else what
            raise SolverError(
                f"The solver {name!r} works on the Problem itself, so it cannot honour {what}. "
                f"Use one of {listing([*all_engines(), 'auto'])}."
            )
        return None
    if extra := sorted(options.keys() - ({"master"} if name == "oa" else set())):
        raise InputError(f"The option {extra[0]!r} does not apply to a model, which is solved as it is written.")
    if model.edited and matrix.eta is not None and not matrix.relaxed:
        _check_master(matrix, model.origin.problem)
    if name == "auto":
        return _choose(matrix, model.origin.problem)
    engine = plan(name, model.origin.problem, **options)[0]
    if reason := backend.unavailable() if matrix.continuous else refuses_matrix(engine, matrix):
        raise SolverError(f"The solver {name!r} cannot take this model: {reason}.")
    return Dispatch(name, engine)


def _choose(matrix: Matrix, problem: Problem) -> Dispatch:
    if matrix.continuous:
        return Dispatch("clarabel", "clarabel", "the model is a continuous relaxation")
    passed: list[str] = []
    engines = all_engines()
    for engine in sorted(engines, key=lambda name: matrix.beta is not None and engines[name].is_unreliable_on(problem)):
        if (reason := refuses_matrix(engine, matrix)) is None:
            return Dispatch(
                engine, engine, "; ".join(["a model needs a MIP solver, and this one can take it", *passed])
            )
        passed.append(f"not {engine}: {reason}")
    raise SolverError(f"No solver here can take this model ({'; '.join(passed)}).")


def _check_master(matrix: Matrix, problem: Problem) -> None:
    """A master's cuts hold only on the supports that the Problem allows, so its linear rows must allow no others."""
    from scipy.optimize import LinearConstraint, milp

    if matrix.lower[matrix.z].min() < 0 or matrix.upper[matrix.z].max() > 1:
        raise SolverError("The cuts of an oa_master hold only for z in {0, 1}, and this one has a wider domain.")
    linear = np.setdiff1d(np.arange(len(matrix.row_lower)), matrix.products.row)
    rows = LinearConstraint(matrix.rows[linear], matrix.row_lower[linear], matrix.row_upper[linear])
    limits = [(z, problem.s, f"more than s = {problem.s} features") for z in np.unique(matrix.z, axis=0)]
    limits += [(matrix.z[problem.rules.excluded], 0, "an excluded feature")] * bool(problem.rules.excluded.any())
    for columns, most, what in limits:
        found = milp(
            -np.bincount(columns, minlength=matrix.width), constraints=rows, bounds=(matrix.lower, matrix.upper)
        )
        if found.success and -found.fun > most + 1 - WHOLE:
            raise SolverError(
                f"The edits let this oa_master use {what}, where its cuts do not hold. Change the Problem instead."
            )
