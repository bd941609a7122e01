"""One run: a configuration on an instance, from the shared start. Whatever the solver does, it gives a row."""

import hashlib
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from smtl_models.api.candidate import feasible_candidate
from smtl_models.api.comparison.configurations import SolverConfig
from smtl_models.api.comparison.conflicts import exceeds
from smtl_models.api.comparison.instances import Instance
from smtl_models.api.comparison.row import OUTCOME, STATISTICS, Row, gap_integral
from smtl_models.api.solve import HEURISTIC_SHARE, run_backend, solve
from smtl_models.core.errors import InputError, SolverError
from smtl_models.core.problem import Problem
from smtl_models.core.result import Result
from smtl_models.core.run_table import CONFLICT, FAILED, INEXACT, REFUSED, is_credited
from smtl_models.core.status import Status, Step
from smtl_models.core.validate import Array
from smtl_models.exchange.build import build_registered
from smtl_models.exchange.origin import Compiled, compile_model
from smtl_models.solvers.registry import DECOMPOSING
from smtl_models.solvers.runtime.blas import blas_threads
from smtl_models.solvers.runtime.loading import warm_up_for
from smtl_models.solvers.runtime.process import isolation
from smtl_models.solvers.search import Search
from smtl_models.solvers.solver import Solver
from smtl_models.text.escaping import printable

MIP_MODULES = ("smtl_models.solvers.mip.user_models.as_written", "smtl_models.formulations.pyomo_models")
LOG_NAME_WIDTH = 80  # characters
REHEARSAL = 0.5  # seconds


@dataclass(frozen=True, kw_only=True)
class RunSettings:
    """What is the same for every run. ``log`` is True for standard error, a file or a folder."""

    gap: float
    time_limit: float
    effort: int
    seed: int
    threads: int | None
    cold: bool
    safeguards: bool
    log: Path | bool


def shared_start(problem: Problem, terms: RunSettings, warm_start: Array | None) -> Result:
    """The heuristic's solution of an instance's Problem."""
    seconds = terms.time_limit * HEURISTIC_SHARE
    return solve(problem, "heuristic", terms.gap, seconds, warm_start, effort=terms.effort, seed=terms.seed)


def blank_row(instance: Instance, config: SolverConfig, terms: RunSettings, status: str, **facts: Any) -> Row:
    """A row with what is known before the run, and any other ``facts``."""
    facts = {"version": config.solver.version() or "", **facts, **config.variant}
    facts |= {"time_limit": terms.time_limit, "safeguards": terms.safeguards}
    return Row(instance=instance.name, solver=config.solver.name, status=status, **facts)


def run_one(
    instance: Instance,
    config: SolverConfig,
    terms: RunSettings,
    start: Result,
    progress: Callable[[Step], None] | None = None,
) -> Row:
    solver, problem, search = config.solver, instance.problem, None

    def row(status: str, **facts: Any) -> Row:
        return blank_row(instance, config, terms, status, **facts)

    if reason := solver.unavailable():
        return row(solver.state()[0], reason=reason)
    options = config.options | ({} if config.build else config.variant)
    try:
        try:
            model = instance.model if config.build is None else _built(config, problem)
            reason = _refusal(solver, problem, model, terms.safeguards, options)
        except (InputError, SolverError) as error:
            reason = str(error)
        if reason:
            return row(REFUSED, reason=reason)
        if not solver.exact:
            return row(start.status.value, ran=solver.name, **facts_of(start, problem, terms))
        support = problem.rules.required if terms.cold else start.support
        _warm_up(solver, problem, terms, support, options)
        search = Search(problem, terms.gap, terms.time_limit, progress, floor=0.0 if model is None else -math.inf)
        result = run_backend(search, solver, [support], options | _controls(instance, config, terms), model)
    except KeyboardInterrupt:
        return row(Status.INTERRUPTED.value)
    except Exception as error:  # whatever one solver does, the others still run
        claim = search.lower if search is not None and search.lower > search.upper else None
        reason = str(error) if isinstance(error, InputError | SolverError) else f"{type(error).__name__}: {error}"
        return row(FAILED, reason=reason, claim=claim, ran="" if search is None else search.ran)

    remarks = [f"Chose {result.solver}: {result.reason}."] if result.reason else []
    remarks += [note for note in result.notes if note not in start.notes]
    facts = facts_of(result, problem, terms) | {"start_time": None if terms.cold else start.runtime}
    facts |= {"ran": search.ran} | ({} if is_credited(solver.name, search.ran) else {"version": ""})
    status = result.status.value
    if search.refuted_bound is not None and result.status != Status.INTERRUPTED:
        status, remarks = CONFLICT, [f"CONFLICT: a solution refutes the bound of {config.label}.", *remarks]
    if config.build is not None:
        facts["witness"] = worth = _worth(result, problem)
        if result.status != Status.INTERRUPTED and exceeds(worth, result.objective, problem, terms.gap):
            verdict = "infeasible" if math.isinf(worth) else f"worth {worth:.9g}"
            status, remarks = INEXACT, [f"The formulation is too loose: in the Problem its solution is {verdict}."]
    return row(status, reason=" ".join(remarks), **facts)


