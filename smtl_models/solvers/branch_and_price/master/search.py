"""The master search: best-first branch and bound over joint supports, with a Lagrangian bound at each node.

Every goal uses this one search. A kind of `MasterNode` says what the columns are and how more are found.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from smtl_models.core.rounding import INFEASIBLE, NO_BOUND, LowerBound
from smtl_models.core.validate import Array
from smtl_models.heuristics.fit import to_support
from smtl_models.solvers.branch_and_price.context import SolveContext
from smtl_models.solvers.branch_and_price.master.branching import branch_on_feature, fractionality
from smtl_models.solvers.branch_and_price.master.enumeration import enumerate_pool, exhaustive_width
from smtl_models.solvers.branch_and_price.master.goal import Goal
from smtl_models.solvers.branch_and_price.master.lagrangian import DualValue, dual_point, evaluate_dual
from smtl_models.solvers.branch_and_price.master.reduced_cost_fixing import fix_by_reduced_cost
from smtl_models.solvers.branch_and_price.node_queue import NodeQueue
from smtl_models.solvers.schedule import Steps
from smtl_models.solvers.settings import count, settings, uses

NODE_WORK, NODE_BYTES = 500_000, 2000  # the overhead of one node
NARROW = 16  # choices in the beam of every iteration, beyond twice the number of solutions wanted
WIDE_STEPS = 200_000  # choices in the beam before branching, in all tasks together
MAX_WIDTH, MAX_STEPS = 20_000, 4_000_000  # in any beam, however many solutions are wanted, and in all its tasks
MAX_EXAMINED = 300  # of one enumeration, beyond the solutions wanted; with more, branching is the better way


@dataclass(eq=False)
class MasterNode(ABC):
    """A set of joint supports, with a restricted master: a pool of columns at a dual point.

    The node's bound is the lower of the pool's, which ascent and branching raise, and the pricing bound.
    """

    master: MasterSearch
    value: DualValue
    bound: LowerBound  # on its solutions that have not been examined
    pricing_bound: LowerBound = field(default=NO_BOUND, kw_only=True)  # on those that use a column outside the pool
    probabilities: Array = field(
        default_factory=lambda: np.empty(0), kw_only=True
    )  # of the columns, in the last ascent
    depth: int = field(default=0, kw_only=True)

    @property
    def complete(self) -> bool:
        """Whether the pool has every column that a solution under the cutoff can use."""
        return self.pricing_bound >= self.master.goal.cutoff

    @property
    def nbytes(self) -> int:
        return self.value.pool.nbytes + 2 * self.value.dual.pi.nbytes + NODE_BYTES

    @abstractmethod
    def ascend(self) -> Steps[None]:
        """Move to a better dual point."""

    @abstractmethod
    def price(self, must: bool) -> Steps[bool]:
        """Improve the pool. False if branching is better, or, where it ``must``, if nothing more can be done."""

    def look(self) -> None:
        """Look for solutions, after an ascent that has not pruned the node."""
        self.master.goal.improve(self.value.lowest)
        if wanted := self.master.goal.wanted:
            self.master.enumerate(self, min(2 * wanted + NARROW, MAX_WIDTH, MAX_STEPS // len(self.value.minima) + 1))

    def settle(self) -> LowerBound:
        """Try to examine all the pool's solutions at once, in place of branching. Returns a bound on the others."""
        master, pool = self.master, self.value.pool
        if (pool.sizes == 1).all():
            master.goal.examine(to_support(pool.indices, master.context.problem.shape[1]), self.value.bound)
            return INFEASIBLE
        if self.complete and pool.with_nu is not None and (width := exhaustive_width(pool, master.context.problem)):
            return master.enumerate(self, width, exhaustive=True) if uses("pool enumeration") else NO_BOUND
        width = min(settings().beam_width, WIDE_STEPS // len(pool.sizes))
        return master.enumerate(self, width) if 0 < 2 * master.goal.wanted < width - NARROW else NO_BOUND

    def must_keep(self) -> Array | bool:
        """A mask of the columns that reduced-cost fixing should leave alone."""
        return False

    def keep(self, columns: Array) -> None:
        """Remove the other columns from the pool. The caller accounts for the pool's solutions that use them."""
        self.value, self.probabilities = self.value.take(columns), self.probabilities[columns]

    def children(self) -> list[Self]:
        k, j, sides = branch_on_feature(self.value.pool, self.branching_scores())
        return [self.child(columns, (k, j, used)) for used, columns in zip((False, True), sides, strict=True)]

    def child(self, columns: Array, decision: tuple[int, int, bool] | None = None) -> Self:
        """With these columns. A ``decision`` is a task, a feature and whether it is used."""
        value, probabilities = self.value.take(columns), self.probabilities[columns]
        return replace(self, value=value, probabilities=probabilities, depth=self.depth + 1)

    def branching_scores(self) -> Array:
        return fractionality(self.value.pool, self.probabilities, self.value.dual.pi.shape[1] - 1)


class MasterSearch:
    def __init__(self, context: SolveContext, goal: Goal) -> None:
        self.context, self.goal = context, goal
        self.queue: NodeQueue[MasterNode] = NodeQueue(settings().queue_bytes)

    @property
    def stopped(self) -> bool:
        return self.goal.done or not self.context.search.remaining

    def run(self, root: MasterNode) -> Steps[None]:
        """Until every node is pruned, the goal is done or time is up. The goal hears of each rise of the bound."""
        self._push(root)
        self.goal.prove(self.queue.bound)
        while self.queue and not self.stopped:
            node = self.queue.pop()[1]
            count("nodes", NODE_WORK)
            for part in (yield from self._process(node)):
                self._push(part)
            self.goal.prove(self.queue.bound)
            yield

    def _process(self, node: MasterNode) -> Steps[list[MasterNode]]:
        """Ascend and price until the node is pruned or its pool is good enough, and then branch.

        Returns what is left of it: its children, or itself if its bound has reached the cutoff or the search stops.
        """
        while self.is_open(node):
            yield from node.ascend()
            self.raise_bound(node, node.value.bound)
            if self.is_open(node):
                node.look()
            if not self.is_open(node) or (yield from node.price(must=False)):
                continue
            self.fix_columns(node)
            self.raise_bound(node, node.settle())
            if not self.is_open(node):
                break
            if (node.value.pool.sizes > 1).any():
                self.goal.leave_root()
                return node.children()
            if node.complete or not (yield from node.price(must=True)):
                self.prune("given up", node.bound)
                return []
        return [node]

    def is_open(self, node: MasterNode) -> bool:
        return node.bound < self.goal.cutoff and not self.stopped

    def raise_bound(self, node: MasterNode, of_pool: LowerBound) -> None:
        """``of_pool`` is a bound on the solutions, not yet examined, that the node's pool can make."""
        node.bound = max(node.bound, min(of_pool, node.pricing_bound))
        self.report(node.bound)

    def report(self, in_hand: LowerBound) -> None:
        """``in_hand`` is a bound on the node that is out of the queue."""
        self.goal.prove(min(in_hand, self.queue.bound))

    def fix_columns(self, node: MasterNode) -> None:
        keep, removed = fix_by_reduced_cost(node.value, self.goal.cutoff)
        keep |= node.must_keep()
        if not keep.all():
            if node.complete:  # the removed columns can also meet ones outside the pool, which is not priced again
                removed = min(removed, node.pricing_bound)
            self.prune("reduced cost", max(removed, node.bound))
            node.keep(keep)

    def enumerate(self, node: MasterNode, width: int, exhaustive: bool = False) -> LowerBound:
        """Hand the goal the pool's lowest solutions. Returns a bound on the pool's others, and raises the node's."""
        goal, search, value = self.goal, self.context.search, node.value
        if value.bound == NO_BOUND:  # dependent columns have a value only where there are no terms for Bbar
            value = evaluate_dual(value.pool, dual_point(search.problem, value.dual.pi, 0 * value.dual.nu))
        if NO_BOUND < (inside := value.bound) < goal.cutoff:
            count("pool enumeration", calls=exhaustive)
            choices, bounds, inside = enumerate_pool(self.context, value, goal.cutoff, width, exhaustive)
            for rank, (indices, bound) in enumerate(zip(choices, map(LowerBound, bounds.tolist()), strict=True)):
                if bound >= goal.cutoff or not search.remaining or (exhaustive and rank >= goal.wanted + MAX_EXAMINED):
                    inside = min(inside, bound)  # it is under all that follow
                    break
                goal.examine(to_support(value.pool.indices[indices], search.problem.shape[1]), bound)
            self.raise_bound(node, inside := max(inside, value.bound))
        return inside

    def prune(self, rule: str, bound: LowerBound) -> None:
        """Every set of solutions that leaves the master search unexamined does so here, with its bound."""
        count(f"pruned: {rule}")
        self.queue.prune(bound)

    def _push(self, node: MasterNode) -> None:
        if node.bound >= self.goal.cutoff:
            self.prune("bound", node.bound)
        else:
            self.queue.push(node.bound, node, node.nbytes)
