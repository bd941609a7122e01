"""What a search past the optimum is asked for, and the examination of one joint support."""

import hashlib
from collections.abc import Callable
from typing import Protocol

import numpy as np

from smtl_models.core.objective import rounding
from smtl_models.core.problem import Problem
from smtl_models.core.refit import Solution, refit, support_floor
from smtl_models.core.rounding import Floor
from smtl_models.core.validate import Array

TIE = 1e-9  # relative: a solution that could gain no more than this on a known one is not looked for
TIGHT = 1e-12  # relative: a floor this close to its objective is not worth improving


class Quest(Protocol):
    """Wants every solution under ``cut``, which falls as they are found."""

    @property
    def wanted(self) -> int:
        """About how many solutions it keeps."""

    @property
    def cut(self) -> float: ...

    @property
    def unseen(self) -> Floor:
        """Under every solution of the quest that it has not examined."""

    def examine(self, support: Array, floor: Floor) -> None:
        """Account for a (K, p) support that has this floor."""

    def prove(self, floor: Floor) -> None:
        """Raise `unseen`."""


class Examiner:
    """Refits each support once, and remembers its floor."""

    def __init__(self, problem: Problem, keep: Callable[[Solution, Floor], None]) -> None:
        self._problem, self._keep = problem, keep
        self._floors: dict[bytes, Floor] = {}

    def examine(self, support: Array, floor: Floor) -> Floor:
        """The support's own floor. If the support is new, its solution is passed to ``keep``."""
        known = self._floors.get(_key(support))
        return self.admit(refit(self._problem, support), floor) if known is None else max(known, floor)

    def admit(self, solution: Solution, floor: Floor) -> Floor:
        """`examine` for a support that has been refitted already."""
        if floor < solution.objective * (1 - TIGHT):
            floor = max(floor, support_floor(self._problem, solution.support))
        self._keep(solution, floor)
        self._floors[_key(solution.support)] = floor
        return floor


def just_under(problem: Problem, value: float) -> float:
    """A solution at or above this is no better than ``value``, or ties with it."""
    return value - TIE * value - rounding(problem, value)


def reach(problem: Problem, best: float, within: float) -> tuple[float, float]:
    """The objective that is this fraction above the best, and how far rounding may move a value of that size.

    It is capped above the objective of every support: twice the empty model's, with the largest Zbar.
    """
    K, p = problem.shape
    highest = 2 * (float(problem.data.yy.sum()) + problem.delta * K * min(problem.s, p))
    value = highest if within == np.inf else min((1 + within) * best, highest)
    return value, rounding(problem, value) + float(np.finfo(float).tiny)


def _key(support: Array) -> bytes:
    return hashlib.blake2b(np.flatnonzero(support).tobytes(), digest_size=16).digest()
