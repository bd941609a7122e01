"""Delivering a solution: to files, and to standard output as text or JSON."""

import json
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from smtl_models.cli.options import Json, ResultOutput, check_outputs
from smtl_models.cli.running import INTERRUPTED, already_shown

if TYPE_CHECKING:
    from smtl_models.core.result import Result
    from smtl_models.core.status import Step
    from smtl_models.solvers.certificate import Certificate


@dataclass(frozen=True, kw_only=True)
class OutputOptions:
    """Where the solution goes."""

    as_json: Json = False
    output: ResultOutput = None
    save_coef: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Write the coefficients here, tasks by features.")
    ] = None
    plot: Annotated[Path | None, typer.Option(metavar="FILE.png", help="Plot the coefficients here.")] = None

    def check(self, inputs: Iterable[Path]) -> None:
        check_outputs(inputs, self.output, self.save_coef, self.plot)
        if self.plot is not None:
            from smtl_models.report.figures import figure_format

            figure_format(self.plot)

    def deliver(self, result: "Result", certificate: "Certificate | None" = None) -> None:
        """Save the result, and print it or its certificate. Neither step is lost to a failure of the other."""
        try:
            self._save(result)
        finally:
            print(_as_json(result, certificate) if self.as_json else _as_text(result, certificate))
        if result.status == "interrupted":
            raise typer.Exit(INTERRUPTED)

    def _save(self, result: "Result") -> None:
        if self.output is not None:
            result.save(self.output)
        if self.save_coef is not None:
            from smtl_models.report.tables import write_csv

            write_csv(result.to_frame(), self.save_coef)
        if self.plot is not None:
            from smtl_models.report.plots import plot_coefficients, save_figure

            save_figure(plot_coefficients(result), self.plot)


@contextmanager
def solving() -> Iterator["Callable[[Step], None] | None"]:
    """Yield the progress function. Whatever a backend prints meanwhile, even from C, goes to standard error."""
    from smtl_models.text.live import reporting

    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with reporting(sys.stderr.isatty()) as progress, redirect_stdout(sys.stderr):
            yield progress
    finally:
        os.dup2(saved, 1)
        os.close(saved)


def without_shown_notes(result: "Result") -> "Result":
    """A caution that was printed as a warning is not printed again."""
    return replace(result, notes=tuple(note for note in result.notes if not already_shown(note)))


def _as_json(result: "Result", certificate: "Certificate | None") -> str:
    from smtl_models.core.result_file import to_document

    document: dict[str, Any] = to_document(result)
    if certificate is not None:
        document = {field.name: getattr(certificate, field.name) for field in fields(certificate)} | {"best": document}
    return json.dumps(document, allow_nan=False, default=lambda scalar: scalar.item())


def _as_text(result: "Result", certificate: "Certificate | None") -> str:
    from smtl_models.text.summary import certificate_text, result_text

    result = without_shown_notes(result)
    if certificate is None:
        return result_text(result, brief=False)
    return certificate_text(replace(certificate, best=result), brief=False)
