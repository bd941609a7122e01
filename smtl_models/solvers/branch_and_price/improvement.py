"""What a solve does beside a proof that is going nowhere: search for better solutions, and prove a radius.

Both get a share of the work that grows with the gap. The search leads while it keeps finding better solutions, each of
which would undo the radius, and the radius leads once it has stopped.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

from smtl_models.heuristics.exploration import EliteSearch
from smtl_models.solvers.branch_and_price.executor import current_executor
from smtl_models.solvers.branch_and_price.goals.radius import Radius
from smtl_models.solvers.branch_and_price.node import enumeration_steps
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Subproblem
from smtl_models.solvers.schedule import Technique, open_gap
from smtl_models.solvers.search import Search
from smtl_models.solvers.settings import count, uses

WORK_A_SECOND = 7e8  # of one thread, to judge what fits in the time left
HEAD_START, HEAD_START_SHARE = 3e9, 0.1  # work, or this share of the time limit if less, that the proof has alone
# An enumeration gives no bound until it ends. It may take so many passes before its silence counts against it,
PASSES, MORE_PASSES, MORE_WORK = 6, 60, 1e10  # and up to so many more, within this work, for setting multipliers
WIDE_GAP = 0.4  # from which the weights are at their full size; below it they fall with the gap's cube
LEAST_SCALE = 0.006  # however small the gap is, which gives them a few percent of the work
FIRST_FIND = 2e9  # work of the search, within which most better solutions come
SEARCH_WEIGHT, STALE_WEIGHT = 1.0, 0.05
EARLY_WEIGHT, LATE_WEIGHT, OVERRUN_WEIGHT = 0.4, 4.0, 0.2  # of the radius
USUAL_ROUNDS, MANY_ROUNDS, LEAST_ROUND = 5, 15, 3e8  # a radius's work in pricing rounds, and the least work of one
RESERVE = 1.5  # times the most work that a solution's radius has taken, which is kept to prove it for the last one


class Improvement:
    def __init__(self, search: Search, subproblems: list[Subproblem], proof: Technique) -> None:
        self._search, self._subproblems, self._proof = search, subproblems, proof
        self._head_start = min(HEAD_START, HEAD_START_SHARE * search.remaining * WORK_A_SECOND)
        roots = [own.root for own in subproblems for _ in own.tasks]
        self._pass = sum(enumeration_steps(int(root.free.sum()), root.budget) for root in roots)
        self._goal: Radius | None = None
        self._predicted = self._began = self._longest = 0.0  # the work of one round, the work at its start, the most
        self._elite = Technique(self._search_steps(), self._search_weight)
        self._radius = Technique(self._radius_steps(), self._radius_weight)

    @property
    def techniques(self) -> list[Technique]:
        return [self._elite] * uses("elite search") + [self._radius] * uses("radius")

    def _search_steps(self) -> Iterator[None]:
        search = self._search
        elite, known = EliteSearch(search.problem, search.best.support, search.seed, search.deadline), search.best
        best = elite.best
        for work in elite.steps():
            count("elite search", work)
            if search.best is not known:
                elite.adopt(search.best.support)
            if elite.best is not best and (elite.support != search.best.support).any():
                search.offer(elite.support)
            known, best = search.best, elite.best
            yield

    def _radius_steps(self) -> Iterator[None]:
        """The radii of the best solution in rising order, until one is out of reach. A better solution starts again."""
        search, radius = self._search, self._radius
        while True:
            goal, first = Radius(search, self._subproblems), radius.work
            self._goal = goal
            for r in range((search.radius or 0) + 1, search.problem.s + 1):
                self._predicted, self._began = goal.work(r) / current_executor().threads, radius.work
                yield  # so that the weight can say whether it is within reach
                yield from goal.steps(r)
                if search.radius != r:
                    break
                self._longest = max(self._longest, radius.work - first)
            self._predicted = math.inf
            while not goal.outdated:
                yield

    @property
    def _scale(self) -> float:
        """Of both weights. It is zero while the proof has its head start, or is an enumeration that ends in time."""
        work, enumeration = self._proof.work, self._pass / current_executor().threads
        allowed = PASSES * enumeration + min(MORE_PASSES * enumeration, MORE_WORK)
        if work < self._head_start or (work < allowed and enumeration < work + self._work_left):
            return 0.0
        return max(min(open_gap(self._search) / self._search.upper / WIDE_GAP, 1.0) ** 3, LEAST_SCALE)

    @property
    def _work_left(self) -> float:
        """With no time limit, a solve is taken to go on for a minute, or for as long as it has run."""
        remaining = self._search.remaining
        return remaining * WORK_A_SECOND if remaining < math.inf else max(60 * WORK_A_SECOND, self._proof.work)

    @property
    def _is_stale(self) -> bool:
        """Whether the search has gone without a find for longer than its last one took."""
        return self._elite.work > FIRST_FIND and not self._elite.gain_since((self._elite.work - FIRST_FIND) / 2)

    @property
    def _spent(self) -> float:
        """On the radius in hand."""
        return self._radius.work - self._began

    @property
    def _is_within_reach(self) -> bool:
        return self._goal is None or self._goal.outdated or self._predicted < self._work_left / 2 + self._spent

    @property
    def _has_overrun(self) -> bool:
        return self._spent > MANY_ROUNDS * max(self._predicted, LEAST_ROUND)

    def _search_weight(self, _: Technique) -> float:
        """It stops near the time limit, so that there is time to prove the radius of the last solution."""
        wanted = (
            USUAL_ROUNDS * self._predicted + self._spent if self._is_within_reach and not self._has_overrun else 0.0
        )
        if self._work_left < max(RESERVE * self._longest, min(wanted, self._elite.work)):
            return 0.0
        return self._scale * (STALE_WEIGHT if self._is_stale else SEARCH_WEIGHT)

    def _radius_weight(self, technique: Technique) -> float:
        if not self._is_within_reach:
            return 0.0
        leads = self._is_stale or not self._search_weight(technique) or self._elite.work > self._work_left / 2
        return self._scale * (OVERRUN_WEIGHT if self._has_overrun else LATE_WEIGHT if leads else EARLY_WEIGHT)
