"""The time limit of the solve in progress, for code that is far from its Search."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Generic, TypeVar

GRACE = 0.3  # seconds past the limit, in which a solution that was just found can still be refitted
POLL = 0.05
QUICK = 3e8  # operations that end too soon to be worth watching

Value = TypeVar("Value")
_deadline = ContextVar("deadline", default=math.inf)
_call_off: ContextVar[threading.Event | None] = ContextVar("call_off", default=None)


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


@contextmanager
def called_off_by(event: threading.Event) -> Iterator[None]:
    """Within the block, long computations also give up once the event is set: Ctrl-C reaches only the main thread."""
    token = _call_off.set(event)
    try:
        yield
    finally:
        _call_off.reset(token)


def overdue() -> bool:
    event = _call_off.get()
    return time.monotonic() > _deadline.get() + GRACE or (event is not None and event.is_set())


def awaited(outcome: Future[Value]) -> Value:
    """Its result, or OutOfTimeError. The waits are short, so that Ctrl-C gets through on every platform."""
    while not outcome.done():
        if overdue():
            raise OutOfTimeError
        wait([outcome], POLL)
    return outcome.result()


class Background(Generic[Value]):
    """A call that cannot be interrupted, in a thread that is left to finish alone if time runs out or Ctrl-C comes.

    The thread is no daemon: a program that ends waits for it, so that a kernel it compiles still reaches the cache.
    """

    def __init__(self, name: str, function: Callable[..., Value], *args: Any) -> None:
        self._outcome: Future[Value] = Future()
        self._thread = threading.Thread(target=self._call, args=(function, *args), name=name, daemon=False)
        self._thread.start()

    def _call(self, function: Callable[..., Value], *args: Any) -> None:
        try:
            self._outcome.set_result(function(*args))
        except BaseException as error:  # raised again in the thread that waits
            self._outcome.set_exception(error)

    @property
    def done(self) -> bool:
        return self._outcome.done()

    @property
    def failed(self) -> bool:
        return self.done and self._outcome.exception() is not None

    def result(self) -> Value:
        value = awaited(self._outcome)
        self.join()
        return value

    def join(self) -> None:
        """Wait for the end, whatever the time limit."""
        while self._thread.is_alive() and self._thread is not threading.current_thread():
            self._thread.join(POLL)


def in_time(work: float, function: Callable[..., Value], *args: Any) -> Value:
    """``function(*args)``, which takes about ``work`` operations; or OutOfTimeError.

    LAPACK cannot be interrupted, so a long call runs in the Background. The function must therefore change nothing.
    """
    if work < QUICK:
        return function(*args)
    if overdue():
        raise OutOfTimeError
    return Background("smtl-factorisation", function, *args).result()
