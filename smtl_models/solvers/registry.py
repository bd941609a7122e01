"""The table of solvers: built in, registered, or found through the ``smtl_models.solvers`` entry points."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cache, partial
from importlib import metadata
from types import ModuleType
from typing import TYPE_CHECKING, Any

from smtl_models.core.errors import InputError, SolverError, unknown
from smtl_models.core.problem import Problem
from smtl_models.core.validate import flag
from smtl_models.solvers.mip.engine import Engine
from smtl_models.solvers.mip.engines import all_engines, get_engine
from smtl_models.solvers.solver import PROBLEM_OPTIONS, Solver

if TYPE_CHECKING:
    import pandas as pd

    from smtl_models.solvers.search import Search

ENTRY_POINT_GROUP = "smtl_models.solvers"
DECOMPOSING = ("auto", "pool", "oa-tree")  # these may enumerate supports, with the Numba kernels


def _mip_backends() -> ModuleType:
    from smtl_models.solvers.mip import backends

    return backends


def _branch_and_price_backends() -> ModuleType:
    from smtl_models.solvers.branch_and_price import backends

    return backends


def _lazy(module: Callable[[], ModuleType], function: str) -> Callable[..., Any]:
    """The function, whose module is imported at the first call, so that listing the solvers stays quick."""
    return lambda *args, **options: getattr(module(), function)(*args, **options)


def _mip(name: str, description: str, **more: Any) -> Solver:
    run, refuses, checks = (partial(_lazy(_mip_backends, each), name) for each in ("run", "refuses", "checked_params"))
    return Solver(name, description, run, refuses, isolated=True, checks_params=checks, **more)


def _solver_on(engine: Engine) -> Solver:
    return _mip(
        engine.name,
        engine.description,
        requires=(engine.module,),
        options=("formulation", "loss", "zbar"),
        version_of=engine.module,
        engine_state=engine.state,
        reserved=engine.reserved,
    )


_SOLVERS = {
    solver.name: solver
    for solver in (
        Solver("auto", "picks an exact solver for the problem and says why", lambda search: None),
        Solver(
            "pool",
            "enumerates each task's supports, then chooses jointly",
            _lazy(_branch_and_price_backends, "run_pool"),
            _lazy(_branch_and_price_backends, "pool_refuses"),
        ),
        Solver(
            "oa-tree",
            "bounds each task in a search tree, then chooses jointly",
            _lazy(_branch_and_price_backends, "run_oa_tree"),
            options=("assume_box",),
        ),
        *map(_solver_on, all_engines().values()),
        _mip("oa", "the paper's outer approximation", options=("master", "zbar", "cuts")),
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
    isolated: bool = True,
    honours: Iterable[str] = (),
    replace: bool = False,
) -> None:
    """Add a solver under a new name, or with ``replace`` in place of an earlier plug-in.

    ``run(search, **options)`` is called with a `Search` that already holds the heuristic's solution. ``requires``
    names the modules it needs, and ``refuses(problem)`` returns the reason if it cannot take a problem. ``options``
    names the keywords that ``run`` takes. It runs in a worker process, which is stopped at the time limit, unless
    ``isolated`` is False. ``honours`` names those of adjust, require, exclude, positive, negative and weights that
    it takes into account; it is refused a problem that uses any other.
    """
    if not isinstance(name, str) or not name or not callable(run):
        raise InputError("register_solver needs a name and a function that takes a Search.")
    taken = _SOLVERS.get(name)
    if taken is not None and taken.reserved:
        raise InputError(f"A solver named {name!r} is already registered: it is built in, so choose another name.")
    if not flag("replace", replace) and taken is not None and taken.plug_in:
        raise InputError(f"A solver named {name!r} is already registered. Pass replace=True to take its place.")
    modules, honoured = _names(requires), _names(honours)
    for option in (option for option in honoured if option not in PROBLEM_OPTIONS):
        raise unknown("option to honour", option, PROBLEM_OPTIONS)

    def guarded(search: Search, **given: Any) -> None:
        from smtl_models.solvers.runtime.process.isolation import run_isolated

        run_isolated(search, run, options=given)

    _SOLVERS[name] = Solver(
        name,
        description,
        guarded if isolated else run,
        None if refuses is None else lambda problem, **_: refuses(problem),
        modules,
        options=_names(options),
        isolated=isolated,
        version_of=modules[0] if modules else None,
        honours=honoured,
        reserved=False,
        plug_in=True,
    )


def _names(given: Iterable[str]) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(given)


@cache
def _load_plugins() -> None:
    """Each entry point is a function without arguments that calls `register_solver`."""
    for entry in metadata.entry_points(group=ENTRY_POINT_GROUP):
        try:
            entry.load()()
        except Exception as error:  # one bad plug-in must not stop the other solvers
            reason = f"the plug-in failed to load: {type(error).__name__}: {error}"
            broken = Solver(entry.name, entry.value, lambda search: None, broken=reason, reserved=False, plug_in=True)
            _SOLVERS.setdefault(entry.name, broken)


def all_solvers() -> dict[str, Solver]:
    _load_plugins()
    return dict(_SOLVERS)


def get_solver(name: str) -> Solver:
    """A solver of the table, or a bridge such as ``pyomo:cbc``."""
    if isinstance(name, str) and name in _SOLVERS and (_SOLVERS[name].reserved or _SOLVERS[name].plug_in):
        return _SOLVERS[name]  # without loading the plug-ins
    if isinstance(name, str) and name in all_solvers():
        return _SOLVERS[name]
    if isinstance(name, str) and ":" in name:
        return _solver_on(get_engine(name))
    raise unknown("solver", name, all_solvers())


def require(solver: Solver, problem: Problem, guarded: bool = True, /, **options: Any) -> None:
    """Raise SolverError if the solver cannot take the problem."""
    if reason := solver.refusal(problem, guarded, **options):
        raise SolverError(f"The solver {solver.name!r} cannot be used: {reason}. Try solver='auto'.")


def available_solvers() -> pd.DataFrame:
    """A row for each solver, indexed by name: ``available``, ``state``, ``reason``, ``version``, ``description``."""
    import pandas as pd

    rows = {}
    for name, solver in all_solvers().items():
        rows[name] = (solver.unavailable() is None, *solver.state(), solver.version() or "", solver.description)
    columns = ["available", "state", "reason", "version", "description"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("solver")
