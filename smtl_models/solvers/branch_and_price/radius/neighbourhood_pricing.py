"""Pricing by enumeration over neighbourhoods: listing their low supports, with a job for each node."""

from __future__ import annotations

import itertools
import time
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass, replace

import numpy as np

from smtl_models.core.clock import OutOfTimeError, overdue
from smtl_models.core.rounding import LowerBound, round_down
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.executor import LostWorkError, current_executor
from smtl_models.solvers.branch_and_price.node import Node
from smtl_models.solvers.branch_and_price.radius.neighbourhood import Columns, Neighbourhood
from smtl_models.solvers.branch_and_price.radius.ridged import with_ridges
from smtl_models.solvers.branch_and_price.subproblem import best_columns
from smtl_models.solvers.branch_and_price.subproblem.best_columns import BestColumns, SupportEvaluator
from smtl_models.solvers.branch_and_price.subproblem.enumeration import enumerate_below
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Subproblem
from smtl_models.solvers.branch_and_price.subproblem.policy import enumeration_work
from smtl_models.solvers.branch_and_price.subproblem.projection import ProjectedProblem, project_out

LIGHT_WORK = 1_500_000  # a node that takes less is mostly Python, and is done on the spot
RESERVE_SHARES = (1.0, 0.3)  # of the reserve that a node's lower bound is tried at
MAX_HEIRS = 60_000  # nodes that keep one feature fewer, counted once for each parent
FEW_PASSING = 300  # supports, past which it is given up


@dataclass(frozen=True, eq=False)
class ScreeningBound:
    """A support's value is at least ``constant`` plus its subproblem's with these terms.

    ``evaluator`` gives closer lower bounds.
    """

    evaluator: SupportEvaluator
    price: Array
    nu: Array
    ridges: Array | None = None  # (1, p) in place of alpha; they may be negative on features that no node holds
    constant: float = 0.0


@dataclass(frozen=True, eq=False)
class _Job:
    screening: ScreeningBound
    node: Node
    threshold: float
    limit: int
    reserve: float  # how far above the threshold a lower bound on the whole node is of use
    seconds: float


_Outcome = tuple[best_columns.Columns, LowerBound]


def sweep(
    subproblems: tuple[Subproblem, Subproblem],
    near: Neighbourhood,
    screening: ScreeningBound,
    sink: BestColumns,
    subsets: bool,
    deadline: float,
) -> Generator[None, None, bool]:
    """Give the sink every support under its threshold.

    The first subproblem is enumerated, and the second is the evaluator's. False if it gave up, because too many nodes
    were open at once.

    Without ``subsets`` only full nodes are searched, which is enough where no feature costs anything to hold.
    Otherwise: putting a dropped feature back cannot raise the least-squares value, so a node's lower bound is at least
    that of a node that keeps one more, less that feature's price.
    """
    charges = np.maximum(screening.price, 0.0) * subsets

    def job_of(kept: Columns) -> _Job:
        reserve = (1 + 1e-9) * float(charges[list(kept)].sum())
        return _Job(screening, near.node(kept), sink.threshold, sink.limit, reserve, deadline - time.monotonic())

    def covers_subsets(kept: Columns, bound: LowerBound) -> bool:
        return round_down(bound - charges[list(kept)].sum(), bound, charges[list(kept)]) >= sink.threshold

    nodes: Iterable[Columns] = near.full_nodes()
    bounds: dict[Columns, LowerBound] = {}
    while True:
        queue, keys = itertools.tee(nodes)
        for kept, (found, bound) in zip(keys, _outcomes(subproblems, map(job_of, queue)), strict=True):
            sink.take(found)
            bounds[kept] = bound
            yield
        size = min(map(len, bounds), default=0)
        if not (subsets and size):
            return True
        parents = {kept: f for kept, f in bounds.items() if len(kept) == size and not covers_subsets(kept, f)}
        if len(parents) * size > MAX_HEIRS:
            return False
        children = _inherited(parents, near.own, screening.price)
        bounds = {kept: bound for kept, bound in children.items() if bound >= sink.threshold}
        nodes = [kept for kept in children if kept not in bounds]
        yield


def _inherited(parents: dict[Columns, LowerBound], own: Columns, price: Array) -> dict[Columns, LowerBound]:
    """Lower bounds for the nodes that keep one feature fewer, but for those with a parent that is missing, and so
    pruned.
    """
    heirs: dict[Columns, list[LowerBound]] = {}
    for kept, bound in parents.items():
        for at, j in enumerate(kept):
            heirs.setdefault(kept[:at] + kept[at + 1 :], []).append(round_down(bound - price[j], bound, price[j]))
    return {kept: max(bounds) for kept, bounds in heirs.items() if len(bounds) == len(own) - len(kept)}


def _outcomes(subproblems: tuple[Subproblem, Subproblem], jobs: Iterator[_Job]) -> Iterator[_Outcome]:
    """In the jobs' order. A job is made only when it can start, so that it has the latest threshold."""
    executor = current_executor()
    running: deque[tuple[_Job, Future[_Outcome]]] = deque()

    def oldest() -> _Outcome:
        job, started = running.popleft()
        try:
            return executor.finish(started)
        except LostWorkError:
            return search_node(subproblems, job)

    for job in jobs:
        if not running and enumeration_work(subproblems[0], job.node) < LIGHT_WORK * executor.job_scale:
            yield search_node(subproblems, job)
            continue
        running.append((job, executor.start(search_node, subproblems, job)))
        while running and len(running) >= executor.max_in_flight:
            yield oldest()
    while running:
        yield oldest()


def search_node(subproblems: tuple[Subproblem, Subproblem], job: _Job) -> _Outcome:
    """The node's supports under the threshold, and a lower bound on all its supports."""
    reduced, deadline = _reduced(subproblems[0], job), time.monotonic() + job.seconds
    for reserve in [share * job.reserve for share in RESERVE_SHARES if job.reserve] + [0.0]:
        sink = BestColumns(subproblems[1], job.screening.evaluator, job.threshold + reserve, job.limit)
        if _collect(job, reduced, sink, FEW_PASSING if reserve else np.inf, deadline):
            break
    return sink.kept, min(sink.least, sink.bound)


def _collect(job: _Job, reduced: ProjectedProblem, sink: BestColumns, most: float, deadline: float) -> bool:
    """False if more than ``most`` supports pass the filter."""
    constant = job.screening.constant

    def threshold() -> float:
        return -round_down(constant - sink.threshold, sink.threshold, constant)

    for indices in enumerate_below(job.node, reduced, job.screening.price, threshold):
        if (most := most - len(indices)) < 0:
            return False
        sink.add(indices)
        if time.monotonic() > deadline or overdue():
            raise OutOfTimeError
    return True


def _reduced(subproblem: Subproblem, job: _Job) -> ProjectedProblem:
    """A negative ridge comes off the Gram diagonal, with room for its rounding. A fixed feature may not have one."""
    if (ridges := job.screening.ridges) is None:
        return project_out(subproblem, job.node.fixed_in, job.screening.nu)
    reduced = project_out(with_ridges(subproblem, np.maximum(ridges, 0.0)), job.node.fixed_in, job.screening.nu)
    offset = -np.inf if (ridges[:, list(job.node.fixed_in)] < 0).any() else reduced.offset
    return replace(reduced, left=reduced.left + (1 + 1e-12) * np.minimum(ridges, 0.0), offset=offset)
