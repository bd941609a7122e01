"""Outer approximation inside one tree: branch and bound over patterns, tightening those that the bound rests on."""

from __future__ import annotations

import math

import numpy as np

from smtl_models.core.objective import heterogeneity
from smtl_models.core.validate import Array
from smtl_models.solvers.decomposition.block import Block
from smtl_models.solvers.decomposition.branching import divide
from smtl_models.solvers.decomposition.columns import Pool
from smtl_models.solvers.decomposition.dual import Dual, Valuation, ascend, first_dual
from smtl_models.solvers.decomposition.frontier import Frontier
from smtl_models.solvers.decomposition.goal import aim, enough
from smtl_models.solvers.decomposition.patterns import MAX_NAMED, CellKey, Knowledge, Patterns, pattern_count
from smtl_models.solvers.decomposition.strategy import Strategy
from smtl_models.solvers.search import Search

MAX_PATTERNS = 1_500_000  # of all tasks together
TIGHTENED_A_ROUND = 4  # patterns of each task
LOOKED_AT = 40  # of each task's lowest patterns, to find those
NEAR = 0.25  # times delta: patterns this close to a task's minimum are worth tightening
SETTLE_FOR = 0.1  # of the gap that a pattern which cannot be tightened leaves open
MAX_NODES = 3000  # with Bbar, whose linear terms stay fixed here
DEBUG = False


def approximate(search: Search, blocks: list[Block], strategy: Strategy, assumed: float | None, max_bytes: int) -> None:
    """Name the incumbent's features and solve the master. If unnamed ones keep the gap open, name those and repeat.

    Returns with the gap open if the patterns become too many, or if the cells' bounds are too weak for naming to help.
    """
    K, s, dual = len(blocks), blocks[0].s, first_dual(search)
    known: dict[CellKey, Knowledge] = {}
    named: set[int] = set()
    wanted = set(np.flatnonzero(search.best.support.any(axis=0)).tolist())
    while not (search.done or wanted <= named):
        named |= wanted
        if len(named) > MAX_NAMED or K * pattern_count(len(named), s) > MAX_PATTERNS:
            return
        patterns = Patterns(search, blocks, strategy, np.array(sorted(named)), dual.nu, known)
        if not np.isfinite(patterns.value).all():
            return
        master = _Master(search, patterns, dual.constant(search.problem), assumed)
        master.run(max_bytes)
        supports = [patterns.best_support(k, pattern) for k, pattern in enumerate(master.obstacle)]
        if DEBUG:
            print(
                f"master t={search.remaining:.2f} U={search.upper:.5f} L={search.lower:.5f} nodes={master.nodes} rounds={master.rounds} cells={len(known)} named={len(named)}",
                supports,
            )
        if not supports or None in supports:
            return
        search.offer(np.array([np.isin(np.arange(blocks[0].p), support or ()) for support in supports]))
        wanted = {j for support in supports for j in support or ()}


class _Master:
    """Chooses a pattern for each task. ``obstacle`` is the best choice found that no tightening could lift to the goal."""

    def __init__(self, search: Search, patterns: Patterns, constant: float, assumed: float | None) -> None:
        self.search, self.patterns, self.constant, self.assumed = search, patterns, constant, assumed
        self.obstacle: Array = np.empty(0, dtype=int)
        self.ceiling = math.inf  # the obstacle's value, less a little: no bound from these patterns can get far above
        self.nodes = self.rounds = 0

    def run(self, max_bytes: int) -> None:
        search, (K, P) = self.search, self.patterns.value.shape
        zero = np.zeros((K, int(self.patterns.slots.max()) + 1))
        nodes: Frontier[tuple[Array, Dual]] = Frontier(max_bytes)
        nodes.push(-math.inf, (np.arange(K * P), Dual(zero, zero)), 0)
        closed = math.inf
        while nodes and not search.done and not (search.problem.lam and self.nodes > MAX_NODES):
            self.nodes += 1
            bound, (members, dual) = nodes.pop()
            while bound < self._goal() and search.remaining:
                pool = Pool(members // P, self.patterns.slots[members % P], self.patterns.value.ravel()[members])
                target = min(aim(search), self.ceiling) - self.constant
                at, chances = ascend(search, pool, dual, target if self.nodes > 1 else search.upper - self.constant)
                bound, dual = max(bound, at.bound + self.constant), at.dual
                search.prove(min(bound, nodes.bound, closed), self.assumed)
                self.rounds += 1
                if bound >= self._goal():
                    break
                division = divide(pool, at, chances, self._goal() - self.constant)
                closed = min(closed, division.dropped + self.constant)
                if self._tighten(pool, at, members % P, division.useful):
                    members = members[division.useful]
                    continue
                value = self._examine(pool, at, members % P)
                for keep in division.sides:
                    nodes.push(bound, (members[keep], dual), 8 * int(keep.sum()) + 2 * zero.nbytes)
                bound = math.inf if division.sides else value
                break
            closed = min(closed, bound)
            search.prove(min(nodes.bound, closed), self.assumed)

    def _goal(self) -> float:
        return min(enough(self.search), self.ceiling)

    def _tighten(self, pool: Pool, at: Valuation, pattern: Array, useful: Array) -> bool:
        """Work on each task's lowest patterns. False if none of them can be raised."""
        near, worked = NEAR * self.search.problem.delta, False
        for k, least in enumerate(at.minima):
            rows = np.flatnonzero((at.priced[pool.of(k)] <= least + near) & useful[pool.of(k)]) + pool.bounds[k]
            steps = 0
            for n in rows[np.argsort(at.priced[rows], kind="stable")[:LOOKED_AT]]:
                if (
                    steps < TIGHTENED_A_ROUND
                    and self.patterns.value[k, pattern[n]] == pool.value[n]
                    and self.search.remaining
                ):
                    steps += self.patterns.tighten(k, pattern[n])
            worked |= steps > 0
        return worked

    def _examine(self, pool: Pool, at: Valuation, pattern: Array) -> float:
        """A bound on the solutions with each task's lowest pattern. They become the incumbent or the obstacle if low."""
        search, patterns, rows = self.search, self.patterns, pool.lowest(at.priced)
        if not patterns.others[pattern[rows]].any():
            features = np.arange(search.problem.shape[1])
            return search.offer(np.array([np.isin(features, patterns.features(i)) for i in pattern[rows]])).objective
        counts = np.bincount(pool.slots[rows].ravel(), minlength=at.dual.prices.shape[1])[:-1]
        value = (
            float(pool.value[rows].sum() + search.problem.delta * heterogeneity(counts, len(rows)).sum())
            + self.constant
        )
        if value < self._goal():
            self.obstacle, self.ceiling = pattern[rows], value - SETTLE_FOR * (search.upper - value)
        return value
