"""How a solve ended, and the steps on its way."""

from enum import StrEnum
from typing import NamedTuple


class Status(StrEnum):
    """How a solve ended."""

    OPTIMAL = "optimal"  # the requested gap is proved for the problem as posed
    OPTIMAL_IN_BOX = "optimal_in_box"  # proved only among coefficients within assumed_big_m
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"
    FEASIBLE = "feasible"  # no proof was sought, or the solver could go no further (see the notes)


class Step(NamedTuple):
    """The best objective and bound after ``time`` seconds."""

    time: float
    upper: float
    lower: float | None
