"""The table of solvers: built in, registered, or found through the ``smtl_models.solvers`` entry points."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from importlib import import_module, metadata
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from smtl_models.core.errors import InputError, SolverError, unknown

if TYPE_CHECKING:
    import pandas as pd

    from smtl_models.core.problem import Problem

ENTRY_POINT_GROUP = "smtl_models.solvers"


@dataclass(frozen=True)
class Solver:
    """A backend, described without importing it."""

    name: str
    description: str
    run: Callable[..., None]  # run(search, **options)
    refuses: Callable[[Problem], str | None] | None = None  # why it cannot take a problem, or None
    requires: tuple[str, ...] = ()  # modules that must be installed
    extra: str | None = None  # the extra of this package that installs them
    options: tuple[str, ...] = ()  # keywords that run takes
    exact: bool = True  # whether it reports a bound
    broken: str | None = None  # why a plug-in failed to load

    def unavailable(self) -> str | None:
        """Why it cannot run on this machine, or None."""
        for module in self.requires:
            if not _installed(module):
                extra = f" (the `{self.extra}` extra of smtl-models)" if self.extra else ""
                return f"{module} is not installed; run `pip install {module}`{extra}"
        return self.broken

    def refusal(self, problem: Problem) -> str | None:
        """Why it cannot take this problem here, or None."""
        return self.unavailable() or (self.refuses(problem) if self.refuses else None)

    def version(self) -> str | None:
        """The version of the package that does the solving."""
        try:
            return metadata.version(self.requires[0] if self.requires else "smtl-models")
        except metadata.PackageNotFoundError:
            return None


def _lazy(module: str, function: str) -> Callable[..., Any]:
    def call(*args: Any, **options: Any) -> Any:
        return getattr(import_module(f"smtl_models.solvers.{module}"), function)(*args, **options)

    return call


def _installed(module: str) -> bool:
    try:
        return find_spec(module) is not None
    except (ImportError, ValueError):
        return False


_SOLVERS = {
    solver.name: solver
    for solver in (
        Solver("auto", "picks an exact solver for the problem and says why", lambda search: None),
        Solver(
            "pool",
            "enumerates each task's supports, then chooses jointly",
            _lazy("pool", "run"),
            _lazy("pool", "refuses"),
        ),
        Solver("oa-tree", "bounds each task in a search tree, then chooses jointly", _lazy("oa_tree", "run")),
        Solver("heuristic", "block descent and local search; no bound", lambda search: None, exact=False),
    )
}


def register_solver(
    name: str,
    run: Callable[..., None],
    *,
    description: str = "",
    requires: Iterable[str] = (),
    refuses: Callable[[Problem], str | None] | None = None,
    options: Iterable[str] = (),
) -> None:
    """Add a solver under a new name.

    ``run(search, **options)`` is called with a `Search` that already holds the heuristic's solution. ``requires``
    names the modules it needs, and ``refuses(problem)`` returns the reason if it cannot take a problem.
    """
    if not isinstance(name, str) or not name or not callable(run):
        raise InputError("register_solver needs a name and a function that takes a Search.")
    if name in _SOLVERS:
        raise InputError(f"A solver named {name!r} is already registered.")
    modules = (requires,) if isinstance(requires, str) else tuple(requires)
    _SOLVERS[name] = Solver(name, description, run, refuses, modules, options=tuple(options))


@cache
def _load_plugins() -> None:
    """Each entry point is a function without arguments that calls `register_solver`."""
    for entry in metadata.entry_points(group=ENTRY_POINT_GROUP):
        try:
            entry.load()()
        except Exception as error:  # one bad plug-in must not stop the other solvers
            reason = f"the plug-in failed to load: {type(error).__name__}: {error}"
            _SOLVERS.setdefault(entry.name, Solver(entry.name, entry.value, lambda search: None, broken=reason))


def all_solvers() -> dict[str, Solver]:
    _load_plugins()
    return dict(_SOLVERS)


def get_solver(name: str) -> Solver:
    if not isinstance(name, str) or (name not in _SOLVERS and name not in all_solvers()):
        raise unknown("solver", name, all_solvers())
    return _SOLVERS[name]


def require(solver: Solver, problem: Problem) -> None:
    """Raise SolverError if the solver cannot take the problem."""
    if reason := solver.refusal(problem):
        raise SolverError(f"The solver {solver.name!r} cannot be used: {reason}. Try solver='auto'.")


def available_solvers() -> pd.DataFrame:
    """A row for each solver, indexed by name: ``available``, ``state``, ``reason``, ``version``, ``description``."""
    import pandas as pd

    rows = {}
    for name, solver in all_solvers().items():
        reason = solver.unavailable()
        state = "ready" if reason is None else "broken" if solver.broken else "missing"
        rows[name] = (reason is None, state, reason or "", solver.version() or "", solver.description)
    columns = ["available", "state", "reason", "version", "description"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("solver")
