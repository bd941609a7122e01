"""The top of the algorithm: which searches make up a proof, in what order, and what runs beside them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np

from smtl_models.core.problem import trivial_support
from smtl_models.core.refit import support_bound
from smtl_models.core.rounding import ZERO_BOUND, LowerBound
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.context import SolveContext
from smtl_models.solvers.branch_and_price.goals.optimum import Optimum, note_root_bound
from smtl_models.solvers.branch_and_price.improvement import WORK_A_SECOND, Improvement
from smtl_models.solvers.branch_and_price.master.aggregated_master import search_aggregated
from smtl_models.solvers.branch_and_price.master.primal_heuristics import try_consensus
from smtl_models.solvers.branch_and_price.master.restricted_master import RestrictedMaster
from smtl_models.solvers.branch_and_price.master.root_pricing import price_root
from smtl_models.solvers.branch_and_price.master.search import MasterSearch
from smtl_models.solvers.branch_and_price.master.single_support import search_single_support
from smtl_models.solvers.branch_and_price.root_bounds.disjunction import prove_by_disjunction
from smtl_models.solvers.branch_and_price.root_bounds.feature_dual.ascent import (
    feature_dual_suits,
    raise_by_feature_dual,
)
from smtl_models.solvers.branch_and_price.root_bounds.feature_dual.unconstrained import (
    unconstrained_bound,
    unconstrained_work,
)
from smtl_models.solvers.branch_and_price.root_bounds.mean_splitting.ascent import raise_by_mean_splitting
from smtl_models.solvers.branch_and_price.root_bounds.separate import separate_bound
from smtl_models.solvers.branch_and_price.subproblem.bounds.coherence import COHERENCE_WORK
from smtl_models.solvers.branch_and_price.subproblem.least_squares import subproblems_of
from smtl_models.solvers.branch_and_price.subproblem.pricer import pricers_of
from smtl_models.solvers.branch_and_price.subproblem.stacked_data import QUICK_WORK, StackedData, subproblems_with_reach
from smtl_models.solvers.schedule import SideWork, Steps, Technique, open_gap, run_schedule
from smtl_models.solvers.search import Search
from smtl_models.solvers.settings import Counters, count, counting, forced, settings, uses

AGGREGATION_FROM = 2e7  # of one task: up to here exact pricing is quicker than aggregation
# The proof's weight is the least one, plus the square of the share of its gap that it has lately closed over this one.
LEAST_WEIGHT, STEADY_GAIN = 0.18, 0.07
ENDLESS_WEIGHT = 4.0  # with no time limit only the proof can end a solve, so it has at least about half of the work
FINITE_WEIGHT = 20.0  # of a technique that soon ends by itself, once its turn has come
RESTARTS_FROM, PRICING_RESTARTS_FROM = 6e7, 1e10  # the proof's work, in one tree or in a master, before the restarts
RESTARTS_SHARE = 0.4  # or this share of the time limit, if that is less
SLOW_WORK = 5e8  # of an unconstrained fit that takes a second or two
# The work, and the share of the time limit if that is less, after which a wide gap calls for slow root bounds;
BOUNDS_FROM, SLOW_BOUNDS_FROM = (3.5e9, 0.25), (1.4e10, 0.6)  # and the same where even the unconstrained fit is slow
SLOW_BOUNDS_GAP = 0.05
BOX_FACTOR = 1.25  # an assumed box is this many times the largest coefficient found
NEARLY_AS_GOOD = 0.75  # of a bound in an assumed box: one this high without a box is preferred
RETRY_SHARE, RETRY_SECONDS = 0.25, 60.0  # of the time left after a proof in a box, to look for one without it
MARGIN_LEFT = (
    "Every support was searched, and the gap that is left is the margin for rounding: the best fits are small "
    "differences of large terms. Ask for a wider gap, or drop nearly dependent features."
)


def prove(search: Search, branches: bool, assume_box: bool, side_work: SideWork) -> None:
    """Raise the search's bound until its gap closes or its time is up.

    Without ``branches`` each task is enumerated. With ``assume_box`` bounds may rely on a box around the best solution.
    """
    search.tally(nodes=search.statistics.get("nodes", 0))
    if (support := trivial_support(search.problem)) is not None:
        search.prove(support_bound(search.problem, search.offer(support).support))
    else:
        _Driver(search, branches, assume_box).run(side_work)
    note_root_bound(search)
    if not search.done:
        search.note(MARGIN_LEFT)


def prove_without_cardinality(search: Search) -> None:
    """Report the unconstrained fit's bound, if that is quick."""
    stacked = StackedData.of(search.problem, subproblems_of(search.problem))
    if unconstrained_work(stacked) <= QUICK_WORK:
        search.prove(unconstrained_bound(stacked))


