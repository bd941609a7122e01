"""`compare`: several solvers on one problem, with the same limits and the same start."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import permutations
from typing import TYPE_CHECKING, Any

from smtl_models.api.solve import HEURISTIC_SHARE, limits, run_backend, solve
from smtl_models.core.errors import InputError, SolverError, unknown
from smtl_models.core.objective import rounding
from smtl_models.core.problem import Problem
from smtl_models.core.result import Result
from smtl_models.core.status import Status
from smtl_models.exchange.origin import Compiled, compile_model
from smtl_models.formulations.recipe import FORMULATIONS
from smtl_models.solvers.process import isolation
from smtl_models.solvers.registry import DECOMPOSING, Solver, all_solvers, get_solver
from smtl_models.solvers.search import BOUND_TOLERANCE, Search

if TYPE_CHECKING:
    import pandas as pd

NUMBERS = ("objective", "lower_bound", "gap", "runtime", "assumed_big_m")
MIP_MODULES = ("smtl_models.solvers.mip.jobs", "smtl_models.formulations.pyomo_models")


@dataclass(frozen=True)
class _Row:
    """``claim`` is the bound that the solver gave, with no box assumed, even if it then failed."""

    solver: Solver
    formulation: str | None
    status: str
    reason: str = ""
    result: Result | None = None
    claim: float = -math.inf

    @property
    def label(self) -> str:
        return self.solver.name + (f" ({self.formulation})" if self.formulation else "")


def compare(
    problem: Any,
    solvers: Iterable[str] | None = None,
    gap: float = 1e-4,
    time_limit: float | None = 60,
    warm_start: Any = None,
    *,
    formulations: Iterable[str] | None = None,
    effort: int = 1,
    seed: int = 0,
    progress: Callable[[str], None] | None = None,
) -> pd.DataFrame:
    """Solve a Problem, or a model from `formulate`, with each solver in turn; by default all but ``auto``.

    The heuristic runs once, and every solver starts from its solution with the whole ``time_limit``. The table has a
    row for each solver, and for each of ``formulations`` if the solver takes one. A solver that is missing, refuses or
    fails gets a row with the reason. ``progress`` is called with each row's label as it starts.

    ``attrs["history"]`` maps the labels to their (time, upper, lower) steps. ``attrs["conflicts"]`` has a sentence,
    also raised as a RuntimeWarning, for each bound that is above another row's objective.
    """
    gap, seconds = limits(gap, time_limit)
    plan = _plan(solvers, formulations)
    model = None if isinstance(problem, Problem) else compile_model(problem)
    if model is not None and formulations is not None:
        raise InputError("A model is solved as it is written, so formulations= needs a Problem.")
    plain = problem if model is None else model.origin.recipe.problem
    start = solve(plain, "heuristic", gap, seconds * HEURISTIC_SHARE, warm_start, effort=effort, seed=seed)
    rows, interrupted = [], start.status == Status.INTERRUPTED
    for solver, formulation in plan:
        row = _Row(solver, formulation, "skipped", "The comparison was interrupted.")
        try:
            if not interrupted:
                if progress is not None:
                    progress(row.label)
                row = _run(solver, formulation, plain, model, start, gap, seconds)
        except KeyboardInterrupt:
            row = _Row(solver, formulation, Status.INTERRUPTED.value)
        interrupted |= row.status == Status.INTERRUPTED
        rows.append(row)
    conflicts = _conflicts(rows, plain, None if model is not None and model.edited else start)
    for sentence in conflicts.values():
        warnings.warn(sentence, RuntimeWarning, stacklevel=2)
    return _table(rows, conflicts, formulations is not None)


def _plan(solvers: Any, formulations: Any) -> list[tuple[Solver, str | None]]:
    names = [name for name in all_solvers() if name != "auto"] if solvers is None else _distinct("solvers", solvers)
    forms = [] if formulations is None else _distinct("formulations", formulations)
    for form in forms:
        if form not in FORMULATIONS:
            raise unknown("formulation", form, FORMULATIONS)
    return [
        (solver, form)
        for solver in map(get_solver, names)
        for form in (forms if forms and "formulation" in solver.options else [None])
    ]


def _distinct(what: str, names: Any) -> list[Any]:
    found = [names] if isinstance(names, str) or not isinstance(names, Iterable) else list(names)
    if not found:
        raise InputError(f"{what} is empty: name at least one, or leave it out.")
    return list(dict.fromkeys(map(str, found)))


def _run(
    solver: Solver,
    formulation: str | None,
    problem: Problem,
    model: Compiled | None,
    start: Result,
    gap: float,
    seconds: float,
) -> _Row:
    options = {} if formulation is None else {"formulation": formulation}
    if reason := solver.unavailable():
        return _Row(solver, formulation, solver.state()[0], reason)
    search, claim = None, -math.inf
    try:
        if reason := _refusal(solver, problem, model, options):
            return _Row(solver, formulation, "refused", reason)
        if not solver.exact:
            return _Row(solver, formulation, start.status.value, result=start)
        _warm_up(solver)
        search = Search(problem, gap, seconds, floor=0.0 if model is None else -math.inf)
        result = run_backend(search, solver, [start.support], options, model)
    except Exception as error:  # whatever one solver does, the others still run
        if search is not None and search.lower > search.upper:
            claim = search.lower
        reason = str(error) if isinstance(error, InputError | SolverError) else f"{type(error).__name__}: {error}"
        return _Row(solver, formulation, "failed", reason, claim=claim)
    if result.lower_bound is not None and result.assumed_big_m is None:
        claim = result.lower_bound
    remarks = [f"Chose {result.solver}: {result.reason}."] if result.reason else []
    remarks += [note for note in result.notes if note not in start.notes]
    return _Row(solver, formulation, result.status.value, " ".join(remarks), result, claim)


def _refusal(solver: Solver, problem: Problem, model: Compiled | None, options: dict[str, Any]) -> str | None:
    from smtl_models.solvers.mip.routes import route

    try:
        return None if model is not None and route(model, solver, {}) else solver.refusal(problem, **options)
    except (InputError, SolverError) as error:
        return str(error)


def _warm_up(solver: Solver) -> None:
    """Load code before the solver's clock starts."""
    if solver.isolated:
        isolation.warm_up(*MIP_MODULES, *solver.requires)
    elif solver.name in DECOMPOSING:
        from smtl_models.solvers.decomposition.loading import warm_up

        warm_up()


