"""Where a model came from, kept on the model itself, and what it says now."""

from __future__ import annotations

import copy
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

import numpy as np

from smtl_models.core.errors import InputError, SolverError
from smtl_models.core.problem import Problem
from smtl_models.exchange.adapter import ModelAdapter
from smtl_models.exchange.matrix import Matrix
from smtl_models.formulations.spec import FormulationSpec

MARK = "_smtl_origin"  # an attribute of a Pyomo model, or of a CVXPY problem's variables
ATTACHED = "attached"  # the name of a formulation that was not registered under one


@dataclass(eq=False)
class Origin:
    """The ``recipe``, the ``variables`` z and beta or eta, the ``M`` that we wrote, and whether that M was a guess.

    ``signature`` tells whether the model is still as we built it: a digest of a Pyomo model's matrix form, or a
    CVXPY problem's objective and constraints, which cannot be changed in place. ``label`` names a formulation of
    the user's own. If they wrote it from scratch, it has no signature, and its recipe holds only the problem.
    """

    recipe: FormulationSpec  # named as in pickled models
    variables: dict[str, Any]
    M: float | None = None
    guessed: bool = False
    signature: Any = None
    label: str | None = None

    @property
    def problem(self) -> Problem:
        return self.recipe.problem

    @property
    def name(self) -> str:
        return self.label or self.recipe.name

    @property
    def attached(self) -> bool:
        """Whether the formulation is the user's own."""
        return self.label is not None

    @property
    def unasked(self) -> bool:
        """Whether we wrote a box into the model that the user did not ask for."""
        return self.guessed or self.recipe.needs_box

    def __deepcopy__(self, memo: Any) -> Origin:
        """A clone of a model has its own variables, and shares the problem."""
        clone = memo[id(self)] = copy.copy(self)
        clone.variables, clone.signature = copy.deepcopy((self.variables, self.signature), memo)
        return clone


@dataclass(frozen=True, eq=False)
class Compiled:
    """A model that has been read. ``edited`` is False only if it is certain that it is ours, with nothing changed."""

    origin: Origin
    adapter: ModelAdapter
    edited: bool

    @property
    def matrix(self) -> Matrix:
        return self.adapter.matrix

    @property
    def assumed_big_m(self) -> float | None:
        """The box that we put in unasked, unless it is proved. An edit voids the proof, and never the disclosure."""
        origin = self.origin
        return origin.M if origin.guessed or (origin.unasked and self.edited) else None


def is_model(model: Any) -> bool:
    return is_cvxpy(model) or ("pyomo.core" in sys.modules and isinstance(model, sys.modules["pyomo.core"].Block))


def is_cvxpy(model: Any) -> bool:
    return "cvxpy" in sys.modules and isinstance(model, sys.modules["cvxpy"].Problem)


def mark(model: Any, origin: Origin) -> None:
    """A CVXPY problem is marked on its variables, so that one built from its parts is known too."""
    if not is_cvxpy(model):
        setattr(model, MARK, origin)
        return
    for variable in model.variables():
        vars(variable).pop(MARK, None)
    for variable in _language(model).variables_in(list(origin.variables.values())):
        setattr(variable, MARK, origin)


def origin_of(model: Any) -> Origin:
    if len(origins := _origins(model)) > 1:
        raise InputError("Expected a Problem or a model from formulate or attach, got one that joins several.")
    if not origins:
        hint = " Give it to attach first, with its Problem." if is_model(model) else ""
        raise InputError(f"Expected a Problem or a model from formulate or attach, got a {type(model).__name__}.{hint}")
    return origins[0]


def attach_model(model: Any, problem: Problem, beta: Any = None, z: Any = None, name: str | None = None) -> Any:
    """Mark the model as one of this problem. What is known of it stays known: its variables, and a box of ours."""
    if not is_cvxpy(model) and not model.is_constructed():
        raise InputError("The model is abstract. Attach the instance that create_instance gives.")
    known = origins[0] if len(origins := _origins(model)) == 1 else None
    given, before = {"beta": beta, "z": z}, {} if known is None else known.variables
    if known is not None and known.problem is problem and all(each is None for each in given.values()):
        mark(model, replace(known, label=name or known.label))
        return model
    if "eta" in before and beta is None:
        raise InputError("An oa_master model belongs to the Problem that it was made from, and to no other.")
    find = _language(model).find_variable
    variables = {
        key: find(model, key, before.get(key) if each is None else each, problem) for key, each in given.items()
    }
    spec = FormulationSpec(problem, ATTACHED, "gram", "linear", False)
    ours = (known.M, known.signature) if known is not None and known.unasked else (None, None)
    mark(model, Origin(spec, variables, ours[0], ours[0] is not None, ours[1], name or ATTACHED))
    return model


def compile_model(model: Any, tick: Callable[[], None] = lambda: None) -> Compiled:
    """Read a model as it is now. ``tick`` is called now and then, and may raise to give up."""
    origin = origin_of(model)
    if is_cvxpy(model):
        adapter = _language(model).CvxpyModel(model, origin.problem, origin.variables)
        same = list(map(id, cvxpy_parts(model))) == list(map(id, origin.signature or ()))
    else:
        adapter = _language(model).PyomoModel(model, origin.problem, origin.variables, tick)
        same = adapter.matrix.fingerprint() == origin.signature
    if edited := origin.attached or not same:
        _check_variables(adapter.matrix, origin.problem)
    return Compiled(origin, adapter, edited)


def cvxpy_parts(model: Any) -> tuple[Any, ...]:
    return (model.objective.expr, *model.constraints)


def _origins(model: Any) -> list[Origin]:
    marks = [getattr(holder, MARK, None) for holder in (model.variables() if is_cvxpy(model) else [model])]
    return list({id(each): each for each in marks if isinstance(each, Origin)}.values())


def _language(model: Any) -> Any:
    return import_module(f"smtl_models.exchange.from_{'cvxpy' if is_cvxpy(model) else 'pyomo'}")


def _check_variables(matrix: Matrix, problem: Problem) -> None:
    """A coefficient that the model never mentions could take any value, as after a presolve has replaced it."""
    if matrix.beta is None:
        return
    if np.isin(matrix.beta, matrix.z).any() or len(np.unique(matrix.beta)) < matrix.beta.size:
        raise InputError("Each entry of beta must be a variable of its own, apart from the others and from z.")
    needed = (problem.data.xx > 0) & ~problem.rules.excluded
    for k, j in np.argwhere(needed & ~(matrix.used | matrix.fixed)[matrix.beta])[:1]:
        raise SolverError(
            f"beta[{k}, {j}] is in no constraint and not in the objective, so it is not the model's coefficient of "
            "that feature. If the feature is meant to be left out, fix it at 0."
        )
