"""What happens around every command: option groups are filled in, and errors become exit statuses."""

import inspect
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import is_dataclass
from typing import Any

import typer

from smtl_models.cli.signals import interrupted_status, stopping_on_signals, was_signalled
from smtl_models.core.errors import DataWarning, InputError, OutputWarning, SolverError
from smtl_models.text.wrapping import for_stream

SOLVER_FAILED, BAD_INPUT = 1, 2

_shown: set[str] = set()  # the cautions printed by the running command


def runnable(command: Callable[..., None]) -> Callable[..., None]:
    """The command as typer needs it. A parameter annotated with a dataclass stands for that class's fields."""

    def run(**values: Any) -> None:
        with stopping_on_signals():
            try:
                with warnings.catch_warnings():
                    unwritten = _show_cautions_once()
                    _call(command, values)
            except KeyboardInterrupt as error:
                say("Interrupted.")
                raise typer.Exit(interrupted_status()) from error
            except (typer.Exit, typer.BadParameter):
                raise
            except Exception as error:
                raise typer.Exit(report_failure(error)) from error
        if unwritten:
            raise typer.Exit(BAD_INPUT)

    run.__doc__ = command.__doc__
    run.__signature__ = inspect.Signature(list(_parameters(command)))  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in _parameters(command)}
    return run


def report_failure(error: Exception) -> int:
    """Say in one line what went wrong, and return the exit status. A fault of the program is raised again."""
    if isinstance(error, InputError | SolverError):
        say(f"Error: {error}")
        return BAD_INPUT if isinstance(error, InputError) else SOLVER_FAILED
    if isinstance(error, BrokenPipeError):  # the reader has had enough, as `head` has
        return SOLVER_FAILED
    if isinstance(error, MemoryError):
        say("Error: the machine ran out of memory. Use fewer rows or features.")
    elif isinstance(error, OSError):
        say(f"Error: {error.strerror or error}{f' ({error.filename})' if error.filename else ''}.")
    elif was_signalled():  # a library may turn an interrupt into an error of its own, above all in an import
        say("Interrupted.")
        return interrupted_status()
    else:
        raise error
    return SOLVER_FAILED


def say(message: str) -> None:
    """Write a line for the user on standard error. If that cannot be written, the command still goes on."""
    with suppress(OSError):
        print(for_stream(message, sys.stderr), file=sys.stderr)


def already_shown(caution: str) -> bool:
    """Whether the running command has printed this as a warning."""
    return caution in _shown


def _parameters(function: Any) -> Iterator[inspect.Parameter]:
    for parameter in inspect.signature(function, eval_str=True).parameters.values():
        if is_dataclass(parameter.annotation):
            yield from _parameters(parameter.annotation)
        else:
            yield parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)


def _call(function: Any, values: dict[str, Any]) -> Any:
    arguments = {
        name: _call(parameter.annotation, values) if is_dataclass(parameter.annotation) else values[name]
        for name, parameter in inspect.signature(function, eval_str=True).parameters.items()
    }
    return function(**arguments)


def _show_cautions_once() -> list[str]:
    """Print each of our warnings as one plain line. Those of a file that was not written are added to the list."""
    _shown.clear()
    show_other, unwritten = warnings.showwarning, list[str]()

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if not issubclass(category, DataWarning | OutputWarning):
            show_other(message, category, *place, **more)
        elif str(message) not in _shown:
            _shown.add(str(message))
            if issubclass(category, OutputWarning):
                unwritten.append(str(message))
            say(f"{'Error' if issubclass(category, OutputWarning) else 'Warning'}: {message}")

    warnings.simplefilter("always", DataWarning)
    warnings.simplefilter("always", OutputWarning)
    warnings.showwarning = show
    return unwritten
