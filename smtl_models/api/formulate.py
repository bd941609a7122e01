"""`formulate` and `export`: the models of the formulations layer, sized and seeded by the heuristic."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from smtl_models.core.errors import InputError
from smtl_models.core.files import PathLike
from smtl_models.core.problem import Problem
from smtl_models.core.refit import Solution, refit
from smtl_models.core.validate import flag
from smtl_models.exchange.build import build, build_registered, read_support
from smtl_models.exchange.model_file import check_target, write_model
from smtl_models.exchange.origin import Compiled, compile_model
from smtl_models.exchange.relaxation import relaxation_of
from smtl_models.formulations.catalogue import Builder, builder_of
from smtl_models.formulations.spec import make_spec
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

    A name from `register_formulation` gives that function's model, in the language that it is written in. Of the
    options it takes only ``relax``.

    The variables are ``beta[k, j]``, in the units of the objective, and ``z[k, j]`` (``z[j]`` for common support).
    """
    if (builder := builder_of(formulation)) is not None:
        options = {"loss": loss, "zbar": zbar, "start": start, "cuts": cuts}
        return _registered(problem, formulation, builder, options, relax)
    spec = make_spec(problem, formulation, loss, zbar, relax)
    return build(spec, language, partial(_start, problem, start), cuts)[0]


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
    format: str | None = None,
) -> None:
    """Write a Problem, or a model from `formulate` or `attach`, in the format that the path's suffix names.

    A Problem is formulated first ("big_m" by default), with the options of `formulate`. The file's objective includes
    the constant, and its opening comment states the box. `read_solution` reads a solver's answer back.
    ``format``, "lp" or "mps", is for a path with no such suffix, such as /dev/stdout or a pipe.
    """
    export_model(problem, path, formulation, {"loss": loss, "zbar": zbar, "relax": relax}, start, cuts, format)


def export_model(
    source: Any,
    path: PathLike,
    formulation: str | None,
    options: dict[str, Any],
    start: Any = None,
    cuts: Any = None,
    format: str | None = None,
) -> Compiled:
    """`export`, which also returns what it wrote."""
    format = check_target(path, format)
    if isinstance(source, Problem) and builder_of(formulation or "big_m") is not None:
        model = compile_model(formulate(source, str(formulation), **options, start=start, cuts=cuts))
    elif isinstance(source, Problem):
        spec = make_spec(source, formulation or "big_m", **options)
        built, compiled = build(spec, "pyomo", partial(_start, source, start), cuts)
        model = compiled or compile_model(built)
    else:
        model = compile_model(source)
        if (
            formulation not in (None, model.origin.name)
            or any(options.values())
            or start is not None
            or cuts is not None
        ):
            raise InputError("A model is written as it is. Give the formulation and its options to formulate.")
    write_model(model, path, format)
    return model


def _registered(problem: Problem, name: str, builder: Builder, options: dict[str, Any], relax: bool) -> Any:
    if not isinstance(problem, Problem):
        raise InputError(f"A formulation needs a Problem, got {type(problem).__name__}.")
    if given := [option for option, value in options.items() if value is not None]:
        raise InputError(f"The option {given[0]!r} is for the built-in formulations, not for {name!r}.")
    model = build_registered(name, builder, problem)
    return relaxation_of(model) if flag("relax", relax) else model


def _start(problem: Problem, start: Any) -> Solution:
    """A solution of the problem, since its objective sizes M."""
    if start is None:
        *_, start = improving_supports(problem)
    support = read_support(problem, "start", start) | problem.rules.required
    for k, j in np.argwhere(support & problem.rules.excluded)[:1]:
        feature, task = problem.tasks.feature_names[j], problem.tasks.task_names[k]
        raise InputError(f"start uses {feature!r} in task {task!r}, where it is excluded.")
    if support.sum(axis=1).max() > problem.s:
        counted = ", with those that are required" if problem.require else ""
        raise InputError(f"start uses more than s = {problem.s} features{counted}.")
    return refit(problem, support)
