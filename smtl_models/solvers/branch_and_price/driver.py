"""The order of a proof: set up the subproblems, bound them quickly, and run the searches that fit the problem."""

from __future__ import annotations

from contextlib import suppress
from functools import partial

import numpy as np

from smtl_models.core.problem import trivial_support
from smtl_models.core.refit import support_bound
from smtl_models.core.rounding import ZERO_BOUND, LowerBound
from smtl_models.solvers.branch_and_price.context import DelayedCallback, SolveContext, note_root_bound
from smtl_models.solvers.branch_and_price.master.aggregated_search import search_aggregated
from smtl_models.solvers.branch_and_price.master.common_support import search_common_support
from smtl_models.solvers.branch_and_price.master.primal_heuristics import try_consensus
from smtl_models.solvers.branch_and_price.master.search import CHEAP_PRICING, MANY_TASKS, BranchAndPrice
from smtl_models.solvers.branch_and_price.root_bounds.disjunction import prove_by_disjunction
from smtl_models.solvers.branch_and_price.root_bounds.feature_dual.ascent import (
    feature_dual_suits,
    raise_by_feature_dual,
)
from smtl_models.solvers.branch_and_price.root_bounds.feature_dual.unconstrained import unconstrained_work
from smtl_models.solvers.branch_and_price.root_bounds.mean_splitting.ascent import raise_by_mean_splitting
from smtl_models.solvers.branch_and_price.root_bounds.quick import subproblems_alone_bound, unconstrained_bound
from smtl_models.solvers.branch_and_price.root_bounds.stacked_data import StackedData, subproblems_with_reach
from smtl_models.solvers.branch_and_price.subproblem.bounds.coherence import COHERENCE_WORK
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Subproblem, subproblems_of
from smtl_models.solvers.branch_and_price.subproblem.policy import BoundPolicy
from smtl_models.solvers.search import Search

FEW_SUPPORTS = 2e7  # of one task: up to here a pricing round is quicker than an outer approximation
OPEN_BYTES = 300_000_000  # for the open nodes of the joint search, and as much for the open nodes of the trees
QUICK_DENSE = 1e8  # work: a fraction of a second
SLOW_DENSE = 5e8  # and a second or two
PATIENCE = 5.0  # seconds, or
PATIENT_SHARE = 0.25  # this much of the time left if that is less, after which
WIDE_GAP = 0.05  # a gap this wide calls for slow bounds on Bbar
SLOW_PATIENCE, SLOW_SHARE = 20.0, 0.6  # the same, where the unconstrained relaxation is slow
BOX_FACTOR = 1.25  # an assumed box is this many times the largest coefficient found
NEARLY_AS_GOOD = 0.75  # of a bound in an assumed box: one this high without a box is preferred
RETRY_SHARE = 0.25  # of the time left after a proof in a box, to look for one without it,
RETRY_SECONDS = 60.0  # up to this
MARGIN_LEFT = (
    "Every support was searched, and the gap that is left is the margin for rounding: the best fits are small "
    "differences of large terms. Ask for a wider gap, or drop nearly dependent features."
)


class _BoxNotNeededError(Exception):
    """A bound without a box is nearly as good as any that the assumed one could give."""


def prove(search: Search, branches: bool, assume_box: bool = False) -> None:
    """Raise the search's bound until its gap closes or its time is up.

    Without ``branches`` each task is enumerated. With ``assume_box`` bounds may rely on a box around the best solution.
    """
    problem = search.problem
    search.tally(nodes=search.statistics.get("nodes", 0))
    if (support := trivial_support(problem)) is not None:
        search.prove(support_bound(problem, search.offer(support).support))
    else:
        _Driver(search, branches).run(assume_box)
    note_root_bound(search)
    if not search.done:
        search.note(MARGIN_LEFT)


def prove_without_cardinality(search: Search) -> None:
    design = StackedData.of(search.problem, subproblems_of(search.problem))
    if unconstrained_work(design) <= QUICK_DENSE:
        search.prove(unconstrained_bound(design))


