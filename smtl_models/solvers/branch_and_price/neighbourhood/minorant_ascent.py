"""Raising the bound over a pool of nearby supports: the multipliers pi, and the minorant's shares."""

import numpy as np

from smtl_models.core.rounding import NO_BOUND
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.master.columns import ColumnPool
from smtl_models.solvers.branch_and_price.master.dual_ascent import by_bound, dual_ascent
from smtl_models.solvers.branch_and_price.neighbourhood.minorant_dual import MinorantValue, evaluate_minorant
from smtl_models.solvers.schedule import Steps
from smtl_models.solvers.search import Search
from smtl_models.solvers.settings import settings

LONGEST_STEP = 0.5  # in the logarithm of a share
LENGTHS = (1.0, 0.3, 0.05)  # of a step, tried in turn
BISECTIONS = 20
COOLING, COLDEST = 0.85, 0.1  # of the temperature
FAINT = 1e-8  # a second moment below this fraction of the largest tells nothing about a share
STEPS_A_PRICING = 8
STALL_STEPS, PROGRESS = 5, 0.05  # in so many steps, the distance to the cutoff must shrink by this fraction
RETREATS = (0.0, 0.5, 0.8)  # of a share's shortfall from an equal one, that is kept
WORKING, ROUNDS = 100, 4  # supports of each task that a round adds to the working set
TRUE_ENOUGH = 0.1  # of the distance to the cutoff: by which the whole pool's bound may be under the working set's


def minorant_ascent(
    search: Search, start: MinorantValue, cutoff: float, steps: int, least: Array
) -> Steps[MinorantValue]:
    """The best bound found on the way to the cutoff, with shares of at least ``least`` (K, p + 1).

    On a large pool the steps see only the supports that are lowest, or have been, and the rest is valued in between.
    """
    if (start.minorant.shares < least).any():
        start = start.with_shares(_at_least(start.minorant.shares, least))
    best, now, working = start, start, _lowest(start)
    if 2 * working.sum() > len(working):
        return (yield from _ascended(search, start, cutoff, steps, least))
    for _ in range(ROUNDS):
        if best.bound >= cutoff:
            break
        part = yield from _ascended(search, now.take(working), cutoff, steps, least)
        best = max(best, now := evaluate_minorant(start.pool, part.minorant, part.dual), key=by_bound)
        if part.bound == NO_BOUND or part.bound - now.bound <= TRUE_ENOUGH * (cutoff - part.bound):
            break
        working |= _lowest(now)
    return best


def _lowest(now: MinorantValue) -> Array:
    """(N,) bool: each task's lowest supports, and its lowest with each feature, which hold that feature's share up."""
    pool, order = now.pool, np.lexsort((now.priced, now.pool.task))
    chosen = pool.ranks(now.priced) < min(WORKING, settings().first_columns)
    places = pool.indices[order] + pool.task[:, None] * now.minorant.centre.shape[1]
    chosen[order[np.unique(places, return_index=True)[1] // places.shape[1]]] = True
    return chosen


def _ascended(search: Search, start: MinorantValue, cutoff: float, steps: int, least: Array) -> Steps[MinorantValue]:
    best = now = start
    distances: list[float] = []
    for step in range(steps):
        if best.bound >= cutoff:
            break
        if search.problem.delta and step % STEPS_A_PRICING == 0 and now.bound > NO_BOUND:
            pool = ColumnPool(now.pool.task, now.pool.indices, now.values)
            dual = dual_ascent(search, pool, now.dual, search.upper)[0].dual
            best = max(best, now := evaluate_minorant(now.pool, now.minorant, dual), key=by_bound)
        heat = max(COOLING**step, COLDEST)
        if best.bound < cutoff:
            shares = now.minorant.shares
            if now.bound > NO_BOUND:
                now = _stepped(now, shares, heat * now.temperature(cutoff), least)
            else:
                now = _retreated(now, shares, least)
            best = max(best, now, key=by_bound)
        if best.bound < cutoff:
            best = max(best, now := _recentred(now, heat * now.temperature(cutoff)), key=by_bound)
        distances.append(cutoff - best.bound)
        yield
        if step >= STALL_STEPS and distances[-1] >= (1 - PROGRESS) * distances[-1 - STALL_STEPS]:
            break
    return best


def _stepped(now: MinorantValue, shares: Array, temperature: float, least: Array) -> MinorantValue:
    """After a step that raises the soft bound, which is concave in the shares."""
    soft, target = now.smoothed(temperature), _newton_shares(now, shares, temperature, least)
    trials = (now.with_shares(_at_least(shares + length * (target - shares), least)) for length in LENGTHS)
    return next((trial for trial in trials if trial.smoothed(temperature) >= soft), now)


def _newton_shares(now: MinorantValue, shares: Array, temperature: float, least: Array) -> Array:
    """A step in the shares' logarithms towards one slope E[D^2] / w^2 for all tasks, which bisection finds."""
    weights, dropped = now.probabilities(temperature)[:, None], now.minorant.centre**2
    squares, absent = np.minimum(now.moves**2, 1e100), np.maximum(1 - now.by_feature(weights), 0.0)
    second = now.by_feature(weights * squares) + absent * dropped
    fourth = now.by_feature(weights * squares**2) + absent * np.minimum(dropped, 1e100) ** 2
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


def _recentred(now: MinorantValue, temperature: float) -> MinorantValue:
    """After a step of the centre that raises the soft bound. A centre of zero has no linear terms to run away with."""
    minorant, soft = now.minorant, now.smoothed(temperature)
    if now.bound == NO_BOUND:
        return max(now, now.with_centre(0 * minorant.centre), key=by_bound)
    weights, moves = now.probabilities(temperature)[:, None], np.clip(now.moves, -1e50, 1e50)
    absent = np.maximum(1 - now.by_feature(weights), 0.0)
    mean = now.by_feature(weights * moves) - absent * minorant.centre
    variance = np.maximum(now.by_feature(weights * moves**2) + absent * minorant.centre**2 - mean**2, 0.0)
    curvature = minorant.lam - minorant.curvature
    slope = curvature * mean - minorant.lam * mean.mean(axis=0)
    step = slope / (curvature + 2 * curvature**2 * (variance + variance.mean(axis=0) / len(mean)) / temperature)
    step[:, -1] = 0.0
    trials = (now.with_centre(minorant.centre + length * step) for length in LENGTHS)
    return next((trial for trial in trials if trial.smoothed(temperature) >= soft), now)


def _retreated(now: MinorantValue, shares: Array, least: Array) -> MinorantValue:
    """With less negative curvature on the supports that have no lower bound."""
    blamed = now.by_feature(np.isinf(now.values)[:, None]) > 0
    safer = (np.where(blamed, 1 - kept * np.maximum(1 - shares, 0.0), least) for kept in RETREATS)
    return max([now.with_shares(_at_least(shares, each)) for each in safer], key=by_bound)


def _at_least(shares: Array, least: Array) -> Array:
    """Shares with a mean of 1, none below ``least``, which is at most 1."""
    above = np.maximum(shares - least, 0.0) + 1e-100
    return least + above / above.mean(axis=0) * (1 - least.mean(axis=0))
