"""Iterative deepening on the cutoff, so that a depth-first search has a useful bound if it cannot finish.

The work of proving a cutoff grows about exponentially with it. Each pass is a search from the root to a lower cutoff,
and the last two passes predict the work of the next, and of the whole proof.
"""

import math

FIRST_RISE = 0.2  # of the way from the root's bound to the cutoff
LEAST_WORK = 10_000_000  # that a pass is planned for
GROWTH, LEAST_GROWTH = 4.0, 1.5  # of the work, from pass to pass
LONGEST_STEP = 1.5  # times the one before
SIDE_SHARE = 0.08  # of the proof's work so far, for a pass while the proof is expected to finish
LAST_SHARE = 0.6  # of the work that there is time for: the most that a pass is planned for
PATIENCE = 5.0  # times its planned work, after which a pass is given up
NOISE_WORK = 200_000  # added to each pass's, so that the first few say little


class CutoffSchedule:
    def __init__(self, bound: float) -> None:
        """``bound`` is the root's bound, which takes no work."""
        self._rungs = [(bound, float(NOISE_WORK))]
        self._too_high = math.inf

    def climbed(self, cutoff: float, work: float) -> None:
        self._rungs.append((cutoff, max(work + NOISE_WORK, 1.1 * self._rungs[-1][1])))

    def failed(self, cutoff: float) -> None:
        self._too_high = cutoff

    def next_rung(self, cutoff: float, proof_work: float, affordable: float) -> tuple[float, float] | None:
        """A lower cutoff and the work after which to give it up; or None, if the proof of ``cutoff`` should go on."""
        height, work = self._rungs[-1]
        if len(self._rungs) == 1:
            planned, step = float(LEAST_WORK), FIRST_RISE * (cutoff - height)
        else:
            last_step = height - self._rungs[-2][0]
            slope = math.log(work / self._rungs[-2][1]) / last_step
            whole = max(work * math.exp(min(slope * (cutoff - height), 100.0)), 1.5 * proof_work)
            planned = max(GROWTH * work, LEAST_WORK)
            if whole - proof_work <= affordable and planned > SIDE_SHARE * proof_work:
                return None
            planned = min(planned, LAST_SHARE * affordable)
            if planned < LEAST_GROWTH * work:
                return None
            step = min(math.log(planned / work) / slope, LONGEST_STEP * last_step)
        rung, self._too_high = min(height + step, (height + self._too_high) / 2), math.inf
        return (rung, PATIENCE * planned) if height < rung < cutoff else None