class _Driver:
    """The cheap ways come first. Each more expensive bound is computed only if they leave the gap open."""

    def __init__(self, search: Search, branches: bool) -> None:
        problem = search.problem
        self.search, self.branches, self.subproblems = search, branches, subproblems_with_reach(problem)
        self.design = StackedData.of(problem, self.subproblems) if problem.lam and problem.shape[0] > 1 else None
        self.without_zbar, self.delayed = ZERO_BOUND, None
        if self.design is not None:
            work = unconstrained_work(self.design)
            if work <= QUICK_DENSE:
                self._raise(unconstrained_bound(self.design))
            seconds, share = (SLOW_PATIENCE, SLOW_SHARE) if work > SLOW_DENSE else (PATIENCE, PATIENT_SHARE)
            patience = min(seconds, share * search.remaining)
            self.delayed = DelayedCallback(patience, partial(self._bound_widely, self.design))

    def run(self, assume_box: bool) -> None:
        if assume_box and self.search.best.beta.any() and not self.search.done:
            with suppress(_BoxNotNeededError):
                self._within_box()
                return
        if not self.search.done:
            self._search(self._context(self.search, None), first=True)

    def _context(self, search: Search, box: float | None) -> SolveContext:
        policy = BoundPolicy(self.branches, box or self.subproblems[0].box, search.deadline)
        return SolveContext(
            search, self.subproblems, policy, box, OPEN_BYTES, self.delayed if search is self.search else None
        )

    def _search(self, context: SolveContext, first: bool = False) -> None:
        """Run the searches that fit the problem."""
        search, subproblems = context.search, self.subproblems
        if first and self._worth_bounding_alone():
            context.report(alone := subproblems_alone_bound(context))
            if context.assumed_box is None:
                self.without_zbar = max(self.without_zbar, alone)
        if len(subproblems) == 1:
            search_common_support(context)
            return
        if len(subproblems) >= MANY_TASKS:
            try_consensus(search)
            prove_by_disjunction(context, self.without_zbar, priced=False)
        if self._suits_patterns(context):
            search_aggregated(context)
        if not search.done:
            self._choose_jointly(context)

    def _choose_jointly(self, context: SolveContext) -> None:
        """Branch and price, with the bounds that may spare it all branching tried once its root has multipliers."""
        search, joint = context.search, BranchAndPrice(context)
        if joint.multipliers_first:
            joint.price_root()
            if not search.done and self.design is not None:
                raise_by_mean_splitting(context, self.design, joint.expensive)
            if not search.done:
                prove_by_disjunction(context, self.without_zbar, priced=True)
        joint.run()

    def _suits_patterns(self, context: SolveContext) -> bool:
        """Many supports and Zbar.

        With Bbar or many tasks, column generation does better wherever the compiled tree can do its pricing.
        """
        subproblems, problem = self.subproblems, self.search.problem
        if not (self.branches and problem.delta and _most_supports(subproblems) > FEW_SUPPORTS):
            return False
        return not (
            (problem.lam or len(subproblems) >= MANY_TASKS)
            and context.policy.dives(subproblems[0], subproblems[0].root)
        )

    def _worth_bounding_alone(self) -> bool:
        """The first step of a single tree gives the same bound, unless it has to split Bbar."""
        subproblems, lam = self.subproblems, self.search.problem.lam
        if len(subproblems) == 1 and self.branches and not lam:
            return False
        return _most_supports(subproblems) > CHEAP_PRICING or bool(
            lam and (subproblems[0].limited or len(subproblems) >= MANY_TASKS)
        )

    def _raise(self, without_zbar: LowerBound) -> None:
        self.without_zbar = max(self.without_zbar, without_zbar)
        self.search.prove(without_zbar)

    def _bound_widely(self, design: StackedData, context: SolveContext) -> None:
        """The bounds for many features, which take too long to put before a search that may be quick."""
        search = self.search
        if search.done or search.upper - search.lower < WIDE_GAP * search.upper:
            return
        if unconstrained_work(design) > QUICK_DENSE:
            self._raise(unconstrained_bound(design))
        if feature_dual_suits(design):
            self._raise(raise_by_feature_dual(search, design, self.without_zbar))
        if context.assumed_box is not None and self.without_zbar >= NEARLY_AS_GOOD * search.upper:
            raise _BoxNotNeededError

    def _within_box(self) -> None:
        """Widen the box for as long as better solutions leave it. Then look for a proof that needs none."""
        search, box = self.search, 0.0
        try:
            while search.remaining and (largest := float(np.abs(search.best.beta).max())) >= box:
                first, box = not box, BOX_FACTOR * largest
                self._search(self._context(search, box), first)
        finally:
            if not search.closed and self.without_zbar >= NEARLY_AS_GOOD * search.lower:
                search.forget_box()
        if search.remaining and search.problem.s <= max(COHERENCE_WORK):
            unboxed = Search(search.problem, search.gap, min(RETRY_SHARE * search.remaining, RETRY_SECONDS))
            unboxed.accept(search.best)
            unboxed.statistics = search.statistics
            self._search(self._context(unboxed, None))
            search.accept(unboxed.best)
            search.prove(LowerBound(unboxed.lower))


def _most_supports(subproblems: list[Subproblem]) -> float:
    return max(subproblem.root.size for subproblem in subproblems)
