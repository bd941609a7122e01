"""Gurobi, through gurobipy. It takes the matrix form as it is."""

import os
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from typing import Any

import numpy as np

from smtl_models.core.errors import SolverError
from smtl_models.solvers.mip.engine import Ending, Engine, Outcome, Request, finite_or_infinite, one_sided
from smtl_models.solvers.mip.licence import Licence, UnlicensedError
from smtl_models.solvers.mip.parameters import Parameters, outside

SIZE_ERROR = 10010
PARAMETER_FILE = "gurobi.env"
ENDINGS: dict[int, Ending] = {  # by Gurobi's status codes
    **dict.fromkeys((2, 11), "finished"),  # optimal, or stopped by us
    9: "time",
    **dict.fromkeys((6, 7, 8, 10, 15, 16, 17), "limit"),  # cutoff, iterations, nodes, solutions, goal, work, memory
}

_set_by_files: dict[str, bool] = {}  # each parameter that a file has set in this process, and whether it only steers


def _takes(variables: int) -> bool:
    import gurobipy as gp

    try:
        with gp.Env(params={"OutputFlag": 0}) as env, gp.Model(env=env) as model:
            model.addVars(variables)
            model.optimize()
    except gp.GurobiError as error:
        if error.errno != SIZE_ERROR:
            raise UnlicensedError(error) from error
        return False
    return True


@cache
def _catalogue() -> dict[str, tuple[Any, Any, Any]]:
    """Each parameter's default and range; text has no range."""
    import gurobipy as gp

    with gp.Env(params={"OutputFlag": 0}) as env, gp.Model(env=env) as model:
        entries = [model.getParamInfo(name) for name in dir(gp.GRB.Param) if not name.startswith("_")]
    return {name: (default, low, high) for name, _, _, low, high, default in filter(None, entries)}


def _rejects(name: str, value: Any) -> str | None:
    """Gurobi itself would move a number into its range."""
    return None if isinstance(value, str) else outside(value, *_catalogue()[name][1:])


def solve(request: Request) -> Outcome:
    import gurobipy as gp

    try:
        with gp.Env(params={"OutputFlag": 0}) as env, gp.Model(env=env) as model:
            return _optimise(model, _load(model, request.matrix), request)
    except gp.GurobiError as error:
        if error.errno == SIZE_ERROR:
            raise LICENCE.refusal("Gurobi", request.matrix) from error
        raise SolverError(f"Gurobi failed: {error}") from error


def _load(model: Any, matrix: Any) -> Any:
    import gurobipy as gp
    from gurobipy import GRB

    kinds = np.where(matrix.integer, GRB.INTEGER, GRB.CONTINUOUS)
    x = model.addMVar(matrix.width, lb=matrix.lower, ub=matrix.upper, vtype=kinds)
    squares = matrix.squares
    model.setMObjective(squares if squares.nnz else None, matrix.cost, matrix.constant, x, x, x)
    columns, quadratic = x.tolist(), matrix.products.by_row()
    for sense, (side, wanted) in zip("=<>", one_sided(matrix), strict=True):
        if (linear := np.setdiff1d(np.flatnonzero(wanted), matrix.products.row)).size:
            model.addMConstr(matrix.rows[linear], x, sense, side[linear])
        for i in (i for i in quadratic if wanted[i]):
            row = matrix.rows[[i]]
            body = gp.QuadExpr(gp.LinExpr(row.data.tolist(), [columns[j] for j in row.indices]))
            for left, right, value in quadratic[i]:
                body.addTerms(value, columns[left], columns[right])
            model.addQConstr(body, sense, side[i])
    for members in matrix.sos:
        model.addSOS(GRB.SOS_TYPE1, [columns[j] for j in members])
    return x


