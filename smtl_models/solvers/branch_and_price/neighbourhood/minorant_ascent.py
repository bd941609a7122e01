"""Raising the bound over a pool of nearby supports: the prices, and the minorant's shares."""

from collections.abc import Generator
from operator import attrgetter

import numpy as np

from smtl_models.core.rounding import NO_BOUND
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.master.columns import ColumnPool
from smtl_models.solvers.branch_and_price.master.dual_ascent import dual_ascent
from smtl_models.solvers.branch_and_price.neighbourhood.minorant_dual import MinorantDual, minorant_dual
from smtl_models.solvers.search import Search

LONGEST_STEP = 0.5  # in the logarithm of a share
LENGTHS = (1.0, 0.3, 0.05)  # of a step, tried in turn
BISECTIONS = 20
COOLING, COLDEST = 0.85, 0.1  # of the temperature
FAINT = 1e-8  # a second moment below this fraction of the largest tells nothing about a share
STEPS_A_PRICING = 8
PATIENCE, PROGRESS = 5, 0.05  # in so many steps, the distance to the cutoff must shrink by this fraction
RETREATS = (0.0, 0.5, 0.8)  # of a share's shortfall from an equal one, that is kept
WORKING, ROUNDS = 100, 4  # supports of each task that a round adds to the working set
TRUE_ENOUGH = 0.1  # of the distance to the cutoff: by which the whole pool's bound may be under the working set's

_bound = attrgetter("bound")


def minorant_ascent(
    search: Search, start: MinorantDual, cutoff: float, steps: int, least: Array
) -> Generator[None, None, MinorantDual]:
    """The best bound found on the way to the cutoff, with shares of at least ``least`` (K, p + 1).

    On a large pool the steps see only the supports that are lowest, or have been, and the rest is valued in between.
    """
    if start.minorant.shares is not None and (start.minorant.shares < least).any():
        start = start.with_shares(_at_least(start.minorant.shares, least))
    best, now, working = start, start, _lowest(start)
    if not start.minorant.lam or 2 * working.sum() > len(working):
        return (yield from _ascended(search, start, cutoff, steps, least))
    for _ in range(ROUNDS):
        if best.bound >= cutoff:
            break
        part = yield from _ascended(search, now.take(working), cutoff, steps, least)
        best = max(best, now := minorant_dual(start.pool, part.minorant, part.dual), key=_bound)
        if part.bound == NO_BOUND or part.bound - now.bound <= TRUE_ENOUGH * (cutoff - part.bound):
            break
        working |= _lowest(now)
    return best


