"""Heuristic pricing by tabu search: columns far from each task's best. It proves nothing.

Prices that were set on neighbours alone overlook them, and an expensive pricing round would be spent on finding that
out.
"""

from functools import partial
from itertools import islice, takewhile

import numpy as np

from smtl_models.core.clock import overdue
from smtl_models.core.validate import Array
from smtl_models.heuristics.tabu import Part, TabuObjective, walk
from smtl_models.solvers.branch_and_price.master.columns import ColumnPool, distinct, extended
from smtl_models.solvers.branch_and_price.master.lagrangian import DualValue
from smtl_models.solvers.branch_and_price.subproblem.best_columns import BestColumns, PricedEvaluator
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Subproblem

SWAPS_A_STEP = 45_000  # of all tabu searches together
MAX_TABU_RUNS = 32
MOST_KEPT = 100  # for each task


def tabu_pricing(
    subproblems: list[Subproblem], pool: ColumnPool, dual_value: DualValue, rng: np.random.Generator
) -> ColumnPool:
    """The whole pool, and the lowest supports under each task's minimum that tabu searches reach from parts of it."""
    found = []
    for k, subproblem in enumerate(subproblems):
        rows, price, nu = pool.rows_of(k), dual_value.dual.prices[k], dual_value.dual.nu[k : k + 1]
        sink = BestColumns(subproblem, PricedEvaluator(price, nu), dual_value.minima[k], MOST_KEPT)
        if not overdue():
            sink.add(
                distinct(
                    _tabu_search(subproblem, pool.indices[rows][np.argsort(dual_value.priced[rows])], price, nu[0], rng)
                )
            )
        found.append(sink.kept.indices)
    return extended(subproblems, pool, dual_value.priced, found, len(pool.task))


def _tabu_search(subproblem: Subproblem, known: Array, price: Array, nu: Array, rng: np.random.Generator) -> Array:
    """Indices (N, s). Columns of zeros are left to the neighbours: a linear term on one has no minimum."""
    fixed_in, free = np.array(subproblem.root.fixed_in, dtype=int), subproblem.root.free & (subproblem.diagonal[0] > 0)
    budget = min(subproblem.root.budget, int(free.sum()))
    if budget < 2:
        return known[:1]
    size, required = len(fixed_in) + budget, np.isin(np.arange(subproblem.p), fixed_in)
    linear = subproblem.A[0] @ subproblem.b[0] - nu[:-1] / 2
    part = Part(partial(_gram_rows, subproblem), subproblem.diagonal[0], subproblem.alpha, linear[None])
    sign = np.sign(np.sign(subproblem.signs[:, :-1]).sum(axis=0))
    land = TabuObjective([part], np.where(free | required, price[:-1], np.inf), required, sign)
    starts = []
    for _ in range(np.clip(SWAPS_A_STEP // (size * subproblem.p), 1, MAX_TABU_RUNS)):
        wanted = np.zeros(subproblem.p + 1)
        wanted[rng.permutation(known[int(len(known) * rng.random() ** 2)])[: rng.integers(size + 1)]] = 1.0
        chosen = np.argsort(np.where(free, -wanted[:-1] - rng.random(subproblem.p), np.inf))[:budget]
        starts.append(np.append(fixed_in, chosen))
    steps = takewhile(lambda _: not overdue(), walk(land, np.array(starts), size + 2, rng))
    met = np.concatenate([starts[:1], *(best.copy() for best, _ in islice(steps, size // 3, None))])
    return np.pad(np.sort(met, axis=1), ((0, 0), (0, subproblem.s - size)), constant_values=subproblem.p).astype(
        np.int32
    )


def _gram_rows(subproblem: Subproblem, indices: Array) -> Array:
    return subproblem.design.gram(indices.ravel(), np.arange(subproblem.p))[0].reshape(*indices.shape, subproblem.p)
