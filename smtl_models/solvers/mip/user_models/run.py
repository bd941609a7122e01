"""One solve of a Pyomo or CVXPY model: the start, the worker, and the way back into the model."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from smtl_models.core.errors import SolverError
from smtl_models.core.objective import objective
from smtl_models.core.problem import Problem
from smtl_models.core.refit import Solution, refit
from smtl_models.core.result import Result
from smtl_models.core.status import Step
from smtl_models.core.validate import Array
from smtl_models.exchange.box_rows import can_enlarge
from smtl_models.exchange.matrix import Matrix
from smtl_models.exchange.origin import ATTACHED, Compiled
from smtl_models.heuristics.restarts import improving_supports
from smtl_models.solvers.mip.engines import get_engine
from smtl_models.solvers.mip.jobs import TOUCHING, Prebuilt
from smtl_models.solvers.mip.polish import SolutionPolisher
from smtl_models.solvers.mip.refutation import best_neighbours, heuristic_supports, try_to_refute, withdrawn_if_refuted
from smtl_models.solvers.mip.supervision import run_on_engine, supervise
from smtl_models.solvers.mip.user_models.as_written import (
    TOUCHES,
    InfeasibleError,
    relax_edited,
    relax_problem,
    solve_edited,
    solve_in_growing_box,
)
from smtl_models.solvers.mip.user_models.intercepts import own_intercepts
from smtl_models.solvers.mip.user_models.loading import load_point
from smtl_models.solvers.mip.user_models.trust import PreparedModel, prepare_model
from smtl_models.solvers.mip.validation import EQUAL, ModelSolution, against_the_problem, check_meaning
from smtl_models.solvers.runtime.process.isolation import run_isolated
from smtl_models.solvers.search import Search

EDITED = "The model was edited: the objective, the bound and the status are those of the edited model."
OWN = "The objective, the bound and the status are those of {}, and prove nothing about the Problem."
RELAXED = (
    "The model is a continuous relaxation, which Clarabel solved: lower_bound is its value. "
    "The solution is a feasible one with binary z."
)
PARTLY_RELAXED = (
    "Some z is continuous: lower_bound is the value of the model as it is written. "
    "The solution is a feasible one with binary z."
)
HELD = "The model was built with the box M = {:g}. It may still restrict the model, so it counts as assumed."
OWN_INTERCEPT = "The intercept is the model's own, and not that of least squares."
NO_INTERCEPT = (
    "No intercept was found in the model, so the result has the Problem's, which suits least squares. "
    "If the model has one, name that variable 'intercept'."
)
ANY_GAP = 1e9
IMPOSED = "So the model was solved within an assumed box."
UNTRUSTED = "So no bound is reported."


@dataclass(frozen=True)
class Dispatch:
    """The solver's ``name``, the ``engine`` that takes the model as written, and why ``auto`` chose it."""

    name: str
    engine: str
    reason: str | None = None


def solve_unedited(search: Search, model: Compiled, engine: str) -> None:
    """Solve a model that is known to equal its Problem. Its supports are scored from the data."""
    supervise(search, engine, model.origin.recipe, Prebuilt(model.matrix, model.origin.M, model.assumed_big_m))


def run_model(search: Search, model: Compiled, way: Dispatch, seeds: Iterable[Array]) -> Result:
    """Solve an edited or relaxed model from those of the ``seeds`` (supports) that it allows, and load the solution."""
    run = _Edited(search, model, way.engine) if model.edited else _Relaxation(search, model)
    search.ran = "clarabel" if model.matrix.continuous else way.name
    if model.matrix.relaxed:
        search.note(RELAXED if model.matrix.continuous else PARTLY_RELAXED)
    interrupted = False
    try:
        run.solve(seeds)
    except KeyboardInterrupt:
        if search.upper == math.inf:
            raise
        interrupted = True
    run.load()
    result = search.result(way.name, way.reason, interrupted)
    return _with_own_intercept(result, search, model) if model.edited else result


def _with_own_intercept(result: Result, search: Search, model: Compiled) -> Result:
    """A loss other than least squares has another intercept, which only the model's own variable holds."""
    problem, best = search.problem, cast(ModelSolution, search.best)
    if (intercept := own_intercepts(problem, model.matrix, best.x, result.intercept)) is not None:
        moved = np.abs(intercept - result.intercept) > EQUAL * np.sqrt(problem.data.yy) * problem.data.y_scale
        return replace(result, intercept=intercept, notes=result.notes + (OWN_INTERCEPT,) * bool(moved.any()))
    differs = abs(objective(problem, best.beta, best.support) - best.objective) > EQUAL * abs(best.objective)
    return replace(result, notes=(*result.notes, NO_INTERCEPT)) if differs and model.origin.attached else result


