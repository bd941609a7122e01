"""A MIP solve of a Problem, seen from the caller: run the job, test its bound, and say if another solver must go on."""

from collections.abc import Callable, Iterator
from typing import Any

from smtl_models.core.errors import SolverError
from smtl_models.core.refit import Solution, refit
from smtl_models.core.validate import Array
from smtl_models.formulations.spec import FormulationSpec
from smtl_models.solvers.mip.cutting_planes import STUCK
from smtl_models.solvers.mip.engines import get_engine
from smtl_models.solvers.mip.jobs import Prebuilt, solve_problem
from smtl_models.solvers.mip.refutation import heuristic_supports, try_to_refute, withdrawn_if_refuted
from smtl_models.solvers.mip.safeguards import HandOverError, is_small
from smtl_models.solvers.runtime.process.isolation import run_isolated
from smtl_models.solvers.search import Search

MODEL_BUILDERS = ("smtl_models.formulations.pyomo_models", "smtl_models.exchange.from_pyomo")


def run_on_engine(search: Search, job: Callable[..., Any], engine: str, *args: Any) -> list[Any]:
    """Call ``job(search, engine, *args)`` in the worker. It imports that engine and the model builder as it runs."""
    return run_isolated(search, job, engine, *args, foreseen=(*MODEL_BUILDERS, get_engine(engine).module))


def supervise(
    search: Search, engine: str, spec: FormulationSpec, model: Prebuilt | None = None, cuts: list[Array] | None = None
) -> None:
    """Run `solve_problem` in the worker. ``cuts`` gains the supports at which a master was cut.

    With the safeguards on, a small problem that the solver fails on, stalls on or gets wrong raises HandOverError.
    """

    def heuristic(deadline: float) -> Iterator[Solution]:
        return (refit(search.problem, support) for support in heuristic_supports(search, deadline))

    title, visited = get_engine(engine).title, []
    may_hand_over = search.controls.safeguards and is_small(search.problem)
    try:
        with withdrawn_if_refuted(search, title, 0.0):
            visited = run_on_engine(search, solve_problem, engine, spec, model)
            if search.lower > 0:
                try_to_refute(search, heuristic)
    except SolverError as error:
        if isinstance(error, HandOverError) or not may_hand_over:
            raise
        raise HandOverError(f"The MIP solver failed: {str(error).partition(' Try another')[0]}") from error
    finally:
        if cuts is not None:
            cuts.extend(visited or [search.best.support])
    if may_hand_over and not search.done and (STUCK in search.notes or search.refuted_bound is not None):
        raise HandOverError(f"{title} left the gap open.")
