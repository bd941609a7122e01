"""Branch and bound over a pool that holds every nearby support that a better solution could use."""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from smtl_models.core.objective import RADIUS_GAP
from smtl_models.core.refit import support_bound
from smtl_models.core.rounding import NO_BOUND, ROUNDOFF, LowerBound
from smtl_models.core.validate import Array
from smtl_models.heuristics.fit import EMPTY, fit_indices, scatter, to_support
from smtl_models.solvers.branch_and_price.master.columns import ColumnPool
from smtl_models.solvers.branch_and_price.master.enumeration import enumerable, enumerate_pool
from smtl_models.solvers.branch_and_price.radius.minorant_ascent import minorant_ascent
from smtl_models.solvers.branch_and_price.radius.minorant_dual import MinorantDual, minorant_dual
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Subproblem
from smtl_models.solvers.search import Search

NODE_STEPS = 12
LEAST_SHARE = 0.005
WARMTH = 3.0  # times the temperature of the ascent, in choosing where to branch
QUICK_ERROR = 1e-4  # by which the heuristic's value of a support may be too high


def prove_cutoff(
    search: Search, subproblems: list[Subproblem], root: MinorantDual, cutoff: float
) -> Generator[None, None, bool]:
    """Whether every choice of one support a task has a lower bound of at least the cutoff.

    Better ones go to the search.
    """
    waiting = [(root, np.ones(len(root.priced), dtype=bool))]
    least = np.full(root.minorant.centre.shape, LEAST_SHARE)
    while waiting:
        parent, keep = waiting.pop()
        pool = parent.pool.take(keep)
        if len(pool.task) == len(parent.minima):
            support = to_support(pool.indices, search.problem.shape[1])
            if support_bound(search.problem, support) < cutoff:
                search.offer(support)
                return False
            yield
            continue
        node = yield from minorant_ascent(search, _recentred(search, parent, pool, keep), cutoff, NODE_STEPS, least)
        if node.bound < cutoff and _counted(search, subproblems, node, useful := _useful(node, cutoff)) < cutoff:
            waiting += [(node, side) for side in divided(node, useful, cutoff)[1]]
        yield
    return True


def _counted(search: Search, subproblems: list[Subproblem], node: MinorantDual, useful: Array) -> LowerBound:
    """A lower bound on the choices among the useful supports, if Bbar ties them and they can be enumerated."""
    if node.pool.factors is None or not enumerable(pool := node.pool.take(useful), subproblems[0].p):
        return NO_BOUND
    within = Search(search.problem, RADIUS_GAP, search.remaining)
    within.accept(search.best)
    bound = enumerate_pool(within, subproblems, pool, node.priced[useful], node.dual)
    search.accept(within.best)
    return NO_BOUND if bound is None else bound


def try_indices(search: Search, indices: Array) -> Array:
    """Offer the tasks' supports (K, s) if they may be better than the best. Returns their coefficients (K, p + 1)."""
    p = search.problem.shape[1]
    fit, support = fit_indices(search.problem, np.where(indices < p, indices, EMPTY)), to_support(indices, p)
    if fit.value < (1 + QUICK_ERROR) * search.upper and (support != search.best.support).any():
        search.offer(support)
    return scatter(indices, fit.beta, p + 1)


def _recentred(search: Search, parent: MinorantDual, pool: ColumnPool, keep: Array) -> MinorantDual:
    """At the parent's centre, or at the tasks' lowest supports if the bound is higher there."""
    centre = try_indices(search, pool.lowest_indices(parent.priced[keep]))
    minorants = [parent.minorant] + [replace(parent.minorant, centre=centre)] * (pool.factors is not None)
    return max((minorant_dual(pool, minorant, parent.dual) for minorant in minorants), key=lambda node: node.bound)


def _useful(node: MinorantDual, cutoff: float) -> Array:
    """A solution is above the bound by the sum of its supports' reduced costs, so one of them can rule it out."""
    if node.bound == NO_BOUND:
        return np.ones(len(node.priced), dtype=bool)
    return node.priced - node.minima[node.pool.task] <= (1 + ROUNDOFF) * (cutoff - node.bound)


def divided(node: MinorantDual, useful: Array, cutoff: float) -> tuple[tuple[int, int] | None, list[Array]]:
    """The task and feature to branch on, if any, and the useful supports left if it lacks that and if it has it."""
    pool, holders = node.pool, node.by_feature(useful[:, None])[:, :-1]
    undecided = (holders > 0) & (holders < np.bincount(pool.task, useful)[:, None])
    if not undecided.any():
        return None, [useful]
    k, j = divmod(int(np.where(undecided, _stakes(node, cutoff)[:, :-1], -np.inf).argmax()), holders.shape[1])
    holds, others = (pool.indices == j).any(axis=1), pool.task != k
    return (k, j), [useful & (others | ~holds), useful & (others | holds)]


def _stakes(node: MinorantDual, cutoff: float) -> Array:
    """(K, p + 1): about what the bound loses by not knowing whether a task uses a feature.

    The minorant lets all tasks' coefficients of one feature vary in step, so it loses the products of their spreads.
    """
    weights = node.marginals(WARMTH * node.temperature(cutoff))[:, None]
    used = node.by_feature(weights)
    if not node.minorant.lam:
        return used * (1 - used)
    beta = np.clip(node.moves, -1e50, 1e50) + node.minorant.centre[node.pool.task[:, None], node.pool.indices]
    second = node.by_feature(weights * beta**2)
    spread = np.sqrt(np.maximum(second - node.by_feature(weights * beta) ** 2, 0.0))
    stakes = np.sqrt(second * np.maximum(1 - used, 0.0)) * (spread.sum(axis=0) - spread)
    return node.minorant.lam * stakes + np.abs(node.dual.prices).max() * used * (1 - used)
