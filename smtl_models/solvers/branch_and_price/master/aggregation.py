"""Aggregated columns: each stands for a class of a task's supports, and carries a lower bound on all of them.

With Zbar and many features, millions of supports differ only in features that explain nothing, and no pool could hold
them. So a few features are made *explicit*, and a support's class is the explicit features that it has and the number
r of others. In the master those r become the first r of s *aggregate* features. That lets tasks share them as far as
their numbers allow, which can only lower Zbar, so the best choice of classes bounds the optimum. A class's bound
starts low, and is refined on demand.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Generator, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from smtl_models.core.rounding import NO_BOUND, ZERO_BOUND, LowerBound
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.context import SolveContext, capped_delta
from smtl_models.solvers.branch_and_price.dispatch import Job
from smtl_models.solvers.branch_and_price.node import Node, padded
from smtl_models.solvers.branch_and_price.pricer import ENUMERATE
from smtl_models.solvers.settings import settings

MAX_EXPLICIT = 62  # bits of a mask
WIDE_PASSES = 5  # over a task's data: the most spent on a node that leaves explicit features free
AMBITION = 1.5  # times delta: how far a bound is asked to rise at once

NodeKey = tuple[int, tuple[int, ...], tuple[int, ...], int]  # task, features fixed in, features fixed out, budget


def class_count(explicit: int, s: int) -> int:
    return sum(math.comb(explicit, size) * (s - size + 1) for size in range(s + 1))


def _all_classes(explicit: int, s: int) -> Array:
    """(P, s): explicit features, then aggregate ones from ``explicit`` on, then padding of ``explicit`` + s."""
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
    """The P classes over ``explicit``, and ``value`` (K, P), their bounds with the linear terms ``nu``."""

    def __init__(self, context: SolveContext, explicit: Array, nu: Array, known: dict[NodeKey, NodeProgress]) -> None:
        search, pricers = self._search, self._pricers = context.search, context.pricers
        self._nu, self._known, self.work = nu, known, 0.0
        self.explicit, N, s, p = explicit, len(explicit), pricers[0].s, pricers[0].p
        self._bit = {int(j): 1 << i for i, j in enumerate(explicit)}
        self.indices = _all_classes(N, s)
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
        self._own_bound = [self._support_bounds(k, own[k : k + 1])[0] for k in range(len(pricers))]
        self.value = np.array([np.full(len(self.indices), self._first_bound(k)) for k in range(len(pricers))])
        self.final = np.zeros(self.value.shape, dtype=bool)  # no step is left that could raise it
        for key, progress in known.items():
            self._spread(key, progress.bound)

    def members(self) -> Array:
        """k P + class_, for each class that task k may have. Its required features are all explicit."""
        members = []
        for k, root in enumerate(pricer.root for pricer in self._pricers):
            others = np.count_nonzero(root.free) - np.count_nonzero(root.free[self.explicit])
            members.append(k * len(self.indices) + np.flatnonzero(root.has(self._real) & (self.others <= others)))
        return np.concatenate(members)

    def features(self, class_: int) -> tuple[int, ...]:
        """The explicit features that it holds."""
        row = self._real[class_]
        return tuple(row[row < self._pricers[0].p].tolist())

    def best_support(self, k: int, class_: int) -> tuple[int, ...] | None:
        """The class's best support, if that is known."""
        if not self.others[class_]:
            return self.features(class_)
        best = self._progress(self._nodes(k, class_)[-1]).best
        return None if best is None else tuple(best[best < self._pricers[k].p].tolist())

    def node_among(self, members: Array, row: int) -> Node:
        """The node whose supports of full size are the class of this member."""
        k, class_ = divmod(int(members[row]), len(self.indices))
        return self._node((k, self.features(class_), tuple(self.explicit), int(self.others[class_])))

    def refine(self, k: int, class_: int) -> Generator[Job, Any, bool]:
        """Take the next step towards the class's true value, in a `JobSequence`. It changes only task k's values.

        Returns False, and sets ``final``, if there is no step left.
        """
        cutoff = max(self.value[k, class_], self._own_bound[k]) + AMBITION * capped_delta(self._search)
        for key in self._nodes(k, class_):
            progress = self._progress(key)
            if progress.untried:
                bound, progress.best = yield self._next_job(key, progress, cutoff)
                if bound < cutoff or progress.best is not None:
                    del progress.untried[0]
                progress.bound = max(progress.bound, bound)
                self._spread(key, bound)
                return True
        self.final[k, class_] = True
        if self.others[class_]:
            return False
        kin = np.flatnonzero((self.others == 0) & ((self._mask ^ self._mask[class_]) & self._bits(self._own[k]) == 0))
        self.value[k, kin] = np.maximum(self.value[k, kin], self._support_bounds(k, self._real[kin]))
        self.final[k, kin] = True
        return True

    def _bits(self, features: Iterable[int]) -> int:
        return sum(self._bit[j] for j in features)

    def _nodes(self, k: int, class_: int) -> list[NodeKey]:
        """Ever narrower nodes that hold the class.

        The wide ones decide the features of the task's incumbent in order of importance, up to one that the class
        lacks. The last is the class itself, unless that is a single support.
        """
        fixed_in, own, s = self.features(class_), self._own[k], self._pricers[k].s
        nodes = []
        for end in range(1, len(own) + 1):
            if own[end - 1] not in fixed_in or end == len(own):
                kept = tuple(sorted(j for j in own[:end] if j in fixed_in))
                nodes.append((k, kept, tuple(sorted(set(own[:end]) - set(kept))), s - len(kept)))
        if self.others[class_]:
            nodes.append((k, fixed_in, tuple(sorted(self._bit.keys() - set(fixed_in))), int(self.others[class_])))
        return nodes

    def _node(self, key: NodeKey) -> Node:
        k, fixed_in, left_out, budget = key
        free = self._pricers[k].root.free.copy()
        free[[*fixed_in, *left_out]] = False
        return Node(fixed_in, free, budget)

    def _progress(self, key: NodeKey) -> NodeProgress:
        if key not in self._known:
            pricer = self._pricers[key[0]]
            steps = pricer.bounding_steps(self._node(key))
            if len(key[1]) + len(key[2]) < len(self.explicit):  # a wide node is worth only its cheaper steps
                steps = [
                    step for step in steps if step[1] <= WIDE_PASSES * pricer.pass_work + 10 * settings().node_work
                ]
            self._known[key] = NodeProgress(steps)
        return self._known[key]

    def _next_job(self, key: NodeKey, progress: NodeProgress, cutoff: float) -> Job:
        k, step = key[0], progress.untried[0]
        self.work += step[1] + 3 * settings().node_work * (step[0] == ENUMERATE)
        return self._pricers[k].bounding_job(step, self._node(key), self._nu[k : k + 1], cutoff, self._search.deadline)

    def _spread(self, key: NodeKey, bound: LowerBound) -> None:
        """Raise every class that lies within the node."""
        k, fixed_in, left_out, budget = key
        ins, outs = self._bits(fixed_in), self._bits(left_out)
        within = (self._mask & (ins | outs) == ins) & (self._size <= len(fixed_in) + budget)
        np.maximum(self.value[k], bound, out=self.value[k], where=within)

    def _first_bound(self, k: int) -> LowerBound:
        """On all of task k's supports: 0, unless a linear term can pull values below that."""
        pricer, cutoff = self._pricers[k], self._own_bound[k]
        if not self._nu[k].any():
            return ZERO_BOUND
        bound = NO_BOUND if pricer.root.budget else cutoff  # with no budget, the incumbent's is its only support
        for step in pricer.bounding_steps(pricer.root):
            if bound < cutoff and (step[0] != ENUMERATE or bound == NO_BOUND):
                job = pricer.bounding_job(step, pricer.root, self._nu[k : k + 1], cutoff, self._search.deadline)
                bound = max(bound, job.function(job.data, job.order)[0])
        return LowerBound(bound)

    def _support_bounds(self, k: int, indices: Array) -> Array:
        return self._pricers[k].values(indices).at(self._nu, np.full(len(indices), k))[0]
