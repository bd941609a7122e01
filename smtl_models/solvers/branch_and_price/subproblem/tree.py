"""Branch and bound over one subproblem's supports at fixed multipliers, as a source of jobs."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, field, replace

import numpy as np

from smtl_models.core.rounding import NO_BOUND, LowerBound
from smtl_models.solvers.branch_and_price.dispatch import Job
from smtl_models.solvers.branch_and_price.node import Node
from smtl_models.solvers.branch_and_price.node_queue import NodeQueue
from smtl_models.solvers.branch_and_price.pricer import ColumnSink
from smtl_models.solvers.branch_and_price.subproblem.deepening import CutoffSchedule
from smtl_models.solvers.branch_and_price.subproblem.dive_setup import WarmStart
from smtl_models.solvers.branch_and_price.subproblem.enumeration import enumeration_work
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Subproblem
from smtl_models.solvers.branch_and_price.subproblem.node_job import (
    NodeAction,
    NodeJob,
    NodeResult,
    OpenNode,
    PricingObjective,
    run_node_job,
)
from smtl_models.solvers.branch_and_price.subproblem.policy import BoundPolicy, workspace
from smtl_models.solvers.settings import count, settings, uses

DEEPENING_FROM = 90_000_000  # work in the main pass, from which passes with lower cutoffs run beside it
NODE_BYTES = 700


@dataclass(eq=False)
class _Pass:
    """One search of the root to one cutoff."""

    cutoff: float
    open: NodeQueue[OpenNode]
    max_work: float = math.inf
    work: float = 0.0
    running: list[NodeJob] = field(default_factory=list)

    @property
    def bound(self) -> LowerBound:
        return min([self.open.bound, *(job.open.bound for job in self.running)])

    @property
    def finished(self) -> bool:
        return not (self.open or self.running)

    def push(self, open_: OpenNode) -> None:
        if open_.bound >= self.cutoff:
            self.open.prune(open_.bound)
        else:
            diagonals = sum(d.nbytes for d in open_.warm_start.diagonals.values())
            self.open.push(open_.bound, open_, NODE_BYTES + open_.node.free.nbytes + 2 * diagonals)


class Tree:
    """A `SupportSearch`. A node stays open from when its job is handed out until its result is taken.

    Dives give no bound on the whole until they end, so passes with lower cutoffs run beside the main one.
    """

    def __init__(
        self,
        subproblems: tuple[Subproblem, ...],
        root: Node,
        objective: PricingObjective,
        sink: ColumnSink,
        cutoff: float,
        policy: BoundPolicy,
        deadline: float,
        room: int,
    ) -> None:
        """``subproblems`` are as `run_node_job` takes them, and ``room`` is in bytes, for the open nodes."""
        self.subproblems, self.cutoff = subproblems, cutoff
        self._root, self._objective, self._sink, self._policy = OpenNode(root), objective, sink, policy
        self._deadline, self._room = deadline, room
        self._main = _Pass(cutoff, NodeQueue(room))
        self._main.push(self._root)
        self._schedule: CutoffSchedule | None = None
        self._lower: _Pass | None = None
        self._lower_bound = NO_BOUND  # the best that a pass with a lower cutoff has proved

    @property
    def bound(self) -> LowerBound:
        return min(max(self._main.bound, self._lower_bound), self._sink.bound)

    def next_job(self, affordable: float, scale: float) -> Job | None:
        main = self._main
        main.cutoff = min(self.cutoff, self._sink.threshold)
        deepens = (
            self._schedule and not (self._lower or main.finished) and uses("deepening", main.work > DEEPENING_FROM)
        )
        if self._schedule and deepens and (plan := self._schedule.next_pass(main.cutoff, main.work, affordable)):
            count("deepening")
            self._lower = _Pass(plan[0], NodeQueue(self._room), plan[1])
            self._lower.push(self._root)
        for search in filter(None, [None if main.finished else self._lower, main]):
            while search.open:
                open_ = search.open.pop()[1]
                if open_.bound >= search.cutoff:
                    search.open.prune(open_.bound)
                elif order := self._order(search, open_, scale):
                    search.running.append(order)
                    numbers = workspace(self.subproblems[0], order.open.node)
                    return Job(run_node_job, self.subproblems, order, order.work, numbers)
        return None

    def take(self, job: Job, result: NodeResult | None) -> None:
        order: NodeJob = job.order
        search = self._lower if self._lower and order in self._lower.running else self._main
        count("nodes", calls=0 if result is None else result.nodes)
        if order in search.running:  # and not of a pass that was given up
            if result is None or not self._sink.take(result.kept):
                search.push(order.open)
            else:
                self._record(search, order, result)
            search.running.remove(order)
            if search is self._lower:
                self._review(search)

    def _record(self, search: _Pass, order: NodeJob, result: NodeResult) -> None:
        self._policy.record(order.open.node, result.tried)
        search.work += result.work
        search.open.prune(min(result.pruned, LowerBound(order.threshold)))
        for open_ in result.left:
            search.push(open_)
        if order.open.node is self._root.node and result.warm_start is not None and result.left:
            self._learn_from_root(result.warm_start, min(open_.bound for open_ in result.left))

    def _learn_from_root(self, warm_start: WarmStart, bound: LowerBound) -> None:
        self._root = replace(self._root, warm_start=warm_start)
        if self._schedule is None and bound > NO_BOUND:
            self._schedule = CutoffSchedule(bound)

    def _review(self, lower: _Pass) -> None:
        assert self._schedule is not None
        self._lower_bound = max(self._lower_bound, lower.bound)
        if lower.finished:
            self._schedule.proved(lower.cutoff, lower.work)
            self._lower = None
        elif lower.work > lower.max_work:
            self._schedule.failed(lower.cutoff)
            self._lower = None

    def _order(self, search: _Pass, open_: OpenNode, scale: float) -> NodeJob | None:
        """The next step on this node, or None if it was only divided."""
        objective, piece_work = self._objective, settings().piece_work * scale
        plan = self._policy.plan(self.subproblems[0], open_, bool(open_.node.free[objective.branch_priority].any()))
        work = plan.work * scale if plan.action is NodeAction.DIVE else plan.work
        if plan.action is NodeAction.ENUMERATE and not (plan.bounds or open_.lowest) and work > 2 * piece_work:
            if (piece := self._piece(search, open_, piece_work)) is None:
                return None
            open_, work = piece, piece_work
        threshold = self._sink.threshold if search is self._main else min(self._sink.threshold, search.cutoff)
        limits = search.cutoff, threshold, self._sink.limit
        return NodeJob(objective, open_, *limits, plan.bounds, plan.action, work, self._deadline - time.monotonic())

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
