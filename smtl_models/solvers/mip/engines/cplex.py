"""CPLEX, through its Python package. It takes the matrix form as it is."""

import os
import sys
from contextlib import suppress
from dataclasses import replace
from functools import cache, reduce
from typing import Any

import numpy as np

from smtl_models.core.errors import SolverError
from smtl_models.solvers.mip.engine import Ending, Engine, Outcome, Request, finite_or_infinite, one_sided
from smtl_models.solvers.mip.licence import Licence, UnlicensedError
from smtl_models.solvers.mip.parameters import Parameters, outside

SIZE_ERROR = 1016
QUADRATIC_TROUBLE = (5002, 3019)  # errors: the objective is not convex, or a node could not be solved
INFEASIBLE, UNBOUNDED, UNDECIDED = 103, 118, 119  # CPLEX's status codes
ENDINGS: dict[int, Ending] = {
    **dict.fromkeys((101, 102, 113, 114), "finished"),  # optimal, within the gap, or stopped by us
    **dict.fromkeys((107, 108), "time"),
    **dict.fromkeys((104, 105, 106, 111, 112, 131, 132), "limit"),  # solutions, nodes, memory, ticks
}


def _open(loud: bool = False) -> Any:
    import cplex

    model = cplex.Cplex()
    for redirect in (model.set_log_stream, model.set_results_stream, model.set_warning_stream, model.set_error_stream):
        redirect(sys.stdout if loud else None)
    return model


def _takes(variables: int) -> bool:
    from cplex.exceptions import CplexError

    try:
        with _open() as model:
            model.variables.add(ub=[1.0] * variables)
            model.solve()
    except CplexError as error:
        if SIZE_ERROR not in error.args:
            raise UnlicensedError(error) from error
        return False
    return True


@cache
def _catalogue() -> dict[str, tuple[Any, Any, Any]]:
    """Each parameter's default and range; text has none, nor has a number whose ends are equal."""
    with _open() as model:
        return {
            repr(each).removeprefix("parameters."): (
                (each.default(), None, None) if each.type() is str else (each.default(), each.min(), each.max())
            )
            for each, _ in model.parameters.get_all()
        }


def _rejects(name: str, value: Any) -> str | None:
    _, low, high = _catalogue()[name]
    return None if low == high else outside(value, low, high)


def _hide_parameter_file() -> None:
    """CPLEX reads the file that this variable names. The worker gets the caller's environment anew for each job."""
    os.environ.pop("ILOG_CPLEX_PARAMETER_FILE", None)


def solve(request: Request) -> Outcome:
    from cplex.exceptions import CplexError

    try:
        try:
            return _solve_as_given(request)
        except CplexError as error:
            if not any(code in error.args for code in QUADRATIC_TROUBLE) or not request.matrix.squares.nnz:
                raise
        return _solve_as_given(_factored(request))
    except CplexError as error:
        if SIZE_ERROR in error.args:
            raise LICENCE.refusal("CPLEX", request.matrix) from error
        raise SolverError(f"CPLEX failed: {str(error).strip()} Try another solver.") from error


def _solve_as_given(request: Request) -> Outcome:
    with _open(request.loud) as model:
        _load(model, request.matrix)
        return _optimise(model, request)


def _factored(request: Request) -> Request:
    """The objective as |w|^2 with w = R x + b, since CPLEX can take rounding in a singular one for nonconvexity."""
    from scipy import sparse

    from smtl_models.solvers.mip.numerics.squares import as_squares

    squares = as_squares(request.matrix)
    lifted, first = squares.matrix, request.matrix.width
    width = first + len(squares.b)  # without the variables that stand for each w^2
    columns = {name: getattr(lifted, name)[:width] for name in ("cost", "lower", "upper", "integer")}
    diagonal = sparse.diags_array((np.arange(width) >= first).astype(float), format="csr")
    matrix = replace(lifted, rows=lifted.rows[:, :width], squares=diagonal, **columns)
    return replace(request, matrix=matrix, start=None if request.start is None else squares.lift(request.start)[:width])


def _load(model: Any, matrix: Any) -> None:
    from cplex import infinity

    lower, upper = (np.clip(side, -infinity, infinity).tolist() for side in (matrix.lower, matrix.upper))
    binary = matrix.integer & (matrix.lower == 0) & (matrix.upper == 1)
    kinds = "".join(np.where(binary, "B", np.where(matrix.integer, "I", "C")))
    model.variables.add(obj=matrix.cost.tolist(), lb=lower, ub=upper, types=kinds)
    model.objective.set_offset(float(matrix.constant))
    if matrix.squares.nnz:  # CPLEX halves the quadratic part, and wants it symmetric to the last bit
        model.objective.set_quadratic(_pairs((matrix.squares + matrix.squares.T).tocsr()))
    rows, quadratic = _pairs(matrix.rows), matrix.products.by_row()
    for sense, (side, wanted) in zip("ELG", one_sided(matrix), strict=True):
        linear = np.setdiff1d(np.flatnonzero(wanted), matrix.products.row)
        model.linear_constraints.add([rows[i] for i in linear], sense * len(linear), side[linear].tolist())
        for i in (i for i in quadratic if wanted[i]):
            products = [list(part) for part in zip(*quadratic[i], strict=True)]
            model.quadratic_constraints.add(rows[i] if rows[i][0] else None, products, sense, float(side[i]))
    for members in matrix.sos:
        model.SOS.add("1", [members.tolist(), np.arange(1.0, len(members) + 1).tolist()])


