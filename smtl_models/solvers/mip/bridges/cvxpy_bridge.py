"""``cvxpy:NAME``: the matrix form, written as a CVXPY problem and given to the solver of that name."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import cvxpy as cp
import numpy as np

from smtl_models.core.errors import SolverError, unknown
from smtl_models.exchange.matrix import Matrix
from smtl_models.solvers.mip.bridges import common
from smtl_models.solvers.mip.engine import Engine, Outcome, Request, one_sided
from smtl_models.solvers.mip.numerics.continuous import as_cone
from smtl_models.solvers.mip.parameters import Parameters


@dataclass(frozen=True)
class Dialect:
    """CVXPY reports no bounds, so ``progress`` reads the bound and the nodes from the solver's own answer."""

    progress: Callable[[Any], tuple[float | None, int | None]] = lambda answer: (None, None)
    keyword: str | None = None  # under which CVXPY wants the parameters
    parameters: Parameters = field(default_factory=lambda: Parameters(known=False))  # if no engine has them
    targets: tuple[str, str] | None = None  # limits on the objective and the bound, at which CVXPY cannot stop


def _cplex_progress(answer: Any) -> tuple[float, int]:
    solution = answer["model"].solution
    return solution.MIP.get_best_objective(), solution.progress.get_num_nodes_processed()


SCIPY = Parameters(
    safeguards={"ill-conditioned": {"presolve": False}},  # it is HiGHS
    gap="mip_rel_gap",
    seconds="time_limit",
    steering=("disp", "presolve"),
    limits=("node_limit",),
    defaults=lambda: {"presolve": True, "disp": False, "node_limit": 0, "time_limit": np.inf, "mip_rel_gap": 1e-4},
    rejects=lambda name, value: "it cannot be negative" if value < 0 else None,
)
DIALECTS = {
    "GUROBI": Dialect(lambda answer: (answer["model"].ObjBound, int(answer["model"].NodeCount))),
    "CPLEX": Dialect(_cplex_progress, "cplex_params"),
    "SCIP": Dialect(
        lambda answer: (answer["model"].getDualbound(), answer["model"].getNTotalNodes()),
        "scip_params",
        targets=("limits/primal", "limits/dual"),
    ),
    "HIGHS": Dialect(lambda answer: (answer["info"].mip_dual_bound, max(answer["info"].mip_node_count, 0))),
    "SCIPY": Dialect(lambda answer: (answer["mip_dual_bound"], answer["mip_node_count"]), "scipy_options", SCIPY),
}


def engine_for(written: str, natives: dict[str, Engine]) -> Engine:
    constants = (name for name, value in vars(cp).items() if isinstance(value, str) and value == name)  # as cp.SCIP
    solver, known = written.upper(), sorted({*constants, *_installed()})
    if solver not in known:
        raise unknown("CVXPY solver", solver, known)
    name, native = f"cvxpy:{solver}", natives.get(solver.lower())
    parameters = DIALECTS.get(solver, Dialect()).parameters if native is None else native.parameters
    solve = partial(_solve, name, solver, parameters)
    if native is None:
        engine = Engine(
            name=name, title=name, module="cvxpy", solve=solve, squares="tangents", parameters=parameters, bridged=True
        )
    else:
        engine = common.borrowed(native, name, name, "cvxpy", solve)
    if engine.squares == "constraints":  # CVXPY would turn each into a cone
        engine = replace(engine, squares="tangents")
    cones = solver not in _installed() or _takes_integers(solver, in_cone=True)  # a missing one is refused as such
    return replace(engine, cones=cones, sos=False, obstacle=partial(_obstacle, solver))


def _obstacle(solver: str) -> tuple[str, str] | None:
    if solver not in _installed():
        return "missing", f"CVXPY cannot find {solver}; install it"
    if not _takes_integers(solver):
        return "broken", f"{solver} takes no integer variables"
    return None


_installed = cache(cp.installed_solvers)


@cache
def _takes_integers(solver: str, in_cone: bool = False) -> bool:
    """Whether CVXPY agrees to prepare a small integer problem for the solver, with or without a second-order cone."""
    x = cp.Variable(3, integer=True)
    try:
        cp.Problem(cp.Minimize(x[0]), [cp.SOC(x[0], x[1:]) if in_cone else x >= 0]).get_problem_data(solver)
    except cp.SolverError:
        return False
    return True


def _solve(title: str, solver: str, parameters: Parameters, request: Request) -> Outcome:
    dialect = DIALECTS.get(solver, Dialect())
    with common.failures_named(title):
        x, problem = _written(common.with_constant_as_variable(request.matrix))
        data, chain, inverse = problem.get_problem_data(solver)
        request = common.hurried(request)
        allowed, settings = request.seconds, request.settings(parameters)
        targets = [settings.pop(name, None) for name in dialect.targets or ()]
        options = settings if dialect.keyword is None else {dialect.keyword: settings}
        answer = chain.solve_via_data(problem, data, verbose=request.loud, solver_opts=options)
        solution = chain.invert(answer, inverse)
    point = (solution.primal_vars or {}).get(x.id)
    try:
        bound, nodes = dialect.progress(answer)
    except Exception:  # asked of a run that has none, each library raises its own error
        bound, nodes = None, None
    point = None if point is None or not np.size(point) else np.asarray(point, dtype=float).ravel()
    report = common.Report(point, bound, nodes, solution.status)
    outcome = common.outcome_of(title, report, request, parameters, allowed)
    return replace(outcome, ending="limit") if targets and _reached(outcome, request.matrix, *targets) else outcome


def _reached(outcome: Outcome, matrix: Matrix, objective: float | None, bound: float | None) -> bool:
    """Whether a run has met a target that the solver was not told of."""
    if objective is not None and outcome.point is not None and matrix.value(outcome.point) <= objective:
        return True
    return bound is not None and bound <= outcome.bound < np.inf


def _written(matrix: Matrix) -> tuple[Any, Any]:
    x = cp.Variable(matrix.width, integer=np.nonzero(matrix.integer), bounds=[matrix.lower, matrix.upper])
    constraints, quadratic = [], matrix.products.by_row()
    for sign, (side, wanted) in zip((0, 1, -1), one_sided(matrix), strict=True):
        if (linear := np.setdiff1d(np.flatnonzero(wanted), matrix.products.row)).size:
            excess = matrix.rows[linear] @ x - side[linear]
            constraints.append(sign * excess <= 0 if sign else excess == 0)
        for i in (i for i in quadratic if wanted[i]):
            cone = as_cone(quadratic[i], sign, matrix.rows[[i]], sign * side[i], matrix.lower) if sign else None
            if cone is None:
                raise SolverError("The model has a quadratic constraint that is not convex, which CVXPY cannot take.")
            inside = cone[1] - cone[0] @ x
            constraints.append(cp.SOC(inside[0], inside[1:]))
    objective = matrix.cost @ x
    if matrix.squares.nnz:
        objective += cp.quad_form(x, (matrix.squares + matrix.squares.T) / 2, assume_PSD=True)
    return x, cp.Problem(cp.Minimize(objective), constraints)
