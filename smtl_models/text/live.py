"""The live line: the time so far, and a few words on how a run is going.

A terminal redraws it and then takes it away. A notebook updates one plain-text output, which needs no widgets.
Anything else, such as a log file, gets a new line now and then.
"""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from typing import Any

from smtl_models.text.escaping import printable
from smtl_models.text.wrapping import filled, line_width

FIRST_WORDS = "starting"
REDRAW_SECONDS = 0.2
LOG_SECONDS = 5.0
BETWEEN = "   "  # the line's fields, each of which stays whole if the line is wrapped
CLOCK_WIDTH = 11  # columns for the time so far, before the words

Show = Callable[[str], None]


@contextmanager
def live_line() -> Iterator[Show]:
    """Yield a function that sets the line's words. It only stores them, so a solver may call it often."""
    if _in_notebook():
        line = _redrawn(_notebook_output(), REDRAW_SECONDS)
    elif sys.stderr is not None and sys.stderr.isatty():
        line = _on_terminal()
    else:
        line = _redrawn(_log, LOG_SECONDS)
    with line as show:
        yield lambda words: show(printable(words))


def _lines(words: str) -> list[str]:
    return filled(words.split(BETWEEN), line_width() - CLOCK_WIDTH, BETWEEN)


def _in_notebook() -> bool:
    ipython: Any = sys.modules.get("IPython")
    return ipython is not None and getattr(ipython.get_ipython(), "kernel", None) is not None


def _notebook_output() -> Show:
    from IPython.display import display

    output = display({"text/plain": FIRST_WORDS}, raw=True, display_id=True)
    return lambda text: output.update({"text/plain": text}, raw=True)


def _log(text: str) -> None:
    if sys.stderr is not None:
        with suppress(OSError, ValueError):  # a closed stream must not cost the result
            print(text, file=sys.stderr, flush=True)


@contextmanager
def _on_terminal() -> Iterator[Show]:
    from rich.console import Console
    from rich.progress import Progress, ProgressColumn, SpinnerColumn, Task, TimeElapsedColumn
    from rich.text import Text

    class Words(ProgressColumn):
        def render(self, task: Task) -> Text:
            return Text("\n".join(_lines(task.description)))

    columns = SpinnerColumn("line"), TimeElapsedColumn(), Words()
    console, rate = Console(stderr=True, soft_wrap=True), 1 / REDRAW_SECONDS
    with Progress(*columns, console=console, transient=True, redirect_stdout=False, refresh_per_second=rate) as line:
        task = line.add_task(FIRST_WORDS, total=None)
        yield lambda words: line.update(task, description=words)


@contextmanager
def _redrawn(draw: Show, seconds: float) -> Iterator[Show]:
    """Draw the latest words every so many seconds, from a thread, and once more at the end."""
    latest, started, ended = FIRST_WORDS, time.monotonic(), threading.Event()

    def show(words: str) -> None:
        nonlocal latest
        latest = words

    def redraw() -> None:
        clock = f"{timedelta(seconds=int(time.monotonic() - started))}{BETWEEN}"
        draw(clock + ("\n" + " " * len(clock)).join(_lines(latest)))

    def keep_drawing() -> None:
        while not ended.wait(seconds):
            redraw()

    clock = threading.Thread(target=keep_drawing, name="smtl-live-line", daemon=True)
    clock.start()
    try:
        yield show
    finally:
        ended.set()
        clock.join()
        redraw()
