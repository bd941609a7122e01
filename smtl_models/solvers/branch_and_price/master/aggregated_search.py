"""Branch and bound over aggregated columns, refining those on which the bound rests."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from smtl_models.core.objective import heterogeneity
from smtl_models.core.refit import support_bound
from smtl_models.core.rounding import INFEASIBLE, NO_BOUND, LowerBound, round_down, sum_down
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.context import SolveContext
from smtl_models.solvers.branch_and_price.cutoff import capped_delta, cutoff_of, target_bound
from smtl_models.solvers.branch_and_price.master.aggregation import (
    MAX_EXPLICIT,
    AggregatedColumns,
    NodeKey,
    NodeProgress,
    pattern_count,
)
from smtl_models.solvers.branch_and_price.master.branching import branch
from smtl_models.solvers.branch_and_price.master.columns import ColumnPool
from smtl_models.solvers.branch_and_price.master.dual_ascent import SWEEPS_A_LEVEL, dual_ascent
from smtl_models.solvers.branch_and_price.master.lagrangian import (
    Dual,
    DualValue,
    dual_point,
    first_dual,
    log_dual_value,
)
from smtl_models.solvers.branch_and_price.node import subset_count
from smtl_models.solvers.branch_and_price.node_queue import NodeQueue
from smtl_models.solvers.branch_and_price.subproblem.job_sequences import JobSequence, run_sequences

MAX_PATTERNS = 3_000_000  # of all tasks together
STEPS_A_ROUND = 6  # of refinement for each task between two ascents,
STEP_ROWS = 400  # and one more for this many of its patterns
NEAR = 0.25  # times delta: patterns this close to a task's minimum are worth refining
SETTLE_FOR = 0.1  # of the gap that a pattern which cannot be refined leaves open
LEAST_ALLOWANCE = 1e9  # of work
DIVES_ALLOWANCE, DIVES_A_CUBE = 4e8, 2  # about what pricing rounds by dives take: at least, and for each of K p^3
ASCENT_WORK = 100  # for each slot of each pattern
LEVEL_INDICES, FEWEST_SWEEPS = 1_000_000, 2  # many patterns are mostly loose ones, which rough prices will do for
MAX_NODES = 3000  # with Bbar, whose linear terms stay fixed here


def search_aggregated(context: SolveContext) -> None:
    """Search the patterns of the incumbent's features. If others keep the gap open, make those explicit and repeat.

    Returns with the gap open if the patterns become too many, if the nodes' bounds are too weak for more explicit
    features to help, or once it has done about as much work as the pricing rounds would.
    """
    search, subproblems, policy = context.search, context.subproblems, context.policy
    K, s, dual = len(subproblems), subproblems[0].s, first_dual(search)
    policy.spent, allowance = 0.0, _allowance(context)
    known: dict[NodeKey, NodeProgress] = {}
    explicit: set[int] = set()
    wanted = set(np.flatnonzero(search.best.support.any(axis=0)).tolist())
    while not (search.done or wanted <= explicit or policy.spent > allowance):
        explicit |= wanted | set(np.flatnonzero(search.best.support.any(axis=0)).tolist())  # it may be new
        if len(explicit) > MAX_EXPLICIT or K * pattern_count(len(explicit), s) > MAX_PATTERNS:
            return
        patterns = AggregatedColumns(search, subproblems, policy, np.array(sorted(explicit)), dual.nu, known)
        if not np.isfinite(patterns.value).all():
            return
        tree = _AggregatedSearch(context, patterns, allowance, dual.constant)
        before = search.upper - search.lower
        tree.run()
        supports = [patterns.best_support(k, pattern) for k, pattern in enumerate(tree.blocking)]
        if not supports or None in supports:
            return
        # The fixed nu is at fault, and not the aggregation.
        if search.problem.lam and search.upper - search.lower > before / 2:
            return
        search.offer(np.array([np.isin(np.arange(subproblems[0].p), support or ()) for support in supports]))
        wanted = {j for support in supports for j in support or ()}


def _allowance(context: SolveContext) -> float:
    """Pricing rounds enumerate every support, unless the compiled tree suits the tasks."""
    K, subproblem = len(context.subproblems), context.subproblems[0]
    enumeration = max(LEAST_ALLOWANCE, K * subset_count(subproblem.p, subproblem.s))
    dives = max(DIVES_ALLOWANCE, DIVES_A_CUBE * K * subproblem.p**3)
    return min(enumeration, dives) if context.policy.dives(subproblem, subproblem.root) else enumeration


@dataclass(eq=False)
class _AggregatedSearch:
    """Chooses a pattern for each task. ``blocking`` is the best choice found that no refinement lifts to the cutoff."""

    context: SolveContext
    patterns: AggregatedColumns
    allowance: float
    constant: LowerBound  # what nu adds to every bound

    def __post_init__(self) -> None:
        self.search, self.policy = self.context.search, self.context.policy
        self.blocking: Array = np.empty(0, dtype=int)
        # A little under the blocking solution's value, which no bound from these patterns can pass.
        self.upper_bound = math.inf
        self.nodes = self.rounds = 0
        self._open: NodeQueue[tuple[Array, Dual]] = NodeQueue(self.context.max_bytes)

    def run(self) -> None:
        zero = np.zeros((len(self.patterns.value), int(self.patterns.indices.max()) + 1))
        self._open.push(NO_BOUND, (self.patterns.members(), dual_point(self.search.problem, zero, zero)), 0)
        while self._open and not self._stopped():
            self.nodes += 1
            self.context.count_nodes(1)
            bound, (members, dual) = self._open.pop()
            self._open.prune(self._solve(bound, members, dual))
            self.context.report(self._open.bound)

    def _stopped(self) -> bool:
        too_deep = self.search.problem.lam > 0 and self.nodes > MAX_NODES
        return self.search.done or too_deep or self.policy.spent > self.allowance

    def _solve(self, bound: LowerBound, members: Array, dual: Dual) -> LowerBound:
        """Refine a node, whose ``members`` are k P + pattern, and branch. Returns a bound on all not passed on."""
        patterns, P = self.patterns, len(self.patterns.indices)
        while bound < self._cutoff() and not self._stopped():
            if (left := self._undominated(members)) is None:
                return INFEASIBLE
            members, pattern = left, left % P
            pool = ColumnPool(members // P, patterns.indices[pattern], patterns.value.ravel()[members])
            dual_value, marginals = self._ascend(pool, members, dual)
            bound, dual = max(bound, sum_down(dual_value.bound, self.constant)), dual_value.dual
            self.context.report(min(bound, self._open.bound))
            if bound >= self._cutoff():
                break
            branching = branch(pool, dual_value, marginals, self._cutoff() - self.constant)
            self._open.prune(sum_down(branching.dropped, self.constant))
            if self._refine(pool, dual_value, pattern, branching.useful) or self._stopped():
                members = members[branching.useful]
                continue
            value = self._examine(pool, dual_value, pattern)
            for keep in branching.children:
                self.context.leave_root()
                self._open.push(bound, (members[keep], dual), 8 * int(keep.sum()) + 2 * dual.prices.nbytes)
            return INFEASIBLE if branching.children else value
        return bound

    def _ascend(self, pool: ColumnPool, members: Array, dual: Dual) -> tuple[DualValue, Array]:
        target = min(target_bound(self.search), self.upper_bound) if self.nodes > 1 else self.search.upper
        if not self.rounds:  # nothing is known yet that prices could work on
            target = -math.inf
        sweeps = min(max(LEVEL_INDICES // pool.indices.size, FEWEST_SWEEPS), SWEEPS_A_LEVEL)
        dual_value, marginals = dual_ascent(self.search, pool, dual, target - self.constant, sweeps=sweeps)
        log_dual_value(pool, dual_value, partial(self.patterns.node_among, members), self.policy.box, self.constant)
        self.rounds += 1
        self.policy.spent += ASCENT_WORK * pool.indices.size
        return dual_value, marginals

    def _cutoff(self) -> float:
        return min(cutoff_of(self.search), self.upper_bound)

    def _refine(self, pool: ColumnPool, dual_value: DualValue, pattern: Array, useful: Array) -> bool:
        """Work on each task's lowest patterns, for about as long as an ascent takes. False if none can be raised."""
        patterns, near, worked = self.patterns, NEAR * capped_delta(self.search), set()

        def steps_of(k: int) -> JobSequence:
            rows = np.flatnonzero(useful[pool.rows_of(k)]) + pool.starts[k]
            own, paid = pattern[rows], dual_value.priced[rows] - pool.value[rows]
            steps = STEPS_A_ROUND + len(rows) // STEP_ROWS
            while steps and not self._stopped():
                priced = patterns.value[k, own] + paid
                open_ = np.where(patterns.final[k, own], np.inf, priced)
                if not open_.min() <= priced.min() + near:
                    break
                if (yield from patterns.refine(k, own[open_.argmin()])):
                    steps -= 1
                    worked.add(k)
                    self.search.give_turn()

        run_sequences(map(steps_of, range(len(dual_value.minima))))
        return bool(worked)

    def _undominated(self, members: Array) -> Array | None:
        """None if that leaves a task with no pattern."""
        K, P = self.patterns.value.shape
        parts = np.split(members, np.searchsorted(members, P * np.arange(1, K)))
        parts = [part[~self.patterns.dominated(k, part % P)] for k, part in enumerate(parts)]
        return np.concatenate(parts) if all(map(len, parts)) else None

    def _examine(self, pool: ColumnPool, dual_value: DualValue, pattern: Array) -> LowerBound:
        """Bound the solutions with each task's lowest pattern, and keep them as the incumbent or the blocking solution
        if low.
        """
        search, patterns, rows = self.search, self.patterns, pool.lowest_rows(dual_value.priced)
        if not patterns.others[pattern[rows]].any():
            features = np.arange(search.problem.shape[1])
            support = np.array([np.isin(features, patterns.features(i)) for i in pattern[rows]])
            search.offer(support)
            return support_bound(search.problem, support)
        counts = np.bincount(pool.indices[rows].ravel(), minlength=dual_value.dual.prices.shape[1])[:-1]
        zbar = search.problem.delta * heterogeneity(counts, len(rows)).sum()
        value = round_down(pool.value[rows].sum() + zbar + self.constant, pool.value[rows], zbar, self.constant)
        if value < self._cutoff():
            self.blocking, self.upper_bound = pattern[rows], value - SETTLE_FOR * (search.upper - value)
        return value
