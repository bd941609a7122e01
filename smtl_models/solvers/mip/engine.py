"""What MIP libraries have in common: a declaration of what each takes, one request in, and one outcome out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from smtl_models.core.validate import Array
from smtl_models.solvers.mip.licence import Licence

if TYPE_CHECKING:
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


@dataclass(frozen=True, kw_only=True)
class Engine:
    """A MIP library, described without importing it."""

    name: str  # as a solver
    title: str  # in a sentence
    module: str  # that must be installed
    extra: str | None = None  # of this package, that installs the module; None if it always is
    rank: int = 100  # `auto` gives a model to the lowest that takes it
    solve: Callable[[Request], Outcome]
    squares: Literal["objective", "constraints", "tangents"]  # how it is given a quadratic objective
    cones: bool = False  # whether it takes quadratic constraints
    sos: bool = False
    zbar: str | None = "linear"  # the default form of Zbar; None leaves it to the formulation
    gram_if_crowded: bool = False  # whether it misjudges the residuals of nearly dependent columns
    licence: Licence | None = None

    @property
    def description(self) -> str:
        return f"the MIP on {self.title}" + (self.squares == "tangents") * ", with tangents in place of squares"


def finite_or_infinite(bound: float) -> float:
    return bound if abs(bound) < INFINITE else bound * float("inf")
