"""HiGHS, through highspy. It takes linear models only, so squares arrive as tangents."""

import re
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from smtl_models.core.errors import SolverError
from smtl_models.solvers.mip.engine import Ending, Engine, Outcome, Request, finite_or_infinite
from smtl_models.solvers.mip.parameters import Parameters

ENDINGS: dict[str, Ending] = {
    **dict.fromkeys(("kOptimal", "kInterrupt"), "finished"),
    "kTimeLimit": "time",
    **dict.fromkeys(("kSolutionLimit", "kIterationLimit", "kObjectiveTarget", "kObjectiveBound"), "limit"),
}


def _quiet() -> Any:
    import highspy

    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    return highs


@cache
def _defaults() -> dict[str, Any]:
    """HiGHS lists all its options only by writing them to a file."""
    highs = _quiet()
    with TemporaryDirectory() as folder:
        highs.writeOptions(str(file := Path(folder, "options.txt")))
        written = re.findall(r"^(\w+) =", file.read_text(), re.MULTILINE)
    found = {name: highs.getOptionValue(name) for name in (*written, *dir(highs.getOptions())) if name[0] != "_"}
    return {name: value for name, (status, value) in found.items() if status.name == "kOk"}


def _rejects(name: str, value: Any) -> str | None:
    if name.endswith("_file"):  # trying a path would create the file
        return None
    return "HiGHS does not allow that value" if _quiet().setOptionValue(name, value).name == "kError" else None


def _forget_threads() -> None:
    """HiGHS keeps an earlier run's number of threads, and refuses any other."""
    import highspy

    highspy.Highs.resetGlobalScheduler(True)


def solve(request: Request) -> Outcome:
    import highspy

    def watch(event: Any) -> None:
        request.bounded(finite_or_infinite(event.data_out.mip_dual_bound), event.data_out.mip_node_count)
        if request.stop():
            event.interrupt()

    highs = _quiet()
    for name, value in ({"output_flag": request.loud} | request.settings(PARAMETERS)).items():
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
    nodes = max(info.mip_node_count, 0)
    if status.name in ("kInfeasible", "kUnboundedOrInfeasible"):
        return Outcome(None, np.inf, nodes, "finished" if status.name == "kInfeasible" else "undecided")
    if status.name not in ENDINGS:
        raise SolverError(f"HiGHS stopped with the status {highs.modelStatusToString(status)!r}. Try another solver.")
    feasible = info.primal_solution_status == highspy.kSolutionStatusFeasible
    bound = finite_or_infinite(info.mip_dual_bound) if info.mip_node_count >= 0 else -np.inf
    return Outcome(np.array(highs.getSolution().col_value) if feasible else None, bound, nodes, ENDINGS[status.name])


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


PARAMETERS = Parameters(
    safeguards={"ill-conditioned": {"small_matrix_value": 1e-11}},  # it drops smaller entries, and so moves tangents
    gap="mip_rel_gap",
    absolute_gap="mip_abs_gap",
    seconds="time_limit",
    threads="threads",
    steering=(
        *("presolve", "random_seed", "parallel", "mip_heuristic_*", "mip_detect_symmetry", "mip_pscost_minreliable"),
        *("mip_allow_restart", "mip_allow_cut_*", "mip_pool_*", "mip_lp_age_limit", "mip_max_start_nodes"),
        *("simplex_strategy", "simplex_*_edge_weight_strategy", "simplex_price_strategy"),
        *("output_flag", "log_*", "timeless_log", "mip_report_level", "mip_min_logging_interval", "write_*"),
    ),
    limits=("mip_max_nodes", "mip_max_leaves", "mip_max_stall_nodes", "mip_max_improving_sols", "objective_target"),
    tolerances=(
        "mip_feasibility_tolerance",
        "primal_feasibility_tolerance",
        "dual_feasibility_tolerance",
        "small_matrix_value",
    ),
    objective_values=("mip_abs_gap", "objective_bound", "objective_target"),
    defaults=_defaults,
    rejects=_rejects,
)
ENGINE = Engine(
    name="highs",
    title="HiGHS",
    module="highspy",
    rank=30,
    solve=solve,
    prepare=_forget_threads,
    squares="tangents",
    parameters=PARAMETERS,
)