def _conflicts(rows: list[_Row], problem: Problem, start: Result | None) -> dict[str, str]:
    """A bound under an assumed box is held only against solutions inside that box."""
    found, shared = {}, [] if start is None else [_Row(get_solver("heuristic"), None, "", result=start)]
    for row, other in permutations([*rows, *shared], 2):
        if other.result is None:
            continue
        bound, value = row.claim, other.result.objective
        if row.result is not None and row.result.assumed_big_m is not None and row.result.lower_bound is not None:
            inside = abs(problem.data.to_working(other.result.coef)).max() <= row.result.assumed_big_m
            bound = row.result.lower_bound if inside else -math.inf
        if bound > value + BOUND_TOLERANCE * abs(value) + rounding(problem, value):
            found[row.label] = (
                f"CONFLICT: the lower bound {bound:.9g} of {row.label} exceeds the objective {value:.9g} of "
                f"{other.label}, so that bound is wrong. Do not trust it."
            )
    return found


def _table(rows: list[_Row], conflicts: dict[str, str], with_formulation: bool) -> pd.DataFrame:
    import pandas as pd

    records = [
        {"formulation": row.formulation or "", "status": "conflict" if row.label in conflicts else row.status}
        | {name: getattr(row.result, name, None) for name in NUMBERS}
        | {"version": row.solver.version() or "", "reason": conflicts.get(row.label, row.reason)}
        for row in rows
    ]
    table = pd.DataFrame(records, index=pd.Index([row.solver.name for row in rows], name="solver"))
    table = table.astype(dict.fromkeys(NUMBERS, float)).drop(columns=[] if with_formulation else "formulation")
    table.attrs["history"] = {row.label: row.result.history for row in rows if row.result is not None}
    table.attrs["conflicts"] = list(conflicts.values())
    return table
