"""The pricing step: search every task for supports that the pool lacks, and bound all that it leaves out."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from smtl_models.core.rounding import NO_FLOOR, Floor, added
from smtl_models.core.validate import Array
from smtl_models.solvers.decomposition.block import Block
from smtl_models.solvers.decomposition.cell import Cell, reduce
from smtl_models.solvers.decomposition.columns import Collector, Pool, make_pool
from smtl_models.solvers.decomposition.dual import Valuation
from smtl_models.solvers.decomposition.enumeration import candidates
from smtl_models.solvers.decomposition.goal import aim, useful_delta
from smtl_models.solvers.decomposition.strategy import Strategy
from smtl_models.solvers.decomposition.tree import Tree
from smtl_models.solvers.search import Search

SPARE_DELTAS = 2.0  # supports are kept this far, plus SPARE_SHARE of the objective, beyond the bound that is needed
SPARE_SHARE = 0.01
NEIGHBOURS = 400  # kept for each task in one round
MAX_PAIR_SWAPS = 5_000_000  # supports two swaps away are tried if a task has at most this many


@dataclass(frozen=True)
class Scan:
    """``floor`` holds for every solution; ``rest`` for those that use a support outside ``pool``."""

    pool: Pool
    floor: Floor
    rest: Floor


def scan(
    search: Search,
    blocks: list[Block],
    roots: list[Cell],
    pool: Pool,
    at: Valuation,
    strategy: Strategy,
    limit: int,
    max_bytes: int,
    report: Callable[[Floor], None],
) -> Scan:
    """Search each task's root cell at the prices of ``at``, keeping up to ``limit`` supports a task.

    A solution exceeds the bound by at least its supports' excess over their tasks' minima. So if the pool's bound
    is short of the aim, every support within that distance must be found; if it is above, the tasks share the slack.
    """
    K, best = len(blocks), pool.best(at.priced)
    short = aim(search) - at.floor
    sinks, trees = _collectors(search, blocks, at, limit), []
    for k, (block, sink) in enumerate(zip(blocks, sinks, strict=True)):
        price, nu, goal = at.dual.prices[k], at.dual.nu[k : k + 1], at.minima[k] + (short if short > 0 else short / K)
        trees.append(Tree(block, roots[k], price, nu, sink, goal, best[k], strategy, max_bytes // K))
    shortfall = np.array([tree.shortfall for tree in trees])
    minima = np.minimum(at.minima, [tree.floor for tree in trees])
    while shortfall.max() > 0 and search.remaining:
        k = int(shortfall.argmax())
        trees[k].step(lambda: not search.remaining)
        shortfall[k], minima[k] = trees[k].shortfall, min(at.minima[k], trees[k].floor, sinks[k].least)
        report(at.dual.floor(minima))
    floor = at.dual.floor(minima)
    if not search.remaining:
        return Scan(pool, floor, floor)
    pool = _extended(blocks, pool, at, sinks, limit)
    if floor == NO_FLOOR:
        return Scan(pool, floor, floor)
    return Scan(pool, floor, added(floor, Floor(np.min([tree.floor for tree in trees] - minima))))


def with_neighbours(search: Search, blocks: list[Block], roots: list[Cell], pool: Pool, at: Valuation) -> Pool:
    """The pool with the best supports one or two swaps from each task's best. It is cheap, and proves nothing."""
    sinks = _collectors(search, blocks, at, NEIGHBOURS)
    for k, (block, root, best, sink) in enumerate(zip(blocks, roots, pool.best(at.priced), sinks, strict=True)):
        loose = [int(j) for j in best if j < block.p and root.free[j]]
        swaps = 2 if (block.s * block.p / 2) ** 2 <= MAX_PAIR_SWAPS else 1
        for kept in itertools.combinations(loose, max(0, min(len(loose), root.picks - swaps))):
            if not search.remaining:
                return pool
            free = root.free.copy()
            free[list(kept)] = False
            cell = Cell((*root.held, *kept), free, min(swaps, root.picks - len(kept)))
            reduced = reduce(block, cell.held, at.dual.nu[k : k + 1])
            for slots in candidates(cell, reduced, at.dual.prices[k], lambda sink=sink: sink.cut):  # type: ignore[misc]
                sink.add(slots)
    return _extended(blocks, pool, at, sinks, len(pool.task))


def _collectors(search: Search, blocks: list[Block], at: Valuation, limit: int) -> list[Collector]:
    spare = max(search.upper - at.floor, 0.0) + SPARE_DELTAS * useful_delta(search) + SPARE_SHARE * search.upper
    return [
        Collector(block, at.dual.prices[k], at.dual.nu[k : k + 1], at.minima[k] + spare, limit)
        for k, block in enumerate(blocks)
    ]


def _extended(blocks: list[Block], pool: Pool, at: Valuation, sinks: list[Collector], keep: int) -> Pool:
    """What the collectors found, and the best ``keep`` supports that each task had."""
    supports: list[Array] = []
    for k, sink in enumerate(sinks):
        old = pool.slots[pool.of(k)][np.argsort(at.priced[pool.of(k)], kind="stable")[:keep]]
        supports.append(np.concatenate([old, sink.slots]))
    return make_pool(blocks, supports, pool.factors is not None)
