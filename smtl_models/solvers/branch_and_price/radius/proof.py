"""Proving that nothing within a radius of one solution is better."""

from __future__ import annotations

from collections.abc import Generator, Iterator

import numpy as np

from smtl_models.core.objective import RADIUS_GAP, rounding
from smtl_models.core.refit import support_floor
from smtl_models.core.rounding import Floor
from smtl_models.heuristics.fit import to_support
from smtl_models.solvers.branch_and_price.master.columns import make_pool, padded
from smtl_models.solvers.branch_and_price.master.common_support import common_terms
from smtl_models.solvers.branch_and_price.master.lagrangian import dual_point
from smtl_models.solvers.branch_and_price.radius.joint_proof import FIRST_LIMIT, POOL_NUMBERS, JointProof
from smtl_models.solvers.branch_and_price.radius.minorant import Tether, safe_shares
from smtl_models.solvers.branch_and_price.radius.minorant_dual import Relaxed, relaxed
from smtl_models.solvers.branch_and_price.radius.neighbourhood import Neighbourhood
from smtl_models.solvers.branch_and_price.radius.neighbourhood_pricing import Sieve, sweep
from smtl_models.solvers.branch_and_price.radius.ridged import with_bbar
from smtl_models.solvers.branch_and_price.subproblem.best_columns import Collector
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Block
from smtl_models.solvers.search import Search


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
        now = self._last or self._first()
        least = np.ones(now.tether.centre.shape)
        for k, near in enumerate(nears if now.tether.shares is not None else []):
            least[k] = safe_shares(self._blocks[k], self._solution.support[k], now.tether.lam, near.radius)
            yield
        proved, self._last = yield from JointProof(self._search, self._blocks, self._goal).run(nears, now, least)
        return proved

    def _first(self) -> Relaxed:
        problem, block = self._search.problem, self._blocks[0]
        centre = np.pad(self._solution.beta, ((0, 0), (0, 1)))
        shares = np.ones(centre.shape) if problem.lam and not block.limited else None
        pool = make_pool(self._blocks, list(padded(self._solution.support, block.s)[:, None]), problem.lam > 0)
        tether = Tether(problem.lam, centre, shares, block.limits)
        return relaxed(pool, tether, dual_point(problem, 0 * centre, 0 * centre))
