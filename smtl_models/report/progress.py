"""A live line on the terminal with the best objective, the bound and the gap."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from smtl_models.core.status import Step
from smtl_models.text.summary import percent


@contextmanager
def live_progress() -> Iterator[Callable[[Step], None] | None]:
    """Yield a ``progress`` function for `solve` or `certify`, or None if standard error is not a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn("line"), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    console = Console(stderr=True, soft_wrap=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False, refresh_per_second=5) as line:
        task = line.add_task("starting", total=None)
        yield lambda step: line.update(task, description=_describe(step))


def _describe(step: Step) -> str:
    text = f"incumbent {step.upper:.6g}"
    if step.lower is None:
        return text
    gap = (step.upper - step.lower) / abs(step.upper) if step.upper else 0.0
    return f"{text}   bound {step.lower:.6g}   gap {percent(gap)}"
