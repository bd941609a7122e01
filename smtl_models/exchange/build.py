"""A problem as a plain Pyomo or CVXPY model."""

from collections.abc import Callable, Iterable
from importlib import import_module
from typing import Any

import numpy as np

from smtl_models.core.errors import InputError, unknown
from smtl_models.core.problem import Problem
from smtl_models.core.refit import Solution
from smtl_models.core.result import Result
from smtl_models.core.validate import Array, float_array
from smtl_models.exchange.adapter import ModelAdapter
from smtl_models.exchange.matrix import Matrix
from smtl_models.exchange.origin import Compiled, Origin, attach_model, cvxpy_parts, is_model, mark
from smtl_models.formulations.box import choose_box, round_up, spectrum
from smtl_models.formulations.catalogue import Builder
from smtl_models.formulations.cuts import Cutter
from smtl_models.formulations.spec import FormulationSpec

LANGUAGES = ("pyomo", "cvxpy")


def build(
    spec: FormulationSpec, language: str, start: Callable[[], Solution], cuts: Iterable[Any] | None
) -> tuple[Any, Compiled | None]:
    """The model, marked with its origin; and its matrix form, if marking it took one.

    ``start`` gives a good solution, and is called only if one is needed to size the box or to seed the cuts.
    """
    problem, master = spec.problem, spec.name == "oa_master"
    if language not in LANGUAGES:
        raise unknown("language", language, LANGUAGES)
    if (spec.name, language) == ("sos1", "cvxpy"):
        raise InputError("CVXPY has no SOS1 constraints, so it cannot state 'sos1'. Use language='pyomo'.")
    supports = cut_supports(spec, cuts)
    if reason := spec.too_large(len(supports) if supports else 1):
        raise InputError(f"Cannot build this model: {reason}. Use fewer features, or solve the Problem itself.")
    models = import_module(f"smtl_models.formulations.{language}_models")
    M, guessed = problem.big_m, False
    if master:
        cutter = Cutter(problem)
        found = [cut for support in supports or [start().support] for cut in cutter.cuts(support)]
        model = models.master_model(spec, cutter.bounds, found)
    else:
        if spec.needs_box:
            box = choose_box(problem, start())
            M, guessed = box.assumed or round_up(box.limit.max()), box.assumed is not None
        model = models.coefficient_model(spec, M)
    named = _named(spec, model.var_dict.get if language == "cvxpy" else model.component)
    if language == "cvxpy":
        mark(model, Origin(spec, named, M, guessed, cvxpy_parts(model)))
        return model, None
    adapter = _read(spec, model)
    mark(model, origin := Origin(spec, named, M, guessed, adapter.matrix.fingerprint()))
    return model, Compiled(origin, adapter, edited=False)


def cut_supports(spec: FormulationSpec, cuts: Iterable[Any] | None) -> list[Array] | None:
    """The argument ``cuts``, checked."""
    if cuts is not None and not (spec.name == "oa_master" and isinstance(cuts, Iterable)):
        raise InputError("cuts is a list of supports or Results, and only the 'oa_master' formulation takes it.")
    return None if cuts is None else [read_support(spec.problem, "Each of cuts", each) for each in cuts]


def build_registered(name: str, builder: Builder, problem: Problem) -> Any:
    """The model that a registered formulation makes of the problem, attached to it."""
    model = builder(problem)
    if not is_model(model):
        raise InputError(f"The formulation {name!r} must return a Pyomo or CVXPY model, got {type(model).__name__}.")
    return attach_model(model, problem, name=name)


def matrix_of(spec: FormulationSpec, M: float | None = None) -> Matrix:
    """The Pyomo model in matrix form, for a solver that chooses the box, or adds the cuts, itself."""
    from smtl_models.formulations.pyomo_models import coefficient_model, master_model

    if spec.name != "oa_master":
        return _read(spec, coefficient_model(spec, M)).matrix
    bounds = np.array([spectrum(spec.problem, k).bound for k in range(spec.problem.shape[0])])
    return _read(spec, master_model(spec, bounds, [])).matrix


def _read(spec: FormulationSpec, model: Any) -> ModelAdapter:
    from smtl_models.exchange.from_pyomo import PyomoModel

    return PyomoModel(model, spec.problem, _named(spec, model.component))


def _named(spec: FormulationSpec, find: Callable[[str], Any]) -> dict[str, Any]:
    return {name: find(name) for name in ("eta" if spec.name == "oa_master" else "beta", "z")}


def read_support(problem: Problem, name: str, given: Any) -> Array:
    values = float_array(name, given.support if isinstance(given, Result) else given, (1, 2))
    if values.shape not in (problem.shape, problem.shape[1:]):
        raise InputError(f"{name} must be a Result or a support of shape {problem.shape}, got shape {values.shape}.")
    support = np.broadcast_to((values != 0) & ~problem.rules.adjusted, problem.shape)
    return np.broadcast_to(support.any(axis=0) if problem.common_support else support, problem.shape).copy()
