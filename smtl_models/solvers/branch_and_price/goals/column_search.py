"""A goal where each task has a support of its own: branch and price that goes on until the goal's cutoff is reached."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace

import numpy as np

from smtl_models.core.rounding import INFEASIBLE, NO_BOUND, LowerBound
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.goals.bbar_multipliers import batch_size, bbar_bounds
from smtl_models.solvers.branch_and_price.goals.beam import Beam, lowest_choices
from smtl_models.solvers.branch_and_price.goals.goal import Goal
from smtl_models.solvers.branch_and_price.goals.restricted_master import (
    RestrictedMaster,
    generate_columns,
    swap_pricing,
)
from smtl_models.solvers.branch_and_price.goals.shared_context import OPEN_BYTES, SharedContext
from smtl_models.solvers.branch_and_price.master.branching import branch
from smtl_models.solvers.branch_and_price.master.columns import ColumnPool, make_pool, padded
from smtl_models.solvers.branch_and_price.master.dual_ascent import dual_ascent
from smtl_models.solvers.branch_and_price.master.lagrangian import Dual, DualValue, evaluate_dual, first_dual
from smtl_models.solvers.branch_and_price.node import Node
from smtl_models.solvers.branch_and_price.node_queue import NodeQueue
from smtl_models.solvers.search import Search

FIRST_SIZE = 200  # supports that a task's first pricing round may keep, beyond the number of solutions wanted
GROWTH = 6
SHARED_SIZE, SHARED_SUPPORTS = 2000, 50_000  # that a pricing round for several goals keeps for one task, and for all
POOL_NUMBERS = 8_000_000  # in the supports that one pricing round keeps, with their factors
MAX_FULL_ROUNDS = 2  # at one node, before it is divided instead
PRICING_SHARE = 0.8  # of the time left, so that some remains to use what a pricing round found
NARROW = 16  # choices in a first beam, beyond twice the number of solutions wanted
WIDE, WIDE_STEPS = 8000, 200_000  # choices in the beam that comes before branching, and in all its tasks together
MAX_WIDTH, MAX_STEPS = 20_000, 4_000_000  # likewise in any beam, however many solutions are wanted


@dataclass(eq=False)
class _MasterNode:
    """The solutions in which each task's support is in its root."""

    roots: list[Node]
    master: RestrictedMaster
    dual: Dual
    size: int  # of the next pricing round
    bound: LowerBound  # a lower bound on those that have not been examined
    pricing_bound: LowerBound  # a lower bound on those that the pool cannot make


