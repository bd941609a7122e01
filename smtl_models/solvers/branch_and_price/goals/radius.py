"""The goal of a radius: no solution that brings at most r new features into each task is better than the incumbent."""

from __future__ import annotations

from functools import partial

import numpy as np

from smtl_models.core.objective import RADIUS_GAP
from smtl_models.core.refit import support_bound
from smtl_models.core.rounding import NO_BOUND, LowerBound
from smtl_models.core.validate import Array
from smtl_models.heuristics.fit import EMPTY, fit_indices, to_support
from smtl_models.solvers.branch_and_price.context import SolveContext
from smtl_models.solvers.branch_and_price.goals.optimum import REFIT_WORK, gap_cutoff
from smtl_models.solvers.branch_and_price.master.goal import Goal
from smtl_models.solvers.branch_and_price.master.lagrangian import DualValue
from smtl_models.solvers.branch_and_price.master.search import MasterSearch
from smtl_models.solvers.branch_and_price.master.single_support import examine_supports
from smtl_models.solvers.branch_and_price.neighbourhood.master import neighbourhood_master
from smtl_models.solvers.branch_and_price.neighbourhood.neighbourhood import Neighbourhood
from smtl_models.solvers.branch_and_price.neighbourhood.sweep import sweep_common_support
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Subproblem
from smtl_models.solvers.branch_and_price.subproblem.pricer import pricers_of
from smtl_models.solvers.schedule import Steps
from smtl_models.solvers.search import Search
from smtl_models.solvers.settings import count, uses

QUICK_ERROR = 1e-4  # by which the heuristic's value of a support may be too high


class Radius(Goal):
    """About the search's best solution as it is now, for one radius after another, until that is `outdated`."""

    def __init__(self, search: Search, subproblems: list[Subproblem]) -> None:
        self._search, self._subproblems, self._solution = search, subproblems, search.best
        self._context = SolveContext(search, pricers_of(search.problem, subproblems, branches=False))
        self._cutoff = gap_cutoff(search, RADIUS_GAP)
        self._bound, self._failed = NO_BOUND, False
        self._last: DualValue | None = None  # the root's pool, with which the next radius begins

    @property
    def cutoff(self) -> float:
        return self._cutoff

    @property
    def outdated(self) -> bool:
        best = self._search.best
        return best is not self._solution and bool((best.support != self._solution.support).any())

    @property
    def done(self) -> bool:
        return self._failed or self._bound >= self._cutoff or self.outdated

    def examine(self, support: Array, bound: LowerBound) -> None:
        """A support that its own bound does not rule out is either better, or within rounding of being so."""
        count("examined", REFIT_WORK)
        if not self._failed and support_bound(self._search.problem, support) < self._cutoff:
            self._failed = True
            self._search.offer(support)

    def prove(self, bound: LowerBound) -> None:
        self._bound = max(self._bound, bound)

    def improve(self, indices: Array) -> None:
        if not uses("master heuristics"):
            return
        search, p = self._search, self._search.problem.shape[1]
        fit, support = fit_indices(search.problem, np.where(indices < p, indices, EMPTY)), to_support(indices, p)
        if fit.value < (1 + QUICK_ERROR) * search.upper and (support != search.best.support).any():
            search.offer(support)

    def work(self, radius: int) -> float:
        """Of one pricing round, which is the least that the radius takes."""
        return sum(near.work(own) for near, own in zip(self._neighbourhoods(radius), self._subproblems, strict=True))

    def steps(self, radius: int) -> Steps[None]:
        """Set the search's radius, find a better solution, or give up."""
        search, nears = self._search, self._neighbourhoods(radius)
        self._bound = LowerBound(0.0)
        count("radius")
        if not self.done and len(nears) == 1:
            start = partial(sweep_common_support, search, self._subproblems[0], nears[0])
            yield from examine_supports(self._context, self, start)
        elif not self.done:
            master = MasterSearch(self._context, self)
            root = yield from neighbourhood_master(master, self._subproblems, nears, self._last)
            yield from master.run(root)
            self._last = root.widest
        if self._bound >= self._cutoff and not (self._failed or self.outdated):
            search.radius = radius
            if all(near.is_everything for near in nears):
                search.prove(self._cutoff)

    def _neighbourhoods(self, radius: int) -> list[Neighbourhood]:
        return [
            Neighbourhood.around(own.root, self._solution.support[own.tasks[0]], radius) for own in self._subproblems
        ]
