"""Supports a swap or two from each task's best. They are cheap to find, keep the prices sensible, and prove nothing."""

from functools import partial
from itertools import combinations

import numpy as np

from smtl_models.core.clock import overdue
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.master.columns import Pool, extended
from smtl_models.solvers.branch_and_price.master.lagrangian import Valuation
from smtl_models.solvers.branch_and_price.node import Cell
from smtl_models.solvers.branch_and_price.subproblem.best_columns import Collector, Priced
from smtl_models.solvers.branch_and_price.subproblem.enumeration import supports_under
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Block
from smtl_models.solvers.branch_and_price.subproblem.projection import project_out

BEST_SWAPS = 200  # kept for each task, beside the best for each feature that leaves,
ENTERING = 120  # and for each of this many that enter
BEST_PAIRS = 200
MAX_PAIR_SWAPS = 5_000_000  # supports two swaps away are tried only if a task has at most this many


def with_neighbours(
    blocks: list[Block], roots: list[Cell], pool: Pool, valued: Valuation, keep: int, pairs_within: float | None = None
) -> Pool:
    """The best ``keep`` supports that each task has, and the neighbours of the first.

    A task that knows no support with a feature, or none without, would accept any price on it. Supports two swaps
    away cost far more to find, and are added only if their excess is under ``pairs_within``.
    """
    found = []
    for k, best in enumerate(pool.lowest_slots(valued.priced)):
        block, price, nu = blocks[k], valued.dual.prices[k], valued.dual.nu[k : k + 1]
        found.append(best[None] if overdue() else _swaps(block, roots[k], best, price, nu))
        if pairs_within is not None and (block.s * block.p / 2) ** 2 <= MAX_PAIR_SWAPS:
            sink = Collector(block, Priced(price, nu), valued.minima[k] + pairs_within, BEST_PAIRS)
            found[k] = np.concatenate([found[k], _pair_swaps(block, roots[k], best, price, nu, sink)])
    return extended(blocks, pool, valued.priced, found, keep)


def _pair_swaps(block: Block, root: Cell, slots: Array, price: Array, nu: Array, sink: Collector) -> Array:
    """What the sink keeps of the supports within ``root`` that have all but two features of this one."""
    loose = [int(j) for j in slots if j < block.p and root.free[j]]
    for kept in combinations(loose, max(0, min(len(loose), root.picks - 2))):
        if overdue():
            break
        free = root.free.copy()
        free[list(kept)] = False
        cell = Cell((*root.held, *kept), free, min(2, root.picks - len(kept)))
        for passed in supports_under(cell, project_out(block, cell.held, nu), price, partial(getattr, sink, "cut")):
            sink.add(passed)
    return sink.kept.slots


def _swaps(block: Block, root: Cell, slots: Array, price: Array, nu: Array) -> Array:
    """Slots (N, s). Filling an empty slot, or emptying a full one, counts as a swap."""
    p, entering = block.p, np.setdiff1d(np.flatnonzero(root.free), slots)
    places = np.flatnonzero(np.append(root.free, False)[slots]).tolist()
    places += [len(slots) - 1] if len(places) < root.picks else []
    values = np.empty((len(places), len(entering) + 1))
    for row, place in zip(values, places, strict=True):
        held = [j for j in np.delete(slots, place).tolist() if j < p]
        reduced = project_out(block, tuple(held), nu)
        row[:] = reduced.value + price[held].sum() + np.append(price[entering] - reduced.gains(entering), 0.0)
    if not places:
        return slots[None]
    kept = np.zeros(values.shape, dtype=bool)
    kept.flat[np.argsort(values, axis=None)[:BEST_SWAPS]] = True
    kept[np.arange(len(places)), values.argmin(axis=1)] = kept[:, -1] = True
    columns = np.argsort(values.min(axis=0))[:ENTERING]
    kept[values[:, columns].argmin(axis=0), columns] = True
    rows, columns = np.nonzero(kept)
    swapped = np.tile(slots, (len(rows), 1))
    swapped[np.arange(len(rows)), np.array(places)[rows]] = np.append(entering, p)[columns]
    return np.sort(swapped, axis=1)
