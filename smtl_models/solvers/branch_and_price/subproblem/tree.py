"""Branch and bound over one subproblem's supports at fixed prices, as a source of jobs."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from smtl_models.core.rounding import NO_BOUND, LowerBound
from smtl_models.solvers.branch_and_price.node import Node
from smtl_models.solvers.branch_and_price.node_queue import NodeQueue
from smtl_models.solvers.branch_and_price.subproblem.best_columns import Columns
from smtl_models.solvers.branch_and_price.subproblem.deepening import CutoffSchedule
from smtl_models.solvers.branch_and_price.subproblem.dive_setup import WarmStart
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Subproblem
from smtl_models.solvers.branch_and_price.subproblem.node_job import (
    NodeAction,
    NodeJob,
    NodeResult,
    OpenNode,
    PricingObjective,
)
from smtl_models.solvers.branch_and_price.subproblem.policy import BoundPolicy, enumeration_work

PIECE_WORK = 60_000_000  # of an enumeration, in one job
DEEPENING_FROM = 90_000_000  # work in the proof, from which lower cutoffs are proved on the side
NODE_BYTES = 700


class ColumnSink(Protocol):
    """Takes the supports that may be under its threshold."""

    threshold: float
    limit: int  # supports that it wants from one job, at most

    @property
    def bound(self) -> LowerBound:
        """A lower bound on every support that it has not kept, also those that the threshold held back."""

    def take(self, kept: Columns) -> bool:
        """False if it needs supports that the limit turned away. The job is then done again."""


@dataclass(eq=False)
class _Pass:
    """One search of the root node to one cutoff."""

    cutoff: float
    open: NodeQueue[OpenNode]
    max_work: float = math.inf
    work: float = 0.0
    running: list[NodeJob] = field(default_factory=list)

    @property
    def bound(self) -> LowerBound:
        return min([self.open.bound, *(job.open.bound for job in self.running)])

    def push(self, open_: OpenNode) -> None:
        if open_.bound >= self.cutoff:
            self.open.prune(open_.bound)
        else:
            warm_start = sum(d.nbytes for d in open_.warm_start.diagonals.values())
            self.open.push(open_.bound, open_, NODE_BYTES + open_.node.free.nbytes + 2 * warm_start)


class Tree:
    """Sends every support under ``sink.threshold`` to the sink, skipping nodes whose bound reaches ``cutoff``.

    At any moment, every support that the sink has not kept has a priced value of at least `bound`. A node stays open
    from when its job is handed out until its outcome is taken.
    """

    def __init__(
        self,
        subproblems: tuple[Subproblem, ...],
        root: Node,
        terms: PricingObjective,
        sink: ColumnSink,
        cutoff: float,
        policy: BoundPolicy,
        room: int,
    ) -> None:
        """``subproblems`` are as `run_node_job` takes them, and ``room`` is in bytes, for the open nodes."""
        self.subproblems, self.cutoff, self.work = subproblems, cutoff, 0.0
        self._root, self._terms, self._sink, self._policy, self._room = OpenNode(root), terms, sink, policy, room
        self._proof = _Pass(cutoff, NodeQueue(room))
        self._proof.push(self._root)
        self._schedule: CutoffSchedule | None = None
        self._rung: _Pass | None = None
        self._climbed = NO_BOUND

    @property
    def bound(self) -> LowerBound:
        return min(max(self._proof.bound, self._climbed), self._sink.bound)

    @property
    def finished(self) -> bool:
        return not (self._proof.open or self._proof.running)

    def next_job(self, affordable: float, job_scale: float) -> NodeJob | None:
        """None if there is nothing to hand out now. There is time left for about ``affordable`` work on this tree."""
        self._proof.cutoff = min(self.cutoff, self._sink.threshold)
        if self._rung is None and self._schedule and self._proof.work > DEEPENING_FROM and not self.finished:
            self._start_rung(self._schedule.next_rung(self._proof.cutoff, self._proof.work, affordable))
        for search in filter(None, [None if self.finished else self._rung, self._proof]):
            while search.open:
                open_ = search.open.pop()[1]
                if open_.bound >= search.cutoff:
                    search.open.prune(open_.bound)
                elif job := self._job(search, open_, job_scale):
                    search.running.append(job)
                    self.work += job.work
                    return job
        return None

    def take(self, job: NodeJob, outcome: NodeResult | None) -> None:
        """With no outcome the work was lost, and the node is open as before."""
        search = self._rung if self._rung and job in self._rung.running else self._proof
        self.work += (0.0 if outcome is None else outcome.work) - job.work
        if job not in search.running:  # of a pass that was given up
            return
        if outcome is None or (outcome.kept is not None and not self._sink.take(outcome.kept)):
            search.push(job.open)
        else:
            self._policy.record(job.open.node, outcome.tried)
            search.work += outcome.work
            search.open.prune(min(outcome.pruned, LowerBound(job.threshold)))
            for open_ in outcome.left:
                search.push(open_)
            if job.open.node is self._root.node and outcome.warm_start is not None and outcome.left:
                self._learn_from_root(outcome.warm_start, min(open_.bound for open_ in outcome.left))
        search.running.remove(job)
        if search is self._rung:
            self._review_rung(search)

    def _learn_from_root(self, warm_start: WarmStart, bound: LowerBound) -> None:
        self._root = replace(self._root, warm_start=warm_start)
        if self._schedule is None and bound > NO_BOUND:
            self._schedule = CutoffSchedule(bound)

    def _start_rung(self, plan: tuple[float, float] | None) -> None:
        if plan is not None:
            self._rung = _Pass(plan[0], NodeQueue(self._room), plan[1])
            self._rung.push(self._root)

    def _review_rung(self, rung: _Pass) -> None:
        assert self._schedule is not None
        self._climbed = max(self._climbed, rung.bound)
        if not (rung.open or rung.running):
            self._schedule.climbed(rung.cutoff, rung.work)
            self._rung = None
        elif rung.work > rung.max_work:
            self._schedule.failed(rung.cutoff)
            self._rung = None

    def _job(self, search: _Pass, open_: OpenNode, job_scale: float) -> NodeJob | None:
        """The next step on this node, or None if it was only branched on."""
        subproblem, terms = self.subproblems[0], self._terms
        plan = self._policy.plan(subproblem, open_, bool(open_.node.free[terms.branch_priority].any()))
        work = plan.work * job_scale if plan.action is NodeAction.DIVE else plan.work
        if (
            plan.action is NodeAction.ENUMERATE
            and not (plan.bounds or open_.lowest)
            and work > 2 * PIECE_WORK * job_scale
        ):
            if (piece := self._piece(search, open_, PIECE_WORK * job_scale)) is None:
                return None
            open_, work = piece, PIECE_WORK * job_scale
        threshold = self._sink.threshold if search is self._proof else min(self._sink.threshold, search.cutoff)
        seconds = self._policy.deadline - time.monotonic()
        return NodeJob(
            terms,
            open_,
            search.cutoff,
            threshold,
            self._sink.limit,
            plan.bounds,
            plan.action,
            work,
            seconds,
            plan.inner,
        )

    def _piece(self, search: _Pass, open_: OpenNode, work: float) -> OpenNode | None:
        """The supports whose last feature is among the node's last few. The others stay open, as a smaller node."""
        node, free = open_.node, np.flatnonzero(open_.node.free)
        budget = min(node.budget, len(free))
        share = min(work / enumeration_work(self.subproblems[0], node), 1.0)
        if budget > 2 and budget / len(free) > 4 * share:  # one feature's supports are already too many
            for child in node.split(int(free[-1])):
                search.push(replace(open_, node=child))
            return None
        lowest = min(int(len(free) * (1 - share) ** (1 / budget)), len(free) - 1)
        if lowest:
            rest = node.free & (np.arange(len(node.free)) < free[lowest])
            search.push(replace(open_, node=replace(node, free=rest)))
        return replace(open_, lowest=lowest)
