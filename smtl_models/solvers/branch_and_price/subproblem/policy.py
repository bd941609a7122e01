"""Which bounds to try on a node, and what to do with it if they fail. All choices rest on counted work."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from smtl_models.solvers.branch_and_price.node import Node
from smtl_models.solvers.branch_and_price.subproblem.bounds.by_name import applicable
from smtl_models.solvers.branch_and_price.subproblem.bounds.perspective import shared_diagonal
from smtl_models.solvers.branch_and_price.subproblem.dive_setup import DIVE_BOUNDS
from smtl_models.solvers.branch_and_price.subproblem.enumeration import MAX_WORKSPACE, enumeration_work
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Subproblem
from smtl_models.solvers.branch_and_price.subproblem.node_job import NodeAction, OpenNode
from smtl_models.solvers.settings import settings, uses

# As shares of a typical feature's curvature, with which the perspective bound alone prunes enough:
STRONG_RIDGE = 0.3  # a ridge, however many features there are;
STRONG_DIAGONAL = 0.05  # or an extracted diagonal, if there are more rows.


def workspace(subproblem: Subproblem, node: Node) -> float:
    """About the most numbers that a job on this node holds: copies of the data, and a matrix or two for each level."""
    matrices = 2 * (node.budget + 1) * len(subproblem.A) * int(node.free.sum()) ** 2
    return 2 * subproblem.A.size + min(matrices, MAX_WORKSPACE)


def suits_dives(subproblem: Subproblem, node: Node) -> bool:
    """Whether the compiled tree has a strong perspective bound here, or the subset bound and no signs to miss."""
    if subproblem.alpha >= STRONG_RIDGE * subproblem.grams.typical > 0:
        return True
    if not subproblem.is_tall(node):
        return False
    tableau = (node.budget + 1) * len(subproblem.A) * np.count_nonzero(node.free) ** 2
    if not subproblem.signed and tableau <= settings().tableau_numbers:
        return True
    return (d := shared_diagonal(subproblem)) is not None and bool(np.median(d[:, node.free]) >= STRONG_DIAGONAL)


@dataclass(frozen=True)
class Plan:
    bounds: tuple[str, ...]
    action: NodeAction
    work: float


@dataclass
class BoundPolicy:
    """How nodes are settled, and how often each bound has pruned a node with each budget."""

    branches: bool  # False enumerates the whole node, unless a bound prunes it at once
    box: float  # that the perspective bound may rely on
    tried: Counter[tuple[str, int]] = field(default_factory=Counter)
    pruned: Counter[tuple[str, int]] = field(default_factory=Counter)

    def plan(self, subproblem: Subproblem, open_: OpenNode, has_priority: bool) -> Plan:
        """The next step on a node. It branches more readily while a feature with branching priority is free."""
        node, overhead, leaf_work = open_.node, settings().node_work, settings().leaf_work
        work = enumeration_work(subproblem, node)
        if node.budget <= 1 or not node.free.any() or open_.lowest:
            return Plan((), NodeAction.ENUMERATE, work)
        worth_a_dive = self.branches and work > 10 * overhead
        diving = open_.warm_start.always_dive or (worth_a_dive and uses("dives", suits_dives(subproblem, node)))
        costs = {}
        if not (open_.bounded or (diving and subproblem.is_tall(node))):
            costs = {name: cost for name, cost in self.costs(subproblem, node) if self._pays(name, node, cost, work)}
        if diving:
            return Plan(tuple(name for name in costs if name not in DIVE_BOUNDS), NodeAction.DIVE, settings().dive_work)
        is_leaf = work <= 10 * overhead if has_priority else work <= leaf_work or node.budget <= 2
        if (self.branches or work == math.inf) and not is_leaf:
            return Plan(tuple(costs), NodeAction.BRANCH, overhead + sum(costs.values()))
        if costs and work > leaf_work:  # other nodes may be more pressing once it has its bound
            return Plan(tuple(costs), NodeAction.WAIT, sum(costs.values()))
        return Plan(tuple(costs), NodeAction.ENUMERATE, overhead + work)

    def costs(self, subproblem: Subproblem, node: Node) -> list[tuple[str, float]]:
        return applicable(subproblem, node, self.box, self.branches)

    def record(self, node: Node, tried: list[tuple[str, bool]]) -> None:
        for name, pruned in tried:
            self.tried[name, node.budget] += 1
            self.pruned[name, node.budget] += pruned

    def _pays(self, name: str, node: Node, cost: float, saving: float) -> bool:
        """Whether the saving, times the share of such nodes that this bound has pruned, repays its cost."""
        key = name, node.budget
        return uses(f"{name} bound", saving * (self.pruned[key] + 1) >= cost * (self.tried[key] + 1))