def _undo_parameter_file(keep_steering: bool) -> dict[str, Any]:
    """Gurobi reads gurobi.env in the working folder. The defaults of all that it sets, or of all but what steers.

    A bridge may keep an environment from an earlier solve, so what an earlier file has set is undone too.
    """
    if os.path.exists(PARAMETER_FILE):
        if find_spec("gurobipy") is None:
            raise SolverError(f"{PARAMETER_FILE} cannot be checked without gurobipy. Install it, or move the file.")
        import gurobipy as gp

        with gp.Env(params={"OutputFlag": 0}) as env, gp.Model(env=env) as model:
            for name, (default, _, _) in _catalogue().items():
                value = model.getParamInfo(name)[2]
                if value != default and not isinstance(value, str) and name != "OutputFlag":
                    with suppress(gp.GurobiError):  # those of the licence are fixed once it is open
                        model.setParam(name, default)
                        _set_by_files[name] = PARAMETERS.only_steer({name: value})
    return {name: _catalogue()[name][0] for name, steers in _set_by_files.items() if not (steers and keep_steering)}


def _optimise(model: Any, x: Any, request: Request) -> Outcome:
    from gurobipy import GRB

    def watch(model: Any, where: int) -> None:
        if where == GRB.Callback.MIPSOL:
            request.found(np.array(model.cbGetSolution(x)))
        elif where == GRB.Callback.MIP:
            bound, nodes = model.cbGet(GRB.Callback.MIP_OBJBND), model.cbGet(GRB.Callback.MIP_NODCNT)
            request.bounded(finite_or_infinite(bound), int(nodes))
        if request.stop():
            model.terminate()

    for name, value in ({"OutputFlag": int(request.loud)} | request.settings(PARAMETERS)).items():
        model.setParam(name, value)
    if request.start is not None:
        x.Start = request.start
    model.optimize(watch)
    if model.Status in (GRB.INFEASIBLE, GRB.INF_OR_UNBD):
        ending: Ending = "finished" if model.Status == GRB.INFEASIBLE else "undecided"
        return Outcome(None, np.inf, int(model.NodeCount), ending)
    if model.Status == GRB.UNBOUNDED:
        raise SolverError("Gurobi found the model's objective to be unbounded below.")
    if model.Status not in ENDINGS:
        raise SolverError(f"Gurobi stopped with status {model.Status}. Try another solver, or standardize=True.")
    bound = finite_or_infinite(getattr(model, "ObjBound", -np.inf))
    return Outcome(np.array(x.X) if model.SolCount else None, bound, int(model.NodeCount), ENDINGS[model.Status])


LICENCE = Licence(variables=2000, quadratic_variables=200, constraints=2000, takes=_takes)
PARAMETERS = Parameters(
    # The model is scaled already. Scaled again, its faint curvature is lost, and bounds come out far too high.
    safeguards={"ill-conditioned": {"ScaleFlag": 0}},
    gap="MIPGap",
    absolute_gap="MIPGapAbs",
    seconds="TimeLimit",
    threads="Threads",
    steering=(
        *("MIPFocus", "NumericFocus", "IntegralityFocus", "Seed", "VarBranch", "BranchDir", "Symmetry", "DegenMoves"),
        *("*Cuts", "*Passes", "Heuristics", "RINS", "NoRelHeur*", "ImproveStart*", "*Nodes", "StartNodeLimit"),
        *("Presolve", "Aggregate", "PreCrush", "PreDual", "PreSparsify", "PreQLinearize", "PreMIQCPForm"),
        *("ScaleFlag", "DualReductions"),
        *("Method", "NodeMethod", "MIQCPMethod", "SimplexPricing", "Quad", "Disconnected", "Nodefile*"),
        *("OutputFlag", "LogFile", "LogToConsole", "DisplayInterval", "ResultFile", "SolFiles"),
    ),
    limits=("NodeLimit", "SolutionLimit", "WorkLimit", "SoftMemLimit", "BestObjStop", "BestBdStop"),
    tolerances=("IntFeasTol", "FeasibilityTol", "OptimalityTol", "BarConvTol", "BarQCPConvTol"),
    objective_values=("MIPGapAbs", "Cutoff", "BestObjStop", "BestBdStop"),
    defaults=lambda: {name: entry[0] for name, entry in _catalogue().items()},
    rejects=_rejects,
)
ENGINE = Engine(
    name="gurobi",
    title="Gurobi",
    module="gurobipy",
    extra="gurobi",
    rank=10,
    solve=solve,
    undo_file=_undo_parameter_file,
    squares="objective",
    cones=True,
    sos=True,
    zbar=None,  # the small licence counts the linear form's variables
    licence=LICENCE,
    parameters=PARAMETERS,
)
