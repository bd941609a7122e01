"""Heuristic pricing by swaps: columns a swap or two from each task's best. They are cheap, and prove nothing."""

from itertools import takewhile

import numpy as np

from smtl_models.core.clock import overdue
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.node import Node, swap_nodes
from smtl_models.solvers.branch_and_price.pricer import Multipliers
from smtl_models.solvers.branch_and_price.subproblem.best_columns import BestColumns, PricedEvaluator
from smtl_models.solvers.branch_and_price.subproblem.enumeration import enumerate_below
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Subproblem
from smtl_models.solvers.branch_and_price.subproblem.projection import project_out
from smtl_models.solvers.settings import count

BEST_SWAPS = 200  # kept for each task, beside the best for each feature that leaves,
ENTERING = 120  # and for each of this many that enter
BEST_PAIRS = 200
MAX_PAIR_SWAPS = 5_000_000  # supports two swaps away are tried only if a task has at most this many,
MAX_PAIR_BUDGET = 12  # and at most this many features to choose


def swap_pricing(
    subproblem: Subproblem, root: Node, at: Multipliers, support: Array, pairs_under: float | None
) -> Array:
    """`Pricer.neighbours`."""
    count("swap pricing")
    found = support[None] if overdue() else _swaps(subproblem, root, support, at.pi, at.nu)
    if pairs_under is None or not has_few_pair_swaps(root):
        return found
    sink = BestColumns(subproblem, PricedEvaluator(at.pi, at.nu), pairs_under, BEST_PAIRS)
    for node in takewhile(lambda _: not overdue(), swap_nodes(root, support, 2)):
        for passed in enumerate_below(
            node, project_out(subproblem, node.fixed_in, at.nu), at.pi, lambda: sink.threshold
        ):
            sink.add(passed)
    return np.concatenate([found, sink.kept.indices])


def has_few_pair_swaps(root: Node) -> bool:
    return root.budget <= MAX_PAIR_BUDGET and (root.budget * len(root.free) / 2) ** 2 <= MAX_PAIR_SWAPS


def _swaps(subproblem: Subproblem, root: Node, indices: Array, pi: Array, nu: Array) -> Array:
    """Supports (N, s). Adding or dropping one feature counts as a swap."""
    p, entering = subproblem.p, np.setdiff1d(np.flatnonzero(root.free), indices)
    places = np.flatnonzero(np.append(root.free, False)[indices]).tolist()
    places += [len(indices) - 1] if len(places) < root.budget else []
    values = np.empty((len(places), len(entering) + 1))
    for row, place in zip(values, places, strict=True):
        fixed_in = [j for j in np.delete(indices, place).tolist() if j < p]
        projected = project_out(subproblem, tuple(fixed_in), nu)
        row[:] = projected.value + pi[fixed_in].sum() + np.append(pi[entering] - projected.gains(entering), 0.0)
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