class ColumnSearch:
    """Goals begin from one shared restricted master, so that what a pricing round has settled for one need not be
    searched again.
    """

    def __init__(self, context: SharedContext, search: Search) -> None:
        self.context, problem, s = context, context.problem, context.subproblems[0].s
        pool = make_pool(context.subproblems, list(padded(search.best.support, s)[:, None]), problem.lam > 0)
        self.max_size = max(
            4, POOL_NUMBERS // (len(context.subproblems) * (s + 8 + (s * s + 2 * s) * (problem.lam > 0)))
        )
        self._master = RestrictedMaster.unpriced(pool, evaluate_dual(problem, pool, first_dual(search)))

    def share(self, search: Search, goals: list[tuple[Goal, list[Node]]]) -> None:
        """Generate columns for these goals and their roots, and give each the lower bound that follows at once.

        The first pricing round serves to set the prices, which suit the search's best.
        """
        problem, roots = search.problem, self.context.roots
        cutoff = max(goal.cutoff for goal, _ in goals) if problem.delta or problem.lam else search.upper
        last = min(SHARED_SIZE, max(SHARED_SUPPORTS // len(roots), FIRST_SIZE), self.max_size)
        for size in (min(FIRST_SIZE, last // 3 + 1), last):
            if search.remaining:
                dual_value = dual_ascent(search, self._master.pool, self._master.dual_value.dual, search.upper)[0]
                master = generate_columns(self.context, self._master, roots, dual_value, cutoff, size, search.deadline)
                if search.remaining or master.pricing_bound >= self._master.pricing_bound:
                    self._master = master
        for goal, own in goals:
            if search.remaining and (part := self._within(own)) is not None:
                goal.prove(min(part.dual_value.bound, part.pricing_bound))

    def search_goal(self, goal: Goal, roots: list[Node], search: Search) -> None:
        """Examine every solution within the roots that may be under the goal's cutoff. The search's best is one."""
        master = self._within(roots) or self._with(roots, search.best.support)
        size = min(FIRST_SIZE + goal.wanted, self.max_size)
        _GoalSearch(self, goal, search).run(
            _MasterNode(roots, master, master.dual_value.dual, size, goal.unseen, master.pricing_bound)
        )

    def _within(self, roots: list[Node]) -> RestrictedMaster | None:
        """The shared supports that are in the roots, unless that leaves a task none."""
        allowed = self._allowed(roots)
        return (
            self._master.take(allowed) if np.logical_or.reduceat(allowed, self._master.pool.starts[:-1]).all() else None
        )

    def _with(self, roots: list[Node], support: Array) -> RestrictedMaster:
        """Those, and the supports of one solution."""
        master, subproblems, allowed = self._master, self.context.subproblems, self._allowed(roots)
        kept = np.split(master.pool.indices[allowed], np.searchsorted(master.pool.task[allowed], range(1, len(roots))))
        supports = list(map(np.vstack, zip(padded(support, subproblems[0].s), kept, strict=True)))
        pool = make_pool(subproblems, supports, master.pool.factors is not None)
        return RestrictedMaster(pool, evaluate_dual(self.context.problem, pool, master.dual_value.dual), master.rest)

    def _allowed(self, roots: list[Node]) -> Array:
        pool = self._master.pool
        allowed = np.ones(len(pool.task), dtype=bool)
        for k, root in enumerate(roots):
            if root is not self.context.roots[k]:
                allowed[pool.rows_of(k)] = root.has(pool.indices[pool.rows_of(k)])
        return allowed


class _GoalSearch:
    """A node's lower bound is the lower of its pool's, which beams and branching raise, and ``pricing_bound``, which
    pricing rounds do.
    """

    def __init__(self, choices: ColumnSearch, goal: Goal, search: Search) -> None:
        self.context, self.max_size, self.goal, self.search = choices.context, choices.max_size, goal, search
        self.open: NodeQueue[_MasterNode] = NodeQueue(OPEN_BYTES)
        self.narrow = min(2 * goal.wanted + NARROW, MAX_WIDTH, MAX_STEPS // len(self.context.subproblems) + 1)
        self.wide = min(WIDE, WIDE_STEPS // len(self.context.subproblems))

    def run(self, root: _MasterNode) -> None:
        if root.pricing_bound == NO_BOUND:
            root.master = swap_pricing(self.context, root.master, root.roots, root.size, self.search.deadline)
        else:
            self._look(root, root.master.dual_value, self.narrow)
        self._push(root)
        while self.open and self.search.remaining:
            node = self.open.pop()[1]
            self._solve(node, self.search.upper if node is root else np.inf)
            self.goal.prove(self.open.bound)
        self.goal.prove(self.open.bound)

    def _solve(self, node: _MasterNode, target_bound: float) -> None:
        """Prune the node or branch on it. If time runs out first, put it back."""
        goal, full_rounds = self.goal, 0
        while node.bound < goal.cutoff and self.search.remaining:
            # It will never be priced again.
            if node.pricing_bound >= goal.cutoff and node.master.dual_value.bound > NO_BOUND:
                node.master, dropped = node.master.under(goal.cutoff)
                self.open.prune(dropped)
            dual_value, marginals = dual_ascent(
                self.search, node.master.pool, node.dual, min(target_bound, goal.cutoff)
            )
            node.dual = dual_value.dual
            inside = self._look(node, dual_value, self.narrow)
            complete = node.pricing_bound >= goal.cutoff or full_rounds >= MAX_FULL_ROUNDS
            if complete and inside < goal.cutoff and self.wide > self.narrow:
                inside = self._look(node, dual_value, self.wide)
            if node.bound >= goal.cutoff or not self.search.remaining:
                break
            if complete:
                self._divide(node, dual_value, marginals, inside)
                return
            full_rounds += node.size == self.max_size
            self._pricing_round(node, dual_value)
        self._push(node)

    def _pricing_round(self, node: _MasterNode, dual_value: DualValue) -> None:
        deadline = time.monotonic() + PRICING_SHARE * self.search.remaining
        node.master = generate_columns(
            self.context, node.master, node.roots, dual_value, self.goal.cutoff, node.size, deadline
        )
        node.pricing_bound, node.size = node.master.pricing_bound, min(GROWTH * node.size, self.max_size)

    def _look(self, node: _MasterNode, dual_value: DualValue, width: int) -> LowerBound:
        """Examine the pool's lowest choices, raise the node's lower bound, and return a lower bound on the pool's
        others.
        """
        inside = dual_value.bound
        if NO_BOUND < inside < self.goal.cutoff:
            useful, dropped = RestrictedMaster.unpriced(node.master.pool, dual_value).under(self.goal.cutoff)
            beam = lowest_choices(self.search, useful.pool, useful.dual_value, self.goal.cutoff, width)
            inside = max(inside, min(dropped, beam.dropped, self._examine(useful.pool, beam)))
        node.bound = max(node.bound, min(inside, node.pricing_bound))
        self.goal.prove(min(node.bound, self.open.bound))
        return inside

    def _examine(self, pool: ColumnPool, beam: Beam) -> LowerBound:
        """Hand the goal the choices that may be under its cutoff. Returns a lower bound on those that were not."""
        problem, bounds = self.search.problem, beam.bounds.copy()
        if pool.factors is not None:
            for begin in range(0, len(bounds), step := batch_size(problem)):
                if self.search.remaining:
                    part = slice(begin, begin + step)
                    bounds[part] = np.fmax(bounds[part], bbar_bounds(problem, pool.factors, beam.rows[part]))
        for n in np.argsort(bounds, kind="stable"):
            if (bound := LowerBound(float(bounds[n]))) >= self.goal.cutoff or not self.search.remaining:
                return bound
            self.goal.examine(self.context.support(pool.indices[beam.rows[n]]), bound)
        return INFEASIBLE

    def _divide(self, node: _MasterNode, dual_value: DualValue, marginals: Array, inside: LowerBound) -> None:
        """Branch: pass the node on as two children.

        If its pool leaves nothing to branch on, it is pruned with the lower bound that it has.

        The children lose supports that cannot be under the cutoff, so the known pricing bounds no longer hold.
        """
        pool = node.master.pool
        if dual_value.bound == NO_BOUND:  # dependent columns under a linear term; the next ascent will drop that
            self.open.prune(node.bound)
            return
        branching = branch(pool, dual_value, marginals, self.goal.cutoff if inside < self.goal.cutoff else np.inf)
        if branching.choice is None:
            self.open.prune(node.bound)
            return
        (k, j), master = branching.choice, RestrictedMaster.unpriced(pool, dual_value)
        self.open.prune(branching.dropped)
        for root, keep in zip(node.roots[k].split(j)[::-1], branching.children, strict=True):
            roots = [*node.roots[:k], root, *node.roots[k + 1 :]]
            self._push(replace(node, roots=roots, master=master.take(keep)))

    def _push(self, node: _MasterNode) -> None:
        if node.bound >= self.goal.cutoff:
            self.open.prune(node.bound)
        else:
            self.open.push(node.bound, node, node.master.pool.nbytes + 2 * node.dual.prices.nbytes + 2000)
