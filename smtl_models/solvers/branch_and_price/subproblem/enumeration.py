"""Every support in a node whose priced value may be under a threshold."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price import audit
from smtl_models.solvers.branch_and_price.node import Node, enumeration_steps
from smtl_models.solvers.branch_and_price.subproblem.kernels.subsets import next_subsets
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Subproblem
from smtl_models.solvers.branch_and_price.subproblem.normal_equations import deflated
from smtl_models.solvers.branch_and_price.subproblem.projection import ProjectedProblem
from smtl_models.solvers.settings import count

MAX_WORKSPACE = 30_000_000  # numbers in the Schur complements of one enumeration
BATCH = 4096  # supports handed over at a time, beyond one row's worth
WORK = 30_000_000  # subsets between looks at the clock
PAIR_ROWS = 1_000_000  # Gram entries held at a time when only pairs are needed


def enumeration_work(subproblem: Subproblem, node: Node) -> float:
    """About what enumerating the node costs; infinite if its Schur complements would not fit."""
    (U, _, rows), q = subproblem.A.shape, int(np.count_nonzero(node.free))
    if min(node.budget, q) > 2 and min(node.budget, q) * U * q * q > MAX_WORKSPACE:
        return math.inf
    gram = 0 if node.budget < 2 else U * q * q * (3 if subproblem.keeps_gram else rows / 30)
    return len(subproblem.b) * enumeration_steps(q, node.budget) + gram


def enumerate_below(
    node: Node, projected: ProjectedProblem, pi: Array, threshold: Callable[[], float], lowest: int = 0
) -> Iterator[Array]:
    """Yield batches (N, s), possibly empty, that include every support whose priced value is under the threshold.

    The threshold is read again after each batch, and may fall. Values ignore the box and all but one sign, which could
    only raise them. With ``lowest``, only supports that have a free feature of that rank or later are looked at. The pi
    are summed in plain floating point: `dual_point` takes the most that this can add off the dual's constant.
    """
    subproblem, passed = projected.subproblem, [np.empty((0, projected.subproblem.s), dtype=np.int32)]
    for indices in _filtered(node, projected, pi, threshold, lowest):
        passed += [indices] if audit.audit_enabled() else []
        yield indices
    skipped = len(subproblem.b) * enumeration_steps(lowest, node.budget)
    count("enumerations", enumeration_work(subproblem, node) - skipped)
    if audit.audit_enabled():
        node = node.split(int(np.flatnonzero(node.free)[lowest]))[0] if lowest else node
        subproblem.log_claim("filter", node, pi, projected.nu, subproblem.box, threshold(), np.concatenate(passed))


def _filtered(
    node: Node, projected: ProjectedProblem, pi: Array, threshold: Callable[[], float], lowest: int
) -> Iterator[Array]:
    subproblem, free = projected.subproblem, np.flatnonzero(node.free)
    m = min(node.budget, len(free))
    diagonal, value = deflated(projected, free, m)
    value += pi[list(node.fixed_in)].sum()
    if not (lowest or value >= threshold()):
        yield indices_of(node, subproblem.s, subproblem.p, np.empty((1, 0), dtype=np.int32))
    U, T, q = len(subproblem.A), len(subproblem.b), len(free) if m else 0
    while q > lowest:
        rows = 0 if m == 1 else min(q - lowest, max(16, PAIR_ROWS // (q * U))) if m == 2 else q
        G, D, c = np.empty((max(m - 1, 1), U, rows, q)), np.empty((m, U, q)), np.empty((m, T, q))
        if rows:
            G[0] = projected.gram(free[q - rows : q], free[:q])
        D[0], c[0] = diagonal[:, :q], projected.c[:, free[:q]]
        values, cursor = np.full(m, value), np.append(np.full(m, q), 0)
        own_pi, names = pi[free[:q]], np.append(free[:q], subproblem.p)
        signs = np.ascontiguousarray(subproblem.signs[:, free[: q * subproblem.signed]])
        out = np.empty((BATCH + q, m), dtype=np.int32)
        while cursor[m] >= 0:
            found = next_subsets(
                G, D, c, values, own_pi, signs, np.empty((4, max(q, m))), cursor, lowest, threshold(), WORK, out
            )
            yield indices_of(node, subproblem.s, subproblem.p, names[out[:found]])
        q = q - rows if m == 2 else 0


def greedy_support(node: Node, projected: ProjectedProblem) -> Array:
    """(1, s): the fixed features and the free ones that gain most alone. Its value is a first threshold."""
    free = np.flatnonzero(node.free)
    best = free[np.argsort(-projected.gains(free))[: node.budget]]
    return indices_of(node, projected.subproblem.s, projected.subproblem.p, best[None])


def indices_of(node: Node, s: int, p: int, picked: Array) -> Array:
    """The supports (N, s) of the fixed features and each row of ``picked``, which may be padded with p."""
    indices, fixed_in = np.full((len(picked), s), p, dtype=np.int32), len(node.fixed_in)
    indices[:, :fixed_in], indices[:, fixed_in : fixed_in + picked.shape[1]] = node.fixed_in, picked
    indices.sort(axis=1)
    return indices
