"""A model in the language that it is written in: solutions are loaded into it, and checked there."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from smtl_models.core.errors import SolverError
from smtl_models.core.validate import Array
from smtl_models.exchange.matrix import Matrix

NUDGE = 1e-5  # of each continuous variable's size: a breach that so small a move could cause is a solver's tolerance
NUDGES = 6
ROUNDING = 1e-9  # of a constraint's sides, or of the objective


class ModelAdapter(Protocol):
    """A Pyomo or CVXPY model and its ``matrix`` form. Only `load` uses the correspondence between the two."""

    matrix: Matrix

    def load(self, x: Array, optimal: bool = False) -> None:
        """Give the model's variables the values of the matrix's columns. NaN is no value."""

    def objective(self) -> float:
        """The objective at the values loaded."""

    def breaches(self, exempt: Any) -> tuple[Sequence[Any], Array]:
        """The constraints and domains, and by how much the values loaded break each. See `box` for ``exempt``."""

    def box(self, rows: Array, built: Any) -> Any:
        """What to exempt so that our box is not checked: its ``rows`` in the matrix, or its place among ``built``."""

    def describe(self, part: Any) -> str:
        """The name of a constraint or domain from `breaches`."""


def load_checked(model: ModelAdapter, x: Array, value: float, size: Array, exempt: Any, optimal: bool) -> float:
    """Load x, have the model's own language confirm that it is feasible and no worse than ``value``, and return its
    objective there.

    A tolerance in the model's units would depend on how each constraint is scaled. So x is nudged, by a small share
    of each variable's typical ``size``, and a breach is forgiven if a nudge changes it by as much.
    """
    model.load(x, optimal)
    (parts, amounts), objective = model.breaches(exempt), model.objective()
    errors = np.append(amounts, objective - value - ROUNDING * abs(value))
    open_, rng = ~(errors <= 0), np.random.default_rng(0)
    if not open_.any():
        return objective
    step = NUDGE * np.maximum(np.abs(x), size) * ~model.matrix.integer
    if (beta := model.matrix.beta) is not None:
        step[beta[x[beta] == 0]] = 0.0
    try:
        for _ in range(NUDGES):
            model.load(x + step * rng.normal(size=len(x)))
            moved = np.append(model.breaches(exempt)[1] - amounts, model.objective() - objective)
            open_ &= ~(np.isfinite(moved) & (errors <= np.abs(moved)))
            if not open_.any():
                return objective
    finally:
        model.load(x, optimal and not open_.any())
    at = int(np.argmax(open_))
    fault = (
        f"has the objective {objective:.9g} there, not {value:.9g}"
        if at == len(amounts)
        else f"breaks {model.describe(parts[at])} by {amounts[at]:.3g}"
    )
    raise SolverError(
        f"The solver's solution was loaded into the model and {fault}, so it is not reported. "
        "Try another solver, or bring the model's numbers nearer to one another."
    )
