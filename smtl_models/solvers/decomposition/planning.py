"""Prices under which the trees can finish.

When a task's supports are too many to enumerate, a cell is closed by its bound, which is far below its true value.
Prices that suit only the true values may then leave cells that nothing can close. So each task's supports are first
split on the features of its best one, and prices are fitted to those cells' bounds as well.
"""

from dataclasses import replace

import numpy as np

from smtl_models.core.validate import Array
from smtl_models.solvers.decomposition.block import Block
from smtl_models.solvers.decomposition.cell import Cell, reduce
from smtl_models.solvers.decomposition.columns import Pool
from smtl_models.solvers.decomposition.dual import Dual, Valuation, ascend, valuation
from smtl_models.solvers.decomposition.tree import Strategy, strongest_feature
from smtl_models.solvers.search import Search

MAX_CELLS = 300  # for one task
BLENDS = (0.0, 0.1, 0.25, 0.5, 0.75)


def partition(
    search: Search, block: Block, root: Cell, nu: Array, best: Array, value: float, strategy: Strategy
) -> list[tuple[Cell, float]]:
    """Cells that cover ``root``, with bounds on their values without prices.

    ``best`` is the task's best support and ``value`` its value. A cell is split on those features until its bound is
    safely above that.
    """
    favoured, free = best[best < block.p], np.zeros(block.p + 1)
    waiting, cells = [(root, -np.inf)], []
    while waiting:
        cell, bound = waiting.pop(0)
        if cell.picks > 1 and len(cells) + len(waiting) < MAX_CELLS and search.remaining:
            reduced, goal = reduce(block, cell.held, nu), value + search.problem.delta * (1 + cell.picks / 2)
            if _lacks(cell, favoured):
                bound = max(bound, strategy.bound(cell, reduced, free, goal, np.inf))
            if bound < goal and cell.free[favoured].any():
                waiting += [(child, bound) for child in cell.split(strongest_feature(cell, reduced, free, favoured))]
                continue
        cells.append((cell, bound))
    return cells


def _lacks(cell: Cell, features: Array) -> bool:
    """Whether the cell rules out one of the features. If not, it holds the best support and no bound can close it."""
    return any(j not in cell.held and not cell.free[j] for j in features)


def planned_prices(
    search: Search, pool: Pool, fine: Valuation, cells: list[list[tuple[Cell, float]]], goal: float
) -> Valuation:
    """Prices fitted to the cells' bounds, moved towards those of ``fine`` as far as the pool's own bound needs.

    The features outside the tasks' best supports are treated as alike: s stand-ins take their place, and all of them
    get the stand-ins' mean price. Averages of valid prices are valid.
    """
    problem, (K, p), s = search.problem, search.problem.shape, pool.slots.shape[1]
    named = np.union1d(np.flatnonzero(search.best.support.any(axis=0)), pool.best(fine.priced))
    named = named[named < p]
    size = len(named)
    code = np.full(p + 1, size)  # `size` marks a stand-in, and size + s an empty slot
    code[named], code[p] = np.arange(size), size + s
    tasks, slots, values = [pool.task], [code[pool.slots]], [fine.priced - pool.prices(fine.dual.prices)]
    for k, own in enumerate(cells):
        for cell, bound in own:
            if cell.picks > 1 and bound > -np.inf:
                for picks in (1, cell.picks):
                    tasks.append(np.array([k]))
                    slots.append(
                        np.array([[*code[list(cell.held)], *[size] * picks, *[size + s] * (cell.picks - picks)]])
                    )
                    values.append(np.array([bound]))
    coarse = _with_stand_ins(np.concatenate(tasks), np.concatenate(slots), np.concatenate(values), size)
    zero = np.zeros((K, size + s + 1))
    fitted = ascend(search, coarse, Dual(zero, zero), search.upper - fine.dual.constant(problem))[0].dual.prices
    fitted[:, size] = fitted[:, size : size + s].mean(axis=1)
    prices = fitted[:, code]
    for blend in BLENDS:
        mixed = valuation(problem, pool, replace(fine.dual, prices=(1 - blend) * prices + blend * fine.dual.prices))
        if mixed.bound >= fine.bound - abs(goal - fine.bound):
            return mixed
    return fine


def _with_stand_ins(task: Array, slots: Array, value: Array, size: int) -> Pool:
    """The best support of each pattern, in s copies that take the stand-ins in rotation."""
    s, order = slots.shape[1], np.argsort(value, kind="stable")
    patterns, first = np.unique(np.column_stack([task, np.sort(slots, axis=1)])[order], axis=0, return_index=True)
    slots = np.repeat(patterns[:, 1:], s, axis=0)
    turn = (np.arange(len(slots))[:, None] + np.arange(s)) % s
    slots = np.where(slots == size, size + turn, slots).astype(np.int32)
    return Pool(np.repeat(patterns[:, 0], s), slots, np.repeat(value[order][first], s))
