"""What is known of a solver before it runs: what it takes, and whether it can run on this machine."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from importlib import metadata
from importlib.util import find_spec
from typing import Any

from smtl_models.core.errors import listing
from smtl_models.core.problem import Problem, options_in_use
from smtl_models.core.rules import RULES

State = tuple[str, str]  # one of ready, limited, missing, unlicensed and broken, with the reason

READY: State = ("ready", "")
PROBLEM_OPTIONS = (*RULES, "weights")


@dataclass(frozen=True)
class Solver:
    """A backend, described without importing it."""

    name: str
    description: str
    run: Callable[..., Any]  # run(search, **options)
    refuses: Callable[..., str | None] | None = None  # refuses(problem, **options): why it cannot take it, or None
    requires: tuple[str, ...] = ()  # modules that must be installed
    options: tuple[str, ...] = ()  # keywords that run takes
    exact: bool = True  # whether it reports a bound
    broken: str | None = None  # why a plug-in failed to load
    engine_state: Callable[[], State] | None = None  # if it is a MIP library: that library's state
    isolated: bool = False  # whether it runs in a worker process
    version_of: str | None = "smtl_models"  # the module whose version it reports
    checks_params: Callable[..., dict[str, Any]] | None = None  # checks_params(params, **options), if it takes any
    honours: tuple[str, ...] = PROBLEM_OPTIONS
    reserved: bool = True  # whether its name is closed to plug-ins
    plug_in: bool = False

    @property
    def is_engine(self) -> bool:
        return self.engine_state is not None

    @property
    def is_mip(self) -> bool:
        return self.checks_params is not None

    @property
    def takes_params(self) -> bool:
        return self.is_mip or "params" in self.options

    def unavailable(self) -> str | None:
        """Why it cannot run on this machine, or None."""
        return why_unusable(self.state())

    def state(self) -> State:
        if self.engine_state is not None:
            return self.engine_state()
        return missing_module(self.requires) or (("broken", self.broken) if self.broken else READY)

    def refusal(self, problem: Problem, guarded: bool = True, /, **options: Any) -> str | None:
        """Why it cannot take this problem here, or None. ``guarded`` is `solve`'s ``safeguards``."""
        if reason := self.unavailable():
            return reason
        if ignored := [option for option in options_in_use(problem) if option not in self.honours]:
            return f"the problem uses {listing(ignored)}, which this plug-in has not declared in `honours`"
        if not guarded and self.is_mip:  # it then gets another form of the model
            options["safeguards"] = False
        return self.refuses(problem, **options) if self.refuses else None

    def version(self) -> str | None:
        """The version of the package that does the solving."""
        if self.version_of is None or not _installed(self.version_of):
            return None
        with suppress(metadata.PackageNotFoundError):
            return metadata.version(self.version_of)
        return next(map(metadata.version, metadata.packages_distributions().get(self.version_of, ())), None)


def why_unusable(state: State) -> str | None:
    return None if state[0] in ("ready", "limited") else state[1]


def missing_module(modules: Iterable[str], extra: str | None = None) -> State | None:
    """The state if one of the modules is not installed. ``extra`` is the extra of this package that installs them."""
    for module in modules:
        if not _installed(module):
            hint = f" (the `{extra}` extra of smtl-models)" if extra else ""
            return "missing", f"{module} is not installed; run `pip install {module}`{hint}"
    return None


def _installed(module: str) -> bool:
    try:
        return find_spec(module) is not None
    except (ImportError, ValueError):
        return False
