"""Which bounds to try on a node, and what to do with it if they fail.

Work is counted in subsets enumerated, about a nanosecond each, so that the choices do not depend on the clock.
"""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from smtl_models.core.rounding import NO_BOUND, LowerBound
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.node import Node, enumeration_steps
from smtl_models.solvers.branch_and_price.subproblem.bounds.by_name import node_bound
from smtl_models.solvers.branch_and_price.subproblem.bounds.coherence import COHERENCE_WORK
from smtl_models.solvers.branch_and_price.subproblem.bounds.perspective import shared_diagonal
from smtl_models.solvers.branch_and_price.subproblem.dive_setup import MAX_TABLEAU
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Subproblem
from smtl_models.solvers.branch_and_price.subproblem.node_job import NodeAction, OpenNode
from smtl_models.solvers.branch_and_price.subproblem.projection import ProjectedProblem

NODE_WORK = 200_000  # the overhead of any node
LEAF_WORK = 30_000_000  # a node that no bound prunes, and that is not dived into, is enumerated up to this
DIVE_WORK = 50_000_000  # in one dive
SHORT_ENUMERATION = 1_000_000_000  # `pool` does not compile the perspective bound for less
MAX_SIGNED = 1500  # free features, for the sign bound
MAX_WORKSPACE = 30_000_000  # numbers in the Schur complements of one enumeration
# As shares of a typical feature's curvature, with which the perspective bound alone prunes nodes:
STRONG_RIDGE = 0.3  # a ridge, however many features there are;
STRONG_DIAGONAL = 0.05  # or a diagonal, if there are more rows.
INNER = ("subset", "perspective")  # the bounds that the compiled tree has


def enumeration_work(subproblem: Subproblem, node: Node) -> float:
    """About what enumerating the node costs; infinite if its Schur complements would not fit."""
    (U, _, rows), q = subproblem.A.shape, int(np.count_nonzero(node.free))
    if min(node.budget, q) > 2 and min(node.budget, q) * U * q * q > MAX_WORKSPACE:
        return math.inf
    gram = 0 if node.budget < 2 else U * q * q * (3 if subproblem.keeps_gram else rows / 30)
    return len(subproblem.b) * enumeration_steps(q, node.budget) + gram


@dataclass(frozen=True)
class Plan:
    bounds: tuple[str, ...]
    action: NodeAction
    work: float
    inner: tuple[str, ...] = ()


@dataclass
class BoundPolicy:
    """How nodes are settled, and how often each bound has pruned a node with so many picks."""

    branches: bool  # False enumerates the whole node, unless a bound prunes it at once
    box: float  # the box that the perspective bound may rely on
    deadline: float
    spent: float = 0.0  # work done, as far as it is counted
    tried: Counter[tuple[str, int]] = field(default_factory=Counter)
    pruned: Counter[tuple[str, int]] = field(default_factory=Counter)

    def renewed(self, box: float, deadline: float) -> BoundPolicy:
        """For another search of the same subproblems, with no record of what paid."""
        return BoundPolicy(self.branches, box, deadline)

    def plan(self, subproblem: Subproblem, open_: OpenNode, branch_priority: bool) -> Plan:
        """The next step on a node. It branches more readily while ``branch_priority`` features are free."""
        node = open_.node
        work, trivial = enumeration_work(subproblem, node), node.budget <= 1 or not node.free.any()
        if trivial or open_.lowest:
            return Plan((), NodeAction.ENUMERATE, work)
        diving = open_.warm_start.always_dive or (
            self.branches and work > 10 * NODE_WORK and self.dives(subproblem, node)
        )
        costs = {} if open_.bounded or (diving and subproblem.is_tall(node)) else dict(self.costs(subproblem, node))
        costs = {kind: cost for kind, cost in costs.items() if self.worth_trying((kind, node.budget), cost, work)}
        if diving:
            return Plan(tuple(kind for kind in costs if kind not in INNER), NodeAction.DIVE, DIVE_WORK, INNER)
        leaf = work <= (10 * NODE_WORK if branch_priority else LEAF_WORK) or node.budget <= (
            1 if branch_priority else 2
        )
        if (self.branches or work == math.inf) and not leaf:
            return Plan(tuple(costs), NodeAction.BRANCH, NODE_WORK + sum(costs.values()))
        if costs and work > LEAF_WORK:  # other nodes may be more pressing once it has its bound
            return Plan(tuple(costs), NodeAction.WAIT, sum(costs.values()))
        return Plan(tuple(costs), NodeAction.ENUMERATE, NODE_WORK + work)

    def dives(self, subproblem: Subproblem, node: Node) -> bool:
        """Whether the compiled tree suits the node: it has a strong perspective bound, or the subset bound and no signs
        to miss.
        """
        if subproblem.alpha >= STRONG_RIDGE * subproblem.design.typical > 0:
            return True
        if not subproblem.is_tall(node):
            return False
        if (
            not subproblem.signed
            and (node.budget + 1) * len(subproblem.A) * np.count_nonzero(node.free) ** 2 <= MAX_TABLEAU
        ):
            return True
        return (d := shared_diagonal(subproblem)) is not None and bool(np.median(d[:, node.free]) >= STRONG_DIAGONAL)

    def record(self, node: Node, tried: list[tuple[str, bool]]) -> None:
        for kind, pruned in tried:
            self.tried[kind, node.budget] += 1
            self.pruned[kind, node.budget] += pruned

    def bound(self, node: Node, reduced: ProjectedProblem, price: Array, cutoff: float, saving: float) -> LowerBound:
        """The best of the bounds that are expected to cost less than the ``saving`` of pruning the node."""
        best = NO_BOUND
        for kind, cost in self.costs(reduced.subproblem, node):
            if best < cutoff and self.worth_trying((kind, node.budget), cost, saving):
                best = max(best, self.apply(kind, node, reduced, price, cutoff))
                self.record(node, [(kind, bool(best >= cutoff))])
        return best

    def worth_trying(self, key: tuple[str, int], cost: float, saving: float) -> bool:
        """Whether the saving, times the share of such nodes that this bound has pruned, repays its cost."""
        return saving * (self.pruned[key] + 1) >= cost * (self.tried[key] + 1)

    def costs(self, subproblem: Subproblem, node: Node) -> list[tuple[str, float]]:
        """The bounds that apply, with their typical work, cheapest first."""
        (U, p, rows), T, q = subproblem.A.shape, len(subproblem.b), int(np.count_nonzero(node.free))
        if not (node.budget and q):
            return []
        costs = {}
        if subproblem.is_tall(node):
            costs["subset"] = NODE_WORK + U * q**3 / 10
        cuts = self.branches or subproblem.root.size > SHORT_ENUMERATION
        if cuts and (subproblem.alpha or self.box < np.inf or shared_diagonal(subproblem) is not None):
            costs["perspective"] = 2 * NODE_WORK + 4 * T * p * rows
        if (
            subproblem.signed
            and q <= MAX_SIGNED
            and np.count_nonzero(subproblem.signs[:, :p].all(axis=0) & node.free) < q / 2
        ):
            costs["signs"] = T * (3 * NODE_WORK + 20 * q * (rows + q))
        if self.branches and node.budget in COHERENCE_WORK and node.budget < q:
            costs["coherence"] = T * (NODE_WORK + COHERENCE_WORK[node.budget] * p * p)
        return sorted(costs.items(), key=lambda item: item[1])

    def apply(self, kind: str, node: Node, reduced: ProjectedProblem, price: Array, cutoff: float) -> LowerBound:
        return node_bound(kind, node, reduced, price, self.box, cutoff, self.deadline)
