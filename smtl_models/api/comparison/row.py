"""What is kept of one run. It holds plain values only, so a row from a file or a worker is as good as a fresh one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from smtl_models.core.run_table import NOT_RUN, SKIPPED, VARIANTS, label
from smtl_models.core.status import Status, Step

UNFINISHED = (SKIPPED, Status.INTERRUPTED.value)

OUTCOME = ("objective", "lower_bound", "gap", "runtime", "assumed_big_m")  # attributes of a Result
STATISTICS = ("nodes", "root_bound", "variables", "constraints", "nonzeros")  # keys of Result.statistics
TIMES = ("gap_integral", "start_time", "time_limit")
NUMBERS = (*OUTCOME, *STATISTICS, *TIMES)
PROVENANCE = ("ran", "safeguards")
COLUMNS = (*VARIANTS, "status", *OUTCOME, "version", "reason", *STATISTICS, *TIMES, *PROVENANCE)

Key = tuple[str, ...]  # the instance, the solver and the variant


@dataclass(frozen=True, kw_only=True)
class Row:
    """The table's columns, and then what the check for conflicts and the plots need.

    ``witness`` is what the solution is worth on the instance, if that is not ``objective``. ``largest`` is the size of
    its largest coefficient in working units. ``claim`` is a bound that the solver gave before it failed.
    """

    instance: str
    solver: str
    formulation: str = ""
    loss: str = ""
    zbar: str = ""
    status: str
    objective: float | None = None
    lower_bound: float | None = None
    gap: float | None = None
    runtime: float | None = None
    assumed_big_m: float | None = None
    version: str = ""
    reason: str = ""
    nodes: float | None = None
    root_bound: float | None = None
    variables: float | None = None
    constraints: float | None = None
    nonzeros: float | None = None
    gap_integral: float | None = None
    start_time: float | None = None
    time_limit: float | None = None
    ran: str = ""
    safeguards: bool = True

    witness: float | None = None
    largest: float | None = None
    claim: float | None = None
    history: tuple[Step, ...] = ()

    @property
    def key(self) -> Key:
        return self.instance, self.solver, self.formulation, self.loss, self.zbar

    @property
    def label(self) -> str:
        return label(self.solver, {option: getattr(self, option) for option in VARIANTS})

    @property
    def final(self) -> bool:
        """Whether the solver had its whole turn, so that a second call need not run it again."""
        return self.status not in (*UNFINISHED, *NOT_RUN)


def gap_integral(history: Sequence[Step], final_gap: float | None, proved: bool, time_limit: float) -> float:
    """The area under min(gap, 1) against time. The gap is 1 until there is a bound.

    A run that ends early without a proof keeps its last gap until the time limit, if there is one.
    """
    area = min(history[0].time, time_limit)
    for step, following in pairwise(history):
        area += _gap(step) * (min(following.time, time_limit) - min(step.time, time_limit))
    if not proved and math.isfinite(time_limit):
        area += (1.0 if final_gap is None else min(final_gap, 1.0)) * max(0.0, time_limit - history[-1].time)
    return area


def _gap(step: Step) -> float:
    if step.lower is None:
        return 1.0
    distance = step.upper - step.lower
    return 0.0 if distance <= 0 else distance / max(distance, abs(step.upper))
