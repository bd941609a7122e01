"""Exact pricing over a neighbourhood: each of its nodes is enumerated, as one job."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from smtl_models.core.clock import OutOfTimeError, overdue
from smtl_models.core.rounding import INFEASIBLE, NO_BOUND, LowerBound, round_down
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.dispatch import Job
from smtl_models.solvers.branch_and_price.neighbourhood.neighbourhood import NODE_WORK, Kept, Neighbourhood
from smtl_models.solvers.branch_and_price.neighbourhood.ridged import with_bbar, with_ridges
from smtl_models.solvers.branch_and_price.node import Node
from smtl_models.solvers.branch_and_price.pricer import Columns, ColumnSink
from smtl_models.solvers.branch_and_price.subproblem.best_columns import BestColumns, SupportEvaluator
from smtl_models.solvers.branch_and_price.subproblem.common_support import common_objective
from smtl_models.solvers.branch_and_price.subproblem.enumeration import enumerate_below, enumeration_work
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Subproblem
from smtl_models.solvers.branch_and_price.subproblem.projection import ProjectedProblem, project_out
from smtl_models.solvers.search import Search

RESERVE_SHARES = (1.0, 0.3)  # of the reserve, at which a bound on a whole node is tried
FEW_PASSING = 300  # supports, past which such a try is given up
MAX_CHILDREN = 60_000  # nodes that keep one feature fewer, counted once for each parent


@dataclass(frozen=True, eq=False)
class ScreeningBound:
    """A support's value is at least ``constant`` plus its subproblem's with these terms. ``evaluator`` comes closer."""

    evaluator: SupportEvaluator
    pi: Array
    nu: Array
    ridges: Array | None = None  # (1, p) in place of alpha; they may be negative on features that no node fixes in
    constant: float = 0.0


@dataclass(frozen=True, eq=False)
class _Order:
    screening: ScreeningBound
    kept: Kept
    node: Node
    threshold: float
    limit: int
    reserve: float  # how far above the threshold a bound on the whole node is of use
    seconds: float


class Sweep:
    """A `SupportSearch`. The first subproblem is enumerated, and the second is the evaluator's.

    Without ``subsets`` only full nodes are searched, which is enough where no feature costs anything to have. Otherwise
    the nodes that keep fewer features follow, level by level. Putting a feature back cannot raise the least-squares
    value, so such a node's bound is at least that of a node that keeps one more, less that feature's pi. Only the nodes
    that this leaves open are searched.
    """

    def __init__(
        self,
        subproblems: tuple[Subproblem, Subproblem],
        near: Neighbourhood,
        screening: ScreeningBound,
        sink: ColumnSink,
        subsets: bool,
        deadline: float,
    ) -> None:
        self.cutoff = sink.threshold
        self._subproblems, self._near, self._screening, self._sink = subproblems, near, screening, sink
        self._charges, self._subsets, self._deadline = np.maximum(screening.pi, 0.0) * subsets, subsets, deadline
        self._waiting: Iterator[Kept] = near.full_nodes()
        self._again: list[Kept] = []
        self._bounds: dict[Kept, LowerBound] = {}  # on all supports of each node of this level
        self._running, self._finished, self._threshold = 0, False, INFEASIBLE

    @property
    def bound(self) -> LowerBound:
        return min(self._sink.bound, self._threshold) if self._finished else NO_BOUND

    def next_job(self, affordable: float, scale: float) -> Job | None:
        while (kept := self._again.pop() if self._again else next(self._waiting, None)) is None:
            if self._running or not self._next_level():
                return None
        self._running += 1
        node, sink, reserve = self._near.node(kept), self._sink, (1 + 1e-9) * float(self._charges[list(kept)].sum())
        order = _Order(
            self._screening, kept, node, sink.threshold, sink.limit, reserve, self._deadline - time.monotonic()
        )
        return Job(search_node, self._subproblems, order, NODE_WORK + enumeration_work(self._subproblems[0], node))

    def take(self, job: Job, result: tuple[Columns, LowerBound] | None) -> None:
        self._running -= 1
        if result is None or not self._sink.take(result[0]):
            self._again.append(job.order.kept)
        else:
            self._bounds[job.order.kept] = result[1]
            self._threshold = min(self._threshold, job.order.threshold)

    def _next_level(self) -> bool:
        """False at the end, or if too many nodes would be open at once, in which case it never finishes."""
        size, threshold = min(map(len, self._bounds), default=0), self._sink.threshold
        if not (self._subsets and size):
            self._finished = True
            return False
        parents = {
            kept: bound
            for kept, bound in self._bounds.items()
            if len(kept) == size
            and round_down(bound - self._charges[list(kept)].sum(), bound, self._charges[list(kept)]) < threshold
        }
        if len(parents) * size > MAX_CHILDREN:
            return False
        children = _inherited(parents, self._near.own, self._screening.pi)
        self._bounds = {kept: bound for kept, bound in children.items() if bound >= threshold}
        self._waiting = iter([kept for kept in children if kept not in self._bounds])
        return True


def sweep_common_support(search: Search, subproblem: Subproblem, near: Neighbourhood, sink: ColumnSink) -> Sweep:
    """For a subproblem that holds all tasks. Its values bound the whole objective."""
    objective = common_objective(search.problem, subproblem, search.best, subproblem.box)
    whole = with_bbar(subproblem, search.problem.lam)
    screening = ScreeningBound(objective.evaluator, objective.pi * (not whole), objective.nu * (not whole))
    return Sweep((whole or subproblem, subproblem), near, screening, sink, False, search.deadline)


def _inherited(parents: dict[Kept, LowerBound], own: Kept, pi: Array) -> dict[Kept, LowerBound]:
    """Bounds on the nodes that keep one feature fewer, but for those with a parent that is missing, and so pruned."""
    children: dict[Kept, list[LowerBound]] = {}
    for kept, bound in parents.items():
        for at, j in enumerate(kept):
            children.setdefault(kept[:at] + kept[at + 1 :], []).append(round_down(bound - pi[j], bound, pi[j]))
    return {kept: max(bounds) for kept, bounds in children.items() if len(bounds) == len(own) - len(kept)}


def search_node(subproblems: tuple[Subproblem, Subproblem], order: _Order) -> tuple[Columns, LowerBound]:
    """The node's supports under the threshold, and a bound on all its supports."""
    projected, deadline = _projected(subproblems[0], order), time.monotonic() + order.seconds
    for reserve in [share * order.reserve for share in RESERVE_SHARES if order.reserve] + [0.0]:
        sink = BestColumns(subproblems[1], order.screening.evaluator, order.threshold + reserve, order.limit)
        if _collect(order, projected, sink, FEW_PASSING if reserve else np.inf, deadline) <= FEW_PASSING:
            break
    return sink.kept, min(sink.least, sink.bound)


def _collect(order: _Order, projected: ProjectedProblem, sink: BestColumns, most: float, deadline: float) -> int:
    """How many supports passed the screening. It stops early once they are more than ``most``."""
    constant, passed = order.screening.constant, 0

    def threshold() -> float:
        return -round_down(constant - sink.threshold, sink.threshold, constant)

    for indices in enumerate_below(order.node, projected, order.screening.pi, threshold):
        if (passed := passed + len(indices)) > most:
            break
        sink.add(indices)
        if time.monotonic() > deadline or overdue():
            raise OutOfTimeError
    return passed


def _projected(subproblem: Subproblem, order: _Order) -> ProjectedProblem:
    """A negative ridge comes off the Gram diagonal, with room for its rounding. A fixed feature may not have one."""
    fixed_in, nu = order.node.fixed_in, order.screening.nu
    if (ridges := order.screening.ridges) is None:
        return project_out(subproblem, fixed_in, nu)
    projected = project_out(with_ridges(subproblem, np.maximum(ridges, 0.0)), fixed_in, nu)
    offset = -np.inf if (ridges[:, list(fixed_in)] < 0).any() else projected.offset
    return replace(projected, left=projected.left + (1 + 1e-12) * np.minimum(ridges, 0.0), offset=offset)
