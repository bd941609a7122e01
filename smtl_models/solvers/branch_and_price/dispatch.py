"""The one loop that hands out jobs to the executor and takes their results back."""

from __future__ import annotations

import heapq
import math
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

from smtl_models.solvers.branch_and_price.executor import LostWorkError, current_executor
from smtl_models.solvers.settings import Counters, count, counting, settings

JOB_WORK = 100_000  # of handing out any job
MAX_NUMBERS = 80_000_000  # in the jobs under way, past which no more are begun


@dataclass(frozen=True, eq=False)
class Job:
    """The call ``function(data, order)``, which changes neither argument and can run on any thread or machine."""

    function: Callable[[Any, Any], Any]
    data: tuple[Any, ...]
    order: Any
    work: float  # about how much it takes
    numbers: float = 0.0  # and holds in memory


class JobSource(Protocol):
    def next_job(self, affordable: float, scale: float) -> Job | None:
        """None if there is nothing to hand out until a result comes back.

        There is time left for about ``affordable`` work on this source, and jobs should be ``scale`` times their
        usual size.
        """

    def take(self, job: Job, result: Any) -> None:
        """A result of None means that the job was lost, and proved nothing."""


class JobSequence:
    """A source made of a generator, which yields each job after it has been sent the result of the one before."""

    def __init__(self, jobs: Generator[Job, Any, None]) -> None:
        self._jobs, self._result = jobs, None
        self._lost: Job | None = None
        self._waiting = False

    def next_job(self, affordable: float, scale: float) -> Job | None:
        if self._waiting:
            return None
        try:
            job = self._lost or self._jobs.send(self._result)
        except StopIteration:
            return None
        self._waiting = True
        return job

    def take(self, job: Job, result: Any) -> None:
        self._waiting, self._result, self._lost = False, result, job if result is None else None


def run_jobs(
    sources: Sequence[JobSource], deadline: float, stop: Callable[[], bool], in_order: bool = True
) -> Iterator[int]:
    """Yield a source's index whenever it has changed, until all are exhausted, the deadline passes or ``stop()``.

    The source that has had least work goes next. Results are taken in the order in which their jobs began, so that a
    run does not depend on which thread was quicker. Sources that have one job at a time and share nothing need no such
    order, and without it a long job holds up no other.
    """
    executor, began, done = current_executor(), time.monotonic(), 0.0
    work, ready = [0.0] * len(sources), [(0.0, k) for k in range(len(sources))]
    is_ready = [True] * len(sources)  # whether a source is in that heap, and so may have a job
    running: list[tuple[int, Job, Future[Any]]] = []

    def take(k: int, job: Job, result: Any, counted: Counters, threads: int) -> None:
        nonlocal done
        work[k], done = work[k] + counted.work - job.work, done + counted.work
        count("jobs", JOB_WORK + counted.work / threads)
        for name, calls in counted.calls.items():
            count(name, calls=calls)
        sources[k].take(job, result)

    def make_ready(k: int) -> None:
        if not is_ready[k]:
            is_ready[k] = True
            heapq.heappush(ready, (work[k], k))

    def has_room() -> bool:
        return len(running) < executor.max_in_flight and sum(job.numbers for _, job, _ in running) < MAX_NUMBERS

    while True:
        while ready and has_room() and (now := time.monotonic()) < deadline and not stop():
            pace = done / (now - began) if done and now > began else math.inf
            affordable = pace * (deadline - now) / (len(ready) + len({k for k, _, _ in running if not is_ready[k]}))
            k = heapq.heappop(ready)[1]
            is_ready[k] = False
            if (job := sources[k].next_job(affordable, executor.job_scale)) is None:
                yield k
                continue
            work[k] += job.work
            if light := job.work < settings().light_work * executor.job_scale:
                take(k, job, *_counted(job.function, job.data, job.order), threads=1)
            else:
                running.append((k, job, executor.start(partial(_counted, job.function), job.data, job.order)))
            make_ready(k)
            if light:
                yield k
        if not running:
            return
        k, job, future = running.pop(0 if in_order else executor.soonest([entry[2] for entry in running]))
        try:
            result, counted = executor.finish(future)
        except LostWorkError:
            result, counted = None, Counters()
        take(k, job, result, counted, executor.threads)
        make_ready(k)
        yield k


def _counted(function: Callable[[Any, Any], Any], data: tuple[Any, ...], order: Any) -> tuple[Any, Counters]:
    """A job's counts come back with its result, so they too are taken in order, and from any machine."""
    with counting(apart=True) as counters:
        return function(data, order), counters
