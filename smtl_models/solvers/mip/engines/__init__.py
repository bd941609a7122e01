"""One file for each MIP library. Each defines ``ENGINE``, and imports its library only inside its functions.

A new file is found without being listed anywhere, and the conformance tests pick it up. Its ``ENGINE`` holds a function
from a ``Request`` (a sparse model and callbacks) to an ``Outcome`` (a point and a bound). The rest is data: its module
and extra, how it takes squares, whether it takes cones and SOS sets, its licence's limits and its parameters.
"""

from functools import cache
from importlib import import_module
from pkgutil import iter_modules

from smtl_models.core.errors import unknown
from smtl_models.core.files import in_a_folder
from smtl_models.solvers.mip.engine import Engine

BRIDGES = ("pyomo", "cvxpy")


@cache
def all_engines() -> dict[str, Engine]:
    """The engines of this folder by name, in order of rank."""
    found = [import_module(f"{__name__}.{file.name}").ENGINE for file in iter_modules(__path__)]
    return {engine.name: engine for engine in sorted(found, key=lambda engine: engine.rank)}


@cache
def _bridge(library: str, solver: str) -> Engine:
    if library not in BRIDGES:
        raise unknown("bridge", library, BRIDGES)
    with in_a_folder():
        return import_module(f"smtl_models.solvers.mip.bridges.{library}_bridge").engine_for(solver, all_engines())


def get_engine(name: str) -> Engine:
    """An engine of this folder, or a bridge, whose name is ``LIBRARY:SOLVER``."""
    if isinstance(name, str) and ":" in name:
        return _bridge(*name.split(":", 1))
    if not isinstance(name, str) or name not in all_engines():
        raise unknown("MIP solver", name, all_engines())
    return all_engines()[name]
