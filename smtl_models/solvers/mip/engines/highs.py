"""HiGHS, through highspy. It takes linear models only, so squares arrive as tangents."""

from typing import Any

import numpy as np

from smtl_models.core.errors import SolverError
from smtl_models.solvers.mip.engine import Engine, Outcome, Request, finite_or_infinite

SETTINGS: dict[str, Any] = {
    "output_flag": False,
    "presolve": "off",  # with it, HiGHS has been known to give bounds above the optimum on tangents
    "mip_feasibility_tolerance": 1e-7,
    "small_matrix_value": 1e-11,
}


def solve(request: Request) -> Outcome:
    import highspy
    from highspy import HighsModelStatus as Status

    def watch(event: Any) -> None:
        request.bounded(finite_or_infinite(event.data_out.mip_dual_bound))
        if request.stop():
            event.interrupt()

    highs = highspy.Highs()
    limits = {"mip_rel_gap": request.gap, "mip_abs_gap": request.absolute_gap, "time_limit": request.seconds}
    for name, value in (SETTINGS | limits).items():
        highs.setOptionValue(name, value)
    if highs.passModel(_linear_program(request.matrix)) == highspy.HighsStatus.kError:
        raise SolverError("HiGHS refused the model: its numbers are too far apart. Try standardize=True.")
    if request.start is not None:
        start = highspy.HighsSolution()
        start.col_value = request.start.tolist()
        highs.setSolution(start)
    highs.cbMipImprovingSolution.subscribe(lambda event: request.found(np.array(event.data_out.mip_solution)))
    highs.cbMipInterrupt.subscribe(watch)
    highs.run()
    status, info = highs.getModelStatus(), highs.getInfo()
    if status == Status.kInfeasible:
        return Outcome(None, np.inf)
    if status not in (Status.kOptimal, Status.kTimeLimit, Status.kInterrupt):
        raise SolverError(f"HiGHS stopped with the status {highs.modelStatusToString(status)!r}. Try another solver.")
    feasible = info.primal_solution_status == highspy.kSolutionStatusFeasible
    bound = finite_or_infinite(info.mip_dual_bound) if info.mip_node_count >= 0 else -np.inf
    return Outcome(np.array(highs.getSolution().col_value) if feasible else None, bound)


def _linear_program(matrix: Any) -> Any:
    import highspy

    lp: Any = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = matrix.rows.shape
    lp.offset_, lp.col_cost_ = matrix.constant, matrix.cost
    lp.col_lower_, lp.col_upper_ = matrix.lower, matrix.upper
    lp.row_lower_, lp.row_upper_ = matrix.row_lower, matrix.row_upper
    lp.a_matrix_.format_ = highspy.MatrixFormat.kRowwise
    lp.a_matrix_.start_, lp.a_matrix_.index_ = matrix.rows.indptr, matrix.rows.indices
    lp.a_matrix_.value_ = matrix.rows.data
    kinds = highspy.HighsVarType
    lp.integrality_ = [kinds.kInteger if whole else kinds.kContinuous for whole in matrix.integer]
    return lp


ENGINE = Engine(name="highs", title="HiGHS", module="highspy", rank=30, solve=solve, squares="tangents")
