"""Ctrl-C and SIGTERM during a command. Both raise KeyboardInterrupt, on which a solve returns its best solution."""

import math
import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

REPEAT_SECONDS = 1.0  # a signal this soon after another is the same request: `timeout` sends each twice
WRITING = b"\nWriting the results first. Interrupt again to stop without them.\n"
DEFAULT_HANDLERS: dict[int, Any] = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}


@dataclass
class _Requests:
    """The requests to stop that the running command has had."""

    number: int | None = None  # of the latest signal
    time: float = -math.inf
    postponing: bool = False  # whether the next one has to wait


_requests = _Requests()


@contextmanager
def stopping_on_signals() -> Iterator[None]:
    """Handle both signals within the block, unless the program ignores one or has its own handler for it."""
    global _requests
    _requests = _Requests()
    in_main_thread = threading.current_thread() is threading.main_thread()
    taken = [each for each, default in DEFAULT_HANDLERS.items() if in_main_thread and signal.getsignal(each) == default]
    try:
        for number in taken:
            signal.signal(number, _stop)
        yield
    finally:
        for number in taken:
            signal.signal(number, DEFAULT_HANDLERS[number])


@contextmanager
def postponing_signals() -> Iterator[None]:
    """The first request to stop waits for the end of the block. A second one does not."""
    _requests.postponing = True
    try:
        yield
    finally:
        postponed, _requests.postponing = not _requests.postponing, False
    if postponed:
        raise KeyboardInterrupt


def was_signalled() -> bool:
    return _requests.number is not None


def interrupted_status() -> int:
    """The exit status that shells use: 130 after Ctrl-C, and 143 after SIGTERM."""
    return 128 + (_requests.number or signal.SIGINT)


def _stop(number: int, frame: object) -> None:
    if time.monotonic() < _requests.time + REPEAT_SECONDS:
        return
    _requests.number, _requests.time = number, time.monotonic()
    if not _requests.postponing:
        raise KeyboardInterrupt
    _requests.postponing = False
    with suppress(OSError):
        os.write(2, WRITING)  # sys.stderr may be in the middle of a write
