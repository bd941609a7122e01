"""The state of one solve: the best solution, the best bound and the clock."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from contextlib import suppress
from numbers import Integral, Real

import numpy as np

from smtl_models.core.errors import SolverError
from smtl_models.core.objective import relative_gap, rounding
from smtl_models.core.problem import Problem, settings
from smtl_models.core.refit import Solution, refit
from smtl_models.core.result import Result
from smtl_models.core.status import Status, Step
from smtl_models.core.validate import Array
from smtl_models.solvers.controls import Controls
from smtl_models.solvers.log import Log, figures

BOUND_TOLERANCE = 1e-6  # a bound may pass a feasible objective by this fraction before it counts as wrong
MAX_HISTORY = 2000


class RefutedError(SolverError):
    """A feasible solution's ``objective`` is below a solver's ``bound``."""

    def __init__(self, bound: float, objective: float) -> None:
        super().__init__(bound, objective)
        self.bound, self.objective = bound, objective

    def __str__(self) -> str:
        return (
            f"The solver's bound {self.bound:.9g} is above the feasible objective {self.objective:.9g}, so it is "
            "wrong. Try another solver, and drop features that are nearly dependent."
        )


def exceeds(problem: Problem, bound: float, objective: float) -> bool:
    """Whether a bound lies too far above a feasible objective to be right."""
    return bound > objective + BOUND_TOLERANCE * abs(objective) + rounding(problem, objective)


class Search:
    """What a solver is handed. It reads `problem`, `gap` and `remaining`, and reports by `offer` and `prove`.

    Objectives are recomputed here and the status is decided here, so no backend can claim more than its bound shows.
    """

    def __init__(
        self,
        problem: Problem,
        gap: float,
        time_limit: float,
        progress: Callable[[Step], None] | None = None,
        *,
        floor: float = 0.0,
    ) -> None:
        """``floor`` is a bound known in advance: 0 for a Problem, whose terms are all squares."""
        self.problem = problem
        self.gap = gap
        self._started = time.monotonic()
        self.deadline = self._started + time_limit  # on the clock of time.monotonic
        self._progress = progress
        self._best: Solution | None = None
        self._proved = floor
        self._boxed: tuple[float, float] | None = None  # a bound, and the box it assumes
        self.assumed_big_m: float | None = None  # a box that was built into the model, and that every bound assumes
        self.exact = True  # False reports no bound at all
        self._history: list[Step] = []
        self._notes: list[str] = []
        self.statistics: dict[str, float] = {}
        self.branched = False  # whether a MIP engine has left its root node
        self.ran = "heuristic"  # the solver that was really started, if any was
        self.refuted_bound: float | None = None  # a MIP solver's claim that was withdrawn
        self.untimed = 0.0  # seconds that were left out of the runtime
        self.controls = Controls()
        self.log: Log | None = None
        self.radius: int | None = None  # proved for the best solution, and forgotten with it
        self.seed = 0  # of the heuristics

    @property
    def remaining(self) -> float:
        """Seconds until the time limit."""
        return max(0.0, self.deadline - time.monotonic())

    @property
    def best(self) -> Solution:
        """The best solution so far, with ``beta`` in the units of ``problem.data``."""
        if self._best is None:
            raise SolverError("No feasible solution was found in the time allowed.")
        return self._best

    @property
    def upper(self) -> float:
        """The best objective so far."""
        return math.inf if self._best is None else self._best.objective

    @property
    def lower(self) -> float:
        """The best bound so far, with or without an assumed box."""
        return self._bound()[0]

    @property
    def lower_without_box(self) -> float:
        """The best bound so far that assumes no box."""
        return self._proved

    @property
    def closed(self) -> bool:
        """Whether the gap is closed."""
        return self._closes(self.lower)

    @property
    def done(self) -> bool:
        """Whether the gap is closed or the time is up."""
        return self.closed or not self.remaining

    @property
    def notes(self) -> tuple[str, ...]:
        """The sentences noted so far."""
        return tuple(self._notes)

    def offer(self, support: Array) -> Solution:
        """Refit on a (K, p) support, or a (p,) one for all tasks, and keep the solution if it is the best so far."""
        problem = self.problem
        chosen = np.broadcast_to((np.asarray(support) > 0.5) & ~problem.rules.adjusted, problem.shape)
        uncommon = problem.common_support and (chosen != chosen[0]).any()
        if chosen.sum(axis=1).max() > problem.s or uncommon or not problem.rules.allow(chosen):
            raise SolverError("The solver offered a support that breaks the problem's constraints.")
        solution = refit(self.problem, chosen)
        self.accept(solution)
        return solution

    def prove(self, bound: float, assumed_big_m: float | None = None) -> None:
        """Record a lower bound on the optimum. If it holds only for |beta| <= M, pass that M."""
        if bound > self._proved:
            if assumed_big_m is None:
                self._proved = float(bound)
            elif self._boxed is None or assumed_big_m != self._boxed[1] or bound > self._boxed[0]:
                self._boxed = (float(bound), float(assumed_big_m))
            self._record()

    def forget_box(self) -> None:
        """Give up the bound that assumes a box, for the best one that does not."""
        self._boxed = None

    def is_refuted_by(self, solution: Solution) -> bool:
        """Whether a feasible solution lies below a bound that speaks of it."""
        bound = self._proved
        if self._boxed is not None and np.abs(solution.beta).max() <= self._boxed[1]:
            bound = max(bound, self._boxed[0])
        return exceeds(self.problem, bound, solution.objective)

    def withdraw_bounds(self, known: float) -> None:
        """Give up all bounds, in the history too, for one that is ``known`` without a solver."""
        self._proved, self._boxed = known, None
        self._history = [step._replace(lower=known if math.isfinite(known) else None) for step in self._history]
        self.statistics.pop("root_bound", None)

    def leave_out(self, seconds: float) -> None:
        """Count the last ``seconds`` toward neither the runtime nor the time limit."""
        self.untimed += seconds
        self._started += seconds
        self.deadline += seconds

    def note(self, text: str) -> None:
        """Add a sentence to the result's notes."""
        if text not in self._notes:
            self._notes.append(text)
            if self.log is not None:
                self.log.say(f"note: {text}")

    def tally(self, **statistics: float) -> None:
        """Set numbers in the result's statistics, such as ``nodes``."""
        self.statistics.update(statistics)

    def accept(self, solution: Solution) -> None:
        """Keep a feasible solution whose objective the caller has computed, if it is the best so far."""
        if solution.objective < self.upper:
            if self._best is not None and (solution.support != self._best.support).any():
                self.radius = None
            self._best = solution
            self._record()

    def _closes(self, bound: float) -> bool:
        return self._best is not None and relative_gap(self.problem, self.upper, bound) <= self.gap

    def _bound(self) -> tuple[float, float | None]:
        """The bound to report, and its box. A box that leaves out the best solution says nothing about it."""
        if self._boxed is not None and not self._closes(self._proved):
            bound, box = self._boxed
            if bound > self._proved and (self._best is None or np.abs(self._best.beta).max() <= box):
                return bound, box
        return self._proved, None

    def _record(self) -> None:
        if self._best is None:
            return
        upper, lower = self.upper, self.lower
        if exceeds(self.problem, lower, upper):
            raise RefutedError(lower, upper)
        known = self.exact and math.isfinite(lower)
        step = Step(time.monotonic() - self._started, upper, min(lower, upper) if known else None)
        if len(self._history) >= MAX_HISTORY:
            del self._history[1::2]
        self._history.append(step)
        if self.log is not None:
            self.log.step(step)
        if self._progress is not None:
            self._progress(step)

    def result(self, solver: str, reason: str | None = None, interrupted: bool = False) -> Result:
        """The outcome so far, in the user's units."""
        best, tasks = self.best, self.problem.tasks
        with suppress(KeyboardInterrupt):  # from `progress`; the work is over, and must not be lost
            self._record()
        bound, box = self._history[-1].lower, self._bound()[1] or self.assumed_big_m
        if bound is not None and self._closes(bound):
            status = Status.OPTIMAL if box is None else Status.OPTIMAL_IN_BOX
        else:
            status = Status.FEASIBLE if self.remaining else Status.TIME_LIMIT
        status = Status.INTERRUPTED if interrupted else status
        if self.log is not None:
            self.log.say(f"{figures(self._history[-1])}  {status.value}")
            if self.log.failure is not None:
                self.note(self.log.failure)
        statistics = plain_numbers(self.statistics)
        if "root_bound" in statistics and bound is not None:  # it may rest on a box that was given up since
            statistics["root_bound"] = min(statistics["root_bound"], bound)
        data = self.problem.data
        coef, intercept = data.to_user(best.beta)
        return Result(
            coef=coef,
            intercept=intercept,
            support=best.support | self.problem.rules.adjusted,
            objective=best.objective,
            lower_bound=bound,
            gap=None if bound is None else relative_gap(self.problem, best.objective, bound),
            status=status,
            assumed_big_m=box,
            solver=solver,
            runtime=self._history[-1].time,
            history=tuple(self._history),
            feature_names=tasks.feature_names,
            task_names=tasks.task_names,
            task_column=tasks.task_column,
            settings=settings(self.problem),
            reason=reason,
            notes=tuple(self._notes),
            statistics=statistics,
            factors=tasks.factors,
            pairs=tasks.pairs,
            weighted=tasks.weights is not None,
            standardized_coef=coef * data.x_scale / data.y_scale[:, None] if self.problem.standardize else None,
            radius=self.radius,
        )


def plain_numbers(statistics: dict[str, float]) -> dict[str, float]:
    """Those that JSON can hold, as Python's own int and float."""
    finite = {name: value for name, value in statistics.items() if isinstance(value, Real) and math.isfinite(value)}
    return {str(name): int(value) if isinstance(value, Integral) else float(value) for name, value in finite.items()}
