"""What `alternatives` and `necessity` share: a first solve with no assumed box, and the clock for what follows."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from smtl_models.api.solve import limits, run_solver
from smtl_models.core.clock import OutOfTimeError, until
from smtl_models.core.errors import InputError
from smtl_models.core.problem import Problem
from smtl_models.core.problem_warnings import cautions
from smtl_models.core.refit import Solution
from smtl_models.core.result import Result
from smtl_models.core.rounding import ZERO_BOUND, LowerBound
from smtl_models.core.status import Status, Step
from smtl_models.core.validate import Array
from smtl_models.solvers.auto import choose
from smtl_models.solvers.registry import get_solver
from smtl_models.solvers.runtime.blas import blas_threads
from smtl_models.solvers.search import Search

GAP = 1e-4  # within which the best solution is called optimal, as in `solve`
FIRST_SHARE = 0.35  # of the time limit, at most, for finding and proving the optimum


class PostOptimalRun:
    """One call. ``search`` has its clock and the first solution, and ``bound`` is a lower bound on the optimum."""

    def __init__(
        self,
        problem: Problem,
        gap: float,
        time_limit: float | None,
        threads: int | None,
        progress: Callable[[Step], None] | None,
    ) -> None:
        if not isinstance(problem, Problem):
            raise InputError(f"problem must be a Problem, got {type(problem).__name__}.")
        self._started, self._threads = time.monotonic(), threads
        self.search = Search(problem, GAP, limits(GAP, time_limit)[1])
        self.branches, self.interrupted = choose(problem)[0].name != "pool", False
        self._solver = get_solver("oa-tree" if self.branches else "pool")
        first = Search(problem, gap, FIRST_SHARE * self.search.remaining, progress)
        self.bound = self.solve(first, None)
        self.search.controls = first.controls
        self.search.accept(first.best)

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._started

    def solve(self, search: Search, start: Array | None) -> LowerBound:
        """Run the solver on the search's problem, and return its bound."""
        options = {"threads": self._threads} | ({"assume_box": False} if self.branches else {})
        result = run_solver(search, self._solver, start, None, 0, options)
        self.interrupted |= result.status == Status.INTERRUPTED
        return ZERO_BOUND if result.lower_bound is None or result.assumed_big_m else LowerBound(result.lower_bound)

    @contextmanager
    def stoppable(self) -> Iterator[None]:
        """The time limit and Ctrl-C end the block, and what follows it goes on."""
        try:
            with until(self.search.deadline), blas_threads(self.search.controls.threads):
                yield
        except OutOfTimeError:
            pass
        except KeyboardInterrupt:
            self.interrupted = True

    def ending(self) -> Status:
        """Why something was left unproved."""
        if self.interrupted:
            return Status.INTERRUPTED
        return Status.FEASIBLE if self.search.remaining else Status.TIME_LIMIT

    def results(self, solutions: list[Solution], bound: LowerBound, ties: int = 1) -> list[Result]:
        """Each with the bound on the optimum. The first ``ties`` are as good as the best, and the others beaten."""
        problem, seconds, ending = self.search.problem, self.seconds, self.ending()
        notes, bound = (*cautions(problem), *self.search.notes), min(bound, LowerBound(solutions[0].objective))
        results = []
        for rank, solution in enumerate(solutions):
            own = Search(problem, GAP, 0.0)
            own.accept(solution)
            own.prove(bound)
            result = own.result(self._solver.name)
            status = Status.FEASIBLE if rank >= ties else Status.OPTIMAL if own.closed else ending
            history = (Step(seconds, result.objective, result.lower_bound),)
            results.append(replace(result, status=status, runtime=seconds, history=history, notes=notes))
        return results
