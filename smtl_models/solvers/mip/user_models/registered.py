"""Solving a Problem through a formulation that the user registered.

Nothing proves that such a model equals the Problem: it may cut off the optimum. So its solutions count, once they are
refitted, and its bound does not.
"""

import math

from smtl_models.core.errors import SolverError
from smtl_models.core.status import Status, Step
from smtl_models.exchange.origin import Compiled
from smtl_models.heuristics.starts import strongest
from smtl_models.solvers.mip.user_models.run import Dispatch, aside, run_model
from smtl_models.solvers.search import Search


def solve_through(search: Search, engine: str, model: Compiled) -> None:
    """The model's own objective and bound go into the statistics and a note."""

    def take_over(_: Step) -> None:
        search.offer(strongest(search.problem, own.best.beta, own.best.support))

    own = aside(search, take_over)
    try:
        result = run_model(own, model, Dispatch(engine, engine), [search.best.support])
    except SolverError:
        if own.remaining or own.upper < math.inf:
            raise
        search.note(f"Time ran out before the model of the formulation {model.origin.name!r} had a solution.")
        return
    finally:
        search.leave_out(own.untimed)
    search.statistics["model_objective"] = result.objective
    proved = "has no bound"
    if result.lower_bound is not None and result.gap is not None:
        search.tally(model_bound=result.lower_bound, model_gap=result.gap)
        proved = f"has the bound {result.lower_bound:.9g}"
    if "root_bound" in search.statistics:
        search.statistics["model_root_bound"] = search.statistics.pop("root_bound")
    search.note(
        f"The model of the formulation {model.origin.name!r} {proved}, the objective {result.objective:.9g} and the "
        f"status {result.status.value}. That is about the model, which is not proved to equal the Problem, so it is "
        "not the Problem's lower_bound. To have it as a Result, solve the model from formulate."
    )
    for note in result.notes[1:]:
        search.note(f"On that model: {note}")
    if result.status == Status.INTERRUPTED:
        raise KeyboardInterrupt
