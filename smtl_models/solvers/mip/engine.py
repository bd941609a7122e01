"""What the three MIP libraries have in common: one request in, one outcome out."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module

from smtl_models.core.validate import Array
from smtl_models.exchange.matrix import Matrix

INFINITE = 1e19  # the libraries write infinity as 1e20 or more


@dataclass(frozen=True)
class Request:
    """Solve to a relative ``gap`` or to ``absolute_gap``, from ``start`` if there is one.

    The engine passes each new incumbent to ``found`` and its bound to ``bounded``; neither raises. It stops early once
    ``stop`` returns True.
    """

    matrix: Matrix
    start: Array | None
    gap: float
    absolute_gap: float
    seconds: float
    found: Callable[[Array], None]
    bounded: Callable[[float], None]
    stop: Callable[[], bool]


@dataclass(frozen=True)
class Outcome:
    """The best point, if any, and the bound: infinite if the model is infeasible, minus infinity if none is known."""

    point: Array | None
    bound: float


def run_engine(name: str, request: Request) -> Outcome:
    return import_module(f"smtl_models.solvers.mip.engines.{name}").solve(request)


def finite_or_infinite(bound: float) -> float:
    return bound if abs(bound) < INFINITE else bound * float("inf")
