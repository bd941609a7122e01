"""The flags that say how a solver runs, for every command that solves."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from smtl_models.cli.options import check_outputs
from smtl_models.core.errors import InputError

STANDARD_ERROR = "-"
Threads = Annotated[int | None, Option("--threads", metavar="N", help="Use at most this many threads.")]


@dataclass(frozen=True, kw_only=True)
class ControlOptions:
    """The keywords ``params``, ``threads``, ``log``, ``cold`` and ``safeguards`` of `solve`."""

    param: Annotated[
        list[str] | None, Option("--param", metavar="KEY=VALUE", help="A MIP solver's own parameter. Repeatable.")
    ] = None
    threads: Threads = None
    log: Annotated[
        str | None, Option("--log", metavar="FILE", help="Append the solver's log here; - is standard error.")
    ] = None
    cold: Annotated[bool, Option("--cold", help="Run no heuristic, and give the solver no start.")] = False
    safeguards: Annotated[
        bool, Option(help="Without them, a MIP solver gets the exported model at its own defaults.")
    ] = True

    def check(self, inputs: Iterable[Path], *outputs: Path | None) -> None:
        """Refuse a log that is one of the command's other files."""
        if self.log and self.log != STANDARD_ERROR:
            check_outputs(inputs, *outputs, Path(self.log).expanduser())

    def keywords(self) -> dict[str, Any]:
        """Those that were given."""
        log = True if self.log == STANDARD_ERROR else self.log
        given = {"params": self._params() or None, "threads": self.threads, "log": log, "cold": self.cold or None}
        given["safeguards"] = None if self.safeguards else False
        return {name: value for name, value in given.items() if value is not None}

    def _params(self) -> dict[str, str]:
        params: dict[str, str] = {}
        for pair in self.param or ():
            key, equals, value = map(str.strip, pair.partition("="))
            if not (key and equals):
                raise InputError(f"--param takes KEY=VALUE, got {pair!r}.")
            if key in params:
                raise InputError(f"--param {key} is given twice.")
            params[key] = value
        return params
