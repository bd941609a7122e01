"""The goal of `solve`: one solution, and a bound within the requested gap of it."""

from collections.abc import Callable

import numpy as np

from smtl_models.core.objective import rounding
from smtl_models.core.refit import support_bound
from smtl_models.core.rounding import INFEASIBLE, LowerBound
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price import audit
from smtl_models.solvers.branch_and_price.context import SolveContext
from smtl_models.solvers.branch_and_price.master.goal import Goal
from smtl_models.solvers.branch_and_price.master.primal_heuristics import improve
from smtl_models.solvers.branch_and_price.node import Node, padded
from smtl_models.solvers.search import Search
from smtl_models.solvers.settings import count

EXACTING = 1e-3  # of the requested gap
PAST_CUTOFF = 0.01  # likewise
REFIT_WORK = 1_000_000  # and a hundredth of that for each task


def gap_cutoff(search: Search, gap: float | None = None) -> float:
    """A bound at or above this proves that gap, which by default is the requested one."""
    gap = search.gap if gap is None else gap
    return search.upper - max((1 - 1e-9) * gap * search.upper, 0.9 * rounding(search.problem, search.upper))


def gap_target(search: Search, cutoff: float | None = None) -> float:
    """A little above the cutoff, by default `gap_cutoff`, so that sums of shares of it still reach that."""
    cutoff = gap_cutoff(search) if cutoff is None else cutoff
    return cutoff + PAST_CUTOFF * (search.upper - cutoff)


def note_root_bound(search: Search) -> None:
    """The bound until the first call is the root bound."""
    if "root_bound" not in search.statistics:
        search.tally(root_bound=min(search.lower, search.upper))


class Optimum(Goal):
    def __init__(self, context: SolveContext, exacting: Callable[[], bool] = lambda: False) -> None:
        """While ``exacting()``, it looks for the very best solution, and not only for one within the gap."""
        self._context, self._search, self._exacting = context, context.search, exacting
        self._examined, self._seen = INFEASIBLE, set[bytes]()  # a bound on the solutions examined, and their supports

    @property
    def cutoff(self) -> float:
        cutoff, upper = gap_cutoff(self._search), self._search.upper
        return upper - EXACTING * (upper - cutoff) if self._exacting() else cutoff

    @property
    def target(self) -> float:
        return gap_target(self._search, self.cutoff)

    @property
    def threshold(self) -> float:
        return self._search.upper

    @property
    def done(self) -> bool:
        return self._search.closed and not self._exacting()

    def examine(self, support: Array, bound: LowerBound) -> None:
        search, pricer = self._search, self._context.pricers[0]
        if (key := np.flatnonzero(support).tobytes()) in self._seen:
            return
        count("examined", REFIT_WORK * (1 + len(support) / 100))
        if bound < search.upper and (support != search.best.support).any():
            search.offer(support)
        if bound < self.target:
            bound = max(bound, support_bound(search.problem, support))
        self._examined = min(self._examined, bound)
        self._seen.add(key)
        if audit.audit_enabled():
            nodes = [Node.single(indices, pricer.p) for indices in padded(support, pricer.s)]
            audit.log_claim(audit.JointClaim("support", nodes, pricer.box, bound))

    def prove(self, bound: LowerBound) -> None:
        self._context.report(min(bound, self._examined))

    def improve(self, indices: Array) -> None:
        improve(self._search, indices)

    def leave_root(self) -> None:
        note_root_bound(self._search)
