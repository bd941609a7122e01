"""`solve`: check the arguments, run the heuristic, then hand its solution to a backend."""

from __future__ import annotations

import inspect
import math
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from os import PathLike
from typing import TYPE_CHECKING, Any

from smtl_models.api.candidate import warm_support
from smtl_models.core.clock import OutOfTimeError, until
from smtl_models.core.errors import DataWarning, InputError, SolverError, unknown
from smtl_models.core.printing.progress import reporting
from smtl_models.core.problem import Problem, trivial_support
from smtl_models.core.problem_warnings import cautions
from smtl_models.core.result import Result
from smtl_models.core.status import Step
from smtl_models.core.validate import Array, number, whole_number
from smtl_models.heuristics.restarts import improving_supports
from smtl_models.solvers.auto import choose
from smtl_models.solvers.branch_and_price.backends import ENUMERABLE, bound_without_cardinality
from smtl_models.solvers.branch_and_price.node import support_count
from smtl_models.solvers.controls import CONTROLS, checked_controls
from smtl_models.solvers.log import opened
from smtl_models.solvers.mip.safeguards import HandOverError
from smtl_models.solvers.registry import DECOMPOSING, get_solver, require
from smtl_models.solvers.runtime.blas import blas_threads
from smtl_models.solvers.schedule import NO_SIDE_WORK, SideWork
from smtl_models.solvers.search import Search
from smtl_models.solvers.solver import Solver
from smtl_models.text.numbers import percent

if TYPE_CHECKING:
    from smtl_models.exchange.origin import Compiled

HEURISTIC_SHARE = 0.3  # of the time limit, at most, before an exact solver takes over
QUICK_PROOF = 300_000  # supports
SLOW_DESCENT = 0.03  # seconds for one local search: its restarts will be too long to go without a bound
QUICK_TREE = 200  # features
TIGHT_GAP = 1e-4
READING_GRACE = 0.5  # seconds past the time limit for which a model is still read


def solve(
    problem: Any,
    solver: str = "auto",
    gap: float = 1e-4,
    time_limit: float | None = 60,
    warm_start: Any = None,
    *,
    effort: int | None = None,
    seed: int = 0,
    progress: Callable[[Step], None] | bool | None = None,
    params: Mapping[str, Any] | None = None,
    threads: int | None = None,
    log: str | PathLike[str] | bool | None = None,
    cold: bool = False,
    safeguards: bool = True,
    **options: Any,
) -> Result:
    """Solve a Problem, or a model from `formulate` or `attach`, to a relative ``gap`` within ``time_limit`` seconds.

    The heuristic runs first, from ``warm_start`` (a Result, or coefficients) if one is given; ``effort`` and ``seed``
    are its settings. Effort is 1 by default, or 0 if the proof is quicker than that. ``progress`` is called with
    (time, upper, lower) whenever either improves; True shows them on a live line. The time limit and Ctrl-C both
    return the best solution so far. If its bound is going nowhere, ``auto`` gives most of the time to better solutions
    and to proving the result's ``radius``.

    ``params`` are a MIP solver's own parameters. ``threads`` limits the threads, ``log`` is a file to append the log
    to, or True for standard error, and ``cold`` leaves out the heuristic and the solver's start. Other keywords go to
    the solver.

    ``safeguards=False`` gives a MIP solver the model as exported, at the solver's own defaults, and takes its bound as
    reported. Otherwise a problem that it cannot be trusted with goes to ``pool``, as the result's ``solver`` then says.

    A model is solved as it is written, and its variables then hold the solution. If it is infeasible, the error is an
    InputError that says so.
    """
    gap, seconds = limits(gap, time_limit)
    backend = get_solver(solver)
    controls = {"params": params, "threads": threads, "log": log, "cold": None if cold is False else cold}
    options |= {name: value for name, value in controls.items() if value is not None}
    options |= {} if safeguards is True else {"safeguards": safeguards}
    if warm_start is not None and checked_controls(backend, options)[0].cold:
        raise InputError("cold=True gives the solver no start, so it cannot go with warm_start.")
    with reporting(progress) as report:
        if isinstance(problem, Problem):
            return run_solver(Search(problem, gap, seconds, report), backend, warm_start, effort, seed, options)
        search, model = model_search(problem, gap, seconds, report)
        return run_solver(search, backend, warm_start, effort, seed, options, model)


def model_search(
    model: Any, gap: float, seconds: float, report: Callable[[Step], None] | None
) -> tuple[Search, Compiled]:
    """A search with no bound known in advance, and the model, read on its clock."""
    from smtl_models.exchange.origin import compile_model, origin_of

    search = Search(origin_of(model).recipe.problem, gap, seconds, report, floor=-math.inf)

    def tick() -> None:
        if time.monotonic() > search.deadline + READING_GRACE:
            raise SolverError("The time limit passed while the model was being read. Allow more time.")

    return search, compile_model(model, tick)


def limits(gap: float, time_limit: float | None) -> tuple[float, float]:
    """The checked gap and time limit; no limit is infinity."""
    return number("gap", gap), math.inf if time_limit is None else number("time_limit", time_limit, allow_inf=True)


