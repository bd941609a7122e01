"""`formulate` and `export`: the models of the formulations layer, sized and seeded by the heuristic."""

import warnings
from collections.abc import Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from smtl_models.core.errors import DataWarning, InputError
from smtl_models.core.files import PathLike
from smtl_models.core.problem import Problem
from smtl_models.core.refit import Solution, refit
from smtl_models.core.result import Result
from smtl_models.core.validate import flag
from smtl_models.exchange.build import build, build_registered, cut_supports, read_support
from smtl_models.exchange.model_file import check_target, reader_caution, write_model
from smtl_models.exchange.origin import Compiled, compile_model
from smtl_models.exchange.relaxation import relaxation_of
from smtl_models.formulations.catalogue import Builder, builder_of
from smtl_models.formulations.spec import FormulationSpec, make_spec
from smtl_models.heuristics.restarts import improving_supports
from smtl_models.text.numbers import percent


class Written(NamedTuple):
    """An exported ``model``, the ``remarks`` that its user should read, and the ``run`` of `oa` that cut it, if any."""

    model: Compiled
    remarks: list[str]
    run: Result | None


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
    finish: bool = False,
    gap: float = 1e-4,
    time_limit: float | None = 60,
) -> Result | None:
    """Write a Problem, or a model from `formulate` or `attach`, in the format that the path's suffix names.

    A Problem is formulated first ("big_m" by default), with the options of `formulate`. The file's objective includes
    the constant, and its opening comment states the box. `read_solution` reads a solver's answer back.
    ``format``, "lp" or "mps", is for a path with no such suffix, such as /dev/stdout or a pipe.

    "oa_master" is only a relaxation until it has enough cuts. ``finish=True`` first runs the solver `oa`, to ``gap``
    within ``time_limit`` seconds, writes the master with that run's cuts, and returns the run's Result. If the run
    stops short, the master is written unfinished, with a DataWarning.
    """
    options = {"loss": loss, "zbar": zbar, "relax": relax}
    return export_model(problem, path, formulation, options, start, cuts, format, finish, gap, time_limit).run


def export_model(
    source: Any,
    path: PathLike,
    formulation: str | None,
    options: dict[str, Any],
    start: Any = None,
    cuts: Any = None,
    format: str | None = None,
    finish: bool = False,
    gap: float = 1e-4,
    time_limit: float | None = 60,
) -> Written:
    """`export`, which also returns what it wrote."""
    format, run = check_target(path, format), None
    if flag("finish", finish) and not (isinstance(source, Problem) and formulation == "oa_master"):
        raise InputError("finish needs a Problem and the formulation 'oa_master'. The other formulations take no cuts.")
    if isinstance(source, Problem) and builder_of(formulation or "big_m") is not None:
        model = compile_model(formulate(source, str(formulation), **options, start=start, cuts=cuts))
    elif isinstance(source, Problem):
        spec = make_spec(source, formulation or "big_m", **options)
        if finish:
            run, cuts = _run_oa(spec, start, cuts, gap, time_limit)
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
    state, caution = _master_state(model, run), reader_caution(model)
    remarks = list(filter(None, (state, caution)))
    write_model(model, path, format, remarks)
    if run is not None and not _is_finished(run):
        warnings.warn(str(state), DataWarning, stacklevel=3)
    return Written(model, remarks, run)


def _run_oa(
    spec: FormulationSpec, start: Any, cuts: Any, gap: float, time_limit: float | None
) -> tuple[Result, list[Any]]:
    """The run, and the supports to cut at: those given, the run's best, and those at which it cut."""
    from smtl_models.api.solve import solve

    problem, visited = spec.problem, list[Any]()
    if spec.relax:
        raise InputError("finish cannot go with relax: with fractional z, a master is a relaxation whatever its cuts.")
    given = cut_supports(spec, cuts) or []
    warm_start = None if start is None else _start(problem, start).support.astype(float)
    run = solve(problem, "oa", gap, time_limit, warm_start, cuts=visited)
    return run, [*given, run, *visited]


def _is_finished(run: Result) -> bool:
    """A proof by a solver that took over from `oa` leaves no cuts."""
    return run.status == "optimal" and run.solver == "oa"


def _master_state(model: Compiled, run: Result | None) -> str | None:
    """What a master's optimum says about the problem's."""
    if model.matrix.beta is not None:
        return None
    relaxation = "only a relaxation: its optimum is a lower bound, and its solution may be far from optimal"
    if run is None:
        return f"Unless its cuts are those of a finished oa run, this master is {relaxation}."
    gap = percent(1.0 if run.gap is None else run.gap)  # zero is always a bound
    if _is_finished(run):
        return f"This master is finished: its optimum is the problem's, {run.objective:.7g}, within {gap}."
    reasons = {"time_limit": "The time limit stopped oa", "interrupted": "oa was interrupted"}
    why = f"{reasons.get(run.status, 'oa could go no further')} at a gap of {gap}"
    if run.solver != "oa":
        why = f"oa cannot be trusted with this problem, and handed it to {run.solver}"
    return f"This master is NOT finished. {why}. So it is {relaxation}."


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
