"""Proving that nothing within a radius of one solution is better."""

from __future__ import annotations

from collections.abc import Generator, Iterator

import numpy as np

from smtl_models.core.objective import RADIUS_GAP, rounding
from smtl_models.core.refit import support_floor
from smtl_models.core.rounding import NO_FLOOR, Floor, added
from smtl_models.core.validate import Array
from smtl_models.heuristics.fit import to_support
from smtl_models.solvers.decomposition.joint.common_support import common_terms
from smtl_models.solvers.decomposition.joint.pool import make_pool, padded
from smtl_models.solvers.decomposition.joint.prices import dual_point
from smtl_models.solvers.decomposition.nearby.choice import rule_out, try_slots
from smtl_models.solvers.decomposition.nearby.neighbourhood import Neighbourhood
from smtl_models.solvers.decomposition.nearby.raising import raised
from smtl_models.solvers.decomposition.nearby.relaxation import Relaxed, relaxed
from smtl_models.solvers.decomposition.nearby.ridged import with_bbar
from smtl_models.solvers.decomposition.nearby.sweep import Sieve, sweep
from smtl_models.solvers.decomposition.nearby.tether import Tether, safe_shares
from smtl_models.solvers.decomposition.one_task.block import Block
from smtl_models.solvers.decomposition.one_task.collector import Collector
from smtl_models.solvers.search import Search

FIRST_LIMIT = 300  # supports that a sweep keeps for each task; it grows with each sweep
POOL_NUMBERS = 8_000_000  # in the supports that one sweep keeps, with their factors
SPARE = 0.003  # of the objective: supports this far beyond need are kept too, and steady the prices and the shares
FULL_SWEEPS = 3  # with the largest limit, before a radius is given up
ROOT_STEPS = 60


class RadiusProof:
    """About the search's best solution as it is now. Of no use once that is `outdated`."""

    def __init__(self, search: Search, blocks: list[Block]) -> None:
        self._search, self._blocks, self._solution = search, blocks, search.best
        self._goal = search.upper - max(RADIUS_GAP * search.upper, 0.9 * rounding(search.problem, search.upper))
        self._last: Relaxed | None = None

    @property
    def outdated(self) -> bool:
        return bool((self._search.best.support != self._solution.support).any())

    def work(self, radius: int) -> float:
        """Of one sweep, which is the least that the radius takes."""
        return sum(near.work(block) for near, block in zip(self._neighbourhoods(radius), self._blocks, strict=True))

    def steps(self, radius: int) -> Iterator[None]:
        """Yields after every small piece of work. It sets the search's radius, finds a better solution, or gives up."""
        nears = self._neighbourhoods(radius)
        proof = self._common(nears[0]) if len(nears) == 1 else self._joint(nears)
        if (self._goal <= 0 or (yield from proof)) and not self.outdated:
            self._search.radius = radius
            if all(near.is_everything for near in nears):
                self._search.prove(Floor(self._goal))

    def _neighbourhoods(self, radius: int) -> list[Neighbourhood]:
        rows = self._solution.support
        return [Neighbourhood.around(block.root, rows[block.tasks[0]], radius) for block in self._blocks]

    def _common(self, near: Neighbourhood) -> Generator[None, None, bool]:
        """One support: whatever no quick floor rules out gets its own floor."""
        search, block, limit = self._search, self._blocks[0], FIRST_LIMIT
        terms, whole = common_terms(search, block, block.box), with_bbar(block, search.problem.lam)
        sieve = Sieve(terms.valuer, terms.price, terms.nu)
        if whole is not None:
            sieve = Sieve(terms.valuer, 0 * terms.price, 0 * terms.nu)
        while limit * block.s <= POOL_NUMBERS:
            sink = Collector(block, terms.valuer, self._goal, limit)
            yield from sweep((whole or block, block), near, sieve, sink, False, search.deadline)
            for slots in sink.kept.slots[np.argsort(sink.kept.values)]:
                support = to_support(np.tile(slots, (len(block.tasks), 1)), block.p)
                if support_floor(search.problem, support) < self._goal:
                    search.offer(support)
                    return False
                yield
            if sink.floor >= self._goal:
                return True
            limit *= 16
        return False

    def _joint(self, nears: list[Neighbourhood]) -> Generator[None, None, bool]:
        """Raise the pool's bound and sweep in turn, until no better solution can use a support outside the pool."""
        search, s, now = self._search, self._blocks[0].s, self._last or self._first()
        most = max(4, POOL_NUMBERS // (len(nears) * (s + 8 + (s * s + 2 * s) * bool(now.tether.lam))))
        least = np.ones(now.tether.centre.shape)
        for k, near in enumerate(nears if now.tether.shares is not None else []):
            least[k] = safe_shares(self._blocks[k], self._solution.support[k], now.tether.lam, near.radius)
            yield
        limit, full_sweeps = min(FIRST_LIMIT, most), 0
        while full_sweeps < FULL_SWEEPS:
            now = yield from raised(search, now, self._goal, ROOT_STEPS, least)
            try_slots(search, now.pool.lowest_slots(now.priced))
            now, complete = yield from self._sweep(nears, now, limit)
            self._last = now
            if complete:
                return now.floor >= self._goal or (yield from rule_out(search, self._blocks, now, self._goal))
            limit, full_sweeps = min(4 * limit, most), full_sweeps + (limit == most)
        return False

    def _first(self) -> Relaxed:
        problem, block = self._search.problem, self._blocks[0]
        centre = np.pad(self._solution.beta, ((0, 0), (0, 1)))
        shares = np.ones(centre.shape) if problem.lam and not block.limited else None
        pool = make_pool(self._blocks, list(padded(self._solution.support, block.s)[:, None]), problem.lam > 0)
        tether = Tether(problem.lam, centre, shares, block.limits)
        return relaxed(pool, tether, dual_point(problem, 0 * centre, 0 * centre))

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
            supports.append(np.concatenate([now.pool.slots[now.pool.rows_of(k)], sink.kept.slots]))
            cuts.append(sink.floor)
        new = relaxed(make_pool(self._blocks, supports, problem.lam > 0), now.tether, now.dual)
        # Such a solution is above the bound by at least that support's excess over its task's minimum.
        if min(cuts) == np.inf or new.floor == NO_FLOOR:
            return new, min(cuts) == np.inf
        minima = np.minimum(new.minima, cuts)
        return new, added(new.dual.floor(minima), Floor(np.min(cuts - minima))) >= self._goal
