"""What all the searches of one proof share."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass

from smtl_models.core.rounding import LowerBound
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Subproblem
from smtl_models.solvers.branch_and_price.subproblem.policy import BoundPolicy
from smtl_models.solvers.search import Search


class DelayedCallback:
    """Work that is done once, in the midst of a search, if that is still going after so many seconds."""

    def __init__(self, seconds: float, work: Callable[[SolveContext], None]) -> None:
        self._due, self._work = time.monotonic() + seconds, work

    def poll(self, context: SolveContext) -> None:
        if time.monotonic() >= self._due:
            self._due = float("inf")
            self._work(context)


@dataclass(frozen=True, eq=False)
class SolveContext:
    """``assumed_box`` is a limit on the coefficients that its bounds rely on, although the problem has none."""

    search: Search
    subproblems: list[Subproblem]
    policy: BoundPolicy
    assumed_box: float | None
    max_bytes: int  # for open nodes
    delayed: DelayedCallback | None = None

    def report(self, bound: LowerBound) -> None:
        """`Search.prove` takes any number from a plug-in. These solvers reach it only with a `LowerBound`."""
        self.search.prove(bound, self.assumed_box)
        if self.delayed is not None:
            self.delayed.poll(self)

    def count_nodes(self, count: int) -> None:
        """Count nodes, whether of a subproblem's tree or of the master's."""
        self.search.tally(nodes=self.search.statistics.get("nodes", 0) + count)

    def leave_root(self) -> None:
        """Call it before branching. The bound until the first such call is the root bound."""
        note_root_bound(self.search)


def note_root_bound(search: Search) -> None:
    if "root_bound" not in search.statistics:
        search.tally(root_bound=min(search.lower, search.upper))
