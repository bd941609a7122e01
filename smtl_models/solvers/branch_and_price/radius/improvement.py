"""Sharing time between the search for better solutions and the radius of the best one."""

import time
from collections.abc import Iterator

from smtl_models.heuristics.exploration import EliteSearch
from smtl_models.solvers.branch_and_price.executor import current_executor
from smtl_models.solvers.branch_and_price.radius.proof import RadiusProof
from smtl_models.solvers.branch_and_price.root_bounds.stacked_data import subproblems_with_reach
from smtl_models.solvers.search import Search

SECONDS_A_WORK = 1.5e-9  # in one thread
# The radius's time for each second of exploration: while a better solution may well undo it, once that is less likely
# or time is short, and once it has taken many times what its sweep should.
EARLY, LATE, OVERRUN = 0.4, 4.0, 0.3
USUAL_SWEEPS, SWEEPS = 5, 15
LEAST_SWEEP = 0.4  # seconds, with the ascent that goes before it
FIRST_FIND = 2.0  # seconds of exploration, within which most better solutions come
RESERVE = 1.3  # times the longest that a solution's radius took, which is kept to prove it for the last one


class RadiusSchedule:
    """The radii of one solution, each after the one before, until one is out of reach."""

    def __init__(self, search: Search, proof: RadiusProof) -> None:
        self.proof, self._search = proof, search
        self.seconds = self.proved_in = 0.0  # in all, and until the last radius was proved
        self._given_up = False
        self._start()

    def _start(self) -> None:
        self._radius = (self._search.radius or 0) + 1
        self._steps: Iterator[None] = self.proof.steps(self._radius)
        self._predicted = SECONDS_A_WORK * self.proof.work(self._radius) / max(current_executor().max_in_flight / 2, 1)

    def can_go_on(self, seconds_left: float) -> bool:
        return not self._given_up and self._predicted < seconds_left / 2 + self.seconds - self.proved_in

    def time_wanted(self, seconds_left: float) -> float:
        """To be fairly sure of the radius in hand."""
        if not self.can_go_on(seconds_left) or self.overrun:
            return 0.0
        return USUAL_SWEEPS * self._predicted + self.seconds - self.proved_in

    def on_schedule(self, seconds_left: float) -> bool:
        return self.can_go_on(seconds_left) and self.seconds - self.proved_in < SWEEPS * self._predicted

    @property
    def overrun(self) -> bool:
        return self.seconds - self.proved_in > SWEEPS * max(self._predicted, LEAST_SWEEP)

    def step(self) -> None:
        began = time.monotonic()
        ended = next(self._steps, True)
        self.seconds += time.monotonic() - began
        if ended and self._search.radius == self._radius < self._search.problem.s:
            self.proved_in = self.seconds
            self._start()
        elif ended:
            self._given_up = True


class ImprovementPhase:
    def __init__(self, search: Search) -> None:
        self._search, self._subproblems = search, subproblems_with_reach(search.problem)
        self._exploration = EliteSearch(search.problem, search.best.support, search.seed, search.deadline)
        self._exploring = self._exploration.steps()
        self._radii = RadiusSchedule(search, RadiusProof(search, self._subproblems))
        self._explored = self._seconds = 0.0  # exploring since the best solution was found, and in all
        self._longest = 0.0

    @property
    def staleness(self) -> float:
        """The time explored in vain, over the time that the best solution took. Past 1, a better one is unlikely."""
        return self._explored / (FIRST_FIND + self._seconds - self._explored)

    def expects_radius(self, seconds_left: float) -> bool:
        """Whether a larger radius is within reach of that time, and is taking no longer than it should."""
        return self._radii.on_schedule(seconds_left)

    def run(self, seconds: float, seconds_left: float) -> None:
        """Work for about ``seconds``, of the ``seconds_left`` that it can expect in all."""
        search, began = self._search, time.monotonic()
        while (used := time.monotonic() - began) < seconds and not search.done:
            if self._radii.proof.outdated:
                self._exploration.adopt(search.best.support)
                self._offer()
                self._radii, self._explored = RadiusSchedule(search, RadiusProof(search, self._subproblems)), 0.0
            radii, left = self._radii, seconds_left - used
            self._longest = max(self._longest, radii.proved_in)
            may_explore = left > max(RESERVE * self._longest, min(radii.time_wanted(left), self._seconds))
            if radii.can_go_on(left) and not (may_explore and radii.seconds > self._allowance(left)):
                radii.step()
            elif may_explore:
                self._explore()
            else:
                break

    def _allowance(self, seconds_left: float) -> float:
        if self.staleness > 1:
            return self._explored * LATE
        settled = self._seconds > seconds_left / 2 or self._explored > seconds_left / 8
        return self._explored * (OVERRUN if self._radii.overrun else LATE if settled else EARLY)

    def _explore(self) -> None:
        began, known = time.monotonic(), self._exploration.best
        next(self._exploring)
        self._explored += (spent := time.monotonic() - began)
        self._seconds += spent
        if self._exploration.best is not known:
            self._offer()

    def _offer(self) -> None:
        if (self._exploration.support != self._search.best.support).any():
            self._search.offer(self._exploration.support)
