"""A radius for tasks with supports of their own: pricing lists the supports that matter, and branching chooses."""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np

from smtl_models.core.objective import RADIUS_GAP
from smtl_models.core.rounding import NO_BOUND, ROUNDOFF
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.master.columns import make_pool
from smtl_models.solvers.branch_and_price.radius.minorant_ascent import minorant_ascent
from smtl_models.solvers.branch_and_price.radius.minorant_dual import MinorantDual, minorant_dual
from smtl_models.solvers.branch_and_price.radius.neighbourhood import Neighbourhood
from smtl_models.solvers.branch_and_price.radius.neighbourhood_pricing import sweep
from smtl_models.solvers.branch_and_price.radius.pool_search import LEAST_SHARE, divided, prove_cutoff, try_indices
from smtl_models.solvers.branch_and_price.subproblem.best_columns import BestColumns
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Subproblem
from smtl_models.solvers.search import Search

FIRST_LIMIT = 300  # supports that a sweep keeps for each task; it grows with each sweep
POOL_NUMBERS = 8_000_000  # in the supports that one sweep keeps, with their factors
SPARE = 0.003  # of the objective: supports this far beyond need are kept too, and steady the prices and the shares
FULL_SWEEPS = 3  # with the largest limit, before the lists are divided whatever the bound does
ROOT_STEPS = 30
SPLIT_FROM = 1000  # the limit from which lists that stay too long are divided, not made longer
MAX_WAITING = 24  # parts, each with its pool
SETTLED = 0.2  # of the distance to the cutoff: a sweep that lowers the bound by less found nothing that it turns on


@dataclass(frozen=True, eq=False)
class _Part:
    """The solutions that take a support from each neighbourhood.

    A task is ``listed`` once the pool has every support that it can use in a solution under the cutoff. That stays true
    at any prices and in any smaller part, so the task is not swept again, and its shares need allow for nothing unseen.
    """

    nears: list[Neighbourhood]
    known: MinorantDual
    least: Array  # (K, p + 1) shares
    limit: int
    listed: Array  # (K,) bool


class JointProof:
    def __init__(self, search: Search, subproblems: list[Subproblem], cutoff: float) -> None:
        self._search, self._subproblems, self._cutoff = search, subproblems, cutoff
        numbers = subproblems[0].s + 8 + subproblems[0].s * (subproblems[0].s + 2) * bool(search.problem.lam)
        self._most = max(4, POOL_NUMBERS // (len(subproblems) * numbers))

    def run(
        self, nears: list[Neighbourhood], known: MinorantDual, least: Array
    ) -> Generator[None, None, tuple[bool, MinorantDual]]:
        """Whether every solution has a lower bound of at least the cutoff, and a pool to begin the next radius with."""
        waiting, root = [_Part(nears, known, least, min(FIRST_LIMIT, self._most), np.zeros(len(nears), bool))], None
        while waiting:
            part = yield from self._listed(waiting.pop())
            now = part.known
            root = root or now
            if part.listed.all():
                if now.bound < self._cutoff and not (
                    yield from prove_cutoff(self._search, self._subproblems, now, self._cutoff)
                ):
                    return False, root
            elif len(waiting) < MAX_WAITING and (hyperplane_children := self._hyperplane_children(part)):
                waiting += hyperplane_children
            else:
                return False, root
        return True, root or known

    def _listed(self, part: _Part) -> Generator[None, None, _Part]:
        """Raise the bound and sweep in turn, until all tasks are listed or that is of no more use."""
        full_sweeps = 0
        while True:
            least = np.where(part.listed[:, None], LEAST_SHARE, part.least)
            before = yield from minorant_ascent(self._search, part.known, self._cutoff, ROOT_STEPS, least)
            try_indices(self._search, before.pool.lowest_indices(before.priced))
            part, listed = replace(part, known=before), part.listed.sum()
            if part.limit >= SPLIT_FROM and self._overflowing(part):
                return part
            part = yield from self._sweep(part)
            fall = before.bound - part.known.bound if before.bound > NO_BOUND else np.inf
            settled = fall < SETTLED * (self._cutoff - before.bound) and part.listed.sum() == listed
            full_sweeps += part.limit == self._most
            if part.listed.all() or (settled and part.limit >= SPLIT_FROM) or full_sweeps == FULL_SWEEPS:
                return part
            part = replace(part, limit=min(4 * part.limit, self._most))

    def _overflowing(self, part: _Part) -> bool:
        """Whether each task that is not listed already has more supports within reach than a sweep would keep."""
        now = part.known
        if now.bound == NO_BOUND:
            return False
        within = np.bincount(now.pool.task, now.priced - now.minima[now.pool.task] < self._cutoff - now.bound)
        return bool((within[~part.listed] > part.limit).all())

    def _hyperplane_children(self, part: _Part) -> list[_Part]:
        """Where one task lacks a feature, and where it holds it; or nothing if there is none to divide on."""
        now = part.known
        choice, children = divided(now, np.ones(len(now.priced), dtype=bool), self._cutoff)
        if choice is None:
            return []
        (k, j), least = choice, part.least.copy()
        least[k, j] = 1.0
        return [
            _Part(
                [*part.nears[:k], near, *part.nears[k + 1 :]],
                now.take(keep),
                shares,
                min(part.limit, SPLIT_FROM),
                part.listed,
            )
            for near, keep, shares in zip(part.nears[k].split(j), children, (part.least, least), strict=True)
        ]

    def _sweep(self, part: _Part) -> Generator[None, None, _Part]:
        """With what was found for the tasks that were not listed."""
        search, problem, now = self._search, self._search.problem, part.known
        spare = SPARE * search.upper / len(part.nears) if problem.lam or problem.delta else 0.0
        reach = max(self._cutoff - now.bound, 0.0) * (1 + SPARE) + spare + RADIUS_GAP * search.upper
        supports, cuts = np.split(now.pool.indices, now.pool.starts[1:-1]), np.full(len(part.nears), np.inf)
        for k in np.flatnonzero(~part.listed).tolist():
            subproblem, screening = (
                self._subproblems[k],
                now.minorant.screening(k, now.dual.prices[k], self._subproblems[k].alpha),
            )
            sink = BestColumns(
                subproblem, screening.evaluator, now.minima[k] + reach if now.bound > NO_BOUND else np.inf, part.limit
            )
            if not (
                yield from sweep(
                    (subproblem, subproblem), part.nears[k], screening, sink, problem.delta > 0, search.deadline
                )
            ):
                return part
            lowest = np.argsort(now.priced[now.pool.rows_of(k)])[: 2 * part.limit]
            supports[k], cuts[k] = np.concatenate([supports[k][lowest], sink.kept.indices]), sink.bound
        new = minorant_dual(make_pool(self._subproblems, supports, problem.lam > 0), now.minorant, now.dual)
        if new.bound == NO_BOUND:
            return replace(part, known=new, listed=cuts == np.inf)
        # A solution is above the bound by at least the reduced cost of any of its supports.
        minima = np.minimum(new.minima, cuts)
        short = (1 + ROUNDOFF) * (self._cutoff - new.dual.bound(minima))
        listed, reduced_cost = cuts - minima >= short, new.priced - minima[new.pool.task]
        keep = ~listed[new.pool.task] | (reduced_cost <= short) | (new.priced == new.minima[new.pool.task])
        return replace(part, known=new.take(keep), listed=listed)
