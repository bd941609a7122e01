"""The pricing step: search every task for supports that the pool lacks, and bound all that it leaves out."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from smtl_models.core.rounding import NO_FLOOR, Floor, added
from smtl_models.core.validate import Array
from smtl_models.solvers.decomposition.attempt import Attempt
from smtl_models.solvers.decomposition.cell import Cell
from smtl_models.solvers.decomposition.goal import aim, useful_delta
from smtl_models.solvers.decomposition.joint.pool import Pool, make_pool
from smtl_models.solvers.decomposition.joint.prices import Valuation
from smtl_models.solvers.decomposition.one_task.block import Block
from smtl_models.solvers.decomposition.one_task.collector import Collector, Priced
from smtl_models.solvers.decomposition.one_task.enumeration import supports_under
from smtl_models.solvers.decomposition.one_task.forest import search_trees
from smtl_models.solvers.decomposition.one_task.reduced import project_out
from smtl_models.solvers.decomposition.one_task.tree import Tree
from smtl_models.solvers.decomposition.one_task.unit import Terms
from smtl_models.solvers.search import Search

SPARE_DELTAS = 2.0  # supports are kept this far, plus SPARE_SHARE of the objective, beyond the bound that is needed
SPARE_SHARE = 0.01
NEIGHBOURS = 400  # kept for each task in one round
MAX_PAIR_SWAPS = 5_000_000  # supports two swaps away are tried if a task has at most this many


@dataclass(frozen=True)
class Scan:
    """``floor`` holds for every solution; ``outside`` for those that use a support outside ``pool``."""

    pool: Pool
    floor: Floor
    outside: Floor


def scan(
    attempt: Attempt, roots: list[Cell], pool: Pool, valued: Valuation, limit: int, report: Callable[[Floor], None]
) -> Scan:
    """Search each task's root cell at the prices of ``valued``, keeping up to ``limit`` supports a task."""
    search, blocks = attempt.search, attempt.blocks
    sinks = _collectors(search, blocks, valued, limit)
    trees = _trees(attempt, roots, pool.lowest_slots(valued.priced), valued, sinks)
    minima = np.minimum(valued.minima, [tree.floor for tree in trees])

    def progress(k: int, nodes: int) -> bool:
        attempt.count_nodes(nodes)
        minima[k] = min(valued.minima[k], trees[k].floor, sinks[k].least)
        report(valued.dual.floor(minima))
        return not search.closed

    search_trees(trees, search.deadline, progress)
    floor = valued.dual.floor(minima)
    if not search.remaining:
        return Scan(pool, floor, floor)
    pool = _extended(blocks, pool, valued, sinks, limit)
    if floor == NO_FLOOR:
        return Scan(pool, floor, floor)
    return Scan(pool, floor, added(floor, Floor(np.min([tree.floor for tree in trees] - minima))))


def with_neighbours(search: Search, blocks: list[Block], roots: list[Cell], pool: Pool, valued: Valuation) -> Pool:
    """The pool with the best supports one or two swaps from each task's best. It is cheap, and proves nothing."""
    sinks = _collectors(search, blocks, valued, NEIGHBOURS)
    for k, best in enumerate(pool.lowest_slots(valued.priced)):
        for cell in _neighbourhoods(blocks[k], roots[k], best):
            if not search.remaining:
                return pool
            reduced = project_out(blocks[k], cell.held, valued.dual.nu[k : k + 1])
            for slots in supports_under(cell, reduced, valued.dual.prices[k], partial(getattr, sinks[k], "cut")):
                sinks[k].add(slots)
    return _extended(blocks, pool, valued, sinks, len(pool.task))


def _neighbourhoods(block: Block, root: Cell, slots: Array) -> Iterator[Cell]:
    """The cells within ``root`` that keep all but one or two features of this support."""
    loose = [int(j) for j in slots if j < block.p and root.free[j]]
    swaps = 2 if (block.s * block.p / 2) ** 2 <= MAX_PAIR_SWAPS else 1
    for kept in itertools.combinations(loose, max(0, min(len(loose), root.picks - swaps))):
        free = root.free.copy()
        free[list(kept)] = False
        yield Cell((*root.held, *kept), free, min(swaps, root.picks - len(kept)))


def _trees(attempt: Attempt, roots: list[Cell], best: Array, valued: Valuation, sinks: list[Collector]) -> list[Tree]:
    """A tree for each task, with the goal at which its cells can be left unsearched.

    A solution exceeds the bound by at least its supports' excess over their tasks' minima. So if the pool's bound
    is short of the aim, every support within that distance must be found; if it is above, the tasks share the slack.
    """
    K, short, dual = len(roots), aim(attempt.search) - valued.floor, valued.dual
    goals, room = valued.minima + (short if short > 0 else short / K), attempt.max_bytes // K
    trees = []
    for k, (block, sink) in enumerate(zip(attempt.blocks, sinks, strict=True)):
        terms = Terms(dual.prices[k], dual.nu[k : k + 1], attempt.policy.box, sink.valuer, best[k][best[k] < block.p])
        trees.append(Tree((block,), roots[k], terms, sink, goals[k], attempt.policy, room))
    return trees


def _collectors(search: Search, blocks: list[Block], valued: Valuation, limit: int) -> list[Collector]:
    spare = max(search.upper - valued.floor, 0.0) + SPARE_DELTAS * useful_delta(search) + SPARE_SHARE * search.upper
    return [
        Collector(block, Priced(valued.dual.prices[k], valued.dual.nu[k : k + 1]), valued.minima[k] + spare, limit)
        for k, block in enumerate(blocks)
    ]


def _extended(blocks: list[Block], pool: Pool, valued: Valuation, sinks: list[Collector], keep: int) -> Pool:
    """What the collectors found, and the best ``keep`` supports that each task had."""
    supports: list[Array] = []
    for k, sink in enumerate(sinks):
        old = pool.slots[pool.rows_of(k)][np.argsort(valued.priced[pool.rows_of(k)], kind="stable")[:keep]]
        supports.append(np.concatenate([old, sink.kept.slots]))
    return make_pool(blocks, supports, pool.factors is not None)
