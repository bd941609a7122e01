"""Heuristic pricing by tabu search: columns far from each task's best. It proves nothing."""

from functools import partial
from itertools import islice, takewhile

import numpy as np

from smtl_models.core.clock import overdue
from smtl_models.core.validate import Array
from smtl_models.heuristics.tabu import Part, TabuObjective, walk
from smtl_models.solvers.branch_and_price.node import distinct
from smtl_models.solvers.branch_and_price.pricer import Multipliers
from smtl_models.solvers.branch_and_price.subproblem.best_columns import BestColumns, PricedEvaluator
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Subproblem
from smtl_models.solvers.settings import count

SWAPS_A_STEP = 45_000  # of all tabu searches together
MAX_TABU_RUNS = 32
STEP_WORK = 1_000_000
MOST_KEPT = 100  # for each task


def tabu_pricing(
    subproblem: Subproblem, at: Multipliers, known: Array, threshold: float, rng: np.random.Generator
) -> Array:
    """`Pricer.distant`."""
    count("tabu pricing", (subproblem.s + 2) * STEP_WORK)
    sink = BestColumns(subproblem, PricedEvaluator(at.pi, at.nu), threshold, MOST_KEPT)
    if not overdue():
        sink.add(distinct(_tabu_search(subproblem, known, at.pi, at.nu[0], rng)))
    return sink.kept.indices


def _tabu_search(subproblem: Subproblem, known: Array, pi: Array, nu: Array, rng: np.random.Generator) -> Array:
    """Supports (N, s). Columns of zeros are left to the neighbours: a linear term on one has no minimum."""
    fixed_in, free = np.array(subproblem.root.fixed_in, dtype=int), subproblem.root.free & (subproblem.diagonal[0] > 0)
    budget = min(subproblem.root.budget, int(free.sum()))
    if budget < 2:
        return known[:1]
    size, required = len(fixed_in) + budget, np.isin(np.arange(subproblem.p), fixed_in)
    linear = subproblem.A[0] @ subproblem.b[0] - nu[:-1] / 2
    part = Part(partial(_gram_rows, subproblem), subproblem.diagonal[0], subproblem.alpha, linear[None])
    sign = np.sign(np.sign(subproblem.signs[:, :-1]).sum(axis=0))
    objective = TabuObjective([part], np.where(free | required, pi[:-1], np.inf), required, sign)
    starts = []
    for _ in range(np.clip(SWAPS_A_STEP // (size * subproblem.p), 1, MAX_TABU_RUNS)):
        wanted = np.zeros(subproblem.p + 1)
        wanted[rng.permutation(known[int(len(known) * rng.random() ** 2)])[: rng.integers(size + 1)]] = 1.0
        chosen = np.argsort(np.where(free, -wanted[:-1] - rng.random(subproblem.p), np.inf))[:budget]
        starts.append(np.append(fixed_in, chosen))
    steps = takewhile(lambda _: not overdue(), walk(objective, np.array(starts), size + 2, rng))
    met = np.concatenate([starts[:1], *(best.copy() for best, _ in islice(steps, size // 3, None))])
    return np.pad(np.sort(met, axis=1), ((0, 0), (0, subproblem.s - size)), constant_values=subproblem.p).astype(
        np.int32
    )


def _gram_rows(subproblem: Subproblem, indices: Array) -> Array:
    return subproblem.grams.gram(indices.ravel(), np.arange(subproblem.p))[0].reshape(*indices.shape, subproblem.p)
