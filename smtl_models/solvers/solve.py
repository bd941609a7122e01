"""`solve`: check the arguments, run the heuristic, then hand its solution to a backend."""

import math
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from smtl_models.core.cautions import cautions
from smtl_models.core.errors import DataWarning, InputError, unknown
from smtl_models.core.problem import Problem
from smtl_models.core.result import Result, Step
from smtl_models.core.validate import number, whole_number
from smtl_models.heuristics import improving_supports
from smtl_models.solvers.auto import choose
from smtl_models.solvers.candidate import warm_support
from smtl_models.solvers.registry import Solver, get_solver, require
from smtl_models.solvers.search import Search

HEURISTIC_SHARE = 0.3  # of the time limit, at most, before an exact solver takes over


def solve(
    problem: Any,
    solver: str = "auto",
    gap: float = 1e-4,
    time_limit: float | None = 60,
    warm_start: Any = None,
    *,
    effort: int = 1,
    seed: int = 0,
    progress: Callable[[Step], None] | None = None,
    **options: Any,
) -> Result:
    """Solve a Problem, or a model from `formulate`, to a relative ``gap`` within ``time_limit`` seconds.

    The heuristic runs first, from ``warm_start`` (a Result, or coefficients) if one is given; ``effort`` and ``seed``
    are its settings. ``progress`` is called with (time, upper, lower) whenever either improves. Other keywords go to
    the solver. The time limit and Ctrl-C both return the best solution so far.
    """
    gap, seconds = limits(gap, time_limit)
    backend = get_solver(solver)
    if not isinstance(problem, Problem):
        raise InputError(f"solve needs a Problem or a model from formulate, got {type(problem).__name__}.")
    search = Search(problem, gap, seconds, progress)
    return run_solver(search, backend, warm_start, effort, seed, options)


def limits(gap: float, time_limit: float | None) -> tuple[float, float]:
    """The checked gap and time limit; no limit is infinity."""
    return number("gap", gap), math.inf if time_limit is None else number("time_limit", time_limit, allow_inf=True)


def run_solver(
    search: Search, backend: Solver, warm_start: Any, effort: int, seed: int, options: dict[str, Any]
) -> Result:
    """Run the heuristic and then the backend on a Problem."""
    problem, reason = search.problem, None
    effort, seed = whole_number("effort", effort), whole_number("seed", seed)
    for option in options.keys() - backend.options:
        raise unknown(f"option of solver {backend.name!r}:", option, ("effort", "seed", "progress", *backend.options))
    start = None if warm_start is None else warm_support(problem, warm_start)
    if backend.name == "auto":
        backend, reason = choose(problem)
    require(backend, problem)
    for caution in cautions(problem):
        search.note(caution)
        warnings.warn(caution, DataWarning, stacklevel=3)
    search.exact = backend.exact
    try:
        search.offer(np.zeros(problem.shape, dtype=bool) if start is None else start)
        deadline = time.monotonic() + search.remaining * (HEURISTIC_SHARE if backend.exact else 1.0)
        for support in improving_supports(problem, start, effort=effort, seed=seed, deadline=deadline):
            search.offer(support)
        if not search.done:
            backend.run(search, **options)
    except KeyboardInterrupt:
        if math.isinf(search.upper):
            raise
        return search.result(backend.name, reason, interrupted=True)
    return search.result(backend.name, reason)