def aside(search: Search, progress: Callable[[Step], None] | None = None) -> Search:
    """A Search with the same limits, for a model whose solutions or bounds do not count in this one."""
    other = Search(search.problem, search.gap, search.remaining, progress, floor=-math.inf)
    other.controls, other.log, other.statistics = search.controls, search.log, search.statistics
    other.seed = search.seed
    return other


class _Relaxation:
    """Our own relaxation of a Problem, with no edits. Supports are scored from the data."""

    def __init__(self, search: Search, model: Compiled) -> None:
        self.search, self.model = search, model
        self.fractional: list[ModelSolution] = []

    def solve(self, seeds: Iterable[Array]) -> None:
        search, matrix, rules = self.search, self.model.matrix, self.search.problem.rules
        for support in seeds:
            search.offer(support)
        self.fractional = run_isolated(search, relax_problem, matrix, self.model.assumed_big_m)
        for point in self.fractional:
            search.offer(_largest(point.x[matrix.z], rules.required, rules.excluded, search.problem.s))

    def load(self) -> None:
        if self.fractional:
            self.model.adapter.load(self.fractional[0].x, optimal=True)
        else:
            self.model.adapter.load(np.full(self.model.matrix.width, np.nan))


class _Edited:
    """Any other model. Nothing is assumed of it, and its solution is checked before it is reported."""

    def __init__(self, search: Search, model: Compiled, engine: str) -> None:
        self.search, self.model, self.engine = search, model, engine
        self.fractional: list[ModelSolution] = []
        self.supports: list[Array] = []
        self.prepared = PreparedModel(model.matrix, None)
        self.box, self.grows = model.assumed_big_m, False  # the M to disclose, and whether the worker may move it
        name = model.origin.name
        whose = "the attached model" if name == ATTACHED else f"the model of the formulation {name!r}"
        search.note(OWN.format(whose) if model.origin.attached else EDITED)

    def solve(self, seeds: Iterable[Array]) -> None:
        search, matrix = self.search, self.model.matrix
        self.supports = list(seeds)
        starts = [_fitted(support, matrix, search.problem) for support in (self.supports[-1], self.supports[0])]
        self._round_to(starts)  # here and not in the worker, so that there is a solution however short the time
        if matrix.continuous:  # no MIP solver has a part in it
            self._run(starts)
        else:
            self._run_and_refute(starts)
        if search.upper == math.inf and search.controls.cold and not search.remaining:
            *_, last = improving_supports(search.problem, effort=0)
            self._round_to([_fitted(last, matrix, search.problem)])

    def _run(self, starts: list[Array]) -> None:
        search, matrix = self.search, self.model.matrix
        self._settle_terms(starts)
        if matrix.relaxed:
            self._solve_relaxed(starts)
        elif self.grows:
            run_on_engine(search, solve_in_growing_box, self.engine, matrix, self.box, starts)
        else:
            run_on_engine(search, solve_edited, self.engine, self.prepared, starts, self.box)

    def _run_and_refute(self, starts: list[Array]) -> None:
        with withdrawn_if_refuted(self.search, get_engine(self.engine).title, -math.inf):
            try:
                self._run(starts)
            except InfeasibleError:
                try_to_refute(self.search, self._feasible_points, bound=math.inf)
                raise
            if self.search.lower > -math.inf:
                try_to_refute(self.search, self._feasible_points)

    def _feasible_points(self, deadline: float) -> Iterator[Solution]:
        """The model's own best points, by its own objective, on supports that are good for the Problem."""
        search, matrix = self.search, self.prepared.matrix.with_whole_z()
        trial = Search(search.problem, search.gap, deadline - time.monotonic(), floor=-math.inf)
        halfway = (time.monotonic() + deadline) / 2  # the rest of the time is for solving the model on each support
        supports = [_fitted(each, matrix, search.problem) for each in heuristic_supports(search, halfway)][::-1]
        if search.upper < math.inf:
            trial.accept(search.best)
            shared = bool((matrix.z == matrix.z[0]).all()) or search.problem.common_support
            supports += best_neighbours(search.problem, search.best.support, shared, (halfway + deadline) / 2)
        else:
            supports.append(_fitted(search.problem.rules.required, matrix, search.problem))
        polisher = SolutionPolisher(trial, matrix, True, box=self.box)
        for support in {support.tobytes(): support for support in supports}.values():
            if trial.remaining:
                polisher.round_to(polisher.with_other_integers(support))
        if trial.upper < search.upper:
            yield trial.best

    def _settle_terms(self, starts: list[Array]) -> None:
        """A box can be proved only from a solution, so if one is needed and none is known, any is sought first."""
        search, matrix = self.search, self.model.matrix
        prepared = prepare_model(search, matrix, self.engine)
        if not prepared.unconditional and search.upper == math.inf and not matrix.relaxed:
            try:
                first = self._apart(prepared, starts, ANY_GAP)
            except InfeasibleError:  # perhaps only within the box that was added
                first = self._apart(PreparedModel(matrix, None, trusted=False), starts, ANY_GAP)
            if first.upper < math.inf:
                search.accept(first.best)
                prepared = prepare_model(search, matrix, self.engine)
        self.prepared = prepared
        if prepared.unconditional:
            movable = search.controls.safeguards and not matrix.relaxed
            self.grows = self.box is not None and movable and can_enlarge(matrix, self.box)
        else:
            search.note(f"{prepared.obstacle} {IMPOSED if prepared.trusted else UNTRUSTED}")
            self.box = min(filter(None, (self.box, prepared.imposed)), default=None)

    def _solve_relaxed(self, starts: list[Array]) -> None:
        """The model's own optimum gives the bound. A solution with binary z is then sought near it."""
        search, prepared, matrix = self.search, self.prepared, self.model.matrix
        if matrix.continuous:
            self.fractional = run_isolated(search, relax_edited, prepared, self.box)
        else:
            own = self._apart(prepared, starts)
            search.prove(own.lower)
            self.fractional = [own.best] if own.upper < math.inf and isinstance(own.best, ModelSolution) else []
        for point in self.fractional:
            z = point.x[matrix.z]
            largest = _largest(z, matrix.lower[matrix.z] > 0.5, matrix.upper[matrix.z] < 0.5, search.problem.s)
            self._round_to([z > 0.5, largest], point.x)
        if search.upper == math.inf and not matrix.continuous:
            with suppress(InfeasibleError):
                own = self._apart(replace(prepared, matrix=prepared.matrix.with_whole_z()), starts)
                if own.upper < math.inf and isinstance(own.best, ModelSolution):
                    self._round_to([own.best.support], own.best.x)

    def _apart(self, prepared: PreparedModel, starts: list[Array], gap: float | None = None) -> Search:
        own = aside(self.search)
        own.gap = gap or own.gap
        if self.search.upper < math.inf:
            own.accept(self.search.best)
        run_on_engine(own, solve_edited, self.engine, prepared, starts, self.box)
        for note in own.notes if gap is None else ():
            self.search.note(note)
        return own

    def _round_to(self, supports: list[Array], integers: Array | None = None) -> None:
        """Offer the best fits that the model allows on these supports, with its other ``integers`` if given."""
        polisher = SolutionPolisher(self.search, self.prepared.matrix.with_whole_z(), True, box=self.box)
        for support in {support.tobytes(): support for support in supports}.values():
            x = np.where(polisher.matrix.fixed, polisher.matrix.lower, np.nan) if integers is None else integers.copy()
            x[polisher.matrix.z] = support
            polisher.round_to(x)

    def load(self) -> None:
        search, model = self.search, self.model
        if search.upper == math.inf and self.fractional:
            load_point(search, model, self.fractional[0], False, True)
            raise SolverError(
                f"The relaxation's value is {self.fractional[0].objective:.9g}, and the model's variables hold its "
                "solution. But no solution with binary z was found that meets the model's constraints. "
                "Pass one as warm_start, or solve the model with z binary."
            )
        best = cast(ModelSolution, search.best)
        value = load_point(search, model, best, self.grows, search.closed)
        check_meaning(search.problem, model.matrix, best, search.lower)
        if value < best.objective - EQUAL * abs(value):  # CVXPY's own variables for a term may have had some slack
            search.accept(replace(best, objective=max(value, search.lower)))
        for point in self.fractional:
            load_point(search, model, point, False, bool(search.remaining))
        known = refit(search.problem, self.supports[-1]) if model.origin.attached else None
        for note in against_the_problem(search.problem, best, known, search.gap):
            search.note(note)
        self._disclose(best)

    def _disclose(self, best: ModelSolution) -> None:
        if (box := self.box) is None:
            return
        self.search.assumed_big_m = box
        if not self.grows:
            if self.model.assumed_big_m is not None and not self.model.matrix.relaxed:
                self.search.note(HELD.format(self.model.assumed_big_m))
            if np.abs(best.beta).max() >= TOUCHING * box:
                self.search.note(TOUCHES)


def _fitted(support: Array, matrix: Matrix, problem: Problem) -> Array:
    """The support with the bounds on z respected, cut back to s features, and shared if z is."""
    forced, banned = matrix.lower[matrix.z] > 0.5, matrix.upper[matrix.z] < 0.5
    wanted = np.broadcast_to(support.mean(axis=0), support.shape) if (matrix.z == matrix.z[0]).all() else support
    return _largest(wanted, forced | (problem.rules.required & ~banned), banned | (wanted == 0), problem.s)


def _largest(z: Array, forced: Array, banned: Array, s: int) -> Array:
    """The ``forced`` features, and those with the largest z that are not ``banned``, up to s a task."""
    order = np.argsort(np.where(forced, -np.inf, np.where(banned, np.inf, -1.0 * z)), axis=1, kind="stable")
    support = np.zeros(z.shape, dtype=bool)
    np.put_along_axis(support, order[:, :s], True, axis=1)
    return forced | (support & ~banned)
