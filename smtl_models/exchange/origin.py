"""Where a model came from, kept on the model itself, and what it says now."""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from smtl_models.core.errors import InputError
from smtl_models.exchange.matrix import Matrix
from smtl_models.formulations.recipe import Recipe

MARK = "_smtl_origin"  # an attribute of a Pyomo model, or of a CVXPY problem's variables


@dataclass(frozen=True, eq=False)
class Origin:
    """The ``recipe``, the ``M`` written into the model, and whether that M was a guess.

    ``signature`` tells whether the model is still as it was built: a digest of a Pyomo model's matrix form, or a
    CVXPY problem's objective and constraints, which cannot be changed in place.
    """

    recipe: Recipe
    M: float | None
    guessed: bool
    signature: Any

    def __deepcopy__(self, memo: Any) -> Origin:
        """Clones of a model share its problem."""
        return self


@dataclass(frozen=True, eq=False)
class Compiled:
    """A model in matrix form. ``edited`` is False only if it is certain that nothing was changed."""

    origin: Origin
    matrix: Matrix
    edited: bool

    @property
    def assumed_big_m(self) -> float | None:
        """The box that the model's optimum depends on but the user did not ask for. An edit voids its proof."""
        M = self.origin.M
        if M is None or not self.origin.recipe.needs_box or not self.matrix.box_entries(M)[0].size:
            return None
        return M if self.edited or self.origin.guessed else None


def origin_of(model: Any) -> Origin:
    holders = model.variables() if _is_cvxpy(model) else [model]
    origins = {id(origin): origin for holder in holders if isinstance(origin := getattr(holder, MARK, None), Origin)}
    if len(origins) != 1:
        what = "one that joins several" if origins else f"a {type(model).__name__} from elsewhere"
        raise InputError(f"Expected a Problem or a model from formulate, got {what}.")
    return origins.popitem()[1]


def compile_model(model: Any, tick: Callable[[], None] = lambda: None) -> Compiled:
    """Read a model from `formulate`, edits included. ``tick`` is called now and then, and may raise to give up."""
    origin = origin_of(model)
    shape = origin.recipe.problem.shape
    if _is_cvxpy(model):
        from smtl_models.exchange.from_cvxpy import read_cvxpy

        named = {variable.name(): variable for variable in model.variables() if hasattr(variable, MARK)}
        if len(named) < 2:
            raise InputError("The model must keep the variables that formulate gave it.")
        same = list(map(id, cvxpy_parts(model))) == list(map(id, origin.signature))
        return Compiled(origin, read_cvxpy(model, shape, named), not same)
    from smtl_models.exchange.from_pyomo import read_pyomo

    matrix = read_pyomo(model, shape, origin.recipe.name == "oa_master", tick)
    return Compiled(origin, matrix, matrix.fingerprint() != origin.signature)


def cvxpy_parts(model: Any) -> tuple[Any, ...]:
    return (model.objective.expr, *model.constraints)


def _is_cvxpy(model: Any) -> bool:
    return "cvxpy" in sys.modules and isinstance(model, sys.modules["cvxpy"].Problem)
