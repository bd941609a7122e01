"""Raising the bound over a pool of nearby supports: the prices, and the tether's shares."""

from collections.abc import Generator
from operator import attrgetter

import numpy as np

from smtl_models.core.rounding import NO_FLOOR
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.master.columns import Pool
from smtl_models.solvers.branch_and_price.master.dual_ascent import ascend
from smtl_models.solvers.branch_and_price.radius.minorant_dual import Relaxed, relaxed
from smtl_models.solvers.search import Search

LONGEST_STEP = 0.5  # in the logarithm of a share
LENGTHS = (1.0, 0.3, 0.05)  # of a step, tried in turn
BISECTIONS = 20
COOLING, COLDEST = 0.85, 0.1  # of the temperature
FAINT = 1e-8  # a second moment below this fraction of the largest tells nothing about a share
STEPS_A_PRICING = 8
PATIENCE, PROGRESS = 5, 0.05  # in so many steps, the distance to the goal must shrink by this fraction
RETREATS = (0.0, 0.5, 0.8)  # of a share's shortfall from an equal one, that is kept
WORKING, ROUNDS = 100, 4  # supports of each task that a round adds to the working set
TRUE_ENOUGH = 0.1  # of the distance to the goal: by which the whole pool's bound may be under the working set's

_floor = attrgetter("floor")


def raised(search: Search, start: Relaxed, goal: float, steps: int, least: Array) -> Generator[None, None, Relaxed]:
    """The best bound found on the way to the goal, with shares of at least ``least`` (K, p + 1).

    On a large pool the steps see only the supports that are lowest, or have been, and the rest is valued in between.
    """
    if start.tether.shares is not None and (start.tether.shares < least).any():
        start = start.with_shares(_at_least(start.tether.shares, least))
    best, now, working = start, start, _lowest(start)
    if not start.tether.lam or 2 * working.sum() > len(working):
        return (yield from _ascended(search, start, goal, steps, least))
    for _ in range(ROUNDS):
        if best.floor >= goal:
            break
        part = yield from _ascended(search, now.take(working), goal, steps, least)
        best = max(best, now := relaxed(start.pool, part.tether, part.dual), key=_floor)
        if part.floor == NO_FLOOR or part.floor - now.floor <= TRUE_ENOUGH * (goal - part.floor):
            break
        working |= _lowest(now)
    return best


def _lowest(now: Relaxed) -> Array:
    """(N,) bool: each task's lowest supports, and its lowest with each feature, which hold that feature's share up."""
    pool, order = now.pool, np.lexsort((now.priced, now.pool.task))
    chosen = np.zeros(len(order), dtype=bool)
    chosen[order] = np.arange(len(order)) - pool.starts[pool.task] < WORKING
    places = pool.slots[order] + pool.task[:, None] * now.tether.centre.shape[1]
    chosen[order[np.unique(places, return_index=True)[1] // places.shape[1]]] = True
    return chosen


def _ascended(search: Search, start: Relaxed, goal: float, steps: int, least: Array) -> Generator[None, None, Relaxed]:
    best = now = start
    distances: list[float] = []
    for step in range(steps if start.tether.lam else 1):
        if best.floor >= goal:
            break
        if search.problem.delta and step % STEPS_A_PRICING == 0 and now.floor > NO_FLOOR:
            dual = ascend(search, Pool(now.pool.task, now.pool.slots, now.values), now.dual, search.upper)[0].dual
            best = max(best, now := relaxed(now.pool, now.tether, dual), key=_floor)
        heat = max(COOLING**step, COLDEST)
        if (shares := now.tether.shares) is not None and best.floor < goal:
            if now.floor > NO_FLOOR:
                now = _stepped(now, shares, heat * now.temperature(goal), least)
            else:
                now = _retreated(now, shares, least)
            best = max(best, now, key=_floor)
        if now.tether.lam and best.floor < goal:
            best = max(best, now := _recentred(now, heat * now.temperature(goal)), key=_floor)
        distances.append(goal - best.floor)
        yield
        if step >= PATIENCE and distances[-1] >= (1 - PROGRESS) * distances[-1 - PATIENCE]:
            break
    return best


def _stepped(now: Relaxed, shares: Array, temperature: float, least: Array) -> Relaxed:
    """After a step that raises the soft bound, which is concave in the shares."""
    soft, target = now.soft_floor(temperature), _newton_shares(now, shares, temperature, least)
    trials = (now.with_shares(_at_least(shares + length * (target - shares), least)) for length in LENGTHS)
    return next((trial for trial in trials if trial.soft_floor(temperature) >= soft), now)


def _newton_shares(now: Relaxed, shares: Array, temperature: float, least: Array) -> Array:
    """A step in the shares' logarithms towards one slope E[D^2] / w^2 for all tasks, which bisection finds."""
    chances, dropped = now.chances(temperature)[:, None], now.tether.centre**2
    squares, absent = np.minimum(now.moves**2, 1e100), np.maximum(1 - now.by_feature(chances), 0.0)
    second = now.by_feature(chances * squares) + absent * dropped
    fourth = now.by_feature(chances * squares**2) + absent * np.minimum(dropped, 1e100) ** 2
    second += FAINT * second.max() + 1e-300
    slope, typical = np.log(second / shares**2), np.maximum(fourth / second, dropped)
    ease = 1 / (2 + now.tether.lam * typical / shares / temperature)
    low, high, moved = slope.min(axis=0), slope.max(axis=0), shares
    for _ in range(BISECTIONS):
        level = (low + high) / 2
        moved = np.maximum(shares * np.exp(np.clip(ease * (slope - level), -LONGEST_STEP, LONGEST_STEP)), least)
        over = moved.sum(axis=0) > len(shares)
        low, high = np.where(over, level, low), np.where(over, high, level)
    return moved


def _recentred(now: Relaxed, temperature: float) -> Relaxed:
    """After a step of the centre that raises the soft bound. A centre of zero has no linear terms to run away with."""
    tether, soft = now.tether, now.soft_floor(temperature)
    if now.floor == NO_FLOOR:
        return max(now, now.with_centre(0 * tether.centre), key=_floor)
    chances, moves = now.chances(temperature)[:, None], np.clip(now.moves, -1e50, 1e50)
    absent = np.maximum(1 - now.by_feature(chances), 0.0)
    mean = now.by_feature(chances * moves) - absent * tether.centre
    variance = np.maximum(now.by_feature(chances * moves**2) + absent * tether.centre**2 - mean**2, 0.0)
    pull = tether.lam - tether.curvature
    slope = pull * mean - tether.lam * mean.mean(axis=0)
    step = slope / (pull + 2 * pull**2 * (variance + variance.mean(axis=0) / len(mean)) / temperature)
    step[:, -1] = 0.0
    trials = (now.with_centre(tether.centre + length * step) for length in LENGTHS)
    return next((trial for trial in trials if trial.soft_floor(temperature) >= soft), now)


def _retreated(now: Relaxed, shares: Array, least: Array) -> Relaxed:
    """With less negative curvature on the supports that have no floor."""
    blamed = now.by_feature(np.isinf(now.values)[:, None]) > 0
    safer = (np.where(blamed, 1 - kept * np.maximum(1 - shares, 0.0), least) for kept in RETREATS)
    return max([now.with_shares(_at_least(shares, each)) for each in safer], key=_floor)


def _at_least(shares: Array, least: Array) -> Array:
    """Shares with a mean of 1, none below ``least``, which is at most 1."""
    above = np.maximum(shares - least, 0.0) + 1e-100
    return least + above / above.mean(axis=0) * (1 - least.mean(axis=0))
