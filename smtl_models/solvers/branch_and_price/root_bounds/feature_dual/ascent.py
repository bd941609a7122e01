"""Raising the feature dual: first for any means, and then without the large means that cannot pay."""

from __future__ import annotations

import numpy as np

from smtl_models.core.rounding import INFEASIBLE, LowerBound
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.goals.optimum import gap_cutoff, gap_target
from smtl_models.solvers.branch_and_price.master.primal_heuristics import improve_from
from smtl_models.solvers.branch_and_price.root_bounds.feature_dual.dual import FeatureDual, bound_within
from smtl_models.solvers.branch_and_price.root_bounds.feature_dual.newton import WORKING_FEATURES, Smoothed
from smtl_models.solvers.branch_and_price.root_bounds.feature_dual.unconstrained import affordable, fits_exactly
from smtl_models.solvers.branch_and_price.subproblem.stacked_data import StackedData
from smtl_models.solvers.schedule import Steps
from smtl_models.solvers.search import Search
from smtl_models.solvers.settings import count, uses

STEP_WORK, MAX_STEP_WORK = 5e6, 1e9  # the overhead of a Newton step, and the most that one may take
MAX_STEPS = 24  # of one ascent
FIRST_BARRIER = 0.2  # of the gap, shared among the features
LAST_BARRIER = 0.02
COOLING = 0.4
LARGE_MEAN_GAIN = 0.95  # of what it costs to give the best feature to all tasks


def feature_dual_suits(stacked: StackedData) -> bool:
    """Whether some task has no more rows than features, so that its own bounds are weak, and a step is affordable.

    Where one mean fits every task, only a box leaves any residuals to use.
    """
    problem, wide = stacked.problem, len(stacked.features) >= min(stacked.problem.tasks.n_samples)
    useless = fits_exactly(stacked) and problem.big_m is None
    return affordable(stacked) and uses("feature dual", wide and _step_work(stacked) <= MAX_STEP_WORK and not useless)


def _step_work(stacked: StackedData) -> float:
    (_, q, rows), K = stacked.A.shape, len(stacked.b)
    return K * rows**2 * (rows + WORKING_FEATURES) + 1000 * K * q


def raise_by_feature_dual(search: Search, stacked: StackedData, known: LowerBound) -> Steps[LowerBound]:
    """Report better and better lower bounds, which need no box, from one that is ``known``. Returns the last.

    The relaxation mixes a mean of zero with a tiny chance of a huge one that all tasks use, and so fits the tasks' mean
    for nothing. But a solution that really has a large mean uses up a feature in every task. So those solutions get a
    higher lower bound from the same residuals, and for all others the residuals need no longer sum to zero.
    """
    limits = stacked.mean_limits
    feature_dual, bound = yield from _ascend(search, stacked, *_start(search, stacked), limits, known, INFEASIBLE)
    peaks = feature_dual.peaks(limits)
    cutoff = min(
        gap_target(search),
        feature_dual.bound(peaks) + LARGE_MEAN_GAIN * (peaks - feature_dual.whole_peaks(limits)).min(),
    )
    if bound < min(cutoff, gap_cutoff(search)) and search.remaining and not stacked.problem.common_support:
        limits, beyond = _narrowed(feature_dual, limits, cutoff)
        _, bound = yield from _ascend(search, stacked, feature_dual.v, feature_dual.mu, limits, bound, beyond)
    return bound


def _start(search: Search, stacked: StackedData) -> tuple[Array, Array]:
    """Half the incumbent's residuals, and multipliers at which each task would take about s features."""
    v = (stacked.b - stacked.fitted(search.best.beta[:, stacked.features].T)) / 2
    gains = np.sort(stacked.slopes(v) ** 2, axis=0)[::-1] / stacked.ridge
    s = stacked.problem.s
    return v, gains[min(s, len(gains) - 1)] + 0.01 * _upper(search, stacked) / (s * len(v))


def _upper(search: Search, stacked: StackedData) -> float:
    """The most that the feature dual could prove. It leaves out Zbar, which can make the incumbent far worse."""
    return min(search.upper, 2 * stacked.empty)


def _ascend(
    search: Search, stacked: StackedData, v: Array, mu: Array, limits: Array, known: LowerBound, beyond: LowerBound
) -> Steps[tuple[FeatureDual, LowerBound]]:
    """The best dual point for means within the limits, and the lower bound on all solutions.

    ``known`` is such a lower bound already, and ``beyond`` holds for the solutions whose means are outside the limits.
    """
    q = min(len(stacked.features), WORKING_FEATURES)
    smoothed = Smoothed(stacked, v, mu, limits, FIRST_BARRIER * (_upper(search, stacked) - known) / q)
    best = feature_dual = FeatureDual(stacked, smoothed.v, smoothed.mu)
    highest = bound_within(best, limits)
    for _ in range(MAX_STEPS):
        search.prove(known := max(known, min(highest, beyond)))
        count("feature dual", STEP_WORK + _step_work(stacked))
        yield
        if known >= min(beyond, gap_cutoff(search)) or not search.remaining:
            return best, known
        if smoothed.step(feature_dual) < 2 * q * smoothed.barrier:
            if q * smoothed.barrier <= LAST_BARRIER * (_upper(search, stacked) - known):
                break
            smoothed.barrier *= COOLING
        feature_dual = FeatureDual(stacked, smoothed.v, smoothed.mu)
        if (bound := bound_within(feature_dual, limits)) > highest:
            best, highest = feature_dual, bound
    search.prove(known := max(known, min(highest, beyond)))
    scores = np.zeros(stacked.problem.shape)
    scores[:, stacked.features] = smoothed.use.T
    improve_from(search, scores)
    return best, known


def _narrowed(feature_dual: FeatureDual, limits: Array, cutoff: float) -> tuple[Array, LowerBound]:
    """The limits without the ends on which one feature alone lifts the lower bound to ``cutoff``, and the lower bound
    on those.

    Where to cut is only estimated. The lower bound comes from the ends' own peaks, and the lowest is that of the
    feature whose peak falls least.
    """
    peaks, narrowed, beyond = feature_dual.peaks(limits), limits.copy(), INFEASIBLE
    short = cutoff - feature_dual.bound(peaks)
    kept = feature_dual.above(limits, peaks - 1.001 * short)
    for side, end in enumerate((np.array([limits[0], kept[0]]), np.array([kept[1], limits[1]]))):
        fall = peaks - feature_dual.peaks(end)
        if (cut := (end[0] < end[1]) & (fall >= short)).any():
            least = np.arange(len(fall)) == np.where(cut, fall, np.inf).argmin()
            beyond = min(beyond, bound_within(feature_dual, np.where(least, end, limits), "large mean"))
            narrowed[side, cut] = kept[side, cut]
    return narrowed, beyond
