"""A goal where there is one support to choose: for a single task, or for all under common support."""

import numpy as np

from smtl_models.core.rounding import INFEASIBLE, LowerBound
from smtl_models.solvers.branch_and_price.goals.goal import Goal
from smtl_models.solvers.branch_and_price.goals.shared_context import SharedContext, neighbourhoods
from smtl_models.solvers.branch_and_price.master.common_support import common_terms
from smtl_models.solvers.branch_and_price.master.helmert import rotated
from smtl_models.solvers.branch_and_price.node import Node
from smtl_models.solvers.branch_and_price.subproblem.best_columns import Columns
from smtl_models.solvers.search import Search

FIRST_LIMIT, LIMIT_GROWTH = 10_000, 8  # supports from one job


class OneSupport:
    def __init__(self, context: SharedContext) -> None:
        self.context, subproblem = context, context.subproblems[0]
        self._subproblems = (subproblem, *rotated(subproblem, context.problem.lam))

    def share(self, search: Search, goals: list[tuple[Goal, list[Node]]]) -> None:
        """Goals share only the context: with no master problem, each one's tree covers supports of its own."""

    def search_goal(self, goal: Goal, roots: list[Node], search: Search) -> None:
        """Examine every support of the root that may be under the goal's cutoff, those near the search's best first."""
        context, sink = self.context, _Examined(self.context, goal, search)
        terms = common_terms(search, self._subproblems[0], context.policy.box)
        for node in neighbourhoods(roots[0], search.best.support[0]):
            context.search([context.tree(self._subproblems, node, terms, sink, sink.threshold)], search.deadline)
        sink = _Examined(context, goal, search)
        tree = context.tree(self._subproblems, roots[0], terms, sink, sink.threshold)
        context.search([tree], search.deadline, lambda: goal.prove(tree.bound))


class _Examined:
    """A tree's sink that hands its supports to the goal. ``bound`` holds for those that it did not hand on."""

    def __init__(self, context: SharedContext, goal: Goal, search: Search) -> None:
        self._context, self._goal, self._search = context, goal, search
        self.threshold, self.limit, self.bound = goal.cutoff, min(goal.wanted, FIRST_LIMIT), INFEASIBLE

    def take(self, kept: Columns) -> bool:
        """False, with a higher limit, if supports that the limit turned away may still be under the cutoff."""
        for n in np.argsort(kept.values, kind="stable"):
            bound = LowerBound(float(kept.values[n]))
            if bound >= self.threshold or not self._search.remaining:  # it is a lower bound on all that follow
                self.bound = min(self.bound, bound)
                break
            self._goal.examine(self._context.support(kept.indices[n]), bound)
            self.threshold = min(self.threshold, self._goal.cutoff)
        if kept.overflow < self.threshold:
            self.limit = max(self.limit, LIMIT_GROWTH * len(kept.values))
            return False
        self.bound = min(self.bound, kept.overflow)
        return True
