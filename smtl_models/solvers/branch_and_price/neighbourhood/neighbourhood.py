"""The supports of one subproblem that bring in at most r new features, as nodes that do not overlap."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.node import Node
from smtl_models.solvers.branch_and_price.subproblem.enumeration import enumeration_work
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Subproblem

NODE_WORK = 600_000  # the overhead of one

Kept = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """A node keeps some of the ``own`` features, drops the others, and adds some of the ``new``.

    A node is *full* if keeping one more feature would lower its budget. Every support is a subset of one in a full
    node.
    """

    root: Node
    own: Kept  # that may be dropped
    new: Array  # (p,) bool
    radius: int

    @staticmethod
    def around(root: Node, support: Array, radius: int) -> "Neighbourhood":
        new = root.free & ~support
        own = tuple(np.flatnonzero(root.free & support).tolist())
        return Neighbourhood(root, own, new, min(radius, root.budget, int(new.sum())))

    @property
    def is_everything(self) -> bool:
        return self.radius == min(self.root.budget, self.new.sum())

    def split(self, feature: int) -> tuple["Neighbourhood", ...]:
        """The supports with the feature, and those without, in the order of `Node.split`."""
        (holding, lacking), new = self.root.split(feature), self.new & (np.arange(len(self.new)) != feature)
        own, spent = tuple(j for j in self.own if j != feature), int(self.new[feature])
        children = (holding, self.radius - spent), (lacking, self.radius)
        return tuple(
            Neighbourhood(root, own, new, min(radius, root.budget, int(new.sum()))) for root, radius in children
        )

    def node(self, kept: Kept) -> Node:
        return Node((*self.root.fixed_in, *kept), self.new, min(self.radius, self.root.budget - len(kept)))

    def full_nodes(self) -> Iterator[Kept]:
        """Those that keep most come first, and those that keep fewest last."""
        return itertools.chain.from_iterable(itertools.combinations(self.own, size) for size in self._full_sizes())

    def work(self, subproblem: Subproblem) -> float:
        """Of enumerating the full nodes."""
        return sum(
            math.comb(len(self.own), size) * (NODE_WORK + enumeration_work(subproblem, self.node(self.own[:size])))
            for size in self._full_sizes()
        )

    def _full_sizes(self) -> range:
        return range(min(len(self.own), self.root.budget), min(len(self.own), self.root.budget - self.radius) - 1, -1)
