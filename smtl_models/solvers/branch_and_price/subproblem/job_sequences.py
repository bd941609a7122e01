"""Running sequences of jobs. Each job depends on the one before it, and the sequences are independent."""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, NamedTuple

from smtl_models.solvers.branch_and_price.executor import LostWorkError, current_executor
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Subproblem

LIGHT_WORK = 2_500_000  # a job that takes less is mostly Python, and is done on the spot


class Job(NamedTuple):
    function: Callable[[tuple[Subproblem, ...], Any], Any]
    subproblems: tuple[Subproblem, ...]
    job: Any
    work: float


JobSequence = Generator[Job, Any, None]  # it is sent each job's result


def run_sequences(sequences: Iterable[JobSequence]) -> None:
    """Hand the jobs to the executor, until every sequence has ended. Lost work is done again.

    Jobs differ a hundredfold in length, so a long one must not hold up the other sequences.
    """
    executor = current_executor()
    ready: deque[tuple[JobSequence, Any]] = deque((sequence, None) for sequence in sequences)
    running: list[tuple[JobSequence, Job, Future[Any]]] = []
    while ready or running:
        if ready and len(running) < executor.max_in_flight:
            sequence, outcome = ready.popleft()
            with suppress(StopIteration):
                job = sequence.send(outcome)
                if job.work < LIGHT_WORK * executor.job_scale:
                    ready.appendleft((sequence, job.function(job.subproblems, job.job)))
                else:
                    running.append((sequence, job, executor.start(job.function, job.subproblems, job.job)))
        else:
            sequence, job, future = running.pop(executor.soonest([entry[2] for entry in running]))
            try:
                ready.append((sequence, executor.finish(future)))
            except LostWorkError:
                running.append((sequence, job, executor.start(job.function, job.subproblems, job.job)))
