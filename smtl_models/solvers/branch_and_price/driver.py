"""The order of a proof: set up the blocks, bound them quickly, and run the searches that fit the problem."""

from __future__ import annotations

from contextlib import suppress
from functools import partial

import numpy as np

from smtl_models.core.problem import evident_support
from smtl_models.core.refit import support_floor
from smtl_models.core.rounding import SQUARES, Floor
from smtl_models.solvers.branch_and_price.context import Attempt, Standby, note_root_bound
from smtl_models.solvers.branch_and_price.master.aggregated_search import search_patterns
from smtl_models.solvers.branch_and_price.master.common_support import search_common_support
from smtl_models.solvers.branch_and_price.master.primal_heuristics import try_consensus
from smtl_models.solvers.branch_and_price.master.search import CHEAP_SCAN, MANY_TASKS, BranchAndPrice
from smtl_models.solvers.branch_and_price.root_bounds.disjunction import prove_agreement
from smtl_models.solvers.branch_and_price.root_bounds.feature_dual.ascent import hull_suits, raise_by_hull
from smtl_models.solvers.branch_and_price.root_bounds.feature_dual.unconstrained import dense_work
from smtl_models.solvers.branch_and_price.root_bounds.mean_splitting.ascent import raise_by_trading
from smtl_models.solvers.branch_and_price.root_bounds.quick import blocks_alone_floor, dense_floor
from smtl_models.solvers.branch_and_price.root_bounds.stacked_data import Design, blocks_with_reach
from smtl_models.solvers.branch_and_price.subproblem.bounds.coherence import COHERENCE_WORK
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Block, blocks_of
from smtl_models.solvers.branch_and_price.subproblem.policy import BoundPolicy
from smtl_models.solvers.search import Search

