"""The ``smtl`` command. Each subcommand imports what it needs when it runs, so that ``--help`` is quick."""

import atexit
import io
import os
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from smtl_models import __version__
from smtl_models.cli import (
    alternatives,
    certify,
    compare,
    demo,
    export,
    necessity,
    plot,
    predict,
    simulate,
    solve,
    solvers,
    tune,
)
from smtl_models.cli.outputs import printing
from smtl_models.cli.running import report_failure, runnable
from smtl_models.cli.signals import was_signalled
from smtl_models.core.clock import finish_in_background, unfinished
from smtl_models.text.wrapping import for_stream, line_width


class _Commands(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        """A long complaint about an option's value gets lines of its own, which fit the terminal."""
        try:
            return super().invoke(ctx)
        except typer.BadParameter as error:
            if error.message and len(f"Error: {error.format_message()}") > line_width() and sys.stderr.isatty():
                error.message = "\n" + for_stream(error.message, sys.stderr)
            raise


app = typer.Typer(
    name="smtl",
    cls=_Commands,
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"smtl-models {__version__}")
        raise typer.Exit


@app.callback(context_settings={"help_option_names": ["-h", "--help"]})
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version and exit.")
    ] = False,
) -> None:
    """Sparse multi-task regression with optimality certificates. Start with `smtl demo`."""


for _module in (demo, solve, certify, alternatives, necessity, tune, predict, plot, compare, export, simulate, solvers):
    _summary = (_module.command.__doc__ or "").partition("\n")[0]  # given outright, it is wrapped and not cut off
    app.command(_module.__name__.rpartition(".")[2], short_help=_summary)(runnable(_module.command))


def main() -> None:
    """Run the command line and exit with its status."""
    for name in ("stdin", "stdout", "stderr"):  # in the order of their descriptors, which a closed one thus gets back
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, "r+"))  # noqa: SIM115  it stays open
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for names that the terminal's encoding lacks
    status = [1]
    atexit.register(_leave, status)  # now, so that it runs after all that the command registers
    try:
        with printing():  # the help and the version are printed outside any command
            app(prog_name="smtl")
    except SystemExit as end:
        status[0] = end.code if isinstance(end.code, int) else int(end.code is not None)
    except Exception as error:
        status[0] = report_failure(error)
    sys.exit(status[0])


def _leave(status: list[int]) -> None:
    """End without waiting for work in the background, except for a compilation that nobody has asked to stop."""
    if not was_signalled():
        finish_in_background(only_lasting=True)
    abandoned = bool(unfinished())
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except (OSError, ValueError):  # Python would try again, and change the exit status
            abandoned = True
    if abandoned:
        os._exit(status[0])
