"""The time limit of the solve in progress, for code that is far from its Search."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

GRACE = 0.3  # seconds past the limit, in which a solution that was just found can still be refitted
POLL = 0.05
QUICK = 3e8  # operations that end too soon to be worth watching

Value = TypeVar("Value")
_deadline = ContextVar("deadline", default=math.inf)


class OutOfTimeError(Exception):
    """A long computation was given up at the time limit. What was found and proved before it still stands."""


@contextmanager
def until(deadline: float) -> Iterator[None]:
    """Within the block, long computations give up soon after this time on the monotonic clock."""
    token = _deadline.set(min(deadline, _deadline.get()))
    try:
        yield
    finally:
        _deadline.reset(token)


def overdue() -> bool:
    return time.monotonic() > _deadline.get() + GRACE


def in_time(work: float, function: Callable[..., Value], *args: Any) -> Value:
    """``function(*args)``, which takes about ``work`` operations; or OutOfTimeError.

    LAPACK cannot be interrupted, so a long call runs in a thread, which is left to finish alone if time runs out or
    Ctrl-C comes first. The function must therefore change nothing.
    """
    if work < QUICK:
        return function(*args)
    outcome: Future[Value] = Future()

    def call() -> None:
        try:
            outcome.set_result(function(*args))
        except BaseException as error:  # raised again in the thread that waits
            outcome.set_exception(error)

    thread = threading.Thread(target=call, name="smtl-factorisation")
    while not outcome.done():
        if overdue():
            raise OutOfTimeError
        if thread.ident is None:
            thread.start()
        thread.join(POLL)
    return outcome.result()
