"""The pricing interface, for least squares."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from smtl_models.core.problem import Problem
from smtl_models.core.refit import Solution
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.dispatch import Job
from smtl_models.solvers.branch_and_price.node import Node
from smtl_models.solvers.branch_and_price.pricer import ENUMERATE, ColumnSink, Multipliers, Pricer
from smtl_models.solvers.branch_and_price.subproblem.best_columns import BestColumns, PricedEvaluator
from smtl_models.solvers.branch_and_price.subproblem.bound_job import BoundJob, run_bound_job
from smtl_models.solvers.branch_and_price.subproblem.common_support import common_objective
from smtl_models.solvers.branch_and_price.subproblem.enumeration import enumeration_work
from smtl_models.solvers.branch_and_price.subproblem.helmert import rotated
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Factors, Subproblem
from smtl_models.solvers.branch_and_price.subproblem.node_job import PricingObjective
from smtl_models.solvers.branch_and_price.subproblem.policy import BoundPolicy, suits_dives
from smtl_models.solvers.branch_and_price.subproblem.swap_pricing import swap_pricing
from smtl_models.solvers.branch_and_price.subproblem.tabu_pricing import tabu_pricing
from smtl_models.solvers.branch_and_price.subproblem.tree import Tree
from smtl_models.solvers.settings import settings, uses


def pricers_of(
    problem: Problem, subproblems: list[Subproblem], branches: bool, box: float | None = None
) -> list[Pricer]:
    """They share one record of which bounds have paid. ``box`` is one to assume."""
    policy = BoundPolicy(branches, box or subproblems[0].box)
    return [LeastSquaresPricer(problem, subproblem, policy, len(subproblems)) for subproblem in subproblems]


@dataclass(frozen=True, eq=False)
class FactoredSupports:
    """`SupportValues` of single tasks. ``subproblem`` is any of them, for the limits and margins that they share."""

    factors: Factors
    subproblem: Subproblem

    @property
    def nbytes(self) -> int:
        return self.factors.R.nbytes + 2 * self.factors.q.nbytes + self.factors.indices.nbytes

    def take(self, index: Array) -> FactoredSupports:
        return replace(self, factors=self.factors.take(index))

    def joined(self, others: Sequence[FactoredSupports]) -> FactoredSupports:
        return replace(self, factors=Factors.joined([each.factors for each in (self, *others)]))

    def at(self, nu: Array, task: Array) -> tuple[Array, Array]:
        values, beta = self.factors.bounds(nu, self.subproblem.limits, task)
        return values, beta[:, 0]

    def compliance(self) -> Array:
        """Where a support's columns are dependent, nearly any linear term leaves no bound, unless there is a box."""
        pivots = np.einsum("nii->ni", self.factors.R[:, 0]) ** 2
        unbounded = (self.factors.dependent | (pivots == 0)) & (self.subproblem.box == np.inf)
        return np.where(unbounded, np.inf, 1 / np.where(pivots > 0, pivots, np.inf))

    def mean_forms(self, lam: float) -> Array:
        return self.subproblem.mean_forms(self.factors, lam)


class LeastSquaresPricer:
    """A `Pricer`, of which there are ``count`` in all."""

    def __init__(self, problem: Problem, subproblem: Subproblem, policy: BoundPolicy, count: int) -> None:
        self.p, self.s, self.root, self.box, self.branches = (
            subproblem.p,
            subproblem.s,
            subproblem.root,
            policy.box,
            policy.branches,
        )
        self._problem, self._subproblem, self._policy = problem, subproblem, policy
        self._room = settings().queue_bytes // count

    @cached_property
    def dives(self) -> bool:
        return self.branches and uses("dives", suits_dives(self._subproblem, self.root))

    def enumeration_work(self, node: Node) -> float:
        return enumeration_work(self._subproblem, node)

    def values(self, indices: Array) -> FactoredSupports:
        return FactoredSupports(self._subproblem.factors(indices), self._subproblem)

    def store(self, at: Multipliers, threshold: float, limit: int) -> BestColumns:
        return BestColumns(self._subproblem, PricedEvaluator(at.pi, at.nu), threshold, limit)

    def search(
        self, root: Node, at: Multipliers, first: Array, sink: ColumnSink, cutoff: float, deadline: float
    ) -> Tree:
        objective = PricingObjective(at.pi, at.nu, self.box, PricedEvaluator(at.pi, at.nu), first[first < self.p])
        return Tree((self._subproblem,), root, objective, sink, cutoff, self._policy, deadline, self._room)

    def search_whole(self, root: Node, best: Solution, sink: ColumnSink, cutoff: float, deadline: float) -> Tree:
        objective = common_objective(self._problem, self._subproblem, best, self.box)
        return Tree(self._summands, root, objective, sink, cutoff, self._policy, deadline, self._room)

    @cached_property
    def _summands(self) -> tuple[Subproblem, ...]:
        return self._subproblem, *rotated(self._subproblem, self._problem.lam)

    def neighbours(self, root: Node, at: Multipliers, support: Array, pairs_under: float | None) -> Array:
        return swap_pricing(self._subproblem, root, at, support, pairs_under)

    def distant(self, at: Multipliers, known: Array, threshold: float, rng: np.random.Generator) -> Array:
        return tabu_pricing(self._subproblem, at, known, threshold, rng)

    def bounding_steps(self, node: Node) -> list[tuple[str, float]]:
        steps = self._policy.costs(self._subproblem, node) if node.budget > 1 else []
        if (work := self.enumeration_work(node)) > settings().exact_work:
            return steps
        return [*(step for step in steps if step[1] < work), (ENUMERATE, work)]

    def bounding_job(self, step: tuple[str, float], node: Node, nu: Array, cutoff: float, deadline: float) -> Job:
        order = BoundJob(step[0], node, nu, self.box, cutoff, deadline - time.monotonic())
        return Job(run_bound_job, (self._subproblem,), order, step[1] + self.pass_work)

    @property
    def pass_work(self) -> float:
        return 4 * self._subproblem.A.size

    def log_pricing(self, root: Node, at: Multipliers, bound: float, spared: Array) -> None:
        self._subproblem.log_claim("pricing", root, at.pi, at.nu, self.box, bound, spared)
