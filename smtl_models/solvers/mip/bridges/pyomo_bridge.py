"""``pyomo:NAME``: the matrix form, written as a Pyomo model and given to ``SolverFactory(NAME)``."""

import math
import shutil
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pyomo.environ as pyo

from smtl_models.core.errors import unknown
from smtl_models.exchange.matrix import Matrix
from smtl_models.solvers.mip.bridges import common
from smtl_models.solvers.mip.bridges.programs import PROGRAMS
from smtl_models.solvers.mip.engine import Engine, Outcome, Request
from smtl_models.solvers.mip.parameters import Parameters

NARROWER: dict[str, dict[str, Any]] = {  # the interfaces that pass on less than their solver takes
    "gurobi_direct_v2": {"squares": "tangents", "zbar": "linear", "cones": False, "sos": False},
    "gurobi_direct_minlp": {"sos": False},
    "appsi_cplex": {"sos": False},
}


def engine_for(solver: str, natives: dict[str, Engine]) -> Engine:
    """Pyomo also runs a program that it has no entry for, through the AMPL interface."""
    known = sorted(name for name in pyo.SolverFactory if not name.startswith("_"))
    if solver not in known and not (solver.isidentifier() and shutil.which(solver)):
        raise unknown("Pyomo solver", solver, known)
    name, words, interface = f"pyomo:{solver}", solver.split("_"), _interface(solver)
    solve = partial(_solve, name, solver, natives)
    if native := next((natives[word] for word in words if word in natives), None):
        engine = replace(common.borrowed(native, name, name, "pyomo", solve), licence=None)  # a program has its own
        engine = replace(engine, **NARROWER.get(solver, {}))
    else:
        engine = Engine(
            name=name,
            title=name,
            module="pyomo",
            solve=solve,
            squares="tangents",
            cones=_can(interface, "quadratic_constraint"),
            sos=_can(interface, "sos1"),
            parameters=_parameters(solver, natives),
            bridged=True,
        )
    return replace(engine, obstacle=partial(_obstacle, solver))


def _interface(solver: str) -> Any:
    try:
        return pyo.SolverFactory(solver)
    except Exception:  # some need their library even to be created
        return None


def _available(interface: Any) -> bool:
    try:
        return bool(interface.available(exception_flag=False))
    except Exception:  # there is no common class of error
        return False


def _can(interface: Any, ability: str, default: bool = False) -> bool:
    """Only Pyomo's older interfaces say what they can do."""
    return bool(interface.has_capability(ability)) if hasattr(type(interface), "has_capability") else default


def _obstacle(solver: str) -> tuple[str, str] | None:
    interface = _interface(solver)
    if not _available(interface):
        return "missing", f"Pyomo cannot find or start {solver}; install it"
    if not _can(interface, "integer", default=True):
        return "broken", f"{solver} takes no integer variables"
    return None


def _parameters(solver: str, natives: dict[str, Engine]) -> Parameters:
    known = PROGRAMS | {name: engine.parameters for name, engine in natives.items()}
    return next((known[word] for word in solver.split("_") if word in known), Parameters(known=False))


def _solve(title: str, solver: str, natives: dict[str, Engine], request: Request) -> Outcome:
    parameters, matrix = _parameters(solver, natives), common.with_constant_as_variable(request.matrix)
    with common.failures_named(title):
        model, interface = _written(matrix), pyo.SolverFactory(solver)
        keywords: dict[str, Any] = {"tee": request.loud, "load_solutions": False}
        if request.start is not None and getattr(interface, "warm_start_capable", bool)():
            for variable, value in zip(model.x.values(), _rounded(np.append(request.start, 1.0), matrix), strict=True):
                variable.set_value(value, skip_validation=True)
            keywords["warmstart"] = True
        if hasattr(type(interface), "set_instance") and hasattr(type(interface), "has_capability"):
            interface.set_instance(model)  # the older persistent interfaces need it
        request = common.hurried(request)
        allowed = request.seconds
        if parameters.seconds is None and math.isfinite(allowed):
            keywords["timelimit"] = max(1, int(allowed))
        options = {name.replace(".", "_"): value for name, value in request.settings(parameters).items()}
        report = _report(model, interface.solve(model, options=options, **keywords), matrix)
    return common.outcome_of(title, report, request, parameters, allowed)


def _rounded(x: Any, matrix: Matrix) -> list[float]:
    return np.where(matrix.integer, x.round(), x).tolist()


def _written(matrix: Matrix) -> Any:
    model = pyo.ConcreteModel()
    model.x = pyo.Var(
        range(matrix.width),
        domain=lambda _, j: pyo.Integers if matrix.integer[j] else pyo.Reals,
        bounds=lambda _, j: (_side(matrix.lower[j]), _side(matrix.upper[j])),
    )
    x, A, quadratic, squares = list(model.x.values()), matrix.rows, matrix.products.by_row(), matrix.squares.tocoo()

    def products(terms: Any) -> Any:
        return pyo.quicksum(value * x[left] * x[right] for left, right, value in terms)

    def row(_: Any, i: int) -> Any:
        span, low, high = slice(A.indptr[i], A.indptr[i + 1]), _side(matrix.row_lower[i]), _side(matrix.row_upper[i])
        if low is None and high is None:
            return pyo.Constraint.Skip
        terms = list(zip(A.indices[span].tolist(), A.data[span].tolist(), strict=True))
        if not terms and i not in quadratic:  # Pyomo takes no row without variables; the last one is fixed at 1
            return (None if low is None else low + 1, x[-1], None if high is None else high + 1)
        body = pyo.quicksum(value * x[j] for j, value in terms) + products(quadratic.get(i, ()))
        return body == low if low == high else (low, body, high)

    linear = pyo.quicksum(cost * x[j] for j, cost in enumerate(matrix.cost.tolist()) if cost)
    curved = products(zip(squares.row.tolist(), squares.col.tolist(), squares.data.tolist(), strict=True))
    model.objective = pyo.Objective(expr=linear + curved)
    model.rows = pyo.Constraint(range(A.shape[0]), rule=row)
    for number, members in enumerate(matrix.sos):
        model.add_component(f"sos{number}", pyo.SOSConstraint(var=model.x, index=members.tolist(), sos=1))
    return model


def _side(value: Any) -> float | None:
    return float(value) if np.isfinite(value) else None


def _report(model: Any, results: Any, matrix: Matrix) -> common.Report:
    condition, point = results.solver.termination_condition, None
    if len(results.solution) and len(results.solution[0].variable) and str(condition) != "infeasible":
        results.solver.status = pyo.SolverStatus.ok  # or Pyomo will not load what a limit left
        for variable in model.x.values():
            variable.set_value(None)
        model.solutions.load_from(results)
        values = [variable.value or 0.0 for variable in model.x.values()]  # zeros and unused ones may be left out
        point = np.clip(values, matrix.lower, matrix.upper)
    bound = results.problem.lower_bound
    nodes = results.solver.statistics.branch_and_bound.number_of_created_subproblems
    return common.Report(
        point,
        float(bound) if isinstance(bound, Real) else None,
        int(nodes) if isinstance(nodes, int) else None,
        str(condition),
    )
