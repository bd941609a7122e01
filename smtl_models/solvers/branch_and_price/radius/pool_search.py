"""Branch and bound over a pool that holds every nearby support that a better solution could use."""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from smtl_models.core.objective import RADIUS_GAP
from smtl_models.core.refit import support_floor
from smtl_models.core.rounding import NO_FLOOR, UNIT, Floor
from smtl_models.core.validate import Array
from smtl_models.heuristics.fit import EMPTY, fit_slots, scatter, to_support
from smtl_models.solvers.branch_and_price.master.columns import Pool
from smtl_models.solvers.branch_and_price.master.enumeration import count_through, countable
from smtl_models.solvers.branch_and_price.radius.minorant_ascent import raised
from smtl_models.solvers.branch_and_price.radius.minorant_dual import Relaxed, relaxed
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Block
from smtl_models.solvers.search import Search

NODE_STEPS = 12
LEAST_SHARE = 0.005
WARMTH = 3.0  # times the temperature of the ascent, in choosing where to branch
QUICK_ERROR = 1e-4  # by which the heuristic's value of a support may be too high


def rule_out(search: Search, blocks: list[Block], root: Relaxed, goal: float) -> Generator[None, None, bool]:
    """Whether every choice of one support a task has a floor of at least the goal. Better ones go to the search."""
    waiting = [(root, np.ones(len(root.priced), dtype=bool))]
    least = np.full(root.tether.centre.shape, LEAST_SHARE)
    while waiting:
        parent, keep = waiting.pop()
        pool = parent.pool.take(keep)
        if len(pool.task) == len(parent.minima):
            support = to_support(pool.slots, search.problem.shape[1])
            if support_floor(search.problem, support) < goal:
                search.offer(support)
                return False
            yield
            continue
        node = yield from raised(search, _recentred(search, parent, pool, keep), goal, NODE_STEPS, least)
        if node.floor < goal and _counted(search, blocks, node, useful := _useful(node, goal)) < goal:
            waiting += [(node, side) for side in divided(node, useful, goal)[1]]
        yield
    return True


def _counted(search: Search, blocks: list[Block], node: Relaxed, useful: Array) -> Floor:
    """A floor under the choices among the useful supports, if Bbar ties them and they are few enough to count."""
    if node.pool.factors is None or not countable(pool := node.pool.take(useful), blocks[0].p):
        return NO_FLOOR
    within = Search(search.problem, RADIUS_GAP, search.remaining)
    within.accept(search.best)
    floor = count_through(within, blocks, pool, node.priced[useful], node.dual)
    search.accept(within.best)
    return NO_FLOOR if floor is None else floor


def try_slots(search: Search, slots: Array) -> Array:
    """Offer the tasks' supports (K, s) if they may be better than the best. Returns their coefficients (K, p + 1)."""
    p = search.problem.shape[1]
    fit, support = fit_slots(search.problem, np.where(slots < p, slots, EMPTY)), to_support(slots, p)
    if fit.value < (1 + QUICK_ERROR) * search.upper and (support != search.best.support).any():
        search.offer(support)
    return scatter(slots, fit.beta, p + 1)


def _recentred(search: Search, parent: Relaxed, pool: Pool, keep: Array) -> Relaxed:
    """At the parent's centre, or at the tasks' lowest supports if the bound is higher there."""
    centre = try_slots(search, pool.lowest_slots(parent.priced[keep]))
    tethers = [parent.tether] + [replace(parent.tether, centre=centre)] * (pool.factors is not None)
    return max((relaxed(pool, tether, parent.dual) for tether in tethers), key=lambda node: node.floor)


def _useful(node: Relaxed, goal: float) -> Array:
    """A solution is above the bound by its supports' excess over their tasks' minima, so one excess can rule it out."""
    if node.floor == NO_FLOOR:
        return np.ones(len(node.priced), dtype=bool)
    return node.priced - node.minima[node.pool.task] <= (1 + UNIT) * (goal - node.floor)


def divided(node: Relaxed, useful: Array, goal: float) -> tuple[tuple[int, int] | None, list[Array]]:
    """The task and feature to branch on, if any, and the useful supports left if it lacks that and if it has it."""
    pool, holders = node.pool, node.by_feature(useful[:, None])[:, :-1]
    undecided = (holders > 0) & (holders < np.bincount(pool.task, useful)[:, None])
    if not undecided.any():
        return None, [useful]
    k, j = divmod(int(np.where(undecided, _stakes(node, goal)[:, :-1], -np.inf).argmax()), holders.shape[1])
    holds, others = (pool.slots == j).any(axis=1), pool.task != k
    return (k, j), [useful & (others | ~holds), useful & (others | holds)]


def _stakes(node: Relaxed, goal: float) -> Array:
    """(K, p + 1): about what the bound loses by not knowing whether a task uses a feature.

    The tether lets all tasks' coefficients of one feature vary in step, so it loses the products of their spreads.
    """
    weights = node.chances(WARMTH * node.temperature(goal))[:, None]
    used = node.by_feature(weights)
    if not node.tether.lam:
        return used * (1 - used)
    beta = np.clip(node.moves, -1e50, 1e50) + node.tether.centre[node.pool.task[:, None], node.pool.slots]
    second = node.by_feature(weights * beta**2)
    spread = np.sqrt(np.maximum(second - node.by_feature(weights * beta) ** 2, 0.0))
    stakes = np.sqrt(second * np.maximum(1 - used, 0.0)) * (spread.sum(axis=0) - spread)
    return node.tether.lam * stakes + np.abs(node.dual.prices).max() * used * (1 - used)
