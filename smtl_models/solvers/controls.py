"""The keywords of `solve` that say how a solver runs: ``params``, ``threads``, ``log``, ``cold`` and ``safeguards``."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from smtl_models.core.errors import InputError
from smtl_models.core.validate import flag, whole_number
from smtl_models.solvers.solver import Solver

CONTROLS = ("params", "threads", "log", "cold", "safeguards")
MAX_THREADS = 1024


@dataclass(frozen=True)
class Controls:
    """``params`` are in the library's own spelling and types. ``log`` is a path, or True for standard error."""

    params: Mapping[str, Any] = field(default_factory=dict)
    threads: int | None = None
    log: str | bool = False
    cold: bool = False
    safeguards: bool = True


def checked_controls(solver: Solver, keywords: Mapping[str, Any]) -> tuple[Controls, dict[str, Any]]:
    """The controls among the keywords, and the rest. A plug-in that names one as its own option keeps it."""
    given = {name: value for name, value in keywords.items() if name in CONTROLS and name not in solver.options}
    options = {name: value for name, value in keywords.items() if name not in given}
    controls = Controls(
        _params(solver, given.get("params"), options),
        _threads(given.get("threads")),
        _log(given.get("log")),
        flag("cold", given.get("cold", False)),
        flag("safeguards", given.get("safeguards", True)),
    )
    return controls, options


def _params(solver: Solver, params: Any, options: dict[str, Any]) -> dict[str, Any]:
    if params is not None and not (isinstance(params, Mapping) and all(isinstance(name, str) for name in params)):
        raise InputError(f"params must be a dict from the solver's parameter names to values, got {params!r}.")
    if not params:
        return {}
    if solver.checks_params is None:
        raise InputError(f"The solver {solver.name!r} takes no params: they belong to one MIP solver, so name it.")
    return solver.checks_params(params, **options)


def _threads(threads: Any) -> int | None:
    count = None if threads is None else whole_number("threads", threads, minimum=1)
    if count is not None and count > MAX_THREADS:
        raise InputError(f"threads must be at most {MAX_THREADS:,}, got {count:,}.")
    return count


def _log(log: Any) -> str | bool:
    if log is None or isinstance(log, bool | np.bool_):
        return bool(log)
    if not isinstance(log, str | os.PathLike) or not os.fspath(log):
        raise InputError(f"log must be a path, or True for standard error, got {log!r}.")
    return os.path.expanduser(os.fsdecode(log))
