"""Outer approximation inside one tree: branch and bound over patterns, tightening those that the bound rests on."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from smtl_models.core.objective import heterogeneity
from smtl_models.core.refit import support_floor
from smtl_models.core.rounding import NO_FLOOR, NOTHING_LEFT, Floor, added, lowered
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.context import Attempt
from smtl_models.solvers.branch_and_price.cutoff import aim, enough, useful_delta
from smtl_models.solvers.branch_and_price.master.aggregation import (
    MAX_NAMED,
    CellKey,
    CellProgress,
    Patterns,
    pattern_count,
)
from smtl_models.solvers.branch_and_price.master.branching import divide
from smtl_models.solvers.branch_and_price.master.columns import Pool
from smtl_models.solvers.branch_and_price.master.dual_ascent import SWEEPS_A_LEVEL, ascend
from smtl_models.solvers.branch_and_price.master.lagrangian import (
    Dual,
    Valuation,
    dual_point,
    first_dual,
    state_valuation,
)
from smtl_models.solvers.branch_and_price.node import subset_count
from smtl_models.solvers.branch_and_price.node_queue import Frontier
from smtl_models.solvers.branch_and_price.subproblem.job_sequences import Chain, run_chains

MAX_PATTERNS = 3_000_000  # of all tasks together
STEPS_A_ROUND = 6  # of tightening for each task between two ascents,
STEP_ROWS = 400  # and one more for this many of its patterns
NEAR = 0.25  # times delta: patterns this close to a task's minimum are worth tightening
SETTLE_FOR = 0.1  # of the gap that a pattern which cannot be tightened leaves open
LEAST_ALLOWANCE = 1e9  # of work
DIVES_ALLOWANCE, DIVES_A_CUBE = 4e8, 2  # about what scans by dives take: at least, and for each of K p^3
ASCENT_WORK = 100  # for each slot of each pattern
LEVEL_SLOTS, FEWEST_SWEEPS = 1_000_000, 2  # many patterns are mostly loose ones, which rough prices will do for
MAX_NODES = 3000  # with Bbar, whose linear terms stay fixed here


def search_patterns(attempt: Attempt) -> None:
    """Name the incumbent's features and search the patterns. If unnamed ones keep the gap open, name those and repeat.

    Returns with the gap open if the patterns become too many, if the cells' bounds are too weak for naming to help, or
    once it has done about as much work as the scans would.
    """
    search, blocks, policy = attempt.search, attempt.blocks, attempt.policy
    K, s, dual = len(blocks), blocks[0].s, first_dual(search)
    policy.spent, allowance = 0.0, _allowance(attempt)
    known: dict[CellKey, CellProgress] = {}
    named: set[int] = set()
    wanted = set(np.flatnonzero(search.best.support.any(axis=0)).tolist())
    while not (search.done or wanted <= named or policy.spent > allowance):
        named |= wanted | set(np.flatnonzero(search.best.support.any(axis=0)).tolist())  # it may be new
        if len(named) > MAX_NAMED or K * pattern_count(len(named), s) > MAX_PATTERNS:
            return
        patterns = Patterns(search, blocks, policy, np.array(sorted(named)), dual.nu, known)
        if not np.isfinite(patterns.value).all():
            return
        tree = _PatternTree(attempt, patterns, allowance, dual.constant)
        before = search.upper - search.lower
        tree.run()
        supports = [patterns.best_support(k, pattern) for k, pattern in enumerate(tree.obstacle)]
        if not supports or None in supports:
            return
        if search.problem.lam and search.upper - search.lower > before / 2:  # the fixed nu, not naming, is at fault
            return
        search.offer(np.array([np.isin(np.arange(blocks[0].p), support or ()) for support in supports]))
        wanted = {j for support in supports for j in support or ()}


def _allowance(attempt: Attempt) -> float:
    """Scans enumerate every support, unless the compiled tree suits the tasks."""
    K, block = len(attempt.blocks), attempt.blocks[0]
    enumeration = max(LEAST_ALLOWANCE, K * subset_count(block.p, block.s))
    dives = max(DIVES_ALLOWANCE, DIVES_A_CUBE * K * block.p**3)
    return min(enumeration, dives) if attempt.policy.dives(block, block.root) else enumeration


@dataclass(eq=False)
class _PatternTree:
    """Chooses a pattern for each task. ``obstacle`` is the best choice found that no tightening lifts to the goal."""

    attempt: Attempt
    patterns: Patterns
    allowance: float
    constant: Floor  # what nu adds to every bound

    def __post_init__(self) -> None:
        self.search, self.policy = self.attempt.search, self.attempt.policy
        self.obstacle: Array = np.empty(0, dtype=int)
        self.ceiling = math.inf  # a little under the obstacle's value, which no bound from these patterns can pass
        self.nodes = self.rounds = 0
        self._open: Frontier[tuple[Array, Dual]] = Frontier(self.attempt.max_bytes)

    def run(self) -> None:
        zero = np.zeros((len(self.patterns.value), int(self.patterns.slots.max()) + 1))
        self._open.push(NO_FLOOR, (self.patterns.members(), dual_point(self.search.problem, zero, zero)), 0)
        while self._open and not self._stopped():
            self.nodes += 1
            self.attempt.count_nodes(1)
            floor, (members, dual) = self._open.pop()
            self._open.close(self._solve(floor, members, dual))
            self.attempt.report(self._open.floor)

    def _stopped(self) -> bool:
        too_deep = self.search.problem.lam > 0 and self.nodes > MAX_NODES
        return self.search.done or too_deep or self.policy.spent > self.allowance

    def _solve(self, floor: Floor, members: Array, dual: Dual) -> Floor:
        """Tighten a node, whose ``members`` are k P + pattern, and branch. Returns a bound on all not passed on."""
        patterns, P = self.patterns, len(self.patterns.slots)
        while floor < self._goal() and not self._stopped():
            if (left := self._undominated(members)) is None:
                return NOTHING_LEFT
            members, pattern = left, left % P
            pool = Pool(members // P, patterns.slots[pattern], patterns.value.ravel()[members])
            valued, chances = self._ascend(pool, members, dual)
            floor, dual = max(floor, added(valued.floor, self.constant)), valued.dual
            self.attempt.report(min(floor, self._open.floor))
            if floor >= self._goal():
                break
            division = divide(pool, valued, chances, self._goal() - self.constant)
            self._open.close(added(division.dropped, self.constant))
            if self._tighten(pool, valued, pattern, division.useful) or self._stopped():
                members = members[division.useful]
                continue
            value = self._examine(pool, valued, pattern)
            for keep in division.sides:
                self.attempt.leave_root()
                self._open.push(floor, (members[keep], dual), 8 * int(keep.sum()) + 2 * dual.prices.nbytes)
            return NOTHING_LEFT if division.sides else value
        return floor

    def _ascend(self, pool: Pool, members: Array, dual: Dual) -> tuple[Valuation, Array]:
        target = min(aim(self.search), self.ceiling) if self.nodes > 1 else self.search.upper
        if not self.rounds:  # nothing is known yet that prices could work on
            target = -math.inf
        sweeps = min(max(LEVEL_SLOTS // pool.slots.size, FEWEST_SWEEPS), SWEEPS_A_LEVEL)
        valued, chances = ascend(self.search, pool, dual, target - self.constant, sweeps=sweeps)
        state_valuation(pool, valued, partial(self.patterns.cell_among, members), self.policy.box, self.constant)
        self.rounds += 1
        self.policy.spent += ASCENT_WORK * pool.slots.size
        return valued, chances

    def _goal(self) -> float:
        return min(enough(self.search), self.ceiling)

    def _tighten(self, pool: Pool, valued: Valuation, pattern: Array, useful: Array) -> bool:
        """Work on each task's lowest patterns, for about as long as an ascent takes. False if none can be raised."""
        patterns, near, worked = self.patterns, NEAR * useful_delta(self.search), set()

        def steps_of(k: int) -> Chain:
            rows = np.flatnonzero(useful[pool.rows_of(k)]) + pool.starts[k]
            own, paid = pattern[rows], valued.priced[rows] - pool.value[rows]
            steps = STEPS_A_ROUND + len(rows) // STEP_ROWS
            while steps and not self._stopped():
                priced = patterns.value[k, own] + paid
                open_ = np.where(patterns.final[k, own], np.inf, priced)
                if not open_.min() <= priced.min() + near:
                    break
                if (yield from patterns.tighten(k, own[open_.argmin()])):
                    steps -= 1
                    worked.add(k)
                    self.search.give_turn()

        run_chains(map(steps_of, range(len(valued.minima))))
        return bool(worked)

    def _undominated(self, members: Array) -> Array | None:
        """None if that leaves a task with no pattern."""
        K, P = self.patterns.value.shape
        parts = np.split(members, np.searchsorted(members, P * np.arange(1, K)))
        parts = [part[~self.patterns.dominated(k, part % P)] for k, part in enumerate(parts)]
        return np.concatenate(parts) if all(map(len, parts)) else None

    def _examine(self, pool: Pool, valued: Valuation, pattern: Array) -> Floor:
        """Bound the solutions with each task's lowest pattern, and keep them as incumbent or obstacle if low."""
        search, patterns, rows = self.search, self.patterns, pool.lowest_rows(valued.priced)
        if not patterns.others[pattern[rows]].any():
            features = np.arange(search.problem.shape[1])
            support = np.array([np.isin(features, patterns.features(i)) for i in pattern[rows]])
            search.offer(support)
            return support_floor(search.problem, support)
        counts = np.bincount(pool.slots[rows].ravel(), minlength=valued.dual.prices.shape[1])[:-1]
        zbar = search.problem.delta * heterogeneity(counts, len(rows)).sum()
        value = lowered(pool.value[rows].sum() + zbar + self.constant, pool.value[rows], zbar, self.constant)
        if value < self._goal():
            self.obstacle, self.ceiling = pattern[rows], value - SETTLE_FOR * (search.upper - value)
        return value