def _lowest(now: MinorantDual) -> Array:
    """(N,) bool: each task's lowest supports, and its lowest with each feature, which hold that feature's share up."""
    pool, order = now.pool, np.lexsort((now.priced, now.pool.task))
    chosen = np.zeros(len(order), dtype=bool)
    chosen[order] = np.arange(len(order)) - pool.starts[pool.task] < WORKING
    places = pool.indices[order] + pool.task[:, None] * now.minorant.centre.shape[1]
    chosen[order[np.unique(places, return_index=True)[1] // places.shape[1]]] = True
    return chosen


def _ascended(
    search: Search, start: MinorantDual, cutoff: float, steps: int, least: Array
) -> Generator[None, None, MinorantDual]:
    best = now = start
    distances: list[float] = []
    for step in range(steps if start.minorant.lam else 1):
        if best.bound >= cutoff:
            break
        if search.problem.delta and step % STEPS_A_PRICING == 0 and now.bound > NO_BOUND:
            dual = dual_ascent(search, ColumnPool(now.pool.task, now.pool.indices, now.values), now.dual, search.upper)[
                0
            ].dual
            best = max(best, now := minorant_dual(now.pool, now.minorant, dual), key=_bound)
        heat = max(COOLING**step, COLDEST)
        if (shares := now.minorant.shares) is not None and best.bound < cutoff:
            if now.bound > NO_BOUND:
                now = _stepped(now, shares, heat * now.temperature(cutoff), least)
            else:
                now = _retreated(now, shares, least)
            best = max(best, now, key=_bound)
        if now.minorant.lam and best.bound < cutoff:
            best = max(best, now := _recentred(now, heat * now.temperature(cutoff)), key=_bound)
        distances.append(cutoff - best.bound)
        yield
        if step >= PATIENCE and distances[-1] >= (1 - PROGRESS) * distances[-1 - PATIENCE]:
            break
    return best


def _stepped(now: MinorantDual, shares: Array, temperature: float, least: Array) -> MinorantDual:
    """After a step that raises the soft bound, which is concave in the shares."""
    soft, target = now.soft_bound(temperature), _newton_shares(now, shares, temperature, least)
    trials = (now.with_shares(_at_least(shares + length * (target - shares), least)) for length in LENGTHS)
    return next((trial for trial in trials if trial.soft_bound(temperature) >= soft), now)


def _newton_shares(now: MinorantDual, shares: Array, temperature: float, least: Array) -> Array:
    """A step in the shares' logarithms towards one slope E[D^2] / w^2 for all tasks, which bisection finds."""
    marginals, dropped = now.marginals(temperature)[:, None], now.minorant.centre**2
    squares, absent = np.minimum(now.moves**2, 1e100), np.maximum(1 - now.by_feature(marginals), 0.0)
    second = now.by_feature(marginals * squares) + absent * dropped
    fourth = now.by_feature(marginals * squares**2) + absent * np.minimum(dropped, 1e100) ** 2
    second += FAINT * second.max() + 1e-300
    slope, typical = np.log(second / shares**2), np.maximum(fourth / second, dropped)
    ease = 1 / (2 + now.minorant.lam * typical / shares / temperature)
    low, high, moved = slope.min(axis=0), slope.max(axis=0), shares
    for _ in range(BISECTIONS):
        level = (low + high) / 2
        moved = np.maximum(shares * np.exp(np.clip(ease * (slope - level), -LONGEST_STEP, LONGEST_STEP)), least)
        over = moved.sum(axis=0) > len(shares)
        low, high = np.where(over, level, low), np.where(over, high, level)
    return moved


def _recentred(now: MinorantDual, temperature: float) -> MinorantDual:
    """After a step of the centre that raises the soft bound. A centre of zero has no linear terms to run away with."""
    minorant, soft = now.minorant, now.soft_bound(temperature)
    if now.bound == NO_BOUND:
        return max(now, now.with_centre(0 * minorant.centre), key=_bound)
    marginals, moves = now.marginals(temperature)[:, None], np.clip(now.moves, -1e50, 1e50)
    absent = np.maximum(1 - now.by_feature(marginals), 0.0)
    mean = now.by_feature(marginals * moves) - absent * minorant.centre
    variance = np.maximum(now.by_feature(marginals * moves**2) + absent * minorant.centre**2 - mean**2, 0.0)
    pull = minorant.lam - minorant.curvature
    slope = pull * mean - minorant.lam * mean.mean(axis=0)
    step = slope / (pull + 2 * pull**2 * (variance + variance.mean(axis=0) / len(mean)) / temperature)
    step[:, -1] = 0.0
    trials = (now.with_centre(minorant.centre + length * step) for length in LENGTHS)
    return next((trial for trial in trials if trial.soft_bound(temperature) >= soft), now)


def _retreated(now: MinorantDual, shares: Array, least: Array) -> MinorantDual:
    """With less negative curvature on the supports that have no lower bound."""
    blamed = now.by_feature(np.isinf(now.values)[:, None]) > 0
    safer = (np.where(blamed, 1 - kept * np.maximum(1 - shares, 0.0), least) for kept in RETREATS)
    return max([now.with_shares(_at_least(shares, each)) for each in safer], key=_bound)


def _at_least(shares: Array, least: Array) -> Array:
    """Shares with a mean of 1, none below ``least``, which is at most 1."""
    above = np.maximum(shares - least, 0.0) + 1e-100
    return least + above / above.mean(axis=0) * (1 - least.mean(axis=0))
