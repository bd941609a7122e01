"""A node: the supports of one task that hold the features fixed in, and at most ``budget`` of the free ones."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from smtl_models.core.problem import Problem, trivial_support
from smtl_models.core.validate import Array

LOOP_STEPS, LEVEL_STEPS = 10, 50


@dataclass(frozen=True, eq=False)
class Node:
    fixed_in: tuple[int, ...]
    free: Array  # (p,) bool
    budget: int

    @staticmethod
    def root(problem: Problem, k: int) -> Node:
        """Every support that task k may have."""
        required, excluded = problem.rules.required[k], problem.rules.excluded[k]
        free = ~(required | excluded)
        return Node(tuple(np.flatnonzero(required).tolist()), free, int(min(problem.s - required.sum(), free.sum())))

    @staticmethod
    def single(indices: Array, p: int) -> Node:
        """One support."""
        return Node(tuple(indices[indices < p].tolist()), np.zeros(p, dtype=bool), 0)

    @property
    def size(self) -> float:
        """About how many supports it holds."""
        return subset_count(int(np.count_nonzero(self.free)), self.budget)

    def has(self, indices: Array) -> Array:
        """Which of the supports (N, s; padded with p) are in the node."""
        fixed_in, picked = np.isin(indices, self.fixed_in).sum(axis=1), np.append(self.free, False)[indices].sum(axis=1)
        return (
            (fixed_in == len(self.fixed_in))
            & (fixed_in + picked == (indices < len(self.free)).sum(axis=1))
            & (picked <= self.budget)
        )

    def split(self, feature: int) -> tuple[Node, Node]:
        """The supports with the feature, and those without."""
        free = self.free.copy()
        free[feature] = False
        return Node((*self.fixed_in, feature), free, self.budget - 1), Node(self.fixed_in, free, self.budget)


def swap_nodes(root: Node, support: Array, swaps: int) -> Iterator[Node]:
    """The nodes within a root that keep all but so many features of a support. They overlap."""
    loose = support[np.append(root.free, False)[support]].tolist()
    for kept in combinations(loose, max(0, min(len(loose), root.budget - swaps))):
        free = root.free.copy()
        free[list(kept)] = False
        yield Node((*root.fixed_in, *kept), free, min(swaps, root.budget - len(kept)))


def subset_count(p: int, s: int) -> float:
    """The number of subsets of at most s among p features, capped where a float would overflow."""
    total = term = 1.0
    for size in range(min(s, p)):
        term *= (p - size) / (size + 1)
        total += term
        if total > 1e300:
            return math.inf
    return total


def enumeration_steps(p: int, s: int) -> float:
    """About how many nanoseconds those subsets take. Only the last pick is cheap: the two before it start loops."""
    return subset_count(p, s) + (LOOP_STEPS * subset_count(p, s - 1) + LEVEL_STEPS * subset_count(p, s - 2)) * (s > 2)


def support_count(problem: Problem) -> float:
    """The supports that one pass enumerates, in all tasks together."""
    K = problem.shape[0]
    if trivial_support(problem) is not None:
        return K
    return (
        sum(Node.root(problem, k).size for k in range(K))
        if problem.rules.restricted
        else K * Node.root(problem, 0).size
    )


def cheapest(costs: Array, count: int) -> float:
    """The least sum of at most ``count`` of the costs."""
    negative = costs[costs < 0]
    if len(negative) > count:
        negative = np.partition(negative, count)[:count]
    return float(negative.sum())


def padded(support: Array, s: int) -> Array:
    """The indices (K, s) of a (K, p) support: ascending, and padded with p."""
    p = support.shape[1]
    return np.sort(np.where(support, np.arange(p, dtype=np.int32), np.int32(p)), axis=1)[:, :s].copy()


def distinct(indices: Array) -> Array:
    """The supports (N, s) without repeats."""
    ordered = indices[np.lexsort(indices.T)]
    return ordered[np.append(True, (ordered[1:] != ordered[:-1]).any(axis=1))]
