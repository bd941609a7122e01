"""Prices under which the trees can finish.

When a task's supports are too many to enumerate, a cell is closed by its bound, which is below its true value. Prices
that suit only the true values may then leave cells that nothing can close. So each task's supports are first split
on the features of its best one, and prices are fitted to those cells' bounds as well as to the pool.
"""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from smtl_models.core.validate import Array
from smtl_models.solvers.decomposition.block import Block
from smtl_models.solvers.decomposition.cell import Cell, reduce
from smtl_models.solvers.decomposition.columns import Pool
from smtl_models.solvers.decomposition.dual import Dual, Valuation, ascend, valuation
from smtl_models.solvers.decomposition.goal import aim
from smtl_models.solvers.decomposition.strategy import Strategy
from smtl_models.solvers.decomposition.tree import strongest_feature
from smtl_models.solvers.search import Search

MAX_CELLS = 300  # for one task
MAX_ROUNDS = 20
TIGHTENED_A_ROUND = 3  # cells of each task
BLENDS = (0.0, 0.1, 0.25, 0.5, 0.75)


@dataclass(eq=False)
class _Part:
    cell: Cell
    bound: float  # on its values without prices
    untried: list[str]  # bounds that may raise that, cheapest first


class Plan:
    """A partition of every task's supports. Its bounds hold for the ``nu`` of the valuation it was made at."""

    def __init__(
        self, search: Search, blocks: list[Block], roots: list[Cell], pool: Pool, at: Valuation, strategy: Strategy
    ) -> None:
        self._search, self._blocks, self._strategy, self.nu = search, blocks, strategy, at.dual.nu
        best = pool.best(at.priced)
        self._values = at.minima - np.take_along_axis(at.dual.prices, best, axis=1).sum(axis=1)
        self._parts = [self._partition(k, root, best[k][best[k] < blocks[k].p]) for k, root in enumerate(roots)]

    @property
    def cells(self) -> list[list[tuple[Cell, float]]]:
        return [[(part.cell, part.bound) for part in parts] for parts in self._parts]

    def _partition(self, k: int, root: Cell, best: Array) -> list[_Part]:
        """Split on the best support's features. A cell that still holds that support is not worth bounding."""
        waiting, parts = deque([_Part(root, -np.inf if self.nu[k].any() else 0.0, [])]), []
        while waiting and len(parts) + len(waiting) < MAX_CELLS and self._search.remaining:
            part = waiting.popleft()
            cell = part.cell
            if cell.picks > 1 and cell.free[best].any():
                reduced = reduce(self._blocks[k], cell.held, self.nu[k : k + 1])
                feature = strongest_feature(cell, reduced, np.zeros(len(cell.free)), best)
                waiting += [_Part(child, part.bound, []) for child in cell.split(feature)]
                continue
            if cell.picks > 1 and cell.free.any():
                part.untried = [kind for kind, _ in self._strategy.costs(self._blocks[k], cell)]
                self._tighten(k, part)
            parts.append(part)
        for part in waiting:
            if part.cell.picks > 1 and part.cell.free.any():
                part.untried = [kind for kind, _ in self._strategy.costs(self._blocks[k], part.cell)]
        return parts + list(waiting)

    def _tighten(self, k: int, part: _Part) -> None:
        """Try the next bound, aiming high enough for any likely prices."""
        if part.untried and self._search.remaining:
            cell, block = part.cell, self._blocks[k]
            goal = self._values[k] + self._search.problem.delta * (1 + cell.picks / 2)
            reduced = reduce(block, cell.held, self.nu[k : k + 1])
            found = self._strategy.apply(part.untried.pop(0), cell, reduced, np.zeros(block.p + 1), goal)
            part.bound = max(part.bound, found)
            if part.bound >= goal:
                part.untried.clear()

    def prices(self, pool: Pool, fine: Valuation) -> Valuation:
        """Prices fitted to the cells too, then moved towards those of ``fine`` as far as the pool's own bound needs."""
        search, problem = self._search, self._search.problem
        slack = abs(aim(search) - fine.bound)
        for _ in range(MAX_ROUNDS):
            prices, bound = self._fit(pool, fine)
            goals = pool.minima(fine.priced + pool.prices(prices - fine.dual.prices)) + max(aim(search) - fine.bound, 0)
            pressing = [(k, part) for k in range(len(goals)) for part in self._lowest(k, prices[k], goals[k])]
            if bound >= aim(search) or not pressing or not search.remaining:
                break
            for k, part in pressing:
                self._tighten(k, part)
        for blend in BLENDS:
            dual = replace(fine.dual, prices=(1 - blend) * prices + blend * fine.dual.prices)
            if (mixed := valuation(problem, pool, dual)).bound >= fine.bound - slack:
                return mixed
        return fine

    def _lowest(self, k: int, price: Array, goal: float) -> list[_Part]:
        """The cells furthest under the goal, of those that another bound might raise."""
        ordinary = min(float(np.median(price)), 0.0)
        parts = [part for part in self._parts[k] if part.untried]
        priced = [part.bound + price[list(part.cell.held)].sum() + part.cell.picks * ordinary for part in parts]
        return [parts[i] for i in np.argsort(priced)[:TIGHTENED_A_ROUND] if priced[i] < goal]

    def _fit(self, pool: Pool, fine: Valuation) -> tuple[Array, float]:
        """Prices for a coarse problem, and its bound.

        There the features outside the tasks' best supports are alike: s stand-ins take their place, and they all get
        the stand-ins' mean price. Averages of valid prices are valid.
        """
        search, (K, p), s = self._search, self._search.problem.shape, pool.slots.shape[1]
        held = [j for parts in self._parts for part in parts for j in part.cell.held]
        named = np.union1d(np.flatnonzero(search.best.support.any(axis=0)), [*held, *pool.best(fine.priced).ravel()])
        named = named[named < p]
        size = len(named)
        code = np.full(p + 1, size)  # `size` marks a stand-in, and size + s an empty slot
        code[named], code[p] = np.arange(size), size + s
        plain = fine.priced - pool.prices(fine.dual.prices)
        rows, values = _patterns(np.column_stack([pool.task, np.sort(code[pool.slots], axis=1)]), plain)
        for k, parts in enumerate(self._parts):
            for part in parts:
                m = part.cell.picks
                if m > 1 and part.bound > -np.inf and part.cell.free.any():
                    rows += [[k, *code[list(part.cell.held)], *[size] * n, *[size + s] * (m - n)] for n in (1, m)]
                    values += [part.bound] * 2
        zero, constant = np.zeros((K, size + s + 1)), fine.dual.constant(search.problem)
        fitted = ascend(search, _with_stand_ins(rows, values, size), Dual(zero, zero), search.upper - constant)[0]
        prices = fitted.dual.prices
        prices[:, size] = prices[:, size : size + s].mean(axis=1)
        return np.ascontiguousarray(prices[:, code]), fitted.bound + constant


def _patterns(rows: Array, values: Array) -> tuple[list[list[int]], list[float]]:
    """Each distinct row with its least value."""
    order = np.lexsort((values, *rows.T))
    first = order[np.append(True, np.diff(rows[order], axis=0).any(axis=1))]
    return rows[first].tolist(), values[first].tolist()


def _with_stand_ins(rows: list[list[int]], values: list[float], size: int) -> Pool:
    """A pool with s copies of each row (task, slots), which take the stand-ins in rotation."""
    table = np.array(rows)
    s, order = table.shape[1] - 1, np.argsort(table[:, 0], kind="stable")
    table = np.repeat(table[order], s, axis=0)
    turn = (np.arange(len(table))[:, None] + np.arange(s)) % s
    slots = np.where(table[:, 1:] == size, size + turn, table[:, 1:]).astype(np.int32)
    return Pool(table[:, 0].copy(), slots, np.repeat(np.array(values)[order], s))
