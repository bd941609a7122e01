"""A solve's progress on the live line: the best objective, the bound and the gap."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from smtl_models.core.status import Step
from smtl_models.text.live import live_line
from smtl_models.text.numbers import percent

GAP_DIGITS = 9  # what is left beyond them is rounding


@contextmanager
def reporting(progress: Callable[[Step], None] | bool | None) -> Iterator[Callable[[Step], None] | None]:
    """Yield the function that a ``progress`` argument stands for: itself, the live line's for True, or None."""
    if callable(progress):
        yield progress
    elif progress:
        with live_line() as show:
            yield lambda step: show(step_text(step))
    else:
        yield None


def step_text(step: Step) -> str:
    text = f"incumbent {step.upper:.6g}"
    if step.lower is None:
        return text
    gap = (step.upper - step.lower) / abs(step.upper) if step.upper else 0.0
    return f"{text}   bound {step.lower:.6g}   gap {percent(round(gap, GAP_DIGITS))}"
