"""The pricing step: search every task for supports that the pool lacks, and bound all that it leaves out."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from smtl_models.core.rounding import NO_FLOOR, Floor, added
from smtl_models.solvers.branch_and_price.context import Attempt
from smtl_models.solvers.branch_and_price.cutoff import aim, catch_up, useful_delta
from smtl_models.solvers.branch_and_price.master.columns import Pool, extended
from smtl_models.solvers.branch_and_price.master.lagrangian import Valuation, state_pricing
from smtl_models.solvers.branch_and_price.node import Cell
from smtl_models.solvers.branch_and_price.subproblem.best_columns import Collector, Priced
from smtl_models.solvers.branch_and_price.subproblem.dispatch import search_trees
from smtl_models.solvers.branch_and_price.subproblem.node_job import Terms
from smtl_models.solvers.branch_and_price.subproblem.tree import Tree

Report = Callable[[Floor], None]

SPARE_DELTAS = 2.0  # supports are kept this far, plus SPARE_SHARE of the objective, beyond the bound that is needed
SPARE_SHARE = 0.01
PATIENCE, PATIENT_SHARE = 15.0, 0.4  # seconds, and of the time left, after which a scan lets postponed restarts run
FEW_KEPT = 16  # supports of each task, by a scan for the minima
NEAR = 2.0  # times a task's share of the gap: how far above its minimum that scan keeps any


@dataclass(frozen=True)
class Scan:
    """``floor`` holds for every solution; ``outside`` for those that use a support outside ``pool``."""

    pool: Pool
    floor: Floor
    outside: Floor


def scan(attempt: Attempt, roots: list[Cell], pool: Pool, valued: Valuation, limit: int, report: Report) -> Scan:
    """Complete the pool at the prices of ``valued``, keeping up to ``limit`` supports a task.

    A solution exceeds the bound by at least its supports' excess over their tasks' minima. So if the pool's bound
    is short of the aim, every support within that distance must be found; if it is above, the tasks share the slack.
    """
    search, short = attempt.search, aim(attempt.search) - valued.floor
    spare = max(search.upper - valued.floor, 0.0) + SPARE_DELTAS * useful_delta(search) + SPARE_SHARE * search.upper
    reach = _Reach(short if short > 0 else short / len(roots), spare, limit, limit)
    return _scan(attempt, roots, pool, valued, reach, report)


def scan_for_minima(
    attempt: Attempt, roots: list[Cell], pool: Pool, valued: Valuation, gap: float, report: Report, slack: float = 0.0
) -> Scan:
    """Find each task's few best supports, which is far cheaper. A wider ``gap`` keeps more of them.

    The floor may fall ``slack`` short of what the prices allow.
    """
    reach = _Reach(-slack / len(roots), NEAR * max(gap, 0.0) / len(roots), FEW_KEPT, len(pool.task))
    return _scan(attempt, roots, pool, valued, reach, report)


@dataclass(frozen=True)
class _Reach:
    """Above a task's least value in the pool, cells are left unsearched from ``goal`` and supports from ``cut``."""

    goal: float
    cut: float
    found: int  # supports kept for each task
    kept: int  # of those that it had


def _scan(attempt: Attempt, roots: list[Cell], pool: Pool, valued: Valuation, reach: _Reach, report: Report) -> Scan:
    search, blocks, dual = attempt.search, attempt.blocks, valued.dual
    sinks, trees, room = [], [], attempt.max_bytes // len(roots)
    for k, best in enumerate(pool.lowest_slots(valued.priced)):
        price, nu, least = dual.prices[k], dual.nu[k : k + 1], valued.minima[k]
        sinks.append(sink := Collector(blocks[k], Priced(price, nu), least + reach.cut, reach.found))
        terms = Terms(price, nu, attempt.policy.box, sink.valuer, best[best < blocks[k].p])
        trees.append(Tree((blocks[k],), roots[k], terms, sink, least + reach.goal, attempt.policy, room))
    minima = np.minimum(valued.minima, [tree.floor for tree in trees])

    patient_until = time.monotonic() + min(PATIENCE, PATIENT_SHARE * search.remaining)

    def progress(k: int, nodes: int) -> bool:
        attempt.count_nodes(nodes)
        if time.monotonic() > patient_until:
            catch_up(search)
        minima[k] = min(valued.minima[k], trees[k].floor, sinks[k].least)
        report(dual.floor(minima))
        return not search.closed

    search_trees(trees, search.deadline, progress)
    floor = dual.floor(minima)
    if search.done:
        return Scan(pool, floor, floor)
    pool = extended(blocks, pool, valued.priced, [sink.kept.slots for sink in sinks], reach.kept)
    if floor == NO_FLOOR:
        return Scan(pool, floor, floor)
    rest = np.array([tree.floor for tree in trees])
    state_pricing(blocks, roots, pool, dual, attempt.policy.box, rest)
    return Scan(pool, floor, added(floor, Floor(np.min(rest - minima))))
