"""One try at raising a node's lower bound, with pi = 0: by a named bound, or by finding its best support."""

import math
import time
from dataclasses import dataclass

import numpy as np

from smtl_models.core.rounding import NO_BOUND, LowerBound
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.node import Node
from smtl_models.solvers.branch_and_price.pricer import ENUMERATE
from smtl_models.solvers.branch_and_price.subproblem.best_columns import BestColumns, PricedEvaluator
from smtl_models.solvers.branch_and_price.subproblem.bounds.by_name import node_bound
from smtl_models.solvers.branch_and_price.subproblem.enumeration import enumerate_below, greedy_support
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Subproblem
from smtl_models.solvers.branch_and_price.subproblem.projection import project_out

MAX_EXAMINED = 20_000  # supports that may pass the enumeration's filter before it is given up


@dataclass(frozen=True, eq=False)
class BoundJob:
    step: str  # a bound's name, or ENUMERATE
    node: Node
    nu: Array
    box: float
    cutoff: float
    seconds: float  # left until the time limit


def run_bound_job(subproblems: tuple[Subproblem, ...], job: BoundJob) -> tuple[LowerBound, Array | None]:
    """The bound, and the best support if the node was enumerated."""
    (subproblem,), node, deadline = subproblems, job.node, time.monotonic() + job.seconds
    projected, pi = project_out(subproblem, node.fixed_in, job.nu), np.zeros(subproblem.p + 1)
    if job.step != ENUMERATE:
        return node_bound(job.step, node, projected, pi, job.box, job.cutoff, deadline), None
    sink, examined = BestColumns(subproblem, PricedEvaluator(pi, job.nu), math.inf, 1), 0
    sink.add(greedy_support(node, projected))
    for indices in enumerate_below(node, projected, pi, lambda: sink.least):
        sink.add(indices)
        examined += len(indices)
        if examined > MAX_EXAMINED or time.monotonic() > deadline:
            return NO_BOUND, None
    return sink.least, sink.kept.indices[0]
