"""What all parts of one search share."""

from __future__ import annotations

from dataclasses import dataclass

from smtl_models.core.problem import Problem
from smtl_models.core.rounding import LowerBound
from smtl_models.solvers.branch_and_price.pricer import Pricer
from smtl_models.solvers.search import Search

DECISIVE = 10.0  # with delta this many times the incumbent's objective, any two different supports cost far more


@dataclass(frozen=True, eq=False)
class SolveContext:
    """``assumed_box`` is a limit on the coefficients that the pricers rely on, although the problem has none."""

    search: Search
    pricers: list[Pricer]
    assumed_box: float | None = None

    @property
    def problem(self) -> Problem:
        return self.search.problem

    def report(self, bound: LowerBound) -> None:
        """A bound on the optimum. `Search.prove` takes any number from a plug-in, but only a LowerBound from here."""
        self.search.prove(bound, self.assumed_box)


def capped_delta(search: Search) -> float:
    """As much of delta as is worth dualising. Multipliers far above the objective would drown it in their rounding."""
    return min(search.problem.delta, DECISIVE * search.upper)
