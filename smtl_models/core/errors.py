"""The package's errors and warnings."""

import math
from collections.abc import Iterable
from difflib import get_close_matches

NAMES_SHOWN = 10


class InputError(ValueError):
    """The data, a file or an argument is wrong. The message names the cause and the place."""


class SolverError(RuntimeError):
    """A backend is missing, unlicensed, unable to take the problem, or failed."""


class DataWarning(UserWarning):
    """The input is legal, but the result is likely to mislead."""


class OutputWarning(RuntimeWarning):
    """A file could not be written, and the work goes on. A command then ends with an error."""


def listing(names: Iterable[object]) -> str:
    """Quote the first few names for a message."""
    quoted = [repr(str(name)) for name in names]
    more = f" and {len(quoted) - NAMES_SHOWN} more" if len(quoted) > NAMES_SHOWN else ""
    return ", ".join(quoted[:NAMES_SHOWN]) + more


def same_number(name: object, choices: Iterable[str]) -> list[str]:
    """The choices that are the name's number spelled another way, as '1100.0' is for '1100'."""

    def value(text: str) -> float:
        try:
            return float(text.replace(",", "."))
        except ValueError:
            return math.nan

    wanted = value(str(name))
    return [] if math.isnan(wanted) else [choice for choice in choices if value(choice) == wanted]


def unknown(kind: str, name: object, choices: Iterable[object]) -> InputError:
    """The error for a name that is not among the choices, with the nearest one if there is any."""
    known = [str(choice) for choice in choices]
    near = same_number(name, known) or get_close_matches(str(name), known, n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    return InputError(f"Unknown {kind} {str(name)!r}.{hint} The choices are {listing(known)}.")
