"""The MIP entries of the registry, which are each engine and `oa`: what each takes, and how it is started."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from smtl_models.core.errors import InputError, SolverError, listing
from smtl_models.core.problem import Problem
from smtl_models.exchange.build import build_registered
from smtl_models.exchange.matrix import Matrix
from smtl_models.exchange.origin import compile_model
from smtl_models.formulations.catalogue import Builder, builder_of
from smtl_models.formulations.spec import SMALL, FormulationSpec, make_spec
from smtl_models.solvers.mip.engine import Engine
from smtl_models.solvers.mip.engines import all_engines, get_engine
from smtl_models.solvers.mip.supervision import supervise
from smtl_models.solvers.mip.user_models.registered import solve_through
from smtl_models.solvers.search import Search

DEFAULT_MASTER = next(name for name, engine in all_engines().items() if engine.extra is None)  # always installed


def run(name: str, search: Search, cuts: list[Any] | None = None, **options: Any) -> None:
    if (builder := _registered(**options)) is not None:
        model = compile_model(build_registered(options["formulation"], builder, search.problem))
        if reason := None if model.matrix.continuous else refuses_matrix(name, model.matrix):
            raise SolverError(f"The solver {name!r} cannot take the formulation {options['formulation']!r}: {reason}.")
        solve_through(search, name, model)
        return
    supervise(search, *plan(name, search.problem, safeguards=search.controls.safeguards, **options), cuts=cuts)


def _registered(formulation: str = "big_m", **options: Any) -> Builder | None:
    """The function that builds the formulation, if it is one of the user's."""
    builder = builder_of(formulation)
    for option in (option for option, value in options.items() if builder is not None and value is not None):
        raise InputError(f"The option {option!r} is for the built-in formulations, not for {formulation!r}.")
    return builder


def plan(
    name: str,
    problem: Problem,
    formulation: str = "big_m",
    master: str = DEFAULT_MASTER,
    loss: str | None = None,
    zbar: str | None = None,
    safeguards: bool = True,
) -> tuple[str, FormulationSpec]:
    """The engine's name and the model that a solver's options ask for. Without safeguards it is `export`'s."""
    engine, formulation = (get_engine(master), "oa_master") if name == "oa" else (get_engine(name), formulation)
    if not safeguards:
        return engine.name, make_spec(problem, formulation, loss, zbar)
    K, p = problem.shape
    compact = K * p <= SMALL or K * (p + K) <= 2 * sum(problem.tasks.n_samples)  # then Gram is the smaller form
    spec = make_spec(problem, formulation, loss or ("gram" if compact else "residual"), zbar or engine.zbar)
    gram = replace(spec, loss="gram")
    if loss is None and _over_licence(engine, spec.variables()) and not _over_licence(engine, gram.variables()):
        spec = gram
    return engine.name, spec


def checked_params(name: str, params: Mapping[str, Any], master: str = DEFAULT_MASTER, **_: Any) -> dict[str, Any]:
    """The params as the solver's engine takes them. An engine that cannot run is refused later, with the reason."""
    engine = get_engine(master if name == "oa" else name)
    return dict(params) if engine.unavailable() else engine.parameters.checked(engine.title, params)


def refuses(
    name: str, problem: Problem, cuts: list[Any] | None = None, safeguards: bool = True, **options: Any
) -> str | None:
    """Why the solver cannot take the problem with these options, found without building the model."""
    if cuts is not None and not isinstance(cuts, list):
        raise InputError("cuts must be a list, to which the run appends the supports that it cuts at.")
    if _registered(**options) is not None:  # what its model needs is known only once it is built
        return get_engine(name).unavailable()
    name, spec = plan(name, problem, safeguards=safeguards, **options)
    engine, quadratic = get_engine(name), spec.name != "oa_master" or spec.zbar_form == "quadratic"
    return (
        engine.unavailable()
        or _lacks(engine, cones=spec.name == "perspective", sos=spec.name == "sos1")
        or spec.too_large()
        or _over_licence(engine, spec.variables(), quadratic)
    )


def refuses_matrix(name: str, matrix: Matrix) -> str | None:
    """Why the engine cannot take a model that is already built."""
    engine, curved = get_engine(name), bool(matrix.products.row.size)
    return (
        engine.unavailable()
        or _lacks(engine, cones=curved, sos=bool(matrix.sos))
        or _over_licence(engine, matrix.width, curved or bool(matrix.squares.nnz), len(matrix.row_lower))
    )


def _lacks(engine: Engine, cones: bool, sos: bool) -> str | None:
    for needed, ability, what in ((cones, "cones", "quadratic or conic"), (sos, "sos", "SOS1")):
        if needed and not getattr(engine, ability):
            able = [name for name, other in all_engines().items() if getattr(other, ability)]
            return f"{engine.title} takes no {what} constraints; {listing(able)} do"
    return None


def _over_licence(engine: Engine, variables: int, quadratic: bool = True, constraints: int = 0) -> str | None:
    if engine.licence is None or not (size := engine.licence.excess(variables, quadratic, constraints)):
        return None
    return f"the model has {size}, and the {engine.title} licence here {engine.licence.limits}"
