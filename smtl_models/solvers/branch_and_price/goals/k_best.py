"""The goal of `alternatives`: the best few solutions within a fraction of the optimum."""

import bisect
import math

from smtl_models.core.problem import Problem
from smtl_models.core.refit import Solution
from smtl_models.core.rounding import INFEASIBLE, LowerBound
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.goals.collecting import CollectingGoal, RefitCache, just_under, reach


class SolutionPool(CollectingGoal):
    """Every solution is listed, or was examined and turned away with a bound of its own, or lies above `unseen`."""

    def __init__(self, problem: Problem, first: Solution, optimum_bound: LowerBound, within: float, limit: int) -> None:
        """``optimum_bound`` is a lower bound on the optimum."""
        self._problem, self._within, self._limit = problem, within, limit
        # One more than the limit shows that the list is not complete.
        self.wanted, self.unseen = limit + 1, optimum_bound
        self._listed: list[tuple[Solution, LowerBound]] = []
        self._turned_away, self._runner_up = INFEASIBLE, math.inf  # their lowest lower bound, and their best objective
        self._refits = RefitCache(problem, self._keep)
        self._refits.admit(first, optimum_bound)

    @property
    def solutions(self) -> list[Solution]:
        return [solution for solution, _ in self._listed]

    @property
    def best(self) -> Solution:
        return self._listed[0][0]

    @property
    def truncated(self) -> bool:
        """Whether more solutions than the limit are known to be near enough to the best."""
        return self._runner_up <= sum(self._reach)

    @property
    def cutoff(self) -> float:
        return just_under(self._problem, self._listed[-1][0].objective) if self.truncated else sum(self._reach)

    @property
    def bound(self) -> LowerBound:
        """A lower bound on every solution that is not listed."""
        return min(self.unseen, self._turned_away)

    @property
    def optimum_bound(self) -> LowerBound:
        """A lower bound on the optimum."""
        return min(self.bound, *(bound for _, bound in self._listed))

    @property
    def complete(self) -> bool:
        """The optimum is no higher than the best found, so nothing that is not listed is near enough to it."""
        value, rounding = self._reach
        return bool(self.bound > value + rounding / 2)

    def examine(self, support: Array, bound: LowerBound) -> None:
        self._refits.examine(support, max(bound, self.unseen))

    @property
    def _reach(self) -> tuple[float, float]:
        return reach(self._problem, self.best.objective, self._within)

    def _keep(self, solution: Solution, bound: LowerBound) -> None:
        """The list changes last and at once, so that Ctrl-C leaves every solution accounted for."""
        listed = self._listed.copy()
        bisect.insort(listed, (solution, bound), key=lambda entry: entry[0].objective)
        highest = sum(reach(self._problem, listed[0][0].objective, self._within))
        while len(listed) > self._limit or (len(listed) > 1 and listed[-1][0].objective > highest):
            last, own = listed.pop()
            self._turned_away, self._runner_up = min(self._turned_away, own), min(self._runner_up, last.objective)
        self._listed = listed
