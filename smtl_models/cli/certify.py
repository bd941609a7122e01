"""``smtl certify``."""

from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from smtl_models.cli.options import (
    DEFAULT_GAP,
    DEFAULT_TIME_LIMIT,
    DataOptions,
    FileOptions,
    Gap,
    ProblemOptions,
    SolverName,
    TimeLimit,
)
from smtl_models.cli.outputs import OutputOptions, solving
from smtl_models.core.errors import InputError

if TYPE_CHECKING:
    from smtl_models.core.problem import Problem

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
    outputs: OutputOptions,
) -> None:
    """Bound how far given coefficients are from optimal.

    The output files hold the best solution found, which is never worse than the one given.
    """
    outputs.check([*data.files, coef])
    problem = model.problem(data.load())
    candidate, support = _read_candidate(coef, problem, data.reading)

    from smtl_models import certify

    with solving() as progress:
        certificate = certify(problem, candidate, support, solver, gap, time_limit, progress=progress)
    outputs.deliver(certificate.best, certificate)


def _read_candidate(path: Path, problem: "Problem", reading: FileOptions) -> tuple[Any, Any]:
    """The coefficients, and the support if the file states it apart from them."""
    import smtl_models as sm
    from smtl_models.data.coefficients import read_coefficients
    from smtl_models.data.tabular.source import Reading

    if path.suffix.lower() == ".json":
        return sm.Result.load(path), None
    if path.suffix.lower() == ".sol":
        return sm.read_solution(problem, path)
    try:  # the reading options describe the data, so they apply here only if this file does not explain itself
        return read_coefficients(path, problem, Reading()), None
    except InputError:
        with suppress(InputError):
            return read_coefficients(path, problem, Reading(**asdict(reading))), None
        raise