def facts_of(result: Result, problem: Problem, terms: RunSettings) -> dict[str, Any]:
    """The fields of a row that come from a result."""
    proved = result.status in (Status.OPTIMAL, Status.OPTIMAL_IN_BOX)
    facts = {name: getattr(result, name) for name in OUTCOME}
    facts |= {name: result.statistics.get(name) for name in STATISTICS}
    return facts | {
        "gap_integral": gap_integral(result.history, result.gap, proved, terms.time_limit),
        "largest": float(abs(problem.data.to_working(result.coef))[:, ~problem.rules.adjusted].max(initial=0.0)),
        "history": result.history,
    }


def _built(config: SolverConfig, problem: Problem) -> Compiled:
    assert config.build is not None
    return compile_model(build_registered(config.variant["formulation"], config.build, problem))


def _worth(result: Result, problem: Problem) -> float:
    """A registered formulation may be looser than the Problem, so its objective is no evidence against a bound."""
    try:
        return feasible_candidate(problem, result, None).objective
    except InputError:
        return math.inf


def _refusal(
    solver: Solver, problem: Problem, model: Compiled | None, guarded: bool, options: dict[str, Any]
) -> str | None:
    from smtl_models.solvers.mip.routes import route

    return None if model is not None and route(model, solver, options) else solver.refusal(problem, guarded, **options)


def _warm_up(solver: Solver, problem: Problem, terms: RunSettings, support: Array, options: dict[str, Any]) -> None:
    """Load code, and prepare the data, before the solver's clock starts."""
    _ = problem.data
    if solver.isolated:
        isolation.warm_up(*MIP_MODULES, *solver.requires)
    elif solver.name in DECOMPOSING:
        warm_up_for(lambda: _rehearse(solver, problem, terms, support, options))
    with blas_threads(terms.threads):  # the first limit in a process has to find the libraries
        pass


def _rehearse(solver: Solver, problem: Problem, terms: RunSettings, support: Array, options: dict[str, Any]) -> bool:
    """Whether the run ends by itself within REHEARSAL seconds."""
    search = Search(problem, terms.gap, REHEARSAL)
    if run_backend(search, solver, [support], options | {"threads": terms.threads}).status == Status.INTERRUPTED:
        raise KeyboardInterrupt
    return search.remaining > 0


def _controls(instance: Instance, config: SolverConfig, terms: RunSettings) -> dict[str, Any]:
    log = terms.log
    if isinstance(log, Path) and log.is_dir():
        log = log / _log_name(instance, config)
    elif isinstance(log, Path):
        with log.open("a", encoding="utf-8") as file:
            print(printable(f"Instance {instance.name}: {config.label}"), file=file)
    given = {"params": config.params, "threads": terms.threads, "cold": terms.cold, "log": log}
    return {name: value for name, value in given.items() if value} | ({} if terms.safeguards else {"safeguards": False})


def _log_name(instance: Instance, config: SolverConfig) -> str:
    """Plain characters only. The digest keeps apart the names that this makes alike, or that differ only in case."""
    parts = instance.name, *config.key
    plain = re.sub(r"[^A-Za-z0-9_]+", "-", " ".join(parts)).strip("-")[:LOG_NAME_WIDTH]
    return f"{plain}.{hashlib.sha256(repr(parts).encode()).hexdigest()[:6]}.log"
