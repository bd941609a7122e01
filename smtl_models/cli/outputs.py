"""Delivering results: to files, and to standard output as text or JSON. No output is lost to the failure of another."""

import json
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from smtl_models.cli.options import Json, ResultOutput, check_outputs
from smtl_models.cli.running import already_shown, report_failure
from smtl_models.cli.signals import interrupted_status, postponing_signals
from smtl_models.core.errors import InputError
from smtl_models.core.files import atomic_path

if TYPE_CHECKING:
    import pandas as pd

    from smtl_models.core.certificate import Certificate
    from smtl_models.core.result import Result
    from smtl_models.core.status import Step

Writer = Callable[[], object]  # writes one output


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

    def deliver(self, result: "Result", certificate: "Certificate | None" = None, more: Iterable[Writer] = ()) -> None:
        """Save the result, write any ``more`` outputs, and print the result or its certificate."""
        text = partial(_as_json if self.as_json else _as_text, result, certificate)
        deliver([*self.files(result), *more], text, interrupted=result.status == "interrupted")

    def files(self, result: "Result") -> list[Writer]:
        return to_files(
            (self.output, result.save),
            (self.save_coef, partial(_save_coefficients, result)),
            (self.plot, partial(_plot_coefficients, result)),
        )


def deliver(files: Iterable[Writer], text: Callable[[], str], *, interrupted: bool) -> None:
    """Write the files and print the text of a finished search. They are worth a moment's wait after Ctrl-C."""
    with postponing_signals():
        write_all([*files, lambda: show(text())])
    if interrupted:
        raise typer.Exit(interrupted_status())


def to_files(*outputs: tuple[Path | None, Callable[[Path], object]]) -> list[Writer]:
    """A writer for each pair of a path and a function that saves there, if the path was given."""
    return [partial(save, path) for path, save in outputs if path is not None]


def write_all(writers: Iterable[Writer]) -> None:
    """Try every output, and only then report each one that failed."""
    failures = []
    for write in writers:
        try:
            write()
        except Exception as error:
            failures.append(error)
    if failures:
        raise typer.Exit(max(map(report_failure, failures)))


def save_text(text: str, path: Path) -> None:
    with atomic_path(path) as scratch:
        scratch.write_text(text + "\n", encoding="utf-8")


def save_table(table: "pd.DataFrame", path: Path | None, index: bool = True) -> None:
    """Write CSV to the file, or else to standard output."""
    from smtl_models.report.tables import write_csv

    with printing() if path is None else nullcontext():
        write_csv(table, path, index=index)


def show(text: str) -> None:
    with printing():
        print(text)


@contextmanager
def printing() -> Iterator[None]:
    """A failure to write standard output shows by the end of the block, as a failure to write a file would."""
    try:
        yield
        sys.stdout.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"Cannot write to standard output: {error.strerror or error}.") from error


@contextmanager
def solving() -> Iterator["Callable[[Step], None] | None"]:
    """Yield the progress function. Whatever a backend prints meanwhile, even from C, goes to standard error."""
    from smtl_models.core.printing.progress import reporting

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


def _save_coefficients(result: "Result", path: Path) -> None:
    save_table(result.to_frame(), path)


def _plot_coefficients(result: "Result", path: Path) -> None:
    from smtl_models.report.plots import plot_coefficients, save_figure

    save_figure(plot_coefficients(result), path)


def _as_json(result: "Result", certificate: "Certificate | None") -> str:
    from smtl_models.core import certificate_file, result_file

    document = result_file.to_document(result) if certificate is None else certificate_file.to_document(certificate)
    return json.dumps(document, allow_nan=False)


def _as_text(result: "Result", certificate: "Certificate | None") -> str:
    from smtl_models.core.printing.certificate import certificate_text
    from smtl_models.core.printing.result import result_text

    result = without_shown_notes(result)
    if certificate is None:
        return result_text(result, brief=False)
    return certificate_text(replace(certificate, best=result), brief=False)
