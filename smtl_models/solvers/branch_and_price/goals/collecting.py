"""What the goals of `alternatives` and `necessity` share: both refit each solution that may be under a cutoff."""

import hashlib
from collections.abc import Callable

import numpy as np

from smtl_models.core.objective import rounding
from smtl_models.core.problem import Problem
from smtl_models.core.refit import Solution, refit, support_bound
from smtl_models.core.rounding import LowerBound
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.master.goal import Goal

TIE = 1e-9  # relative: a solution that could gain no more than this on a known one is not looked for
LARGEST = 0.9 * float(np.finfo(float).max)
TIGHT = 1e-10  # relative: a lower bound this close to its objective is not worth improving


class CollectingGoal(Goal):
    """Wants every solution under its cutoff, which falls as they are found."""

    pricing_share = 0.8  # so that some time remains to use what a pricing round found
    unseen: LowerBound  # a bound on every solution of the goal that it has not examined

    @property
    def done(self) -> bool:
        return self.unseen >= self.cutoff

    def prove(self, bound: LowerBound) -> None:
        self.unseen = max(self.unseen, bound)


class RefitCache:
    """Refits each support once, and remembers its lower bound."""

    def __init__(self, problem: Problem, keep: Callable[[Solution, LowerBound], None]) -> None:
        self._problem, self._keep = problem, keep
        self._bounds: dict[bytes, LowerBound] = {}

    def examine(self, support: Array, bound: LowerBound) -> LowerBound:
        """The support's own lower bound. If the support is new, its solution is passed to ``keep``."""
        known = self._bounds.get(_key(support))
        return self.admit(refit(self._problem, support), bound) if known is None else max(known, bound)

    def admit(self, solution: Solution, bound: LowerBound) -> LowerBound:
        """`examine` for a support that has been refitted already."""
        if bound < solution.objective * (1 - TIGHT):
            bound = max(bound, support_bound(self._problem, solution.support))
        self._keep(solution, bound)
        self._bounds[_key(solution.support)] = bound
        return bound


def just_under(problem: Problem, value: float) -> float:
    """A solution at or above this is no better than ``value``, or ties with it."""
    return value - TIE * value - rounding(problem, value)


def reach(problem: Problem, best: float, within: float) -> tuple[float, float]:
    """The objective that is this fraction above the best, and how far rounding may move a value of that size.

    It is capped above the objective of every support: twice the empty model's, with the largest Zbar.
    """
    K, p = problem.shape
    highest = min(2 * (problem.data.empty + problem.delta * K * min(problem.s, p)), LARGEST)
    value = highest if within == np.inf else min((1 + within) * best, highest)
    return value, rounding(problem, value) + float(np.finfo(float).tiny)


def _key(support: Array) -> bytes:
    return hashlib.blake2b(np.flatnonzero(support).tobytes(), digest_size=16).digest()
