"""The last two features of a node, by Schur complements. normal_equations.py says why these give lower bounds."""

from typing import NamedTuple

import numpy as np

from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.subproblem.kernels.elimination import Tableau, eliminate
from smtl_models.solvers.branch_and_price.subproblem.kernels.pairs import add_last_gains, any_last_feature_passes
from smtl_models.solvers.branch_and_price.subproblem.kernels.stack import FILTERED, FOUND, WORK, Stack, prune
from smtl_models.solvers.runtime.jit import step


class Leaves(NamedTuple):
    tableau: Tableau  # level h has the features chosen[:h] eliminated
    current: Array  # (1,) the deepest level of which that is true; the others are made only when a leaf needs them
    diagonal: Array  # (U, q) scratch
    pi: Array  # (q,) scratch
    found: Array  # (N, budget) the supports that may be under the threshold, padded with q
    budget: int  # a node with no more than these, 2 at most, is a leaf
    few: float  # a node with no more leaves than these is quicker to enumerate than to bound
    clear: bool  # whether a pivot that is not positive surely belongs to a dependent feature, which then gains nothing


def new_leaves(tableau: Tableau, q: int, budget: int, batch: int, leaf_budget: int, few: float, clear: bool) -> Leaves:
    """With room for a batch of supports, and one row's worth more."""
    found = np.empty((batch + q + 2, budget), dtype=np.int64)
    scratch = np.zeros((tableau.matrix.shape[1], q)), np.zeros(q)
    return Leaves(tableau, np.zeros(1, dtype=np.int64), *scratch, found, leaf_budget, few, clear)


@step
def write(leaves: Leaves, stack: Stack, h: int, first: int, second: int) -> None:
    """Hand over level h's fixed features with two more, which may be padding."""
    row = leaves.found[stack.tally[FOUND]]
    stack.tally[FOUND] += 1
    for d in range(len(row)):
        row[d] = stack.chosen[d] if d < h else first if d == h else second if d == h + 1 else len(stack.pi)


@step
def _catch_up(leaves: Leaves, stack: Stack, h: int) -> None:
    """A level is eliminated on the features that it or a deeper one may still need."""
    tableau = leaves.tableau
    for level in range(leaves.current[0], h):
        count, value = stack.free[level + 1] + (level + 1 < h), tableau.value[level]
        rows = stack.members[level + 1, :count]
        for u in range(tableau.matrix.shape[1]):
            gain = eliminate(tableau, level, level + 1, u, rows, stack.chosen[level])
            value = value - gain if gain >= 0 else value if leaves.clear else -np.inf
        tableau.value[level + 1] = value
        stack.tally[WORK] += count * (tableau.matrix.shape[1] * (12 + count // 4) + 2 * tableau.side.shape[1])
    leaves.current[0] = h


@step
def search_leaf(leaves: Leaves, stack: Stack, h: int, budget: int, threshold: float, batch: int) -> bool:
    """Hand over the supports of level h that may be under the threshold.

    False if it stopped early with a full batch.
    """
    _catch_up(leaves, stack, h)
    G, c, members = leaves.tableau.matrix[h], leaves.tableau.side[h], stack.members[h]
    D, pi, gains, (T, q) = leaves.diagonal, leaves.pi, leaves.tableau.column[1], c.shape
    value, count = leaves.tableau.value[h] + stack.paid[h], stack.free[h] if budget else 0
    for j in range(q):  # a feature that is not free never passes
        D[0, j], pi[j] = np.inf, np.inf
    for j in members[:count]:
        pi[j] = stack.pi[j]
        for u in range(len(G)):
            D[u, j] = np.inf if leaves.clear and G[u, j, j] <= 0 else G[u, j, j]
    stack.tally[WORK] += count * T * (12 + count // 2)
    for last in range(count - 1, -1, -1):
        if stack.tally[FOUND] >= batch:
            stack.free[h] = last + 1
            return False
        i = members[last]
        here = value + pi[i]
        for t in range(T):
            pivot = D[min(t, len(G) - 1), i]
            here = here - c[t, i] ** 2 / pivot if pivot > 0 else -np.inf
        if not here >= threshold:
            write(leaves, stack, h, i, q)
        if budget < 2 or (T == 1 and not any_last_feature_passes(G[0, i], D[0], c[0], pi, i, here - threshold)):
            continue
        for t in range(T):
            u = min(t, len(G) - 1)
            add_last_gains(G[u, i], D[u], c[t], i, t == 0, gains)
        for j in members[:last]:
            if not gains[j] <= here - threshold + pi[j]:
                write(leaves, stack, h, i, j)
    if not value >= threshold:
        write(leaves, stack, h, q, q)
    prune(stack, h, np.int64(-1), np.int64(FILTERED), threshold)
    return True