def _pairs(rows: Any) -> list[list[list[Any]]]:
    """Each row as its columns and its values."""
    spans = map(slice, rows.indptr[:-1], rows.indptr[1:])
    return [[rows.indices[span].tolist(), rows.data[span].tolist()] for span in spans]


class _Watcher:
    """CPLEX calls it from one thread at a time."""

    def __init__(self, request: Request) -> None:
        self._request, self._best = request, np.inf

    def invoke(self, context: Any) -> None:
        from cplex.exceptions import CplexError

        info, request = context.info, self._request
        with suppress(CplexError):  # it may count an incumbent before it can hand it over
            if context.get_int_info(info.feasible) and (value := context.get_incumbent_objective()) < self._best:
                request.found(np.array(context.get_incumbent()))
                self._best = value
        bound = finite_or_infinite(context.get_double_info(info.best_bound))
        request.bounded(bound, context.get_long_info(info.node_count))
        if request.stop():
            context.abort()


def _optimise(model: Any, request: Request) -> Outcome:
    from cplex.callbacks import Context

    for name, value in request.settings(PARAMETERS).items():
        reduce(getattr, name.split("."), model.parameters).set(value)
    if request.start is not None:
        start = [list(range(len(request.start))), request.start.tolist()]
        model.MIP_starts.add(start, model.MIP_starts.effort_level.solve_fixed)
    model.set_callback(_Watcher(request), Context.id.global_progress)
    model.solve()
    solution = model.solution
    status, nodes = solution.get_status(), solution.progress.get_num_nodes_processed()
    if status in (INFEASIBLE, UNDECIDED):
        return Outcome(None, np.inf, nodes, "finished" if status == INFEASIBLE else "undecided")
    if status == UNBOUNDED:
        raise SolverError("CPLEX found the model's objective to be unbounded below.")
    if status not in ENDINGS and not solution.get_status_string().startswith("aborted"):
        raise SolverError(f"CPLEX stopped with the status {solution.get_status_string()!r}. Try another solver.")
    point = np.array(solution.get_values()) if solution.is_primal_feasible() else None
    return Outcome(point, finite_or_infinite(solution.MIP.get_best_objective()), nodes, ENDINGS.get(status, "limit"))


LICENCE = Licence(variables=1000, quadratic_variables=1000, constraints=1000, takes=_takes)
PARAMETERS = Parameters(
    # Its lift-and-project cuts magnify the errors in its linearised cones, and have cut off the optimum.
    safeguards={"cones": {"mip.cuts.liftproj": -1}},
    gap="mip.tolerances.mipgap",
    absolute_gap="mip.tolerances.absmipgap",
    seconds="timelimit",
    threads="threads",
    steering=(
        *("emphasis.*", "mip.cuts.*", "mip.strategy.*", "mip.submip.*", "mip.polishafter.*", "mip.ordertype"),
        *("mip.limits.*cut*", "mip.limits.gomory*", "mip.limits.strong*", "mip.limits.probe*"),
        *("preprocessing.presolve", "preprocessing.aggregator", "preprocessing.numpass", "preprocessing.symmetry"),
        *("preprocessing.repeatpresolve", "preprocessing.qtolin", "preprocessing.sos1reform", "simplex.?gradient"),
        *("randomseed", "parallel", "lpmethod", "qpmethod", "advance", "work*", "*display", "mip.interval"),
        "preprocessing.reduce",
    ),
    limits=(
        *("mip.limits.nodes", "mip.limits.solutions", "mip.limits.treememory", "mip.limits.*objstop"),
        "dettimelimit",
    ),
    tolerances=("mip.tolerances.integrality", "simplex.tolerances.feasibility", "simplex.tolerances.optimality"),
    objective_values=(
        *("mip.tolerances.absmipgap", "mip.tolerances.uppercutoff", "mip.tolerances.objdifference"),
        *("mip.limits.lowerobjstop", "mip.limits.upperobjstop", "mip.polishafter.absmipgap"),
    ),
    defaults=lambda: {name: entry[0] for name, entry in _catalogue().items()},
    rejects=_rejects,
)
ENGINE = Engine(
    name="cplex",
    title="CPLEX",
    module="cplex",
    extra="cplex",
    rank=20,
    solve=solve,
    prepare=_hide_parameter_file,
    squares="objective",
    cones=True,
    sos=True,
    zbar=None,  # the free edition counts the linear form's variables and rows
    fails_if_ill_conditioned=True,
    needs_bounded_cones=True,
    licence=LICENCE,
    parameters=PARAMETERS,
    reserved=False,
)
