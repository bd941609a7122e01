"""`formulate` and `export`: the models of the formulations layer, sized and seeded by the heuristic."""

from collections.abc import Iterable
from functools import partial
from typing import Any

from smtl_models.core.errors import InputError
from smtl_models.core.files import PathLike
from smtl_models.core.problem import Problem
from smtl_models.core.refit import Solution, refit
from smtl_models.exchange.build import build, read_support
from smtl_models.exchange.model_file import check_target, write_model
from smtl_models.exchange.origin import Compiled, compile_model
from smtl_models.formulations.recipe import make_recipe
from smtl_models.heuristics.restarts import improving_supports


def formulate(
    problem: Problem,
    formulation: str = "big_m",
    language: str = "pyomo",
    *,
    loss: str | None = None,
    zbar: str | None = None,
    relax: bool = False,
    start: Any = None,
    cuts: Iterable[Any] | None = None,
) -> Any:
    """The problem as a Pyomo ConcreteModel or a CVXPY Problem, to read, edit, `solve` or `export`.

    ``formulation`` is "big_m", "perspective" (alpha > 0), "sos1" (Pyomo only) or "oa_master". ``loss`` is "gram",
    "residual" or "qr", ``zbar`` is "quadratic" or "linear", and ``relax`` lets z range over [0, 1]. ``start``, a
    Result or a support, is a good solution, by default the heuristic's: it sizes M. ``cuts`` lists the
    Results or supports at which "oa_master" is cut; by default, the start.

    The variables are ``beta[k, j]``, in the units of the objective, and ``z[k, j]`` (``z[j]`` for common support).
    """
    recipe = make_recipe(problem, formulation, loss, zbar, relax)
    return build(recipe, language, partial(_start, problem, start), cuts)[0]


def export(
    problem: Any,
    path: PathLike,
    formulation: str | None = None,
    *,
    loss: str | None = None,
    zbar: str | None = None,
    relax: bool = False,
    start: Any = None,
    cuts: Any = None,
) -> None:
    """Write a Problem, or a model from `formulate` with its edits, in the format that the path's suffix names.

    A Problem is formulated first ("big_m" by default), with the options of `formulate`. The file's objective includes
    the constant, and its opening comment states the box. `read_solution` reads a solver's answer back.
    """
    export_model(problem, path, formulation, {"loss": loss, "zbar": zbar, "relax": relax}, start, cuts)


def export_model(
    source: Any, path: PathLike, formulation: str | None, options: dict[str, Any], start: Any = None, cuts: Any = None
) -> Compiled:
    """`export`, which also returns what it wrote."""
    check_target(path)
    if isinstance(source, Problem):
        recipe = make_recipe(source, formulation or "big_m", **options)
        built, model = build(recipe, "pyomo", partial(_start, source, start), cuts)
        model = model or compile_model(built)
    else:
        model = compile_model(source)
        if (
            formulation not in (None, model.origin.recipe.name)
            or any(options.values())
            or start is not None
            or cuts is not None
        ):
            raise InputError("A model is written as it is. Give the formulation and its options to formulate.")
    write_model(model, path)
    return model


def _start(problem: Problem, start: Any) -> Solution:
    if start is None:
        *_, start = improving_supports(problem)
    support = read_support(problem, "start", start)
    if (support.any(axis=0) if problem.common_support else support).sum(axis=-1).max() > problem.s:
        raise InputError(f"start uses more than s = {problem.s} features.")
    return refit(problem, support)
