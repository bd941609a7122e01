"""A candidate in an edited or attached model, which alone says whether it is feasible and what it is worth."""

import copy
import math
from typing import Any

import numpy as np

from smtl_models.api.candidate import Scores, bare_support, feasible_candidate
from smtl_models.api.solve import run_backend
from smtl_models.core.errors import InputError, SolverError
from smtl_models.core.refit import Solution
from smtl_models.core.rounding import ROUNDOFF
from smtl_models.core.validate import Array
from smtl_models.exchange.matrix import Matrix
from smtl_models.exchange.origin import Compiled
from smtl_models.formulations.box import natural_size
from smtl_models.solvers.mip.user_models.as_written import InfeasibleError
from smtl_models.solvers.search import Search
from smtl_models.solvers.solver import Solver

AT_BOUND = 1e-9  # of a coefficient's usual size; covers the rounding in a change of units
LARGE_TERMS = 100.0  # times the empty model's loss: up to here a candidate rounds no worse than any solution
SCORE_ERROR, LEAST_GAP = 0.01, 1e-6  # a score may be off by this share of the requested gap, or of this one if larger


class _AsWritten(Compiled):
    """A model whose box is a constraint like any other, so that no solver moves it."""

    @property
    def assumed_big_m(self) -> None:
        return None


class ModelScorer:
    """Solves the model with a candidate's variables fixed and all others free, on the clock of ``search``."""

    def __init__(self, search: Search, model: Compiled, backend: Solver, options: dict[str, Any]) -> None:
        if model.matrix.beta is None:
            raise InputError("An edited oa_master has no coefficients, so it cannot score a candidate.")
        self.search, self.model, self.backend, self.options = search, model, backend, options
        self.free = ~search.problem.rules.adjusted  # adjusted features are left to the model, like intercepts
        self.beta = model.matrix.beta

    def __call__(self, coef: Any, support: Any) -> Scores:
        problem, bare = self.search.problem, bare_support(coef, support)
        given = feasible_candidate(problem, *((coef, support) if bare is None else (np.zeros(problem.shape), bare)))
        self._refuse_if_it_cancels(given)
        on_support = self._on_support(given.support)
        as_given = None if bare is not None else self._solved(self._at(on_support, given.beta), given.support)
        refit = self._solved(on_support, given.support)
        if (own := as_given or refit).upper == math.inf:
            raise InputError("The candidate could not be scored in the model in the time allowed.")
        unboxed = self.model.assumed_big_m is None and refit.assumed_big_m is None and refit.upper < math.inf
        for solved in (own, refit):
            if solved.upper < math.inf:
                self.search.accept(solved.best)
        refitted = min(own.upper, refit.upper) if refit.upper < math.inf else None
        return Scores(own.best, True, refitted, refit.lower_without_box if unboxed else -math.inf)

    def _refuse_if_it_cancels(self, given: Solution) -> None:
        """A model's loss may be multiplied out, and is then off by the rounding in the squares of its terms."""
        data = self.search.problem.data
        squares = float(((np.sqrt(data.xx) * np.abs(given.beta)).sum(axis=1) ** 2).sum())
        allowed = SCORE_ERROR * max(self.search.gap, LEAST_GAP) * given.objective
        if squares > LARGE_TERMS * data.empty and ROUNDOFF * squares > allowed:
            raise InputError(
                "The candidate's coefficients are huge and cancel, so the model cannot score it accurately. "
                "Certify its support alone, or certify it against the Problem."
            )

    def _on_support(self, support: Array) -> Matrix:
        """The model with z fixed, and beta zero off it. Tasks that share a z must agree on it."""
        matrix, tasks = self.model.matrix.with_whole_z(), self.search.problem.tasks
        free = np.broadcast_to(self.free, support.shape)
        selected = np.isin(matrix.z, matrix.z[support])
        for k, j in np.argwhere(free & ((selected < matrix.lower[matrix.z]) | (selected > matrix.upper[matrix.z])))[:1]:
            raise self._infeasible(
                f"it {'rules out' if selected[k, j] else 'selects'} the feature {tasks.feature_names[j]!r} "
                f"in task {tasks.task_names[k]!r}"
            )
        matrix = matrix.within(matrix.z[free], selected[free], selected[free])
        return self._at(matrix, np.zeros(support.shape), ~selected)

    def _at(self, matrix: Matrix, beta: Array, where: Array | bool = True) -> Matrix:
        """The model with these coefficients fixed."""
        problem = self.search.problem
        fixed = np.broadcast_to(self.free & where, beta.shape)
        held = np.clip(beta, matrix.lower[self.beta], matrix.upper[self.beta])
        for k, j in np.argwhere(fixed & (np.abs(held - beta) > AT_BOUND * natural_size(problem)))[:1]:
            raise self._infeasible(
                f"the coefficient {beta[k, j]:.10g} of task {problem.tasks.task_names[k]!r} on feature "
                f"{problem.tasks.feature_names[j]!r} is outside its bounds"
            )
        return matrix.within(self.beta[fixed], held[fixed], held[fixed])

    def _solved(self, matrix: Matrix, support: Array) -> Search:
        """A finished search of the restricted model. It has no solution if time ran out first."""
        adapter = copy.copy(self.model.adapter)
        adapter.matrix = matrix
        own = Search(self.search.problem, self.search.gap, self.search.remaining, floor=-math.inf)
        try:
            result = run_backend(
                own, self.backend, [support], self.options, _AsWritten(self.model.origin, adapter, True)
            )
        except InfeasibleError:
            raise self._infeasible("no values of its other variables meet all its constraints") from None
        except SolverError:
            if own.remaining or own.upper < math.inf:
                raise
            return own
        if result.status == "interrupted":
            raise KeyboardInterrupt
        return own

    def _infeasible(self, why: str) -> InputError:
        box = self.model.assumed_big_m
        boxed = "" if box is None else f" The model was built with the assumed box M = {box:g}."
        return InputError(f"The candidate is infeasible in the model: {why}.{boxed}")
