"""``smtl solve``."""

from contextlib import nullcontext
from typing import Annotated

from typer import Option

from smtl_models.cli.controls import ControlOptions
from smtl_models.cli.options import (
    DEFAULT_GAP,
    DEFAULT_TIME_LIMIT,
    AutomaticEffort,
    DataOptions,
    Gap,
    ProblemOptions,
    Seed,
    SolverName,
    TimeLimit,
)
from smtl_models.cli.outputs import OutputOptions, solving
from smtl_models.cli.sweeps import cluster


def command(
    *,
    data: DataOptions,
    model: ProblemOptions,
    solver: SolverName = "auto",
    gap: Gap = DEFAULT_GAP,
    time_limit: TimeLimit = DEFAULT_TIME_LIMIT,
    effort: AutomaticEffort = None,
    seed: Seed = 0,
    controls: ControlOptions,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Search on this Dask cluster.")] = None,
    outputs: OutputOptions,
) -> None:
    """Find the best sparse model, and prove how good it is."""
    outputs.check(data.inputs)
    controls.check(data.inputs, outputs.output, outputs.save_coef, outputs.plot)
    keywords = controls.keywords()
    problem = model.problem(data.load(model.rules))

    from smtl_models import solve

    with nullcontext() if scheduler is None else cluster(scheduler), solving() as progress:
        result = solve(problem, solver, gap, time_limit, effort=effort, seed=seed, progress=progress, **keywords)
    outputs.deliver(result)
