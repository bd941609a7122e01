"""Descent through neighbouring supports, each refitted before it is accepted."""

import math
import time

from smtl_models.core.problem import Problem
from smtl_models.core.validate import Array
from smtl_models.heuristics.fit import Fit, fit_slots, tolerance
from smtl_models.heuristics.moves import proposals


def local_search(
    problem: Problem, fit: Fit, tries: int = 1, deadline: float = math.inf, banned: Array | None = None
) -> Fit:
    """Take improving moves until none is left or the monotonic clock passes ``deadline``."""
    margin = tolerance(problem)
    while time.monotonic() < deadline:
        for slots in proposals(problem, fit, tries, banned):
            trial = fit_slots(problem, slots, fit)
            if trial.value < fit.value - margin:
                fit = trial
                break
        else:
            break
    return fit
