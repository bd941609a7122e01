"""What MIP libraries have in common: a declaration of what each takes, one request in, and one outcome out."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from smtl_models.core.files import in_a_folder
from smtl_models.core.validate import Array
from smtl_models.solvers.mip.licence import Licence
from smtl_models.solvers.mip.parameters import Parameters
from smtl_models.solvers.mip.safeguards import ill_conditioned
from smtl_models.solvers.solver import READY, State, missing_module, why_unusable

if TYPE_CHECKING:
    from smtl_models.core.problem import Problem
    from smtl_models.exchange.matrix import Matrix

INFINITE = 1e19  # the libraries write infinity as 1e20 or more

# "limit" is any other limit that a user's parameter sets. "undecided" is a model that is infeasible or unbounded.
Ending = Literal["finished", "time", "limit", "undecided"]


@dataclass(frozen=True, kw_only=True)
class Request:
    """Solve to a relative ``gap`` by the ``deadline``, from ``start`` if there is one, printing a log if ``loud``.

    The engine passes each new incumbent to ``found``, and its bound and count of nodes to ``bounded``; neither raises.
    It stops early once ``stop`` returns True.
    """

    matrix: Matrix
    start: Array | None
    gap: float
    deadline: float  # on the clock of time.monotonic
    params: Mapping[str, Any]  # the user's
    forced: Mapping[str, Any]  # the safeguards' settings, and those that undo a file of parameters
    threads: int | None
    loud: bool
    found: Callable[[Array], None]
    bounded: Callable[[float, int], None]
    stop: Callable[[], bool]

    @property
    def seconds(self) -> float:
        return max(0.0, self.deadline - time.monotonic())

    def settings(self, parameters: Parameters) -> dict[str, Any]:
        """Every parameter to set, by the library's own names."""
        return parameters.for_run(self.params, self.forced, self.gap, self.seconds, self.threads)


@dataclass(frozen=True)
class Outcome:
    """The best point, if any, and the bound: infinite if the model is infeasible, minus infinity if none is known."""

    point: Array | None
    bound: float
    nodes: int | None = None
    ending: Ending = "finished"


@dataclass(frozen=True, kw_only=True)
class Engine:
    """A MIP library, described without importing it."""

    name: str  # as a solver
    title: str  # in a sentence
    module: str  # that must be installed
    extra: str | None = None  # of this package, that installs the module; None if it always is
    rank: int = 100  # `auto` gives a model to the lowest that takes it
    solve: Callable[[Request], Outcome]
    prepare: Callable[[], None] = lambda: None  # before each solve, even through a bridge
    undo_file: Callable[[bool], Mapping[str, Any]] = lambda keep_steering: {}  # settings that cancel a parameter file
    squares: Literal["objective", "constraints", "tangents"]  # how it is given a quadratic objective
    cones: bool = False  # whether it takes quadratic constraints
    sos: bool = False
    zbar: str | None = "linear"  # the default form of Zbar; None leaves it to the formulation
    fails_if_ill_conditioned: bool = False  # whether no setting then prevents false bounds on a quadratic loss
    needs_bounded_cones: bool = False  # whether a cheap variable with no limit in a cone misleads it
    licence: Licence | None = None
    parameters: Parameters = field(default_factory=Parameters)
    bridged: bool = False  # whether it is reached through a modelling library, which earns its bound more doubt
    obstacle: Callable[[], State | None] | None = None  # its state, if it cannot run here
    reserved: bool = True  # False for a name that plug-ins were once free to take, and so still are

    def state(self) -> State:
        if missing := missing_module([self.module], self.extra):
            return missing
        with in_a_folder():
            found = self.obstacle() if self.obstacle else None
        return found or (self.licence.state if self.licence else READY)

    def unavailable(self) -> str | None:
        """Why it cannot run on this machine, or None."""
        return why_unusable(self.state())

    def is_unreliable_on(self, problem: Problem) -> bool:
        return self.fails_if_ill_conditioned and ill_conditioned(problem)

    def safeguards(self, problem: Problem, matrix: Matrix) -> dict[str, Any]:
        """The settings to force for this model of the problem."""
        by_case = self.parameters.safeguards
        applies = {
            "always": True,
            "cones": bool(matrix.products.row.size),
            "ill-conditioned": "ill-conditioned" in by_case and ill_conditioned(problem),
        }
        return {name: value for case, settings in by_case.items() if applies[case] for name, value in settings.items()}

    @property
    def description(self) -> str:
        return f"the MIP on {self.title}" + (self.squares == "tangents") * ", with tangents in place of squares"


def finite_or_infinite(bound: float) -> float:
    return bound if abs(bound) < INFINITE else bound * float("inf")


def one_sided(matrix: Matrix) -> list[tuple[Array, Array]]:
    """The rows' right-hand sides, and which rows have one, for =, <= and >= in turn."""
    equal = matrix.row_lower == matrix.row_upper
    sides = (matrix.row_upper, matrix.row_lower)
    return [(matrix.row_upper, equal), *((side, ~equal & np.isfinite(side)) for side in sides)]
