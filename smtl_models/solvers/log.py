"""The log of one solve: its steps, its notes, and whatever the solver prints."""

import math
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

from smtl_models.core.errors import InputError, SolverError
from smtl_models.core.status import Step

PREFIX = "[smtl]"  # sets our lines apart from a library's
BOUND_EVERY = 0.2  # seconds between steps that only raise the bound


class Log:
    """Writes whole lines, from any thread. A failure to write ends the log, and never the solve."""

    def __init__(self, stream: TextIO | None) -> None:
        self.failure: str | None = None
        self._stream = stream
        self._lock = threading.Lock()
        self._last = Step(-math.inf, math.inf, None)

    def say(self, text: str) -> None:
        self.write(f"{PREFIX} {text}\n")

    def step(self, step: Step) -> None:
        if step.upper < self._last.upper or step.time >= self._last.time + BOUND_EVERY:
            self._last = step
            self.say(figures(step))

    def write(self, lines: str) -> None:
        with self._lock:
            if self._stream is None or self.failure is not None:
                return
            try:
                self._stream.write(lines)
                self._stream.flush()
            except (OSError, ValueError) as error:
                self.failure = f"The log is incomplete: {error}."


def figures(step: Step) -> str:
    bound = "none" if step.lower is None else f"{step.lower:.9g}"
    return f"{step.time:.2f} s  objective {step.upper:.9g}  bound {bound}"


@contextmanager
def opened(target: str | bool) -> Iterator[Log | None]:
    """The log on standard error, or at the end of a file, which can be followed as it grows."""
    if isinstance(target, bool):
        yield Log(sys.stderr) if target else None
        return
    try:
        file = open(target, "a", encoding="utf-8", errors="replace")  # noqa: SIM115  closing a full file raises
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot write the log {target}: {getattr(error, 'strerror', None) or error}.") from error
    log = Log(file)
    try:
        yield log
    except (InputError, SolverError) as error:
        log.say(f"error: {error}")
        raise
    finally:
        with suppress(OSError):
            file.close()
