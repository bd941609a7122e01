"""The job on one open node: bound it, and then search it or branch. It shares nothing, so it can run anywhere."""

from __future__ import annotations

import time
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import cache, partial

import numpy as np

from smtl_models.core.clock import overdue
from smtl_models.core.rounding import INFEASIBLE, NO_BOUND, LowerBound
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.node import Node
from smtl_models.solvers.branch_and_price.pricer import Columns
from smtl_models.solvers.branch_and_price.subproblem.best_columns import BestColumns, SupportEvaluator
from smtl_models.solvers.branch_and_price.subproblem.bounds.by_name import node_bound
from smtl_models.solvers.branch_and_price.subproblem.bounds.perspective import shared_diagonal
from smtl_models.solvers.branch_and_price.subproblem.dependence import known_dependence
from smtl_models.solvers.branch_and_price.subproblem.dive import dive
from smtl_models.solvers.branch_and_price.subproblem.dive_setup import DiveSetup, WarmStart, set_up_dive
from smtl_models.solvers.branch_and_price.subproblem.enumeration import enumerate_below
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Subproblem
from smtl_models.solvers.branch_and_price.subproblem.projection import ProjectedProblem, project_out
from smtl_models.solvers.settings import count

PIVOT_ROOM = 10  # times the deflation, which then cannot make the pivot of an independent feature negative


class NodeAction(Enum):
    """What is done with a node that no bound prunes."""

    WAIT = auto()
    BRANCH = auto()
    ENUMERATE = auto()
    DIVE = auto()


@dataclass(frozen=True, eq=False)
class OpenNode:
    node: Node
    bound: LowerBound = NO_BOUND
    bounded: bool = False  # whether the bounds have been tried on it
    warm_start: WarmStart = field(default_factory=WarmStart)
    lowest: int = 0  # if positive, only the supports with a free feature of this rank or later are open


@dataclass(frozen=True, eq=False)
class PricingObjective:
    """What all jobs of one tree have in common."""

    pi: Array
    nu: Array
    box: float
    evaluator: SupportEvaluator
    branch_priority: Array  # the features to branch on first


@dataclass(frozen=True, eq=False)
class NodeJob:
    objective: PricingObjective
    open: OpenNode
    cutoff: float  # at which nodes are pruned
    threshold: float  # under which supports are wanted,
    limit: int  # and how many
    bounds: tuple[str, ...]  # to try on the whole node
    action: NodeAction
    work: float  # about how much it takes, or, for a dive, may take
    seconds: float  # left until the time limit


@dataclass(eq=False)
class NodeResult:
    """Each support of the job's node is kept, is in a node that is left, or is worth ``pruned`` or the threshold."""

    work: float
    kept: Columns = field(init=False)
    left: list[OpenNode] = field(default_factory=list)
    pruned: LowerBound = INFEASIBLE
    tried: list[tuple[str, bool]] = field(default_factory=list)  # bounds, and whether they pruned the node
    nodes: int = 1
    warm_start: WarmStart | None = None


def run_node_job(subproblems: tuple[Subproblem, ...], job: NodeJob) -> NodeResult:
    """The node belongs to the first subproblem. If more follow, dives use their sum, which is a closer bound."""
    subproblem, objective, node, bound = subproblems[0], job.objective, job.open.node, job.open.bound
    deadline, result = time.monotonic() + job.seconds, NodeResult(job.work)

    def stop() -> bool:
        return time.monotonic() > deadline or overdue()

    projected = cache(partial(project_out, subproblem, node.fixed_in, objective.nu))
    for name in job.bounds:
        bound = max(bound, node_bound(name, node, projected(), objective.pi, objective.box, job.cutoff, deadline))
        result.tried.append((name, bound >= job.cutoff))
        if bound >= job.cutoff:
            break
    bounded = replace(job.open, bound=bound, bounded=True)
    sink = BestColumns(subproblem, objective.evaluator, job.threshold, job.limit)
    if bound >= job.cutoff or job.action is NodeAction.WAIT:
        result.left = [bounded]
    elif job.action is NodeAction.BRANCH:
        feature = strongest_feature(node, projected(), objective.pi, objective.branch_priority)
        result.left = [OpenNode(child, bound) for child in node.split(feature)]
    elif job.action is NodeAction.ENUMERATE:
        for indices in enumerate_below(node, projected(), objective.pi, lambda: sink.threshold, job.open.lowest):
            sink.add(indices)
            result.work += sink.work(len(indices))
            if stop():
                result.left = [bounded]
                break
    else:
        count("dives")
        setup = _dive_setup(subproblems, job, bound)
        dived = dive(setup, job.cutoff, sink, job.work, stop)
        warm_start = result.warm_start = _warm_start(setup, dived.sensitivity)
        result.left = [OpenNode(part, own, warm_start=warm_start) for own, part in dived.left]
        result.pruned, result.nodes, result.work = dived.pruned, 1 + dived.nodes, dived.work
    result.kept = sink.kept
    return result


def strongest_feature(node: Node, projected: ProjectedProblem, pi: Array, branch_priority: Array) -> int:
    """The free feature that gains most by itself, among those with priority if any is left."""
    among = branch_priority[node.free[branch_priority]]
    among = among if len(among) else np.flatnonzero(node.free)
    return int(among[np.argmax(projected.gains(among) - pi[among])])


def _dive_setup(subproblems: tuple[Subproblem, ...], job: NodeJob, bound: LowerBound) -> DiveSetup:
    (subproblem, *summands), node, objective, warm_start = (
        subproblems,
        job.open.node,
        job.objective,
        job.open.warm_start,
    )
    if summands:  # their coefficients are not the problem's, so its multipliers and box say nothing about them
        parts = [project_out(part, node.fixed_in, np.zeros((len(part.b), part.p + 1))) for part in summands]
        setup = DiveSetup(node, parts, np.zeros(subproblem.p + 1), np.inf, bound, warm_start)
    else:
        singular = len(subproblem.A) == 1 and shared_diagonal(subproblem) is None
        known = known_dependence(subproblem, 0, objective.nu) if singular else None
        projected = project_out(subproblem, known.independent(node.fixed_in) if known else node.fixed_in, objective.nu)
        if known:
            projected = replace(projected, offset=projected.offset - known.margin(subproblem))
            warm_start = replace(warm_start, always_dive=True)
        clear = known is not None and known.least_pivot > PIVOT_ROOM * projected.error_bound * (subproblem.p + 1)
        setup = DiveSetup(node, [projected], objective.pi, objective.box, bound, warm_start, clear)
    set_up_dive(setup, job.cutoff, job.work)
    return setup


def _warm_start(setup: DiveSetup, sensitivity: Array) -> WarmStart:
    if not (setup.warm_start.diagonals and sensitivity.any()):
        return setup.warm_start
    spread = np.zeros((len(sensitivity), len(setup.node.free)))
    spread[:, setup.node.free] = sensitivity
    return replace(setup.warm_start, sensitivity=spread)
