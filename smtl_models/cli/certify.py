"""``smtl certify``."""

import json
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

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
    check_outputs,
)
from smtl_models.cli.outputs import OutputOptions, deliver, solving, to_files, without_shown_notes
from smtl_models.core.errors import InputError

if TYPE_CHECKING:
    from smtl_models.api.certificate_table import CertificateTable
    from smtl_models.core.problem import Problem
    from smtl_models.data.tabular.source import Reading

Coef = Annotated[
    list[Path],
    Option(
        metavar="FILE",
        help="A result (.json), a table of coefficients, or an outside solver's .sol file. Repeat it for several.",
    ),
]
SaveCertificate = Annotated[Path | None, Option(metavar="FILE.json", help="Save the certificate of one candidate.")]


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
    save_certificate: SaveCertificate = None,
) -> None:
    """Bound how far given coefficients are from optimal.

    They are also refitted, to tell wrong features from shrunken coefficients. Several share one proof.
    The output files hold the best solution found, which is never worse than the one given.
    """
    coef = list(dict.fromkeys(coef))
    if save_certificate is not None and len(coef) > 1:
        raise InputError("--save-certificate takes one --coef. With several, --json prints all their certificates.")
    inputs, written = [*data.inputs, *coef], (outputs.output, outputs.save_coef, outputs.plot, save_certificate)
    outputs.check(inputs)
    check_outputs(inputs, *written)
    controls.check(inputs, *written)
    keywords: dict[str, Any] = {"solver": solver, "gap": gap, "time_limit": time_limit} | controls.keywords()
    problem = model.problem(data.load(model.rules))

    from smtl_models.api.candidate import read_candidate
    from smtl_models.api.certify import certify
    from smtl_models.data.tabular.source import Reading

    reading = Reading(**asdict(data.reading))
    if len(coef) == 1:
        candidate, support = read_candidate(coef[0], problem, reading)
        with solving() as progress:
            certificate = certify(problem, candidate, support, progress=progress, **keywords)
        outputs.deliver(certificate.best, certificate, to_files((save_certificate, certificate.save)))
        return
    candidates = {str(path): _one_of_several(path, problem, reading) for path in coef}
    with solving() as progress:
        table = certify(problem, candidates, progress=progress, **keywords)
    text = partial(_as_json if outputs.as_json else _as_text, table)
    deliver(outputs.files(table.best), text, interrupted=table.best.status == "interrupted")


def _one_of_several(path: Path, problem: "Problem", reading: "Reading") -> Any:
    from smtl_models.api.candidate import read_candidate
    from smtl_models.exchange.solution_file import Candidate

    try:
        return Candidate(*read_candidate(path, problem, reading))
    except InputError:
        return path  # `certify` meets the same error, and puts it in the file's row


def _reasons(table: "CertificateTable") -> dict[str, str]:
    return {str(name): reason for name, reason in table["reason"].items() if reason}


def _as_json(table: "CertificateTable") -> str:
    from smtl_models.core.certificate_file import to_document

    certificates = {name: to_document(each) for name, each in table.certificates.items()}
    return json.dumps({"certificates": certificates, "reasons": _reasons(table)}, allow_nan=False)


def _as_text(table: "CertificateTable") -> str:
    from smtl_models.core.printing.certificate import candidates_text
    from smtl_models.core.printing.result import result_text

    best = result_text(without_shown_notes(table.best), brief=False)
    return f"{best}\n\n{candidates_text(table.certificates, _reasons(table))}"
