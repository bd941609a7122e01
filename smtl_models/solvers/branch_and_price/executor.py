"""Who does the jobs of a search: the calling thread, a pool of threads, or a cluster."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

Outcome = TypeVar("Outcome")


class LostWorkError(Exception):
    """A job's outcome will never come. Nothing of it may be counted as proved."""


class Executor:
    """Runs ``function(data, job)``, which changes neither. This one does so at once, in the calling thread.

    ``data`` is a tuple of Subproblems, which are large and come again and again. A job and its outcome are small.
    Only `finish` can read what `start` returns.
    """

    threads = 1  # that work at once
    max_in_flight = 1  # jobs that are worth having under way at once
    job_scale = 1.0  # times the usual work in a job, so that handing one over costs little beside it

    def start(self, function: Callable[[Any, Any], Outcome], data: tuple[Any, ...], job: Any) -> Future[Outcome]:
        done: Future[Outcome] = Future()
        done.set_result(function(data, job))
        return done

    def finish(self, started: Future[Outcome]) -> Outcome:
        """Wait for the outcome. Raises LostWorkError, or OutOfTimeError if it is overdue."""
        return started.result()

    def soonest(self, started: list[Future[Any]]) -> int:
        """Which of these jobs to finish first, where the order does not matter. It may wait to see."""
        return 0

    def close(self) -> None:
        """Give up the jobs that are still under way, and leave no thread behind."""


_executor: ContextVar[Executor | None] = ContextVar("executor", default=None)


def current_executor() -> Executor:
    return _executor.get() or Executor()


@contextmanager
def use_executor(executor: Executor) -> Iterator[Executor]:
    """Make it the current executor within the block, and close it afterwards."""
    token = _executor.set(executor)
    try:
        yield executor
    finally:
        _executor.reset(token)
        executor.close()