def run_solver(
    search: Search,
    backend: Solver,
    warm_start: Any,
    effort: int | None,
    seed: int,
    options: dict[str, Any],
    model: Compiled | None = None,
    improvement: bool = False,
) -> Result:
    """Run the heuristic and then the backend. With ``improvement``, `pool` and `oa-tree` share time as `auto` does."""
    problem = search.problem
    tree_first = effort is None and _tree_goes_first(search, backend, model)
    effort = default_effort(search, backend, model) if effort is None else whole_number("effort", effort)
    search.seed = seed = whole_number("seed", seed)
    start = None if warm_start is None else warm_support(problem, warm_start)
    cold = backend.exact and checked_controls(backend, options)[0].cold
    deadline = time.monotonic() + search.remaining * (HEURISTIC_SHARE if backend.exact and not tree_first else 1.0)
    improving = iter(()) if cold else improving_supports(problem, start, effort=effort, seed=seed, deadline=deadline)

    def supports() -> Iterator[Array]:
        for caution in cautions(problem):
            search.note(caution)
            warnings.warn(caution, DataWarning, stacklevel=1 + _frames_in_package())
        yield problem.rules.required if start is None else start
        if cold:
            return
        began = time.monotonic()
        yield from islice(improving, 1)
        if tree_first:
            return
        if effort and time.monotonic() - began > SLOW_DESCENT and _has_dense_bound(problem, backend, model):
            bound_without_cardinality(search)
        yield from improving

    side_work = SideWork(improving if tree_first else None, improvement)
    return run_backend(search, backend, supports(), options, model, side_work)


def run_backend(
    search: Search,
    backend: Solver,
    supports: Iterable[Array],
    options: dict[str, Any],
    model: Compiled | None = None,
    side_work: SideWork = NO_SIDE_WORK,
) -> Result:
    """Check that the backend takes the problem or model, offer the starting supports, and run it.

    ``options`` may hold the controls. A cold run still needs one support, to have a solution at any time limit.
    """
    search.controls, options = checked_controls(backend, options)
    for option in options.keys() - backend.options:
        choices = (*backend.options, "effort", "seed", "progress", *CONTROLS)
        raise unknown(f"option of solver {backend.name!r}:", option, choices)
    with opened(search.controls.log) as search.log, blas_threads(search.controls.threads):
        if search.log is not None:
            (K, p), s = search.problem.shape, search.problem.s
            search.log.say(f"solver {backend.name}: K = {K}, p = {p}, s = {s}, gap {percent(search.gap)}")
        return _run(search, backend, supports, options, model, side_work)


def _run(
    search: Search,
    backend: Solver,
    supports: Iterable[Array],
    options: dict[str, Any],
    model: Compiled | None,
    side_work: SideWork,
) -> Result:
    problem, reason, run = search.problem, None, None
    if model is not None:
        from smtl_models.solvers.mip.routes import route
        from smtl_models.solvers.mip.user_models.run import run_model, solve_unedited

        way = route(model, backend, options)
        if not model.edited:
            search.prove(0.0)  # every term of the objective is a square
        if way is not None and (model.edited or model.matrix.relaxed):
            return run_model(search, model, way, supports)
        if way is not None:
            backend, reason = get_solver(way.name), way.reason
            run = partial(solve_unedited, model=model, engine=way.engine)
    if run is None:
        if backend.name == "auto":
            (backend, reason), side_work = choose(problem), replace(side_work, improvement=True)
        require(backend, problem, search.controls.safeguards, **options)
        if backend.name in DECOMPOSING:
            options = options | {"side_work": NO_SIDE_WORK if search.controls.cold else side_work}
        run = partial(backend.run, **options)
    search.exact, interrupted = backend.exact, False
    try:
        try:
            with until(search.deadline), suppress(OutOfTimeError):
                _start(search, supports)
                if not search.done:
                    search.ran = backend.name
                    run(search)
        except HandOverError as obstacle:
            backend, reason = _take_over(search, backend, obstacle), None
            with until(search.deadline), suppress(OutOfTimeError):
                backend.run(search)
    except KeyboardInterrupt:
        if math.isinf(search.upper):
            raise
        interrupted = True
    if model is not None:
        from smtl_models.solvers.mip.user_models.loading import load_plain

        load_plain(search, model)
    return search.result(backend.name, reason, interrupted)


def _start(search: Search, supports: Iterable[Array]) -> None:
    for count, support in enumerate(supports):
        if not count or (support != search.best.support).any():
            search.offer(support)


def _take_over(search: Search, mip: Solver, obstacle: HandOverError) -> Solver:
    """The solver of ours that goes on in a MIP solver's place. It keeps the solution, and none of the figures."""
    successor = get_solver("pool" if support_count(search.problem) <= ENUMERABLE else "oa-tree")
    search.withdraw_bounds(0.0)
    search.statistics.clear()
    search.note(f"{obstacle} So {successor.name} ran in place of {mip.name}.")
    search.ran = successor.name
    return successor


def default_effort(search: Search, backend: Solver, model: Compiled | None) -> int:
    """1, unless enumeration will prove a tight gap sooner than the heuristic's restarts would finish."""
    enumerates = model is None and backend.name in DECOMPOSING
    return 0 if enumerates and search.gap <= TIGHT_GAP and support_count(search.problem) <= QUICK_PROOF else 1


def _has_dense_bound(problem: Problem, backend: Solver, model: Compiled | None) -> bool:
    coupled = problem.lam > 0 and problem.shape[0] > 1 and trivial_support(problem) is None
    return coupled and model is None and backend.name in DECOMPOSING


def _tree_goes_first(search: Search, backend: Solver, model: Compiled | None) -> bool:
    """With more rows than features and nothing to tie the tasks, trees find the optimum, so the restarts wait."""
    problem, (K, p) = search.problem, search.problem.shape
    untied = K == 1 or not (problem.lam or (problem.delta and not problem.common_support))
    tall = p < min(*problem.tasks.n_samples, QUICK_TREE)
    return model is None and backend.name in DECOMPOSING and search.gap <= TIGHT_GAP and untied and tall


def _frames_in_package() -> int:
    """How many calls up from the caller the user's own code is, so that a warning points there."""
    frame, count = inspect.currentframe(), -1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("smtl_models."):
        frame, count = frame.f_back, count + 1
    return count
