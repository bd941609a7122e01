"""Heuristic pricing by swaps: columns a swap or two from each task's best. They are cheap, and prove nothing."""

from functools import partial
from itertools import combinations

import numpy as np

from smtl_models.core.clock import overdue
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.master.columns import ColumnPool, extended
from smtl_models.solvers.branch_and_price.master.lagrangian import DualValue
from smtl_models.solvers.branch_and_price.node import Node
from smtl_models.solvers.branch_and_price.subproblem.best_columns import BestColumns, PricedEvaluator
from smtl_models.solvers.branch_and_price.subproblem.enumeration import enumerate_below
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Subproblem
from smtl_models.solvers.branch_and_price.subproblem.projection import project_out

BEST_SWAPS = 200  # kept for each task, beside the best for each feature that leaves,
ENTERING = 120  # and for each of this many that enter
BEST_PAIRS = 200
MAX_PAIR_SWAPS = 5_000_000  # supports two swaps away are tried only if a task has at most this many


def swap_pricing(
    subproblems: list[Subproblem],
    roots: list[Node],
    pool: ColumnPool,
    dual_value: DualValue,
    keep: int,
    pairs_within: float | None = None,
) -> ColumnPool:
    """The best ``keep`` supports that each task has, and the neighbours of the first.

    A task that knows no support with a feature, or none without, would accept any price on it. Supports two swaps
    away cost far more to find, and are added only if their reduced cost is under ``pairs_within``.
    """
    found = []
    for k, best in enumerate(pool.lowest_indices(dual_value.priced)):
        subproblem, price, nu = subproblems[k], dual_value.dual.prices[k], dual_value.dual.nu[k : k + 1]
        found.append(best[None] if overdue() else _swaps(subproblem, roots[k], best, price, nu))
        if pairs_within is not None and (subproblem.s * subproblem.p / 2) ** 2 <= MAX_PAIR_SWAPS:
            sink = BestColumns(subproblem, PricedEvaluator(price, nu), dual_value.minima[k] + pairs_within, BEST_PAIRS)
            found[k] = np.concatenate([found[k], _pair_swaps(subproblem, roots[k], best, price, nu, sink)])
    return extended(subproblems, pool, dual_value.priced, found, keep)


def _pair_swaps(
    subproblem: Subproblem, root: Node, indices: Array, price: Array, nu: Array, sink: BestColumns
) -> Array:
    """What the sink keeps of the supports within ``root`` that have all but two features of this one."""
    loose = [int(j) for j in indices if j < subproblem.p and root.free[j]]
    for kept in combinations(loose, max(0, min(len(loose), root.budget - 2))):
        if overdue():
            break
        free = root.free.copy()
        free[list(kept)] = False
        node = Node((*root.fixed_in, *kept), free, min(2, root.budget - len(kept)))
        for passed in enumerate_below(
            node, project_out(subproblem, node.fixed_in, nu), price, partial(getattr, sink, "threshold")
        ):
            sink.add(passed)
    return sink.kept.indices


def _swaps(subproblem: Subproblem, root: Node, indices: Array, price: Array, nu: Array) -> Array:
    """Indices (N, s). Filling an empty slot, or emptying a full one, counts as a swap."""
    p, entering = subproblem.p, np.setdiff1d(np.flatnonzero(root.free), indices)
    places = np.flatnonzero(np.append(root.free, False)[indices]).tolist()
    places += [len(indices) - 1] if len(places) < root.budget else []
    values = np.empty((len(places), len(entering) + 1))
    for row, place in zip(values, places, strict=True):
        fixed_in = [j for j in np.delete(indices, place).tolist() if j < p]
        reduced = project_out(subproblem, tuple(fixed_in), nu)
        row[:] = reduced.value + price[fixed_in].sum() + np.append(price[entering] - reduced.gains(entering), 0.0)
    if not places:
        return indices[None]
    kept = np.zeros(values.shape, dtype=bool)
    kept.flat[np.argsort(values, axis=None)[:BEST_SWAPS]] = True
    kept[np.arange(len(places)), values.argmin(axis=1)] = kept[:, -1] = True
    columns = np.argsort(values.min(axis=0))[:ENTERING]
    kept[values[:, columns].argmin(axis=0), columns] = True
    rows, columns = np.nonzero(kept)
    swapped = np.tile(indices, (len(rows), 1))
    swapped[np.arange(len(rows)), np.array(places)[rows]] = np.append(entering, p)[columns]
    return np.sort(swapped, axis=1)
