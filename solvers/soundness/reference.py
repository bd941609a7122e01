"""The optimum by exhaustive search over joint supports."""

from collections.abc import Callable
from dataclasses import replace
from itertools import combinations

import numpy as np

from soundness.exact import Exact, Point
from soundness.quadratic import LeastValues, minimise

TIE = 1e-13  # relative: a support that cannot gain more than this, plus
EXACT_TIE = 1e-26  # this much of the empty model's objective, is not fitted

Subset = tuple[int, ...]


def optimum(exact: Exact, box: float | None = None, allowed: Callable[[np.ndarray], bool] | None = None) -> Point:
    """The best feasible point, within ``box`` and on an ``allowed`` (K, p) support if those are given.

    If no support is allowed, its objective is infinite.

    Joint supports are fitted in the order of a lower bound on their value, until the lower bound reaches the best
    value. The lower bounds leave out only terms that are never negative, or constraints. Each is a sum of a few
    nonnegative numbers rounded from high precision, so its error is far below `TIE`.
    """
    problem, K, p = exact.problem, exact.K, exact.p
    usable = np.flatnonzero(~exact.excluded.all(axis=0)).tolist()
    subsets = [subset for size in range(min(problem.s, p), -1, -1) for subset in combinations(usable, size)]
    masks = np.array([[j in subset for j in range(p)] for subset in subsets])
    common = problem.common_support or K == 1
    alone = np.maximum([_task_bounds(exact, k, subsets, box, common) for k in range(K)], 0.0)
    alone[((exact.required[:, None] & ~masks) | (exact.excluded[:, None] & masks)).any(axis=2)] = np.inf
    together = alone.sum(axis=0)
    best = exact.fit(masks[together.argmin() if together.min() < np.inf else alone.argmin(axis=1)], box)
    if allowed is not None and not allowed(best.support):
        best = replace(best, objective=np.inf)
    zbar = np.zeros(len(subsets)) if common else problem.delta * _disagreement(masks, K)
    bounds = together if common else zbar + sum(np.ix_(*alone))
    coupled_bound = LeastValues(exact.joint) if exact.coupled else None

    def goal() -> float:
        return best.objective * (1 - TIE) - EXACT_TIE * exact.empty

    hopeful = np.flatnonzero(bounds < goal())
    if coupled_bound is None:
        raised = bounds.flat[hopeful]
    else:
        variables = [[tuple(k * p + j for j in subset) for subset in subsets] for k in range(K)]
        choices = zip(*_choices(hopeful, bounds.shape, K), strict=True)
        unboxed = [float(coupled_bound(sum(map(list.__getitem__, variables, choice), ()))) for choice in choices]
        raised = np.maximum(bounds.flat[hopeful], zbar.flat[hopeful] + np.array(unboxed))
    for i in np.argsort(raised, kind="stable"):
        if raised[i] >= goal():
            break
        support = masks[list(_choices(hopeful[i], bounds.shape, K))]
        if allowed is None or allowed(support):
            best = min(best, exact.fit(support, box), key=lambda candidate: candidate.objective)
    return best


def _task_bounds(exact: Exact, k: int, subsets: list[Subset], box: float | None, common: bool) -> list[float]:
    """For each subset, a value that task k's loss and ridge do not go under in any joint fit."""
    if not (exact.coupled or common):
        return [exact.task_value(k, subset, box=box) for subset in subsets]
    task = exact.tasks[k]
    if box is None and exact.problem.big_m is None and not (exact.positive | exact.negative).any():
        bound = LeastValues(task)
        return [float(bound(subset)) for subset in subsets]
    return [float(minimise(task.on(subset), *exact.limits(subset, box), dependent=0.0)[0]) for subset in subsets]


def _disagreement(masks: np.ndarray, K: int) -> np.ndarray:
    """sum_k |z_k - mean z|^2 with an axis for each task's subset: the pairs' Hamming distances, over K."""
    distance = (masks[:, None] != masks).sum(axis=2)
    return sum(distance[pair] for pair in combinations(np.ix_(*[range(len(masks))] * K), 2)) / K


def _choices(flat: np.ndarray, shape: tuple[int, ...], K: int) -> tuple[np.ndarray, ...]:
    """Each task's subset at these places in the table of lower bounds, which has one axis if the support is common."""
    return np.unravel_index(flat, shape) * (K // len(shape))
