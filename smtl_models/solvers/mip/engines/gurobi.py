"""Gurobi, through gurobipy. It takes the matrix form as it is."""

from typing import Any

import numpy as np

from smtl_models.core.errors import SolverError
from smtl_models.solvers.mip.engine import Engine, Outcome, Request, finite_or_infinite
from smtl_models.solvers.mip.licence import Licence, UnlicensedError

SETTINGS = {
    "DualReductions": 0,  # tells infeasible from unbounded
    "IntFeasTol": 1e-8,
    "FeasibilityTol": 1e-9,
    "OptimalityTol": 1e-8,
}
NEGLIGIBLE = 1e-6  # in scaled units, where the objective is near 100
SIZE_ERROR = 10010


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


def solve(request: Request) -> Outcome:
    import gurobipy as gp

    try:
        with gp.Env(params={"OutputFlag": 0}) as env, gp.Model(env=env) as model:
            return _optimise(model, _load(model, request.matrix), request)
    except gp.GurobiError as error:
        if error.errno == SIZE_ERROR:
            raise SolverError(
                f"This model, with {request.matrix.width} variables and {len(request.matrix.row_lower)} constraints, "
                f"is too large for the Gurobi licence here, which {LICENCE.limits}. Use solver='highs' or 'scip'."
            ) from error
        raise SolverError(f"Gurobi failed: {error}") from error


def _load(model: Any, matrix: Any) -> Any:
    import gurobipy as gp
    from gurobipy import GRB

    kinds = np.where(matrix.integer, GRB.INTEGER, GRB.CONTINUOUS)
    x = model.addMVar(matrix.width, lb=matrix.lower, ub=matrix.upper, vtype=kinds)
    squares = _significant(matrix.squares)
    model.setMObjective(squares if squares.nnz else None, matrix.cost, matrix.constant, x, x, x)
    columns, equal = x.tolist(), matrix.row_lower == matrix.row_upper
    quadratic = matrix.products.by_row()
    for sense, side, wanted in (
        ("=", matrix.row_upper, equal),
        ("<", matrix.row_upper, ~equal & np.isfinite(matrix.row_upper)),
        (">", matrix.row_lower, ~equal & np.isfinite(matrix.row_lower)),
    ):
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


def _significant(squares: Any) -> Any:
    """Without the blocks that are tiny throughout, on which Gurobi has reported bounds far above the optimum.

    Each block is convex and so never negative: leaving it out can only lower the bound.
    """
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    from smtl_models.exchange.matrix import tidy

    label = connected_components(squares, directed=False)[1]
    kept = np.isin(label, label[squares.diagonal() > NEGLIGIBLE])
    return tidy(sparse.diags_array(kept.astype(float)) @ squares)


def _optimise(model: Any, x: Any, request: Request) -> Outcome:
    from gurobipy import GRB

    def watch(model: Any, where: int) -> None:
        if where == GRB.Callback.MIPSOL:
            request.found(np.array(model.cbGetSolution(x)))
        elif where == GRB.Callback.MIP:
            request.bounded(finite_or_infinite(model.cbGet(GRB.Callback.MIP_OBJBND)))
        if request.stop():
            model.terminate()

    limits = {"MIPGap": request.gap, "MIPGapAbs": request.absolute_gap, "TimeLimit": request.seconds}
    for name, value in (SETTINGS | limits).items():
        model.setParam(name, value)
    if request.start is not None:
        x.Start = request.start
    model.optimize(watch)
    if model.Status == GRB.INFEASIBLE:
        return Outcome(None, np.inf)
    if model.Status in (GRB.UNBOUNDED, GRB.INF_OR_UNBD):
        raise SolverError("Gurobi found the model's objective to be unbounded below.")
    if model.Status not in (GRB.OPTIMAL, GRB.TIME_LIMIT, GRB.INTERRUPTED):
        raise SolverError(f"Gurobi stopped with status {model.Status}. Try another solver, or standardize=True.")
    bound = finite_or_infinite(getattr(model, "ObjBound", -np.inf))
    return Outcome(np.array(x.X) if model.SolCount else None, bound)


LICENCE = Licence(variables=2000, quadratic_variables=200, constraints=2000, takes=_takes)
ENGINE = Engine(
    name="gurobi",
    title="Gurobi",
    module="gurobipy",
    extra="gurobi",
    rank=10,
    solve=solve,
    squares="objective",
    cones=True,
    sos=True,
    zbar=None,  # the small licence counts the linear form's variables
    gram_if_crowded=True,
    licence=LICENCE,
)
