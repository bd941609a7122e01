"""The time limit of the solve in progress, for code that is far from its Search."""

import atexit
import math
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial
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


def check_time() -> None:
    """Raise OutOfTimeError if the solve is overdue. A step that is short but can be repeated without limit calls it."""
    if overdue():
        raise OutOfTimeError


def awaited(outcome: Future[Value]) -> Value:
    """Its result, or OutOfTimeError. The waits are short, so that Ctrl-C gets through on every platform."""
    while not outcome.done():
        check_time()
        wait([outcome], POLL)
    return outcome.result()


class Background(Generic[Value]):
    """A call that cannot be interrupted, in a thread that is left to finish alone if time runs out or Ctrl-C comes.

    A program that ends waits for it and says why, since Python cannot safely end while LAPACK or LLVM is running.
    ``purpose`` completes the words "Waiting for". The call is ``lasting`` if a later run gains from it.
    """

    def __init__(self, purpose: str, call: Callable[[], Value], *, lasting: bool = False) -> None:
        self.purpose, self.lasting = purpose, lasting
        self._outcome: Future[Value] = Future()
        self._thread = threading.Thread(target=self._call, args=(call,), name="smtl-background", daemon=True)
        self._thread.start()

    def _call(self, call: Callable[[], Value]) -> None:
        _running[self._thread] = self
        try:
            self._outcome.set_result(call())
        except BaseException as error:  # raised again in the thread that waits
            self._outcome.set_exception(error)
        finally:
            del _running[self._thread]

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

    def join(self, seconds: float = math.inf) -> None:
        """Wait for the end, whatever the time limit."""
        end = time.monotonic() + seconds
        while self._thread.is_alive() and self._thread is not threading.current_thread() and time.monotonic() < end:
            self._thread.join(POLL)


_running: dict[threading.Thread, Background[Any]] = {}


def unfinished() -> list[Background[Any]]:
    """The calls that are still running. After a fork, the parent's are not."""
    return [call for thread, call in _running.copy().items() if thread.is_alive()]


@atexit.register
def finish_in_background(only_lasting: bool = False) -> None:
    """Wait for the calls that were left to run, and say so if that takes a while. Ctrl-C ends the wait."""
    with suppress(KeyboardInterrupt):
        for call in unfinished():
            if call.lasting or not only_lasting:
                call.join(GRACE)
                if not call.done and sys.stderr is not None:
                    with suppress(OSError, ValueError):
                        print(f"Waiting for {call.purpose}. Press Ctrl-C to leave now.", file=sys.stderr, flush=True)
                call.join()


def in_time(work: float, function: Callable[..., Value], *args: Any) -> Value:
    """``function(*args)``, which takes about ``work`` operations; or OutOfTimeError.

    LAPACK cannot be interrupted, so a long call runs in the Background. The function must therefore change nothing.
    """
    if work < QUICK:
        return function(*args)
    check_time()
    return Background("a matrix factorisation to end", partial(function, *args)).result()
