"""When a proof must share its time. The improvement phase runs inside its reports, so the proof loses no progress."""

from __future__ import annotations

import bisect
import time
from typing import TYPE_CHECKING

import numpy as np

from smtl_models.solvers.branch_and_price.executor import current_executor
from smtl_models.solvers.branch_and_price.node import Node, enumeration_steps
from smtl_models.solvers.runtime.loading import seconds_loading
from smtl_models.solvers.search import Search

if TYPE_CHECKING:
    from smtl_models.solvers.branch_and_price.radius.improvement import ImprovementPhase

PATIENCE_SHARE, PATIENCE = 0.1, 3.0  # of the time limit, and seconds at most, that the proof has to itself
GAPS, SHARES = (0.05, 0.4), (0.04, 0.85)  # the improvement phase's share of the time grows with the gap, between these
ENDLESS_SHARE = 0.5  # at most, with no time limit: only the proof can end such a solve
HORIZON = 60.0  # seconds that such a solve is taken to have left, or as long as it has run
PROGRESSING = 0.35  # of the gap, closed in the second half of the proof's time
CREEPING = (0.03, 0.12)  # likewise: between these, a slow proof wins its time back from exploration alone
# A bound can lie still for long and then close. So exploration that finds nothing gives way too.
STALE, STALE_SHARE = (1.0, 2.0), 0.15  # as its staleness passes between these, the share falls to this
PASSES = 6  # of enumeration, that a proof may take before its silence counts against it
SLOW_PASSES, SLOW_SECONDS = 60, 15.0  # and as many more, up to these seconds, for a slow or busy machine
LEAST_TURN = 0.05  # seconds


class TimeSlicer:
    """A `Search.meanwhile`.

    The proof's time earns the improvement phase its own, at a rate set by how the bound is doing.
    """

    def __init__(self, search: Search) -> None:
        self._search = search
        self._patience = min(PATIENCE_SHARE * search.remaining, PATIENCE)
        self._resumed: float | None = None
        self._proving = self._credit = 0.0  # seconds that the proof has had, and that the improvement phase is owed
        self._bounds = [(0.0, 0.0)]  # the proof's time, and the bound then
        self._loaded = seconds_loading()
        self._pass: float | None = None
        self._work: ImprovementPhase | None = None

    def __call__(self) -> None:
        search, now = self._search, time.monotonic()
        spent = 0.0 if self._resumed is None else now - self._resumed
        if spent > LEAST_TURN:  # a wait for the compiler says nothing about the proof
            loaded, self._loaded = self._loaded, seconds_loading()
            spent = max(spent - (self._loaded - loaded), 0.0)
        self._proving += spent
        if search.lower_without_box > self._bounds[-1][1] + 1e-3 * search.upper:
            self._bounds.append((self._proving, search.lower_without_box))
        if self._proving > self._patience:
            share = self.share()
            self._credit += min(spent, self._proving - self._patience) * share / (1 - share)
            advance = spent * share / (1 - share)  # the proof's next step may be its last
            if (turn := min(self._credit + advance, share * self._horizon())) >= min(LEAST_TURN, self._patience):
                self._improvement().run(turn, share * self._horizon())
                self._credit = min(self._credit - (time.monotonic() - now), 0.0)
        self._resumed = time.monotonic()

    def share(self) -> float:
        """Of the time, for the improvement phase.

        It is small while the gap is small or falling, and 0 before a pricing round ends.
        """
        search = self._search
        earlier = self._bounds[bisect.bisect(self._bounds, (self._proving / 2, np.inf)) - 1][1]
        closed = (search.lower_without_box - earlier) / (search.upper - earlier)
        if self._pricing_will_end():
            return 0.0
        if closed >= PROGRESSING:
            return SHARES[0]
        share = float(np.interp(1 - search.lower_without_box / search.upper, GAPS, SHARES))
        if self._work is not None and not self._work.expects_radius(share * self._horizon()):
            share = float(np.interp(closed, CREEPING, (share, SHARES[0])))
            share = min(share, float(np.interp(self._work.staleness, STALE, (SHARES[1], STALE_SHARE))))
        return share if search.remaining < np.inf else min(share, ENDLESS_SHARE)

    def _pricing_will_end(self) -> bool:
        """Enumeration gives no bound until its last task is done, so it is judged by its predicted work."""
        if self._pass is None:
            roots = (Node.root(self._search.problem, k) for k in range(self._search.problem.shape[0]))
            self._pass = 1e-9 * sum(enumeration_steps(int(root.free.sum()), root.budget) for root in roots)
        fits = self._pass / max(current_executor().max_in_flight / 2, 1) < self._proving + self._horizon()
        return fits and self._proving < PASSES * self._pass + min(SLOW_PASSES * self._pass, SLOW_SECONDS)

    def _horizon(self) -> float:
        remaining = self._search.remaining
        return remaining if remaining < np.inf else max(HORIZON, self._proving)

    def _improvement(self) -> ImprovementPhase:
        if self._work is None:
            from smtl_models.solvers.branch_and_price.radius.improvement import ImprovementPhase  # it imports Numba

            self._work = ImprovementPhase(self._search)
        return self._work
