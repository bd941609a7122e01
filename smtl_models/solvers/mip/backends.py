"""The entries `gurobi`, `scip`, `highs` and `oa` of the registry: what each takes, and how it is started."""

from typing import Any

from smtl_models.core.errors import InputError, unknown
from smtl_models.core.problem import Problem
from smtl_models.exchange.matrix import Matrix
from smtl_models.formulations.recipe import SMALL, Recipe, make_recipe
from smtl_models.solvers.mip.jobs import solve_problem
from smtl_models.solvers.mip.licence import over_licence
from smtl_models.solvers.process.isolation import run_isolated
from smtl_models.solvers.registry import get_solver
from smtl_models.solvers.search import Search

MASTERS = ("highs", "gurobi", "scip")
NOT_FOR_HIGHS = {"perspective": "quadratic or conic constraints", "sos1": "SOS1 constraints"}


def run(name: str, search: Search, cuts: list[Any] | None = None, **options: Any) -> None:
    visited = run_isolated(search, solve_problem, *plan(name, search.problem, **options))
    if cuts is not None:
        cuts.extend(visited or [search.best.support])


def plan(
    name: str,
    problem: Problem,
    formulation: str = "big_m",
    master: str = "highs",
    loss: str | None = None,
    zbar: str | None = None,
) -> tuple[str, Recipe]:
    """The engine and the model that a solver's options ask for."""
    if master not in MASTERS:
        raise unknown("master solver", master, MASTERS)
    engine, formulation = (master, "oa_master") if name == "oa" else (name, formulation)
    default = None if engine == "gurobi" else "linear"  # Gurobi's small licence counts the linear form's variables
    K, p = problem.shape
    compact = K * p <= SMALL or K * (p + K) <= 2 * sum(problem.tasks.n_samples)  # then Gram is the smaller form
    return engine, make_recipe(problem, formulation, loss or ("gram" if compact else "residual"), zbar or default)


def refuses(name: str, problem: Problem, cuts: list[Any] | None = None, **options: Any) -> str | None:
    """Why the solver cannot take the problem with these options, found without building the model."""
    if cuts is not None and not isinstance(cuts, list):
        raise InputError("cuts must be a list, to which the run appends the supports that it cuts at.")
    engine, recipe = plan(name, problem, **options)
    if engine == "highs" and recipe.name in NOT_FOR_HIGHS:
        return _highs_lacks(NOT_FOR_HIGHS[recipe.name])
    reason = get_solver(engine).unavailable() or recipe.too_large()
    if reason is None and engine == "gurobi":
        return over_licence(recipe.variables(), recipe.name != "oa_master" or recipe.zbar_form == "quadratic")
    return reason


def refuses_matrix(engine: str, matrix: Matrix) -> str | None:
    """Why the engine cannot take a model that is already built."""
    if reason := get_solver(engine).unavailable():
        return reason
    curved = bool(matrix.products.row.size)
    if engine == "highs" and (curved or matrix.sos):
        return _highs_lacks(NOT_FOR_HIGHS["perspective" if curved else "sos1"])
    if engine == "gurobi":
        return over_licence(matrix.width, curved or bool(matrix.squares.nnz), len(matrix.row_lower))
    return None


def _highs_lacks(what: str) -> str:
    return f"HiGHS takes no {what}; 'scip' and 'gurobi' do"
