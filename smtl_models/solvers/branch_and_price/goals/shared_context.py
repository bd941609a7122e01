"""What all the searches of one problem share: its blocks, what has been learnt of their bounds, and their trees."""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from smtl_models.core.problem import Problem
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.node import Cell
from smtl_models.solvers.branch_and_price.root_bounds.stacked_data import blocks_with_reach
from smtl_models.solvers.branch_and_price.subproblem.dispatch import search_trees
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Block
from smtl_models.solvers.branch_and_price.subproblem.node_job import Terms
from smtl_models.solvers.branch_and_price.subproblem.policy import BoundPolicy
from smtl_models.solvers.branch_and_price.subproblem.tree import Sink, Tree

OPEN_BYTES = 300_000_000  # for the open cells of the trees, and as much for the open nodes of a joint choice
FEW_SUPPORTS = 1e5  # of one block: up to here a look at the neighbours first saves nothing
MAX_PAIR_SWAPS = 5e6  # supports two swaps away are tried if a block has at most this many


class Ground:
    def __init__(self, problem: Problem, branches: bool) -> None:
        """Without ``branches`` each block is enumerated."""
        self.problem, self.blocks = problem, blocks_with_reach(problem)
        self.roots = [block.root for block in self.blocks]
        self.policy = BoundPolicy(branches, self.blocks[0].box, np.inf)

    def tree(self, blocks: tuple[Block, ...], cell: Cell, terms: Terms, sink: Sink, goal: float) -> Tree:
        return Tree(blocks, cell, terms, sink, goal, self.policy, OPEN_BYTES // len(self.blocks))

    def search(self, trees: list[Tree], deadline: float, progress: Callable[[], None] = lambda: None) -> None:
        def going(*_: int) -> bool:
            progress()
            return True

        self.policy.deadline = deadline
        search_trees(trees, deadline, going)

    def support(self, slots: Array) -> Array:
        """The (K, p) support of slots (K, s), or of slots (s,) for all tasks."""
        K, p = self.problem.shape
        support = np.zeros((K, p + 1), dtype=bool)
        support[np.arange(K)[:, None], slots] = True
        return support[:, :p]


def neighbourhoods(root: Cell, support: Array) -> Iterator[Cell]:
    """The cells within a large root that keep all but one or two features of a (p,) support. They overlap."""
    if root.size <= FEW_SUPPORTS:
        return
    loose = np.flatnonzero(support & root.free).tolist()
    swaps = 2 if (root.picks * len(support) / 2) ** 2 <= MAX_PAIR_SWAPS and root.picks <= 12 else 1
    for kept in itertools.combinations(loose, max(0, min(len(loose), root.picks - swaps))):
        free = root.free.copy()
        free[list(kept)] = False
        yield Cell((*root.held, *kept), free, min(swaps, root.picks - len(kept)))
