"""The subset bound at each node: the value on all of its features, and what dropping each would add.

The tableau holds H, the inverse of their Gram matrix, and their coefficients b. Dropping j adds b_j^2 / H_jj and is
one elimination, and holding j changes nothing. bounds/subset.py says why the values are lower bounds.
"""

from typing import NamedTuple

import numpy as np
from numba import uint64

from smtl_models.core.rounding import ROUNDOFF
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.subproblem.kernels.elimination import (
    Tableau,
    eliminate,
    load_column,
    no_tableau,
)
from smtl_models.solvers.branch_and_price.subproblem.kernels.stack import WORK, Stack, largest
from smtl_models.solvers.runtime.jit import step

CANCELLED = 1e-8  # a null vector's entry is zero below this: dependence.py has checked that no true one is near it
INFLATION = 1e-11  # of the terms of a diagonal entry after an exchange, which covers the rounding in all later steps


class Inverse(NamedTuple):
    tableau: Tableau
    null: Array  # (levels, U, r, q) combinations of the columns that are zero, or rows of zeros
    owner: Array  # (levels,) the level whose tableau is current: a level shares its parent's until it drops a feature
    extent: Array  # (levels,) how many of the stack's members that tableau still has


def new_inverse(tableau: Tableau, null: Array) -> Inverse:
    levels = len(tableau.value)
    owner, extent = np.zeros(levels, dtype=np.int64), np.full(levels, null.shape[2], dtype=np.int64)
    return Inverse(tableau, np.ascontiguousarray(np.repeat(null[None], levels, axis=0)), owner, extent)


def no_inverse() -> Inverse:
    return new_inverse(no_tableau(), np.empty((0, 0, 0)))


@step
def _standing_in(null: Array, j: int) -> int:
    """The null vector in which j weighs most, or -1 if no other features can stand in for j."""
    best, size = -1, CANCELLED
    for i in range(len(null)):
        if abs(null[i, j]) > size:
            best, size = i, abs(null[i, j])
    return best


@step
def _exchange(inverse: Inverse, source: int, h: int, u: int, rows: Array, j: int, i: int) -> None:
    """Drop j for nothing, by moving every solution x to x - n x_j along null vector i, scaled to n_j = 1."""
    tableau, null = inverse.tableau, inverse.null[h, u]
    old, new, column, n = tableau.matrix[source, u], tableau.matrix[h, u], tableau.column[0], tableau.column[1]
    load_column(old, rows, j, column)
    for a in range(len(n)):
        n[a] = null[i, a] / null[i, j] if abs(null[i, a]) > CANCELLED else 0.0
    for a in rows:
        terms, factor = old[a, a] + n[a] * n[a] * old[j, j], n[a] * old[j, j] - column[a]
        for b in range(uint64(a + 1)):
            new[a, b] = old[a, b] - n[a] * column[b] + factor * n[b]
        new[a, a] += INFLATION * terms
    for t in range(u, u + 1 if u + 1 < tableau.matrix.shape[1] else tableau.side.shape[1]):
        for a in rows:
            tableau.side[h, t, a] = tableau.side[source, t, a] - n[a] * tableau.side[source, t, j]
    for other in range(len(null)):
        factor = null[other, j]
        for a in range(len(n)):
            null[other, a] = 0.0 if other == i else null[other, a] - factor * n[a]


@step
def _catch_up(inverse: Inverse, stack: Stack, h: int) -> None:
    """Drop from level h's tableau the features that are no longer free."""
    tableau, null = inverse.tableau, inverse.null
    for last in range(inverse.extent[h] - 1, stack.free[h] - 1, -1):
        source, rows, j = inverse.owner[h], stack.members[h, :last], stack.members[h, last]
        tableau.value[h] = tableau.value[source]
        for u in range(null.shape[1]):
            for i in range(null.shape[2]):
                for a in range(null.shape[3]):
                    null[h, u, i, a] = null[source, u, i, a]
            i = _standing_in(null[h, u], j)
            if i >= 0:
                _exchange(inverse, source, h, u, rows, j, i)
            else:
                tableau.value[h] += max(eliminate(tableau, source, h, u, rows, j), 0.0)
        inverse.owner[h], inverse.extent[h] = h, last
        stack.tally[WORK] += last * (null.shape[1] * (12 + last // 4) + 2 * tableau.side.shape[1])


@step
def bound_by_subset(inverse: Inverse, stack: Stack, h: int, budget: int) -> None:
    """Raise level h's bound and its down bounds. The feature that costs most to drop is the one to branch on."""
    _catch_up(inverse, stack, h)
    level, members = inverse.owner[h], stack.members[h, : stack.free[h]]
    H, b, null = inverse.tableau.matrix[level], inverse.tableau.side[level], inverse.null[level]
    largest(stack.pi, members, -1.0, 0.0, stack.top[:budget])
    rebate = 0.0
    for i in range(budget):
        rebate += stack.top[i]
    value = inverse.tableau.value[level]
    bound = value + stack.paid[h] - rebate - ROUNDOFF * (abs(value) + (budget + 1) * rebate)
    stack.bound[h] = max(stack.bound[h], bound)
    for j in members:
        cost = 0.0
        for t in range(len(b)):
            u = min(t, len(H) - 1)
            if H[u, j, j] > 0 and _standing_in(null[u], j) < 0:
                cost += b[t, j] * b[t, j] / H[u, j, j]
        stack.down_bound[h, j], stack.branch_score[j] = max(stack.down_bound[h, j], bound + cost), cost
