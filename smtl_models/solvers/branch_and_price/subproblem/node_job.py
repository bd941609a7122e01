"""A job: one open node, bounded and then searched or branched on. It shares nothing, so it can run anywhere."""

from __future__ import annotations

import time
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cache, partial

import numpy as np

from smtl_models.core.clock import overdue
from smtl_models.core.rounding import INFEASIBLE, NO_BOUND, LowerBound
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.node import Node
from smtl_models.solvers.branch_and_price.subproblem.best_columns import BestColumns, Columns, SupportEvaluator
from smtl_models.solvers.branch_and_price.subproblem.bounds.by_name import node_bound
from smtl_models.solvers.branch_and_price.subproblem.bounds.perspective import shared_diagonal
from smtl_models.solvers.branch_and_price.subproblem.dependence import known_dependence
from smtl_models.solvers.branch_and_price.subproblem.dive import dive
from smtl_models.solvers.branch_and_price.subproblem.dive_setup import DiveSetup, WarmStart, set_up_dive
from smtl_models.solvers.branch_and_price.subproblem.enumeration import enumerate_below
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Subproblem
from smtl_models.solvers.branch_and_price.subproblem.projection import ProjectedProblem, project_out

PIVOT_ROOM = 10  # times the deflation, which then cannot make the pivot of an independent feature negative

# What is done with a node that no bound prunes.
NodeAction = Enum("NodeAction", ["WAIT", "BRANCH", "ENUMERATE", "DIVE"])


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

    price: Array
    nu: Array
    box: float
    evaluator: SupportEvaluator
    branch_priority: Array  # features to branch on first


@dataclass(frozen=True, eq=False)
class NodeJob:
    terms: PricingObjective
    open: OpenNode
    cutoff: float  # at which nodes are pruned
    threshold: float  # under which supports are wanted,
    limit: int  # and how many
    bounds: tuple[str, ...]  # to try on the whole node
    action: NodeAction
    work: float  # about how much it takes, or, for a dive, may take
    seconds: float  # left until the time limit
    inner_bounds: tuple[str, ...] = ()  # that a dive may use


@dataclass(eq=False)
class NodeResult:
    """Each support of the job's node is kept, in a node that is left, or worth at least ``pruned`` or the threshold."""

    work: float
    left: list[OpenNode] = field(default_factory=list)
    pruned: LowerBound = INFEASIBLE
    kept: Columns | None = None
    tried: list[tuple[str, bool]] = field(default_factory=list)  # bounds, and whether they pruned the node
    nodes: int = 1
    warm_start: WarmStart | None = None


def run_node_job(subproblems: tuple[Subproblem, ...], job: NodeJob) -> NodeResult:
    """The node belongs to the first subproblem.

    If more follow, their sum is a closer lower bound on its values, for dives.
    """
    subproblem, terms, node, bound = subproblems[0], job.terms, job.open.node, job.open.bound
    deadline, outcome = time.monotonic() + job.seconds, NodeResult(job.work)

    def stop() -> bool:
        return time.monotonic() > deadline or overdue()

    reduced = cache(partial(project_out, subproblem, node.fixed_in, terms.nu))
    for kind in job.bounds:
        bound = max(bound, node_bound(kind, node, reduced(), terms.price, terms.box, job.cutoff, deadline))
        outcome.tried.append((kind, bound >= job.cutoff))
        if bound >= job.cutoff:
            break
    bounded, sink = (
        replace(job.open, bound=bound, bounded=True),
        BestColumns(subproblem, terms.evaluator, job.threshold, job.limit),
    )
    if bound >= job.cutoff or job.action is NodeAction.WAIT:
        outcome.left = [bounded]
    elif job.action is NodeAction.BRANCH:
        feature = strongest_feature(node, reduced(), terms.price, terms.branch_priority)
        outcome.left = [OpenNode(child, bound) for child in node.split(feature)]
    elif job.action is NodeAction.ENUMERATE:
        for indices in enumerate_below(node, reduced(), terms.price, lambda: sink.threshold, job.open.lowest):
            sink.add(indices)
            outcome.work += sink.work(len(indices))
            if stop():
                outcome.left = [bounded]
                break
    else:
        setup = _dive_setup(subproblems, job, bound)
        dived = dive(setup, job.cutoff, sink, job.work, stop)
        warm_start = outcome.warm_start = _warm_start(setup, dived.sensitivity)
        outcome.left = [OpenNode(part, own, warm_start=warm_start) for own, part in dived.left]
        outcome.pruned, outcome.nodes, outcome.work = dived.pruned, 1 + dived.nodes, dived.work
    outcome.kept = sink.kept
    return outcome


def strongest_feature(node: Node, reduced: ProjectedProblem, price: Array, branch_priority: Array) -> int:
    """The free feature, a favoured one if any is left, that gains most by itself."""
    among = branch_priority[node.free[branch_priority]]
    among = among if len(among) else np.flatnonzero(node.free)
    return int(among[np.argmax(reduced.gains(among) - price[among])])


def _dive_setup(subproblems: tuple[Subproblem, ...], job: NodeJob, bound: LowerBound) -> DiveSetup:
    subproblem, node, terms, warm_start = subproblems[0], job.open.node, job.terms, job.open.warm_start
    if len(subproblems) > 1:  # their coefficients are not the problem's, so its prices and box say nothing about them
        parts = [
            project_out(part, node.fixed_in, np.zeros((len(part.b), subproblem.p + 1))) for part in subproblems[1:]
        ]
        setup = DiveSetup(node, parts, np.zeros(subproblem.p + 1), np.inf, bound, warm_start)
    else:
        singular = len(subproblem.A) == 1 and shared_diagonal(subproblem) is None
        known = known_dependence(subproblem, 0, terms.nu) if singular else None
        reduced = project_out(subproblem, known.independent(node.fixed_in) if known else node.fixed_in, terms.nu)
        if known:
            reduced = replace(reduced, offset=reduced.offset - known.margin(subproblem))
            warm_start = replace(warm_start, always_dive=True)
        clear = known is not None and known.least_pivot > PIVOT_ROOM * reduced.error_bound * (subproblem.p + 1)
        setup = DiveSetup(node, [reduced], terms.price, terms.box, bound, warm_start, clear)
    set_up_dive(setup, job.inner_bounds, job.cutoff, job.work)
    return setup


def _warm_start(setup: DiveSetup, sensitivity: Array) -> WarmStart:
    if not (setup.warm_start.diagonals and sensitivity.any()):
        return setup.warm_start
    spread = np.zeros((len(sensitivity), len(setup.node.free)))
    spread[:, setup.node.free] = sensitivity
    return replace(setup.warm_start, sensitivity=spread)
