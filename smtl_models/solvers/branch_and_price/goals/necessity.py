"""The goals of `necessity`: for each feature of the best solution, the best solution without it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from smtl_models.core.objective import objective, safe_objective
from smtl_models.core.problem import Problem
from smtl_models.core.refit import Solution, support_bound
from smtl_models.core.rounding import INFEASIBLE, LowerBound
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.goals.collecting import CollectingGoal, RefitCache, just_under
from smtl_models.solvers.branch_and_price.node import Node

CLEARLY = 1e-6  # relative: how far past a value a proof aims, so that its margins leave it above


@dataclass(eq=False)
class ExclusionProblem(CollectingGoal):
    """The solutions in which a task lacks a feature. Under common support, task 0 stands for all."""

    problem: Problem
    task: int
    feature: int
    refits: RefitCache
    best: Solution
    unseen: LowerBound
    examined: LowerBound = INFEASIBLE
    sufficient_bound: float = math.inf  # a lower bound this high will do for now
    wanted = 1

    @property
    def cutoff(self) -> float:
        return min(just_under(self.problem, self.best.objective), self.sufficient_bound)

    @property
    def bound(self) -> LowerBound:
        """A lower bound on all its solutions."""
        return min(self.unseen, self.examined, LowerBound(self.best.objective))

    @property
    def banned(self) -> Array:
        """(K, p)."""
        banned = np.zeros(self.problem.shape, dtype=bool)
        banned[slice(None) if self.problem.common_support else self.task, self.feature] = True
        return banned

    def narrowed(self, roots: list[Node]) -> list[Node]:
        """The subproblems' roots with the feature left out."""
        return [root.split(self.feature)[1] if k == self.task else root for k, root in enumerate(roots)]

    def examine(self, support: Array, bound: LowerBound) -> None:
        self.examined = min(self.examined, self.refits.examine(support, max(bound, self.unseen)))


class ExclusionProblems:
    """One for each feature of the best solution that is not required. A solution that one finds is offered to all."""

    def __init__(self, problem: Problem, first: Solution, bound: LowerBound) -> None:
        """``bound`` is a lower bound on the optimum."""
        self.problem, self.bound, self.refits = problem, bound, RefitCache(problem, self._keep)
        zero, required = np.zeros(problem.shape), problem.rules.required.copy()
        self._each: dict[tuple[int, int], ExclusionProblem] = {}
        self._adopt(first, Solution(zero, required, objective(problem, zero, required)))

    @property
    def current(self) -> list[ExclusionProblem]:
        return [self._each[place] for place in self._places(self.best)]

    @property
    def unsettled(self) -> list[ExclusionProblem]:
        return [exclusion for exclusion in self.current if not exclusion.done]

    @property
    def optimum_bound(self) -> LowerBound:
        """If no task has room for another feature, every solution but the best belongs to some exclusion problem."""
        problem, support = self.problem, self.best.support
        if (support.sum(axis=1) < np.minimum(problem.s, (~problem.rules.excluded).sum(axis=1))).any():
            return self.bound
        return max(self.bound, min([support_bound(problem, support), *(exclusion.bound for exclusion in self.current)]))

    @contextmanager
    def targeting(self, value: float) -> Iterator[None]:
        """Within the `with` block, the only question is whether each exclusion costs more than this."""
        for exclusion in (asked := self.current):
            exclusion.sufficient_bound = value * (1 + CLEARLY) if exclusion.best.objective > value else -math.inf
        try:
            yield
        finally:
            for exclusion in asked:
                exclusion.sufficient_bound = math.inf

    def of(self, task: int, feature: int) -> ExclusionProblem:
        return self._each[0 if self.problem.common_support else task, feature]

    def _places(self, solution: Solution) -> list[tuple[int, int]]:
        chosen = (solution.support & ~self.problem.rules.required)[: 1 if self.problem.common_support else None]
        return [(k, j) for k, j in np.argwhere(chosen).tolist()]

    def _adopt(self, best: Solution, former: Solution) -> None:
        """The former best lacks every feature that is new, and nothing examined so far is better."""
        for place in self._places(best):
            if place not in self._each:
                self._each[place] = ExclusionProblem(self.problem, *place, self.refits, former, self.bound)
        self.best = best

    def suggest(self, beta: Array, support: Array) -> None:
        """Coefficients that need not be the best on their support. They are refitted only if they beat the best."""
        rules = self.problem.rules
        beta = np.clip(beta, rules.lower, rules.upper) * support
        solution = Solution(beta, support, safe_objective(self.problem, beta, support))
        if solution.objective < just_under(self.problem, self.best.objective):
            self.refits.examine(support, self.bound)
        else:
            self._keep(solution, self.bound)

    def _keep(self, solution: Solution, _: LowerBound) -> None:
        for place, exclusion in self._each.items():
            if solution.objective < exclusion.best.objective and not solution.support[place]:
                exclusion.best = solution
        if solution.objective < just_under(self.problem, self.best.objective):
            self._adopt(solution, self.best)
