"""Iterative deepening on the cutoff, so that a depth-first search has a useful bound even if it cannot finish.

The work of proving a cutoff grows about exponentially with it. Each pass searches from the root with a cutoff below the
real one, and the last two passes predict the work of the next, and of the whole proof.
"""

import math

from smtl_models.solvers.settings import uses

FIRST_RISE = 0.2  # of the way from the root's bound to the real cutoff
LEAST_WORK = 10_000_000  # that a pass is planned for
GROWTH, LEAST_GROWTH = 4.0, 1.5  # of the work, from pass to pass
LONGEST_STEP = 1.5  # times the one before
SIDE_SHARE = 0.08  # of the main pass's work so far, for a pass while the proof is expected to finish
LAST_SHARE = 0.6  # of the work that there is time for: the most that a pass is planned for
MAX_OVERRUN = 5.0  # times its planned work, after which a pass is given up
NOISE_WORK = 200_000  # added to each pass's, so that the first few say little


class CutoffSchedule:
    def __init__(self, bound: float) -> None:
        """``bound`` is the root's, which takes no work."""
        self._passes = [(bound, float(NOISE_WORK))]
        self._too_high = math.inf

    def proved(self, cutoff: float, work: float) -> None:
        self._passes.append((cutoff, max(work + NOISE_WORK, 1.1 * self._passes[-1][1])))

    def failed(self, cutoff: float) -> None:
        self._too_high = cutoff

    def next_pass(self, cutoff: float, main_work: float, affordable: float) -> tuple[float, float] | None:
        """A lower cutoff and the work after which to give it up; or None, if the main pass should go on."""
        height, work = self._passes[-1]
        if len(self._passes) == 1:
            planned, step = float(LEAST_WORK), FIRST_RISE * (cutoff - height)
        else:
            last_step = height - self._passes[-2][0]
            slope = math.log(work / self._passes[-2][1]) / last_step
            whole = max(work * math.exp(min(slope * (cutoff - height), 100.0)), 1.5 * main_work)
            planned = max(GROWTH * work, LEAST_WORK)
            if not uses("deepening", whole - main_work > affordable or planned <= SIDE_SHARE * main_work):
                return None
            planned = min(planned, LAST_SHARE * affordable)
            if planned < LEAST_GROWTH * work:
                return None
            step = min(math.log(planned / work) / slope, LONGEST_STEP * last_step)
        lower, self._too_high = min(height + step, (height + self._too_high) / 2), math.inf
        return (lower, MAX_OVERRUN * planned) if height < lower < cutoff else None
