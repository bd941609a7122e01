"""A history that remembers the box that its bound assumes."""

from collections.abc import Iterable

from smtl_models.core.status import Step


class _BoxedHistory(tuple[Step, ...]):
    assumed_big_m: float


def with_box(history: Iterable[Step], assumed_big_m: float | None) -> tuple[Step, ...]:
    """The steps, which remember a box that their bound assumes, so that a plot of them alone can say so."""
    if assumed_big_m is None:
        return tuple(history)
    steps = _BoxedHistory(history)
    steps.assumed_big_m = assumed_big_m
    return steps
