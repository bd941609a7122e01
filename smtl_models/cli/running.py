"""What happens around every command: option groups are filled in, and errors become exit statuses."""

import inspect
import sys
import warnings
from collections.abc import Callable, Iterator
from dataclasses import is_dataclass
from typing import Any

import typer

from smtl_models.core.errors import DataWarning, InputError, SolverError
from smtl_models.text.wrapping import for_stream

SOLVER_FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130

_shown: set[str] = set()  # the cautions printed by the running command


def runnable(command: Callable[..., None]) -> Callable[..., None]:
    """The command as typer needs it. A parameter annotated with a dataclass stands for that class's fields."""

    def run(**values: Any) -> None:
        try:
            with warnings.catch_warnings():
                _show_cautions_once()
                _call(command, values)
        except (InputError, SolverError) as error:
            say(f"Error: {error}")
            raise typer.Exit(BAD_INPUT if isinstance(error, InputError) else SOLVER_FAILED) from error
        except MemoryError as error:
            say("Error: the machine ran out of memory. Use fewer rows or features.")
            raise typer.Exit(SOLVER_FAILED) from error
        except KeyboardInterrupt as error:
            say("Interrupted.")
            raise typer.Exit(INTERRUPTED) from error

    run.__doc__ = command.__doc__
    run.__signature__ = inspect.Signature(list(_parameters(command)))  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in _parameters(command)}
    return run


def say(message: str) -> None:
    """Write a line for the user on standard error."""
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


def _show_cautions_once() -> None:
    """Print each DataWarning as one plain line, without a source location."""
    _shown.clear()
    show_other = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if not issubclass(category, DataWarning):
            show_other(message, category, *place, **more)
        elif str(message) not in _shown:
            _shown.add(str(message))
            say(f"Warning: {message}")

    warnings.simplefilter("always", DataWarning)
    warnings.showwarning = show
