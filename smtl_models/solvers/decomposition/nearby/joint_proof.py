"""A radius for tasks with supports of their own: sweeps list the supports that matter, and branching chooses."""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from smtl_models.core.objective import RADIUS_GAP
from smtl_models.core.rounding import NO_FLOOR, Floor, added
from smtl_models.core.validate import Array
from smtl_models.solvers.decomposition.joint.pool import make_pool
from smtl_models.solvers.decomposition.nearby.choice import divided, rule_out, try_slots
from smtl_models.solvers.decomposition.nearby.neighbourhood import Neighbourhood
from smtl_models.solvers.decomposition.nearby.raising import raised
from smtl_models.solvers.decomposition.nearby.relaxation import Relaxed, relaxed
from smtl_models.solvers.decomposition.nearby.sweep import sweep
from smtl_models.solvers.decomposition.one_task.block import Block
from smtl_models.solvers.decomposition.one_task.collector import Collector
from smtl_models.solvers.search import Search

FIRST_LIMIT = 300  # supports that a sweep keeps for each task; it grows with each sweep
POOL_NUMBERS = 8_000_000  # in the supports that one sweep keeps, with their factors
SPARE = 0.003  # of the objective: supports this far beyond need are kept too, and steady the prices and the shares
FULL_SWEEPS = 3  # with the largest limit, before the lists are divided whatever the bound does
ROOT_STEPS = 30
SPLIT_FROM = 1000  # the limit from which lists that stay too long are divided, not made longer
MAX_WAITING = 24  # parts, each with its pool
SETTLED = 0.2  # of the distance to the goal: a sweep that lowers the bound by less found nothing that it turns on


@dataclass(frozen=True, eq=False)
class _Part:
    """The solutions that take a support from each neighbourhood."""

    nears: list[Neighbourhood]
    known: Relaxed
    least: Array  # (K, p + 1) shares
    limit: int


class JointProof:
    def __init__(self, search: Search, blocks: list[Block], goal: float) -> None:
        self._search, self._blocks, self._goal = search, blocks, goal
        numbers = blocks[0].s + 8 + blocks[0].s * (blocks[0].s + 2) * bool(search.problem.lam)
        self._most = max(4, POOL_NUMBERS // (len(blocks) * numbers))

    def run(
        self, nears: list[Neighbourhood], known: Relaxed, least: Array
    ) -> Generator[None, None, tuple[bool, Relaxed]]:
        """Whether every solution has a floor of at least the goal, and a pool to begin the next radius with."""
        waiting, root = [_Part(nears, known, least, min(FIRST_LIMIT, self._most))], None
        while waiting:
            part = waiting.pop()
            now, limit, complete = yield from self._listed(part)
            root = root or now
            if complete:
                if now.floor < self._goal and not (yield from rule_out(self._search, self._blocks, now, self._goal)):
                    return False, root
            elif len(waiting) < MAX_WAITING and (halves := self._halves(part, now, limit)):
                waiting += halves
            else:
                return False, root
        return True, root or known

    def _listed(self, part: _Part) -> Generator[None, None, tuple[Relaxed, int, bool]]:
        """Raise the bound and sweep in turn. Returns the pool, the last limit, and whether the pool is complete."""
        now, limit, full_sweeps = part.known, part.limit, 0
        while True:
            before = yield from raised(self._search, now, self._goal, ROOT_STEPS, part.least)
            try_slots(self._search, before.pool.lowest_slots(before.priced))
            now, complete = yield from self._sweep(part.nears, before, limit)
            settled = before.floor > NO_FLOOR and now.floor > before.floor - SETTLED * (self._goal - before.floor)
            full_sweeps += limit == self._most
            if complete or (settled and limit >= SPLIT_FROM) or full_sweeps == FULL_SWEEPS:
                return now, limit, complete
            limit = min(4 * limit, self._most)

    def _halves(self, part: _Part, now: Relaxed, limit: int) -> list[_Part]:
        """Where one task lacks a feature, and where it holds it; or nothing if there is none to divide on."""
        choice, sides = divided(now, np.ones(len(now.priced), dtype=bool), self._goal)
        if choice is None:
            return []
        (k, j), least = choice, part.least.copy()
        least[k, j] = 1.0
        return [
            _Part(
                [*part.nears[:k], near, *part.nears[k + 1 :]],
                relaxed(now.pool.take(keep), now.tether, now.dual),
                shares,
                min(limit, SPLIT_FROM),
            )
            for near, keep, shares in zip(part.nears[k].split(j), sides, (part.least, least), strict=True)
        ]

    def _sweep(
        self, nears: list[Neighbourhood], now: Relaxed, limit: int
    ) -> Generator[None, None, tuple[Relaxed, bool]]:
        """The pool with what was found, and whether every solution with a support outside it reaches the goal."""
        search, problem = self._search, self._search.problem
        spare = SPARE * search.upper / len(nears) if problem.lam or problem.delta else 0.0
        reach = max(self._goal - now.floor, 0.0) * (1 + SPARE) + spare + RADIUS_GAP * search.upper
        supports: list[Array] = []
        cuts = []
        for k, (block, near) in enumerate(zip(self._blocks, nears, strict=True)):
            sieve = now.tether.sieve(k, now.dual.prices[k], block.alpha)
            sink = Collector(block, sieve.valuer, now.minima[k] + reach if now.floor > NO_FLOOR else np.inf, limit)
            if not (yield from sweep((block, block), near, sieve, sink, problem.delta > 0, search.deadline)):
                return now, False
            rows = now.pool.rows_of(k)
            supports.append(
                np.concatenate([now.pool.slots[rows][np.argsort(now.priced[rows])[: 2 * limit]], sink.kept.slots])
            )
            cuts.append(sink.floor)
        new = relaxed(make_pool(self._blocks, supports, problem.lam > 0), now.tether, now.dual)
        # Such a solution is above the bound by at least that support's excess over its task's minimum.
        if min(cuts) == np.inf or new.floor == NO_FLOOR:
            return new, min(cuts) == np.inf
        minima = np.minimum(new.minima, cuts)
        return new, added(new.dual.floor(minima), Floor(np.min(cuts - minima))) >= self._goal
