"""What all the searches of one problem share: its subproblems, what is known of their bounds, and their trees."""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from smtl_models.core.problem import Problem
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.node import Node
from smtl_models.solvers.branch_and_price.root_bounds.stacked_data import subproblems_with_reach
from smtl_models.solvers.branch_and_price.subproblem.dispatch import search_trees
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Subproblem
from smtl_models.solvers.branch_and_price.subproblem.node_job import PricingObjective
from smtl_models.solvers.branch_and_price.subproblem.policy import BoundPolicy
from smtl_models.solvers.branch_and_price.subproblem.tree import ColumnSink, Tree

OPEN_BYTES = 300_000_000  # for the open nodes of the trees, and as much for the open nodes of the master
FEW_SUPPORTS = 1e5  # of one subproblem: up to here a look at the neighbours first saves nothing
MAX_PAIR_SWAPS = 5e6  # supports two swaps away are tried if a subproblem has at most this many


class SharedContext:
    def __init__(self, problem: Problem, branches: bool) -> None:
        """Without ``branches`` each subproblem is enumerated."""
        self.problem, self.subproblems = problem, subproblems_with_reach(problem)
        self.roots = [subproblem.root for subproblem in self.subproblems]
        self.policy = BoundPolicy(branches, self.subproblems[0].box, np.inf)

    def tree(
        self, subproblems: tuple[Subproblem, ...], node: Node, terms: PricingObjective, sink: ColumnSink, cutoff: float
    ) -> Tree:
        return Tree(subproblems, node, terms, sink, cutoff, self.policy, OPEN_BYTES // len(self.subproblems))

    def search(self, trees: list[Tree], deadline: float, progress: Callable[[], None] = lambda: None) -> None:
        def going(*_: int) -> bool:
            progress()
            return True

        self.policy.deadline = deadline
        search_trees(trees, deadline, going)

    def support(self, indices: Array) -> Array:
        """The (K, p) support of indices (K, s), or of indices (s,) for all tasks."""
        K, p = self.problem.shape
        support = np.zeros((K, p + 1), dtype=bool)
        support[np.arange(K)[:, None], indices] = True
        return support[:, :p]


def neighbourhoods(root: Node, support: Array) -> Iterator[Node]:
    """The nodes within a large root that keep all but one or two features of a (p,) support. They overlap."""
    if root.size <= FEW_SUPPORTS:
        return
    loose = np.flatnonzero(support & root.free).tolist()
    swaps = 2 if (root.budget * len(support) / 2) ** 2 <= MAX_PAIR_SWAPS and root.budget <= 12 else 1
    for kept in itertools.combinations(loose, max(0, min(len(loose), root.budget - swaps))):
        free = root.free.copy()
        free[list(kept)] = False
        yield Node((*root.fixed_in, *kept), free, min(swaps, root.budget - len(kept)))
