"""``smtl certify``."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Option

from smtl_models.cli.controls import ControlOptions
from smtl_models.cli.options import (
    DEFAULT_GAP,
    DEFAULT_TIME_LIMIT,
    DataOptions,
    Gap,
    ProblemOptions,
    SolverName,
    TimeLimit,
)
from smtl_models.cli.outputs import OutputOptions, solving

Coef = Annotated[
    Path, Option(metavar="FILE", help="A result (.json), a table of coefficients, or an outside solver's .sol file.")
]


def command(
    *,
    data: DataOptions,
    model: ProblemOptions,
    coef: Coef,
    solver: SolverName = "auto",
    gap: Gap = DEFAULT_GAP,
    time_limit: TimeLimit = DEFAULT_TIME_LIMIT,
    controls: ControlOptions,
    outputs: OutputOptions,
) -> None:
    """Bound how far given coefficients are from optimal.

    They are also refitted, to tell wrong features from shrunken coefficients.
    The output files hold the best solution found, which is never worse than the one given.
    """
    outputs.check([*data.inputs, coef])
    controls.check([*data.inputs, coef], outputs.output, outputs.save_coef, outputs.plot)
    keywords = controls.keywords()
    problem = model.problem(data.load(model.rules))

    from smtl_models import certify
    from smtl_models.api.candidate import read_candidate
    from smtl_models.data.tabular.source import Reading

    candidate, support = read_candidate(coef, problem, Reading(**asdict(data.reading)))
    with solving() as progress:
        certificate = certify(problem, candidate, support, solver, gap, time_limit, progress=progress, **keywords)
    outputs.deliver(certificate.best, certificate)
