"""The configurations of a comparison: each solver, once for each variant of the formulation that it takes."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

from smtl_models.core.errors import InputError, listing, unknown
from smtl_models.core.problem import Problem
from smtl_models.core.run_table import VARIANTS, label
from smtl_models.formulations.catalogue import Builder, builder_of
from smtl_models.formulations.spec import make_spec
from smtl_models.solvers.controls import checked_controls
from smtl_models.solvers.registry import all_solvers, get_solver
from smtl_models.solvers.solver import Solver


@dataclass(frozen=True, eq=False)
class SolverConfig:
    """A solver with the ``variant`` that its label shows, its other ``options``, and its native ``params``.

    ``build`` is the function behind a registered formulation. It travels with the config, as the solver does, since
    a worker's registries are empty.
    """

    solver: Solver
    variant: dict[str, str]
    options: dict[str, Any]
    params: dict[str, Any]
    build: Builder | None

    @property
    def label(self) -> str:
        return label(self.solver.name, self.variant)

    @property
    def key(self) -> tuple[str, ...]:
        return self.solver.name, *(self.variant.get(option, "") for option in VARIANTS)


def checked_variants(problem: Problem, formulations: Any, loss: Any, zbar: Any) -> dict[str, list[str]]:
    """The values of each option that was given, as one value or several."""
    given = {"formulation": ("formulations", formulations), "loss": ("loss", loss), "zbar": ("zbar", zbar)}
    variants = {option: _distinct(*named) for option, named in given.items() if named[1] is not None}
    for name in variants.get("formulation", ()):
        builder_of(name)
    for form in variants.get("loss", ()):
        make_spec(problem, "big_m", loss=form)
    for form in variants.get("zbar", ()):
        make_spec(problem, "big_m", zbar=form)
    return variants


def line_up(solvers: Any, variants: dict[str, list[str]], options: dict[str, Any], params: Any) -> list[SolverConfig]:
    """Each solver gets those of the variants, options and parameters that it takes."""
    names = [name for name in all_solvers() if name != "auto"] if solvers is None else _distinct("solvers", solvers)
    chosen = [get_solver(name) for name in names]
    taken = dict.fromkeys(option for solver in chosen for option in solver.options)
    for option in options.keys() - taken:
        raise unknown("option of compare or its solvers:", option, ("formulations", "params", "threads", *taken))
    own_params = _params_by_solver(params, chosen, options)
    configs = []
    for solver in chosen:
        own_options = _taken_by(solver, options)
        for variant in _variants_of(solver, variants):
            build = builder_of(variant["formulation"]) if "formulation" in variant else None
            configs.append(SolverConfig(solver, variant, own_options, own_params.get(solver.name, {}), build))
    return configs


def _taken_by(solver: Solver, options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if name in solver.options}


def _variants_of(solver: Solver, variants: dict[str, list[str]]) -> list[dict[str, str]]:
    """A registered formulation writes its own loss and Zbar, so it comes once. A master has no loss."""
    options = [option for option in variants if option in solver.options]
    found = []
    for values in product(*(variants[option] for option in options)):
        variant = dict(zip(options, values, strict=True))
        if "formulation" in variant and builder_of(variant["formulation"]) is not None:
            variant = {"formulation": variant["formulation"]}
        if variant.get("formulation") == "oa_master":
            variant.pop("loss", None)
        if variant not in found:
            found.append(variant)
    return found


def _params_by_solver(params: Any, solvers: list[Solver], options: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """``params`` is a dict of dicts by solver, or one dict for all the solvers that take parameters."""
    if params is not None and not isinstance(params, Mapping):
        raise InputError(f"params must be a dict of parameters, or a dict of such dicts by solver, got {params!r}.")
    if not params:
        return {}
    named = {solver.name: solver for solver in solvers}
    by_solver = any(key in named or key in all_solvers() for key in params)
    if not by_solver:
        params = {solver.name: params for solver in solvers if solver.takes_params}
        if not params:
            raise InputError(f"None of the solvers {listing(named)} takes params.")
    for name, own in params.items():
        if name not in named:
            raise InputError(f"params names {name!r}, which is not among the solvers compared: {listing(named)}.")
        if not isinstance(own, Mapping):
            raise InputError(f"params[{name!r}] must be a dict of that solver's parameters, got {own!r}.")
        try:
            if named[name].unavailable() is None:
                checked_controls(named[name], {"params": own} | _taken_by(named[name], options))
        except InputError as error:
            if by_solver or len(params) == 1:
                raise
            hint = "Give each solver its own, as in params={'gurobi': {...}} (--param gurobi.KEY=VALUE)."
            raise InputError(f"{error} {hint}") from error
    return {name: dict(own) for name, own in params.items()}


def _distinct(what: str, names: Any) -> list[str]:
    found = [names] if isinstance(names, str) or not isinstance(names, Iterable) else list(names)
    if not found:
        raise InputError(f"{what} is empty: name at least one, or leave it out.")
    return list(dict.fromkeys(map(str, found)))