FEW_SUPPORTS = 2e7  # of one task: up to here a scan is quicker than an outer approximation
OPEN_BYTES = 300_000_000  # for the open nodes of the joint search, and as much for the open cells of the trees
QUICK_DENSE = 1e8  # work: a fraction of a second
SLOW_DENSE = 5e8  # and a second or two
PATIENCE = 5.0  # seconds, or
PATIENT_SHARE = 0.25  # this much of the time left if that is less, after which
WIDE_GAP = 0.05  # a gap this wide calls for slow bounds on Bbar
SLOW_PATIENCE, SLOW_SHARE = 20.0, 0.6  # the same, where the dense fit is slow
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

    Without ``branches`` each task is enumerated. With ``assume_box`` cuts may rely on a box around the best solution.
    """
    problem = search.problem
    search.tally(nodes=search.statistics.get("nodes", 0))
    if (support := evident_support(problem)) is not None:
        search.prove(support_floor(problem, search.offer(support).support))
    else:
        _Proof(search, branches).run(assume_box)
    note_root_bound(search)
    if not search.done:
        search.note(MARGIN_LEFT)


def prove_densely(search: Search) -> None:
    design = Design.of(search.problem, blocks_of(search.problem))
    if dense_work(design) <= QUICK_DENSE:
        search.prove(dense_floor(design))


class _Proof:
    """The cheap ways come first. Each dearer bound is computed only if they leave the gap open."""

    def __init__(self, search: Search, branches: bool) -> None:
        problem = search.problem
        self.search, self.branches, self.blocks = search, branches, blocks_with_reach(problem)
        self.design = Design.of(problem, self.blocks) if problem.lam and problem.shape[0] > 1 else None
        self.without_zbar, self.standby = SQUARES, None
        if self.design is not None:
            work = dense_work(self.design)
            if work <= QUICK_DENSE:
                self._raise(dense_floor(self.design))
            seconds, share = (SLOW_PATIENCE, SLOW_SHARE) if work > SLOW_DENSE else (PATIENCE, PATIENT_SHARE)
            patience = min(seconds, share * search.remaining)
            self.standby = Standby(patience, partial(self._bound_widely, self.design))

    def run(self, assume_box: bool) -> None:
        if assume_box and self.search.best.beta.any() and not self.search.done:
            with suppress(_BoxNotNeededError):
                self._within_box()
                return
        if not self.search.done:
            self._search(self._attempt(self.search, None), first=True)

    def _attempt(self, search: Search, box: float | None) -> Attempt:
        policy = BoundPolicy(self.branches, box or self.blocks[0].box, search.deadline)
        return Attempt(search, self.blocks, policy, box, OPEN_BYTES, self.standby if search is self.search else None)

    def _search(self, attempt: Attempt, first: bool = False) -> None:
        """Run the searches that fit the problem."""
        search, blocks = attempt.search, self.blocks
        if first and self._worth_bounding_alone():
            attempt.report(alone := blocks_alone_floor(attempt))
            if attempt.assumed_box is None:
                self.without_zbar = max(self.without_zbar, alone)
        if len(blocks) == 1:
            search_common_support(attempt)
            return
        if len(blocks) >= MANY_TASKS:
            try_consensus(search)
            prove_agreement(attempt, self.without_zbar, priced=False)
        if self._suits_patterns(attempt):
            search_patterns(attempt)
        if not search.done:
            self._choose_jointly(attempt)

    def _choose_jointly(self, attempt: Attempt) -> None:
        """Branch and price, with the bounds that may spare it all branching tried once its root has prices."""
        search, joint = attempt.search, BranchAndPrice(attempt)
        if joint.prices_first:
            joint.price_root()
            if not search.done and self.design is not None:
                raise_by_trading(attempt, self.design, joint.dear)
            if not search.done:
                prove_agreement(attempt, self.without_zbar, priced=True)
        joint.run()

    def _suits_patterns(self, attempt: Attempt) -> bool:
        """Many supports and Zbar. With Bbar or many tasks, prices do better wherever the compiled tree can scan."""
        blocks, problem = self.blocks, self.search.problem
        if not (self.branches and problem.delta and _most_supports(blocks) > FEW_SUPPORTS):
            return False
        return not ((problem.lam or len(blocks) >= MANY_TASKS) and attempt.policy.dives(blocks[0], blocks[0].root))

    def _worth_bounding_alone(self) -> bool:
        """The first step of a single tree gives the same bound, unless it has to split Bbar."""
        blocks, lam = self.blocks, self.search.problem.lam
        if len(blocks) == 1 and self.branches and not lam:
            return False
        return _most_supports(blocks) > CHEAP_SCAN or bool(lam and (blocks[0].limited or len(blocks) >= MANY_TASKS))

    def _raise(self, without_zbar: Floor) -> None:
        self.without_zbar = max(self.without_zbar, without_zbar)
        self.search.prove(without_zbar)

    def _bound_widely(self, design: Design, attempt: Attempt) -> None:
        """The bounds for many features, which take too long to put before a search that may be quick."""
        search = self.search
        if search.done or search.upper - search.lower < WIDE_GAP * search.upper:
            return
        if dense_work(design) > QUICK_DENSE:
            self._raise(dense_floor(design))
        if hull_suits(design):
            self._raise(raise_by_hull(search, design, self.without_zbar))
        if attempt.assumed_box is not None and self.without_zbar >= NEARLY_AS_GOOD * search.upper:
            raise _BoxNotNeededError

    def _within_box(self) -> None:
        """Widen the box for as long as better solutions leave it. Then look for a proof that needs none."""
        search, box = self.search, 0.0
        try:
            while search.remaining and (largest := float(np.abs(search.best.beta).max())) >= box:
                first, box = not box, BOX_FACTOR * largest
                self._search(self._attempt(search, box), first)
        finally:
            if not search.closed and self.without_zbar >= NEARLY_AS_GOOD * search.lower:
                search.forget_box()
        if search.remaining and search.problem.s <= max(COHERENCE_WORK):
            unboxed = Search(search.problem, search.gap, min(RETRY_SHARE * search.remaining, RETRY_SECONDS))
            unboxed.accept(search.best)
            unboxed.statistics = search.statistics
            self._search(self._attempt(unboxed, None))
            search.accept(unboxed.best)
            search.prove(Floor(unboxed.lower))


def _most_supports(blocks: list[Block]) -> float:
    return max(block.root.size for block in blocks)
