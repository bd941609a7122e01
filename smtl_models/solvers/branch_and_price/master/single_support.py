"""The search where there is one support to choose: for a single task, or for all under common support.

There are no multipliers to set and no master problem, so one search of the subproblem serves any goal.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from smtl_models.core.rounding import INFEASIBLE, LowerBound
from smtl_models.heuristics.fit import to_support
from smtl_models.solvers.branch_and_price.context import SolveContext
from smtl_models.solvers.branch_and_price.dispatch import run_jobs
from smtl_models.solvers.branch_and_price.master.goal import Goal
from smtl_models.solvers.branch_and_price.node import Node
from smtl_models.solvers.branch_and_price.pricer import Columns, ColumnSink, SupportSearch
from smtl_models.solvers.schedule import Steps

FIRST_LIMIT, GROWTH = 10_000, 16  # of the supports that one job returns: at most at first, and when that is too few


def search_single_support(context: SolveContext, goal: Goal, root: Node, proves: bool = True) -> Steps[None]:
    """Without ``proves`` the root is only a part of the goal's solutions, so its bound is not reported."""
    search, (pricer,) = context.search, context.pricers
    start = partial(pricer.search_whole, root, search.best, cutoff=goal.target, deadline=search.deadline)
    return examine_supports(context, goal, start, proves)


def examine_supports(
    context: SolveContext, goal: Goal, start: Callable[[ColumnSink], SupportSearch], proves: bool = True
) -> Steps[None]:
    """Run a search whose values bound the whole objective, and hand the goal what it finds."""
    sink = _ExaminingSink(context, goal)
    tree = start(sink)
    for _ in run_jobs([tree], context.search.deadline, lambda: goal.done):
        if proves:
            goal.prove(tree.bound)
            goal.leave_root()
        yield
        tree.cutoff, sink.threshold = goal.target, min(sink.threshold, goal.threshold)


class _ExaminingSink:
    """Hands supports to the goal, lowest first, and keeps none."""

    def __init__(self, context: SolveContext, goal: Goal) -> None:
        self._search, self._goal = context.search, goal
        self.threshold, self.limit = goal.threshold, min(max(goal.wanted, 1), FIRST_LIMIT)
        self._passed_over = INFEASIBLE

    @property
    def bound(self) -> LowerBound:
        """The threshold holds back only supports whose own bounds reach it."""
        return min(LowerBound(self.threshold), self._passed_over)

    def take(self, kept: Columns) -> bool:
        """False, with a higher limit, if supports that the limit turned away may be under the cutoff."""
        goal, (K, p), examined = self._goal, self._search.problem.shape, -np.inf
        for n in np.argsort(kept.values, kind="stable"):
            bound = LowerBound(float(kept.values[n]))
            if bound >= self.threshold or examined >= goal.target or goal.done or not self._search.remaining:
                self._passed_over = min(self._passed_over, bound)  # it is under all that follow
                break
            goal.examine(to_support(np.tile(kept.indices[n], (K, 1)), p), examined := bound)
            self.threshold = min(self.threshold, goal.threshold)
        if kept.overflow < min(self.threshold, goal.target):
            self.limit = max(self.limit, GROWTH * len(kept.values))
            return False
        self.threshold = min(self.threshold, kept.overflow)
        return True
