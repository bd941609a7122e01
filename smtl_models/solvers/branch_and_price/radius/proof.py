"""Proving that nothing within a radius of one solution is better."""

from __future__ import annotations

from collections.abc import Generator, Iterator

import numpy as np

from smtl_models.core.objective import RADIUS_GAP, rounding
from smtl_models.core.refit import support_bound
from smtl_models.core.rounding import LowerBound
from smtl_models.heuristics.fit import to_support
from smtl_models.solvers.branch_and_price.master.columns import make_pool, padded
from smtl_models.solvers.branch_and_price.master.common_support import common_terms
from smtl_models.solvers.branch_and_price.master.lagrangian import dual_point
from smtl_models.solvers.branch_and_price.radius.joint_proof import FIRST_LIMIT, POOL_NUMBERS, JointProof
from smtl_models.solvers.branch_and_price.radius.minorant import BbarMinorant, safe_shares
from smtl_models.solvers.branch_and_price.radius.minorant_dual import MinorantDual, minorant_dual
from smtl_models.solvers.branch_and_price.radius.neighbourhood import Neighbourhood
from smtl_models.solvers.branch_and_price.radius.neighbourhood_pricing import ScreeningBound, sweep
from smtl_models.solvers.branch_and_price.radius.ridged import with_bbar
from smtl_models.solvers.branch_and_price.subproblem.best_columns import BestColumns
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Subproblem
from smtl_models.solvers.search import Search


class RadiusProof:
    """About the search's best solution as it is now. Of no use once that is `outdated`."""

    def __init__(self, search: Search, subproblems: list[Subproblem]) -> None:
        self._search, self._subproblems, self._solution = search, subproblems, search.best
        self._cutoff = search.upper - max(RADIUS_GAP * search.upper, 0.9 * rounding(search.problem, search.upper))
        self._last: MinorantDual | None = None

    @property
    def outdated(self) -> bool:
        return bool((self._search.best.support != self._solution.support).any())

    def work(self, radius: int) -> float:
        """Of one sweep, which is the least that the radius takes."""
        return sum(
            near.work(subproblem)
            for near, subproblem in zip(self._neighbourhoods(radius), self._subproblems, strict=True)
        )

    def steps(self, radius: int) -> Iterator[None]:
        """Yields after every small piece of work. It sets the search's radius, finds a better solution, or gives up."""
        nears = self._neighbourhoods(radius)
        proof = self._common(nears[0]) if len(nears) == 1 else self._joint(nears)
        if (self._cutoff <= 0 or (yield from proof)) and not self.outdated:
            self._search.radius = radius
            if all(near.is_everything for near in nears):
                self._search.prove(LowerBound(self._cutoff))

    def _neighbourhoods(self, radius: int) -> list[Neighbourhood]:
        rows = self._solution.support
        return [
            Neighbourhood.around(subproblem.root, rows[subproblem.tasks[0]], radius) for subproblem in self._subproblems
        ]

    def _common(self, near: Neighbourhood) -> Generator[None, None, bool]:
        """One support: whatever no quick lower bound rules out gets its own lower bound."""
        search, subproblem, limit = self._search, self._subproblems[0], FIRST_LIMIT
        terms, whole = common_terms(search, subproblem, subproblem.box), with_bbar(subproblem, search.problem.lam)
        screening = ScreeningBound(terms.evaluator, terms.price, terms.nu)
        if whole is not None:
            screening = ScreeningBound(terms.evaluator, 0 * terms.price, 0 * terms.nu)
        while limit * subproblem.s <= POOL_NUMBERS:
            sink = BestColumns(subproblem, terms.evaluator, self._cutoff, limit)
            yield from sweep((whole or subproblem, subproblem), near, screening, sink, False, search.deadline)
            for indices in sink.kept.indices[np.argsort(sink.kept.values)]:
                support = to_support(np.tile(indices, (len(subproblem.tasks), 1)), subproblem.p)
                if support_bound(search.problem, support) < self._cutoff:
                    search.offer(support)
                    return False
                yield
            if sink.bound >= self._cutoff:
                return True
            limit *= 16
        return False

    def _joint(self, nears: list[Neighbourhood]) -> Generator[None, None, bool]:
        now = self._last or self._first()
        least = np.ones(now.minorant.centre.shape)
        for k, near in enumerate(nears if now.minorant.shares is not None else []):
            least[k] = safe_shares(self._subproblems[k], self._solution.support[k], now.minorant.lam, near.radius)
            yield
        proved, self._last = yield from JointProof(self._search, self._subproblems, self._cutoff).run(nears, now, least)
        return proved

    def _first(self) -> MinorantDual:
        problem, subproblem = self._search.problem, self._subproblems[0]
        centre = np.pad(self._solution.beta, ((0, 0), (0, 1)))
        shares = np.ones(centre.shape) if problem.lam and not subproblem.limited else None
        pool = make_pool(
            self._subproblems, list(padded(self._solution.support, subproblem.s)[:, None]), problem.lam > 0
        )
        minorant = BbarMinorant(problem.lam, centre, shares, subproblem.limits)
        return minorant_dual(pool, minorant, dual_point(problem, 0 * centre, 0 * centre))