class _Driver:
    """The cheap ways come first. Each more expensive bound is computed only if they leave the gap open."""

    def __init__(self, search: Search, branches: bool, assume_box: bool) -> None:
        problem = search.problem
        self.search, self.branches, self.subproblems = search, branches, subproblems_with_reach(problem)
        self.stacked = StackedData.of(problem, self.subproblems) if problem.lam and problem.shape[0] > 1 else None
        self.without_zbar = ZERO_BOUND  # the best bound that leaves out Zbar and assumes no box
        self.assumes_box, self.box, self.restarts_wait = assume_box, 0.0, False
        self.proof, self.counters = Technique(self._proof(), self._proof_weight), Counters()
        if self.stacked is not None and unconstrained_work(self.stacked) <= QUICK_WORK:
            self._raise(unconstrained_bound(self.stacked))

    def run(self, side_work: SideWork) -> None:
        search, others = self.search, []
        if (restarts := side_work.restarts) is not None:
            self.restarts_wait = True
            work = RESTARTS_FROM if len(self.subproblems) == 1 else PRICING_RESTARTS_FROM
            others.append(self._delayed(self._restarts(restarts), work, RESTARTS_SHARE))
        if self.stacked is not None:
            delay = SLOW_BOUNDS_FROM if unconstrained_work(self.stacked) > SLOW_WORK else BOUNDS_FROM
            others.append(
                self._delayed(self._slow_root_bounds(self.stacked), *((0.0, 0.0) if forced("feature dual") else delay))
            )
        if side_work.improvement:
            others += Improvement(search, self.subproblems, self.proof).techniques
        try:
            with counting(self.counters):
                run_schedule(search, self.proof, others)
        finally:
            search.tally(nodes=search.statistics["nodes"] + self.proof.counters.calls["nodes"])

    def _proof_weight(self, proof: Technique) -> float:
        gain = proof.gain_since(proof.work / 2)
        closed = gain / (gain + open_gap(self.search)) if gain else 0.0
        return (LEAST_WEIGHT if self.search.remaining < np.inf else ENDLESS_WEIGHT) + (closed / STEADY_GAIN) ** 2

    def _delayed(self, steps: Iterator[None], work: float, share: float) -> Technique:
        """To begin after so much work in all, or after this share of the time limit if that is less."""
        start = min(work, share * self.search.remaining * WORK_A_SECOND) if work else 0.0
        return Technique(
            steps, lambda _: FINITE_WEIGHT * self._proof_weight(self.proof) * (self.counters.work >= start)
        )

    def _restarts(self, supports: Iterable[Array]) -> Steps[None]:
        for support in supports:
            self.search.offer(support)
        yield

    def _slow_root_bounds(self, stacked: StackedData) -> Steps[None]:
        search = self.search
        if not (forced("feature dual") or search.upper - search.lower >= SLOW_BOUNDS_GAP * search.upper):
            return
        if unconstrained_work(stacked) > QUICK_WORK:
            self._raise(unconstrained_bound(stacked))
        if feature_dual_suits(stacked):
            self._raise((yield from raise_by_feature_dual(search, stacked, self.without_zbar)))
        self.assumes_box &= self.without_zbar < NEARLY_AS_GOOD * search.upper

    def _raise(self, without_zbar: LowerBound) -> None:
        self.without_zbar = max(self.without_zbar, without_zbar)
        self.search.prove(without_zbar)

    def _proof(self) -> Steps[None]:
        search = self.search
        self.assumes_box &= bool(search.best.beta.any())
        for phase in self._within_box, self._retry_without_box, self._within_box:  # a retry may leave the box
            if self.assumes_box:
                yield from phase()
        if not (self.assumes_box or search.done):
            yield from self._searches(search, None, first=True)

    def _within_box(self) -> Steps[None]:
        """Widen the box for as long as better solutions leave it, unless a root bound makes it needless."""
        search = self.search
        try:
            while not search.done and (largest := float(np.abs(search.best.beta).max())) >= self.box:
                count("assumed box")
                first, self.box = not self.box, BOX_FACTOR * largest
                for _ in self._searches(search, self.box, first):
                    yield
                    if not self.assumes_box:
                        return
        finally:
            if not search.closed and self.without_zbar >= NEARLY_AS_GOOD * search.lower:
                search.forget_box()

    def _retry_without_box(self) -> Steps[None]:
        """Only the coherence bound can succeed there, and it needs a small s."""
        search = self.search
        if self.box and search.remaining and search.problem.s <= max(COHERENCE_WORK):
            unboxed = Search(search.problem, search.gap, min(RETRY_SHARE * search.remaining, RETRY_SECONDS))
            unboxed.accept(search.best)
            yield from self._searches(unboxed, None, first=False)
            search.accept(unboxed.best)
            search.prove(unboxed.lower)

    def _searches(self, search: Search, box: float | None, first: bool) -> Steps[None]:
        """Run the searches that fit the problem."""
        context = SolveContext(search, pricers_of(search.problem, self.subproblems, self.branches, box), box)
        if first and uses("separate bound", self._separate_bound_pays()):
            context.report(bound := separate_bound(context, self.subproblems))
            self.without_zbar = max(self.without_zbar, bound if box is None else ZERO_BOUND)
            yield
        if len(self.subproblems) == 1:
            # While the tree stands in for the heuristic's restarts, it looks for the very best support.
            goal = Optimum(context, lambda: self.restarts_wait and self.counters.work < RESTARTS_FROM)
            yield from search_single_support(context, goal, context.pricers[0].root)
            return
        if len(self.subproblems) >= settings().many_tasks:
            try_consensus(search)
            yield from prove_by_disjunction(context, self.subproblems, self.without_zbar, priced=False)
        if search.problem.delta and self.branches and uses("aggregation", self._aggregation_pays(context)):
            yield from search_aggregated(context, partial(Optimum, context))
        if not search.done:
            yield from self._branch_and_price(context)

    def _branch_and_price(self, context: SolveContext) -> Steps[None]:
        """The root bounds that may spare all branching are tried once the root has its multipliers."""
        search, master = context.search, MasterSearch(context, Optimum(context))
        root = RestrictedMaster.at_root(master)
        if root.cost.multipliers_first:
            yield from price_root(root)
        if self.stacked is not None and not search.done and uses("mean splitting", root.cost.multipliers_first):
            yield from raise_by_mean_splitting(context, self.stacked, self.subproblems, root.cost.expensive)
        if root.cost.multipliers_first and not search.done:
            yield from prove_by_disjunction(context, self.subproblems, self.without_zbar, priced=True)
        yield from master.run(root)

    def _aggregation_pays(self, context: SolveContext) -> bool:
        """With Bbar or many tasks, exact pricing does better wherever the compiled tree can do it."""
        many = context.problem.lam or len(self.subproblems) >= settings().many_tasks
        return self._most_supports > AGGREGATION_FROM and not (many and context.pricers[0].dives)

    def _separate_bound_pays(self) -> bool:
        """The first step of a single tree gives the same bound, unless it has to split Bbar."""
        subproblems, lam = self.subproblems, self.search.problem.lam
        if len(subproblems) == 1 and self.branches and not lam:
            return False
        hard_bbar = bool(lam and (subproblems[0].limited or len(subproblems) >= settings().many_tasks))
        return hard_bbar or self._most_supports > settings().cheap_pricing

    @property
    def _most_supports(self) -> float:
        return max(subproblem.root.size for subproblem in self.subproblems)
