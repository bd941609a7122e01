"""The ``smtl`` command. Each subcommand imports what it needs when it runs, so that ``--help`` is quick."""

import io
import sys
from typing import Annotated

import typer

from smtl_models import __version__
from smtl_models.cli import certify, compare, demo, export, plot, predict, simulate, solve, solvers, tune
from smtl_models.cli.running import runnable

app = typer.Typer(
    name="smtl", no_args_is_help=True, add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False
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


for _module in (demo, solve, certify, tune, predict, plot, compare, export, simulate, solvers):
    app.command(_module.__name__.rpartition(".")[2])(runnable(_module.command))


def main() -> None:
    """Run the command line and exit with its status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for names that the terminal's encoding lacks
    app(prog_name="smtl")
