"""The one loop that shares a solve's work among its techniques.

A technique is a generator that yields after each small step. The loop always advances the one that is furthest behind
its share (stride scheduling). Shares follow what each has been gaining, and are measured in counted work, not in
seconds, so a solve that ends within its time limit takes the same steps on every run.
"""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass, field
from typing import TypeVar

from smtl_models.core.validate import Array
from smtl_models.solvers.search import Search
from smtl_models.solvers.settings import Counters, counting

Result = TypeVar("Result")
Steps = Generator[None, None, Result]

STEP_WORK = 20_000  # that is counted for any step


@dataclass(frozen=True)
class SideWork:
    """What the caller of an exact solver asks it to schedule beside the proof."""

    restarts: Iterable[Array] | None = None  # the heuristic's later supports, for if the proof is not quick
    improvement: bool = False  # the search for better solutions, and a radius, for if the proof is going nowhere


NO_SIDE_WORK = SideWork()


@dataclass(eq=False)
class Technique:
    """``weight`` gives its share of the work, relative to the others'. It waits while that is zero."""

    steps: Iterator[None]
    weight: Callable[[Technique], float]
    counters: Counters = field(default_factory=Counters)
    finished: bool = False
    _gains: list[tuple[float, float]] = field(default_factory=lambda: [(0.0, 0.0)])  # its work, and its gain by then
    _clock: float = 0.0  # its work, with each step's divided by the weight that it had

    @property
    def work(self) -> float:
        return self.counters.work

    def gain_since(self, work: float) -> float:
        """By how much its steps have narrowed the gap, since it had done this much work."""
        return self._gains[-1][1] - self._gains[bisect.bisect(self._gains, (max(work, 0.0), math.inf)) - 1][1]

    def advance(self, search: Search, weight: float) -> None:
        before, work = open_gap(search), self.work
        with counting(self.counters):
            self.finished = next(self.steps, True) is not None
        self.counters.work += STEP_WORK
        self._clock += (self.work - work) / weight
        if (gain := before - open_gap(search)) > 0:
            self._gains.append((self.work, self._gains[-1][1] + gain))


def open_gap(search: Search) -> float:
    """From the best bound that assumes no box to the best objective."""
    return max(search.upper - search.lower_without_box, 0.0)


def run_schedule(search: Search, proof: Technique, others: list[Technique]) -> None:
    """Until the proof ends, which it does soon after the gap closes or time runs out. Its weight is never zero."""
    while not proof.finished:
        chosen, weight = proof, proof.weight(proof)
        for technique in others:
            if technique.finished or search.done or not (own := technique.weight(technique)):
                technique._clock = max(technique._clock, proof._clock)  # waiting earns no credit
            elif technique._clock <= chosen._clock:
                chosen, weight = technique, own
        chosen.advance(search, weight)


def until_done(search: Search, steps: Iterator[None]) -> Steps[None]:
    """The steps of a search on another problem, for as long as this one needs them."""
    for _ in steps:
        yield
        if search.done:
            return


def run_alone(steps: Steps[Result]) -> Result:
    """All the steps of one technique, with nothing beside it."""
    while True:
        try:
            next(steps)
        except StopIteration as end:
            result: Result = end.value
            return result
