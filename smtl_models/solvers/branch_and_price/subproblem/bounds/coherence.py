"""A bound from the features' correlations, for any number of features and with no box.

No m free features can gain Gamma or more exactly if G - cc' / Gamma is positive definite on every m of them, where G
is their Gram matrix and c their covariance with the residual. When few pairs are strongly correlated, that can be
checked by looking only at the sets that hold such a pair, or a feature that explains much by itself.
"""

from __future__ import annotations

import time
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from smtl_models.core.rounding import NO_BOUND, LowerBound, round_down
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.node import Node, cheapest
from smtl_models.solvers.branch_and_price.subproblem.kernels.minors import LEVELS, clear_minors
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Subproblem
from smtl_models.solvers.branch_and_price.subproblem.projection import ProjectedProblem
from smtl_models.solvers.settings import count, forced, settings

EDGES_A_FEATURE = 8
CHUNK = 2_000_000  # correlations computed at a time
SINGLE = 1.2e-7  # rounding in single precision
ELIMINATION_MARGIN = 1e-4
HEADROOM = 2.5  # Gamma is at least this many times the best m gains alone; less is rarely true, and slow to check
SET_ASIDE = 4  # features with the largest leverage that are searched one by one, which lets more pairs count as weak
STEP_WORK = 3  # for each feature, in one elimination
CALL_WORK = 200_000_000  # between looks at the clock
COHERENCE_WORK = {2: 0.02, 3: 2.0, 4: 10.0, 5: 300.0}  # typical, in units of p^2, by the budget
MAX_OVERRUN = 5  # times the typical work,
LEAST_WORK, MAX_WORK = 200_000, 1e10  # which is at least this; and the most in all


@dataclass(frozen=True, eq=False)
class Correlations:
    """Rounded correlations of one task's columns with their ridge rows, and every pair above ``weak``."""

    scale: Array  # (p,) the columns' lengths
    matrix: Array  # (p, p) int8, in units of 1 / LEVELS, with a zero diagonal
    error: float  # of any entry
    edges: Array  # (E, 2), strongest first
    strengths: Array  # (E,)
    weak: float


