"""Aggregated columns: a lower bound for each class of supports, in place of a value for each support.

A few features are explicit. A support's pattern is the explicit features that it holds and the number r of others. Each
pattern carries a lower bound on the value of all its supports, which is raised on demand. In the master the r others
become the first r of s aggregate features. That makes tasks share them as far as their numbers allow, which can only
lower Zbar, so the best choice of patterns bounds the optimum.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Generator, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from smtl_models.core.objective import task_upper_bounds
from smtl_models.core.rounding import NO_BOUND, ROUNDOFF, ZERO_BOUND, LowerBound
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price import audit
from smtl_models.solvers.branch_and_price.cutoff import capped_delta
from smtl_models.solvers.branch_and_price.master.columns import padded
from smtl_models.solvers.branch_and_price.node import Node
from smtl_models.solvers.branch_and_price.subproblem.bound_job import ENUMERATE, BoundJob, run_bound_job
from smtl_models.solvers.branch_and_price.subproblem.job_sequences import Job
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Subproblem
from smtl_models.solvers.branch_and_price.subproblem.policy import NODE_WORK, BoundPolicy, enumeration_work
from smtl_models.solvers.branch_and_price.subproblem.projection import project_out
from smtl_models.solvers.search import Search

MAX_EXPLICIT = 62  # bits of a mask
EXACT_WORK = 1e9  # the most that one node's enumeration may cost
WIDE_WORK = 20  # for each number in a task's data: the most spent on a node that leaves explicit features open
AMBITION = 1.5  # times delta: how far a bound is asked to rise at once
AUDITED_PATTERNS = 3

NodeKey = tuple[int, tuple[int, ...], tuple[int, ...], int]  # task, fixed in, fixed out, budget


def pattern_count(explicit: int, s: int) -> int:
    return sum(math.comb(explicit, size) * (s - size + 1) for size in range(s + 1))


def _all_patterns(explicit: int, s: int) -> Array:
    """Indices (P, s): explicit features, then aggregate ones from ``explicit`` on, then explicit + s as padding."""
    rows = []
    for size in range(min(s, explicit) + 1):
        fixed_in = np.array(list(itertools.combinations(range(explicit), size)), dtype=np.int32)
        for others in range(s - size + 1):
            tail = np.array(
                [*range(explicit, explicit + others), *[explicit + s] * (s - size - others)], dtype=np.int32
            )
            rows.append(np.hstack([fixed_in, np.tile(tail, (len(fixed_in), 1))]))
    return np.concatenate(rows)


@dataclass
class NodeProgress:
    """What is known about one node."""

    untried: list[tuple[str, float]]  # ways to raise the bound and their work, cheapest first
    bound: LowerBound = NO_BOUND
    best: Array | None = None  # its best support, if it was enumerated


class AggregatedColumns:
    """The P patterns over ``explicit``, and ``value`` (K, P), their bounds with the linear terms ``nu``."""

    def __init__(
        self,
        search: Search,
        subproblems: list[Subproblem],
        policy: BoundPolicy,
        explicit: Array,
        nu: Array,
        known: dict[NodeKey, NodeProgress],
    ) -> None:
        self._search, self._subproblems, self._policy, self._nu, self._known = search, subproblems, policy, nu, known
        self.explicit, N, s, p = explicit, len(explicit), subproblems[0].s, subproblems[0].p
        self._bit = {int(j): 1 << i for i, j in enumerate(explicit)}
        self.indices = _all_patterns(N, s)
        self.others = ((self.indices >= N) & (self.indices < N + s)).sum(axis=1)
        self._size = (self.indices < N + s).sum(axis=1)
        self._mask = np.where(self.indices < N, 1 << np.minimum(self.indices, N).astype(np.int64), 0).sum(axis=1)
        self._real = np.append(explicit, np.full(s + 1, p)).astype(np.int32)[
            self.indices
        ]  # the explicit features alone
        weight = np.where(search.best.support, search.best.beta**2 * search.problem.data.xx, -1.0)
        weight[search.problem.rules.required] = np.inf
        self._own = [np.argsort(-row, kind="stable")[: np.count_nonzero(row >= 0)].tolist() for row in weight]
        own = padded(search.best.support, s)
        self._own_bound = [self._support_bounds(k, own[k : k + 1])[0] for k in range(len(subproblems))]
        self._own_upper_bound = task_upper_bounds(search.problem, search.best.beta)
        self._own_upper_bound[np.abs(search.best.beta).max(axis=1) > policy.box] = np.inf  # no rival within the box
        self.value = np.array([np.full(len(self.indices), self._bound(k)) for k in range(len(subproblems))])
        self.final = np.zeros(self.value.shape, dtype=bool)  # no step is left that could raise it
        for key, progress in known.items():
            self._spread(key, progress.bound)

    def members(self) -> Array:
        """k P + pattern, for each pattern that task k may have. Its required features are all explicit."""
        members = []
        for k, root in enumerate(subproblem.root for subproblem in self._subproblems):
            unnamed = np.count_nonzero(root.free) - np.count_nonzero(root.free[self.explicit])
            members.append(k * len(self.indices) + np.flatnonzero(root.has(self._real) & (self.others <= unnamed)))
        return np.concatenate(members)

    def features(self, pattern: int) -> tuple[int, ...]:
        """The explicit features that it holds."""
        row = self._real[pattern]
        return tuple(row[row < self._subproblems[0].p].tolist())

    def best_support(self, k: int, pattern: int) -> tuple[int, ...] | None:
        """The pattern's best support, if that is known."""
        if not self.others[pattern]:
            return self.features(pattern)
        best = self._progress(self._nodes(k, pattern)[-1]).best
        return None if best is None else tuple(best[best < self._subproblems[k].p].tolist())

    def dominated(self, k: int, patterns: Array) -> Array:
        """Which patterns no optimum uses, because the task would do better on its incumbent support.

        Without Bbar, changing one task's support changes Zbar by at most delta (K - 1) / K for each feature flipped.
        The pattern's lower bound is held against an upper bound on the incumbent's value: a lower bound there would
        prove nothing.
        """
        problem, own = self._search.problem, self._own[k]
        if problem.lam:
            return np.zeros(len(patterns), dtype=bool)
        shared = np.bitwise_count(self._mask[patterns] & self._bits(own))
        flipped = len(own) + self._size[patterns] - 2 * shared
        saving = problem.delta * (1 - 1 / len(self.value)) * flipped
        beaten = (flipped > 0) & (self.value[k, patterns] > (1 + ROUNDOFF) * (self._own_upper_bound[k] + saving))
        if audit.audit_enabled():
            self._log_dominance(k, patterns[beaten], saving[beaten])
        return beaten

    def node_among(self, members: Array, row: int) -> Node:
        """The node whose supports, if they use its whole budget, have the pattern of this member."""
        k, pattern = divmod(int(members[row]), len(self.indices))
        return self._node((k, self.features(pattern), tuple(self.explicit), int(self.others[pattern])))

    def _log_dominance(self, k: int, patterns: Array, saving: Array) -> None:
        """For an audit: the closest calls."""
        zero, rival = np.zeros((1, self._subproblems[k].p + 1)), tuple(self._own[k])
        for row in np.argsort(self.value[k, patterns] - saving)[:AUDITED_PATTERNS]:
            node, box = self.node_among(k * len(self.indices) + patterns, row), self._policy.box
            audit.log_claim(audit.NodeClaim("dominance", (k,), node, zero[0], zero, box, saving[row], rival=rival))

    def refine(self, k: int, pattern: int) -> Generator[Job, Any, bool]:
        """Take the next step towards the pattern's true value, as part of a job sequence.

        It changes only task k's values.

        Returns False, and sets ``final``, if there is no step left.
        """
        cutoff = max(self.value[k, pattern], self._own_bound[k]) + AMBITION * capped_delta(self._search)
        for key in self._nodes(k, pattern):
            progress = self._progress(key)
            if progress.untried:
                bound, progress.best = yield self._next_job(key, progress, cutoff)
                if bound < cutoff or progress.best is not None:
                    del progress.untried[0]
                progress.bound = max(progress.bound, bound)
                self._spread(key, bound)
                return True
        self.final[k, pattern] = True
        if self.others[pattern]:
            return False
        kin = np.flatnonzero((self.others == 0) & ((self._mask ^ self._mask[pattern]) & self._bits(self._own[k]) == 0))
        self.value[k, kin] = np.maximum(self.value[k, kin], self._support_bounds(k, self._real[kin]))
        self.final[k, kin] = True
        return True

    def _bits(self, features: Iterable[int]) -> int:
        return sum(self._bit[j] for j in features)

    def _nodes(self, k: int, pattern: int) -> list[NodeKey]:
        """Ever narrower nodes that hold the pattern.

        The wide ones decide the features of the task's incumbent in order of importance, up to one that the pattern
        lacks. The last is the pattern itself, unless that is a single support.
        """
        fixed_in, own, s = self.features(pattern), self._own[k], self._subproblems[k].s
        nodes = []
        for end in range(1, len(own) + 1):
            if own[end - 1] not in fixed_in or end == len(own):
                kept = tuple(sorted(j for j in own[:end] if j in fixed_in))
                nodes.append((k, kept, tuple(sorted(set(own[:end]) - set(kept))), s - len(kept)))
        if self.others[pattern]:
            nodes.append((k, fixed_in, tuple(sorted(self._bit.keys() - set(fixed_in))), int(self.others[pattern])))
        return nodes

    def _node(self, key: NodeKey) -> Node:
        k, fixed_in, left_out, budget = key
        free = self._subproblems[k].root.free.copy()
        free[[*fixed_in, *left_out]] = False
        return Node(fixed_in, free, budget)

    def _progress(self, key: NodeKey) -> NodeProgress:
        if key not in self._known:
            subproblem, node = self._subproblems[key[0]], self._node(key)
            costs = dict(self._policy.costs(subproblem, node)) if node.budget > 1 and node.free.any() else {}
            if (work := enumeration_work(subproblem, node)) <= EXACT_WORK:
                costs = {kind: cost for kind, cost in costs.items() if cost < work} | {ENUMERATE: work}
            untried = list(costs.items())
            if len(key[1]) + len(key[2]) < len(self.explicit):  # a wide node is worth only its cheaper steps
                untried = [step for step in untried if step[1] <= WIDE_WORK * subproblem.A.size + 10 * NODE_WORK]
            self._known[key] = NodeProgress(untried)
        return self._known[key]

    def _next_job(self, key: NodeKey, progress: NodeProgress, cutoff: float) -> Job:
        k, (way, work) = key[0], progress.untried[0]
        self._policy.spent += work + 3 * NODE_WORK * (way == ENUMERATE)
        trial = BoundJob(way, self._node(key), self._nu[k : k + 1], self._policy.box, cutoff, self._search.remaining)
        return Job(run_bound_job, (self._subproblems[k],), trial, work + 4 * self._subproblems[k].A.size)

    def _spread(self, key: NodeKey, bound: LowerBound) -> None:
        """Raise every pattern that lies within the node."""
        k, fixed_in, left_out, budget = key
        ins, outs = self._bits(fixed_in), self._bits(left_out)
        within = (self._mask & (ins | outs) == ins) & (self._size <= len(fixed_in) + budget)
        np.maximum(self.value[k], bound, out=self.value[k], where=within)

    def _bound(self, k: int) -> LowerBound:
        """A first bound on all of task k's supports: 0, unless a linear term can pull values below that."""
        if not self._nu[k].any():
            return ZERO_BOUND
        subproblem = self._subproblems[k]
        if not subproblem.root.budget:  # the incumbent's is its only support
            return self._own_bound[k]
        reduced = project_out(subproblem, subproblem.root.fixed_in, self._nu[k : k + 1])
        return self._policy.bound(subproblem.root, reduced, np.zeros(subproblem.p + 1), self._own_bound[k], math.inf)

    def _support_bounds(self, k: int, indices: Array) -> Array:
        subproblem = self._subproblems[k]
        return subproblem.factors(indices).bounds(self._nu[k : k + 1], subproblem.limits)[0]
