"""The master search on aggregated columns. Its pricing step refines the bounds of the classes that are lowest."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from smtl_models.core.objective import heterogeneity
from smtl_models.core.rounding import INFEASIBLE, NO_BOUND, ROUNDOFF, LowerBound, round_down
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.context import SolveContext, capped_delta
from smtl_models.solvers.branch_and_price.dispatch import Job, JobSequence, run_jobs
from smtl_models.solvers.branch_and_price.master.aggregation import (
    MAX_EXPLICIT,
    AggregatedColumns,
    NodeKey,
    NodeProgress,
    class_count,
)
from smtl_models.solvers.branch_and_price.master.columns import ColumnPool
from smtl_models.solvers.branch_and_price.master.dual_ascent import SWEEPS_A_LEVEL, dual_ascent
from smtl_models.solvers.branch_and_price.master.goal import Goal
from smtl_models.solvers.branch_and_price.master.lagrangian import DualValue, dual_point, first_dual, log_dual_value
from smtl_models.solvers.branch_and_price.master.search import MasterNode, MasterSearch
from smtl_models.solvers.branch_and_price.node import subset_count
from smtl_models.solvers.schedule import Steps
from smtl_models.solvers.settings import count, settings

MAX_CLASSES = 3_000_000  # of all tasks together
STEPS_A_ROUND = 6  # of refinement for each task between two ascents,
STEP_ROWS = 400  # and one more for this many of its classes
NEAR = 0.25  # times delta: classes with a reduced cost under this are worth refining
SETTLE_FOR = 0.1  # of the gap that a blocking solution leaves open
DIVES_ALLOWANCE, DIVES_A_CUBE = 4e8, 2  # about what exact pricing by dives takes: at least, and for each of K p^3
ASCENT_WORK = 100  # for each index of each class
LEVEL_INDICES, FEWEST_SWEEPS = 1_000_000, 2  # many classes are mostly loose ones, for which rough multipliers will do
MAX_NODES = 3000  # with Bbar, whose multipliers stay fixed here


def search_aggregated(context: SolveContext, new_goal: Callable[[], Goal]) -> Steps[None]:
    """Make the incumbent's features explicit and search. If others keep the gap open, add those and search again.

    Returns with the gap open if the classes become too many, if their bounds are too weak for more explicit features to
    help, or once it has done about as much work as exact pricing would.
    """
    search, (K, p), s = context.search, context.problem.shape, context.pricers[0].s
    dual, allowance, known = first_dual(search), _allowance(context), dict[NodeKey, NodeProgress]()
    explicit, wanted = set[int](), set(np.flatnonzero(search.best.support.any(axis=0)).tolist())
    while not (search.done or wanted <= explicit or allowance < 0):
        explicit |= wanted | set(np.flatnonzero(search.best.support.any(axis=0)).tolist())  # it may be new
        if len(explicit) > MAX_EXPLICIT or K * class_count(len(explicit), s) > MAX_CLASSES:
            return
        count("aggregation", ASCENT_WORK * K * s * class_count(len(explicit), s))
        columns = AggregatedColumns(context, np.array(sorted(explicit)), dual.nu, known)
        if not np.isfinite(columns.value).all():
            return
        goal, before = _CappedGoal(new_goal(), context, columns, allowance), search.upper - search.lower
        master = MasterSearch(context, goal)
        yield from master.run(AggregatedMaster.at_root(master, goal, dual.constant))
        allowance -= columns.work
        supports = [columns.best_support(k, class_) for k, class_ in enumerate(goal.blocking)]
        if not supports or None in supports:
            return
        if context.problem.lam and search.upper - search.lower > before / 2:  # the fixed nu is at fault
            return
        search.offer(np.array([np.isin(np.arange(p), support or ()) for support in supports]))
        wanted = {j for support in supports for j in support or ()}


def _allowance(context: SolveContext) -> float:
    """Exact pricing enumerates every support, unless the compiled tree suits the tasks."""
    K, pricer = len(context.pricers), context.pricers[0]
    enumeration = max(settings().least_allowance, K * subset_count(pricer.p, pricer.s))
    return min(enumeration, max(DIVES_ALLOWANCE, DIVES_A_CUBE * K * pricer.p**3)) if pricer.dives else enumeration


class _CappedGoal(Goal):
    """Another goal, with a cutoff under the value of the ``blocking`` solution: the best choice of classes found that
    no refinement lifts to the cutoff. No bound from these classes can pass that value.
    """

    def __init__(self, goal: Goal, context: SolveContext, columns: AggregatedColumns, allowance: float) -> None:
        self.columns, self._goal, self._context, self._allowance = columns, goal, context, allowance
        self.blocking: Array = np.empty(0, dtype=int)
        self.cap, self.nodes = math.inf, 0

    @property
    def cutoff(self) -> float:
        return min(self._goal.cutoff, self.cap)

    @property
    def target(self) -> float:
        return min(self._goal.target, self.cap)

    @property
    def done(self) -> bool:
        too_deep = self._context.problem.lam > 0 and self.nodes > MAX_NODES
        return self._goal.done or too_deep or self.columns.work > self._allowance

    def examine(self, support: Array, bound: LowerBound) -> None:
        self._goal.examine(support, bound)

    def prove(self, bound: LowerBound) -> None:
        self._goal.prove(bound)

    def leave_root(self) -> None:
        self.nodes += 2
        self._goal.leave_root()


@dataclass(eq=False)
class AggregatedMaster(MasterNode):
    """Every support is in some class, so nothing lies outside the pool."""

    goal: _CappedGoal
    members: Array  # k P + class, for each of the P classes that task k may still have
    constant: LowerBound  # what the fixed nu adds to every bound

    @classmethod
    def at_root(cls, master: MasterSearch, goal: _CappedGoal, constant: LowerBound) -> AggregatedMaster:
        """It has no pool until its first ascent."""
        zero = np.zeros((len(goal.columns.value), int(goal.columns.indices.max()) + 1))
        value = DualValue(ColumnPool(*np.empty((3, 0))), dual_point(master.context.problem, zero, zero), np.empty(0))
        return cls(master, value, NO_BOUND, goal, goal.columns.members(), constant, pricing_bound=INFEASIBLE)

    @property
    def nbytes(self) -> int:
        return super().nbytes + self.members.nbytes

    def ascend(self) -> Steps[None]:
        columns, search, P = self.goal.columns, self.master.context.search, len(self.goal.columns.indices)
        values, first = columns.value.ravel()[self.members], self.members < P
        values[first] += self.constant - 2 * ROUNDOFF * (np.abs(values[first]) + abs(self.constant))
        pool = ColumnPool(self.members // P, columns.indices[self.members % P], values)
        # Before the first refinement, nothing is known that multipliers could work on.
        target = self.goal.target if columns.work else -math.inf
        sweeps = min(max(LEVEL_INDICES // pool.indices.size, FEWEST_SWEEPS), SWEEPS_A_LEVEL)
        self.value, self.probabilities = dual_ascent(search, pool, self.value.dual, target, sweeps=sweeps)
        log_dual_value(self.value, self.master.context.pricers[0].box, partial(columns.node_among, self.members))
        columns.work += ASCENT_WORK * pool.indices.size
        yield

    def look(self) -> None:
        """Classes are not supports, so there is nothing for a heuristic to start from."""

    def price(self, must: bool) -> Steps[bool]:
        """Refine each task's lowest classes, for about as long as an ascent takes. False if none can be raised."""
        master, columns, refined = self.master, self.goal.columns, set()
        master.fix_columns(self)
        value, near = self.value, NEAR * capped_delta(master.context.search)
        charges = value.pool.charges(value.dual.pi)

        def refine(k: int) -> Generator[Job, Any, None]:
            rows = value.pool.rows_of(k)
            own, steps = self.members[rows] % len(columns.indices), STEPS_A_ROUND + value.pool.sizes[k] // STEP_ROWS
            while steps and not master.stopped:
                priced = columns.value[k, own] + charges[rows]
                unfinished = np.where(columns.final[k, own], np.inf, priced)
                if not unfinished.min() <= priced.min() + near:
                    break
                if (yield from columns.refine(k, own[unfinished.argmin()])):
                    steps -= 1
                    refined.add(k)

        sources = [JobSequence(refine(k)) for k in range(len(value.minima))]
        for _ in run_jobs(sources, master.context.search.deadline, lambda: master.stopped, in_order=False):
            yield
        return bool(refined) or master.stopped

    def settle(self) -> LowerBound:
        """Examine the tasks' lowest classes if they are single supports, and otherwise see whether they block."""
        search, goal, pool = self.master.context.search, self.goal, self.value.pool
        rows = pool.lowest_rows(self.value.priced)
        classes, is_leaf = self.members[rows] % len(goal.columns.indices), bool((pool.sizes == 1).all())
        counts = np.bincount(pool.indices[rows].ravel(), minlength=self.value.dual.pi.shape[1])[:-1]
        zbar = search.problem.delta * heterogeneity(counts, len(rows)).sum()
        bound = round_down(pool.value[rows].sum() + zbar, pool.value[rows], zbar)
        if not goal.columns.others[classes].any():
            features = np.arange(search.problem.shape[1])
            goal.examine(np.array([np.isin(features, goal.columns.features(class_)) for class_ in classes]), bound)
            bound = INFEASIBLE
        elif bound < goal.cutoff:
            goal.blocking, goal.cap = classes, bound - SETTLE_FOR * (search.upper - bound)
        return bound if is_leaf else NO_BOUND

    def keep(self, columns: Array) -> None:
        super().keep(columns)
        self.members = self.members[columns]

    def child(self, columns: Array, decision: tuple[int, int, bool] | None = None) -> Self:
        """A waiting node holds only its members, from which its pool is made again."""
        return replace(super().child(np.zeros(0, dtype=int)), members=self.members[columns])