def correlations(A: Array, scale: Array, deadline: float) -> Correlations | None:
    """None if the deadline passes."""
    p, unit = len(A), (A / scale[:, None]).astype(np.float32)
    matrix, step = np.empty((p, p), dtype=np.int8), max(1, CHUNK // p)
    pairs, sizes, weak = np.empty((0, 2), dtype=np.int64), np.empty(0, dtype=np.int8), 0
    for begin in range(0, p, step):
        if time.monotonic() > deadline:
            return None
        part = (unit[begin : begin + step] * np.float32(LEVELS)) @ unit[: begin + step].T
        rounded = np.rint(part, out=part).astype(np.int8)
        square = np.tril(rounded[:, begin:], -1)
        rounded[:, begin:] = square
        matrix[begin : begin + step, : begin + step], matrix[: begin + step, begin : begin + step] = rounded, rounded.T
        matrix[begin : begin + step, begin : begin + step] = square + square.T
        size = np.abs(rounded)
        weak = max(weak, _level_for(size[-8:], EDGES_A_FEATURE * p * 8 / len(size)))  # a guess, to save work
        at = np.flatnonzero(size > weak)
        pairs = np.concatenate([pairs, np.column_stack(np.divmod(at, size.shape[1])) + np.array([begin, 0])])
        sizes = np.concatenate([sizes, size.ravel()[at]])
        weak = max(weak, _level_for(sizes, EDGES_A_FEATURE * p))
        pairs, sizes = pairs[sizes > weak], sizes[sizes > weak]
    order = np.argsort(-sizes, kind="stable")
    error = 0.5 / LEVELS + SINGLE * (A.shape[1] + 4)
    return Correlations(scale, matrix, error, pairs[order], sizes[order] / LEVELS, weak / LEVELS)


def _level_for(sizes: Array, most: float) -> int:
    """The least level that at most ``most`` of the sizes exceed."""
    return int(np.argmax(sizes.size - np.bincount(sizes.ravel(), minlength=LEVELS + 1).cumsum() <= most))


def _tables(subproblem: Subproblem, deadline: float) -> list[Correlations]:
    """One table for each X of the subproblem, or none if there is no room or no time."""

    def compute() -> list[Correlations]:
        count("coherence bound", subproblem.p * subproblem.A.size / 20, calls=0)
        scales = np.sqrt(subproblem.diagonal + subproblem.ridge)
        tables = [correlations(A, scale, deadline) for A, scale in zip(subproblem.A, scales, strict=True)]
        if not all(tables):
            raise TimeoutError
        return [table for table in tables if table]

    with suppress(TimeoutError):
        return (
            subproblem.grams.once(("correlations", subproblem.alpha), compute)
            if subproblem.grams.keeps_correlations
            else []
        )
    return []


def work(subproblem: Subproblem, node: Node, box: float, branches: bool) -> float | None:
    """It needs a small budget, and costs a few passes over all pairs of features."""
    if not (branches and node.budget in COHERENCE_WORK and node.budget < np.count_nonzero(node.free)):
        return None
    return len(subproblem.b) * (settings().node_work + COHERENCE_WORK[node.budget] * subproblem.p**2)


def bound(node: Node, projected: ProjectedProblem, pi: Array, box: float, cutoff: float, deadline: float) -> LowerBound:
    """A bound of ``cutoff``, or as near as seems provable; minus infinity if that takes too much work.

    The check takes the correlations' rounding off the diagonal, and ELIMINATION_MARGIN more for single precision and
    for the error in the projected columns. A column of zeros with a linear term can gain without end.
    """
    m, (T, p), tables = node.budget, projected.c.shape, _tables(projected.subproblem, deadline)
    if not tables or (m - 1) * max(table.weak for table in tables) >= 1:
        return NO_BOUND
    allowed = min(MAX_OVERRUN * T * (LEAST_WORK + COHERENCE_WORK[m] * p * p), MAX_WORK)
    if (
        10 * m * projected.error_bound > ELIMINATION_MARGIN
        or (projected.ridge < projected.subproblem.ridge)[:, node.free].any()
    ):
        return NO_BOUND
    base = projected.value + pi[list(node.fixed_in)].sum() + cheapest(pi[:p][node.free], m)
    c = projected.c / np.array([table.scale for table in tables])
    alone = -np.partition(-(c**2) * node.free, m - 1, axis=1)[:, :m].sum(axis=1)
    if not (np.isfinite(base) and alone.min() > 0):
        return NO_BOUND
    gains = alone * max(0.1 if forced("coherence bound") else HEADROOM, (base - cutoff) * (1 - 1e-9) / alone.sum())
    for t in range(T):
        table, W = tables[min(t, len(tables) - 1)], projected.W[min(t, len(tables) - 1)]
        rows = np.vstack([W.T / table.scale, c[t] / np.sqrt(gains[t]), np.zeros((m, p))]).astype(np.float32)
        if not _definite(table, np.ascontiguousarray(rows), node, allowed / T, deadline):
            return NO_BOUND
    return round_down(base - gains.sum(), base, gains)


def _definite(table: Correlations, L: Array, node: Node, work: float, deadline: float) -> bool:
    m, p = node.budget, len(node.free)
    unit = 1 - (m - 1) * table.error - ELIMINATION_MARGIN
    leverage = np.empty((m + 1, p), dtype=np.float32)
    leverage[0] = np.where(node.free, (L**2).sum(axis=0), -np.inf)
    typical = max(float(-np.partition(-leverage[0], min(SET_ASIDE, p - 1))[min(SET_ASIDE, p - 1)]), 0.0)
    weak = max((unit - m * typical) / (m - 1) - ELIMINATION_MARGIN, table.weak)
    edges = table.edges[table.strengths > weak]
    edges = np.vstack([[-1, -1], edges[node.free[edges].all(axis=1)]])
    while len(edges) and work > 0 and time.monotonic() < deadline:
        allowed = min(work, CALL_WORK)
        cleared = clear_minors(table.matrix, edges, weak, m, unit, int(allowed / (STEP_WORK * p)), L, leverage)
        count("coherence bound", allowed if 0 <= cleared < len(edges) else STEP_WORK * p * m * max(cleared, m), calls=0)
        if cleared <= 0:
            return False
        edges, work = edges[cleared:], work - allowed
    return not len(edges)
