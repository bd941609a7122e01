"""One try at raising a node's lower bound, with no prices: by a named bound, or by finding its best support."""

import math
import time
from dataclasses import dataclass

import numpy as np

from smtl_models.core.rounding import NO_BOUND, LowerBound
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.node import Node
from smtl_models.solvers.branch_and_price.subproblem.best_columns import BestColumns, PricedEvaluator
from smtl_models.solvers.branch_and_price.subproblem.bounds.by_name import node_bound
from smtl_models.solvers.branch_and_price.subproblem.enumeration import enumerate_below, greedy_support
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Subproblem
from smtl_models.solvers.branch_and_price.subproblem.projection import project_out

ENUMERATE = "enumerate"
MAX_EXAMINED = 20_000  # supports that may pass the enumeration's filter before it is given up


@dataclass(frozen=True, eq=False)
class BoundJob:
    way: str  # a bound's name, or ENUMERATE
    node: Node
    nu: Array
    box: float
    cutoff: float
    seconds: float  # left until the time limit


def run_bound_job(subproblems: tuple[Subproblem, ...], trial: BoundJob) -> tuple[LowerBound, Array | None]:
    """The lower bound, and the best support if the node was enumerated."""
    (subproblem,), node, deadline = subproblems, trial.node, time.monotonic() + trial.seconds
    reduced, price = project_out(subproblem, node.fixed_in, trial.nu), np.zeros(subproblem.p + 1)
    if trial.way != ENUMERATE:
        return node_bound(trial.way, node, reduced, price, trial.box, trial.cutoff, deadline), None
    sink, examined = BestColumns(subproblem, PricedEvaluator(price, trial.nu), math.inf, 1), 0
    sink.add(greedy_support(node, reduced))
    for indices in enumerate_below(node, reduced, price, lambda: sink.least):
        sink.add(indices)
        examined += len(indices)
        if examined > MAX_EXAMINED or time.monotonic() > deadline:
            return NO_BOUND, None
    return sink.least, sink.kept.indices[0]
