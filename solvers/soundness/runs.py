"""What one run of a solver is asked to do, and what came of it."""

from dataclasses import dataclass, field
from typing import Any

import smtl_models as sm

OWN = ("auto", "pool", "oa-tree")
MIP = ("gurobi", "scip", "highs", "oa", "cplex", "cvxpy:SCIPY")


@dataclass(frozen=True)
class Run:
    """``path`` is "solve" for `sm.solve`, or a name in `paths.PATHS`, which run with no heuristic."""

    solver: str
    path: str
    gap: float
    time_limit: float
    start: tuple[tuple[int, ...], ...] | None = None  # each task's features in a poor first solution
    effort: int | None = None
    hurried: bool = False  # whether the time limit is meant to cut the run short
    interrupt_at: int | None = None  # the step at which `progress` raises KeyboardInterrupt
    options: dict[str, Any] = field(default_factory=dict)
    model: dict[str, Any] = field(default_factory=dict)  # how the model is built, on a path that solves one

    def __str__(self) -> str:
        shown = {name: getattr(self, name) for name in ("gap", "time_limit", "start", "effort", "interrupt_at")}
        shown |= self.options | self.model
        settings = ", ".join(f"{name}={value}" for name, value in shown.items() if value is not None)
        return f"{self.solver} / {self.path} ({settings})"


@dataclass(eq=False)
class Outcome:
    """``bounds`` holds every bound that was shown on the way, with the box that it assumed, if any."""

    result: sm.Result | None = None
    error: Exception | None = None
    bounds: list[tuple[float, float | None]] = field(default_factory=list)
    interrupted: bool = False
    seconds: float = 0.0
