"""Signs that a legal problem will give a misleading answer."""

import numpy as np

from smtl_models.core.errors import listing
from smtl_models.core.problem import Problem

VARIANCE_RATIO = 100.0
SAME = 1e-12  # 1 - correlation^2 below which a feature is the target in other units


def cautions(problem: Problem) -> list[str]:
    """A sentence for each sign found."""
    tasks, data, found = problem.tasks, problem.data, []
    names = tasks.task_names
    variances = np.array([y.var() if np.ptp(y) else 0.0 for y in tasks.y])
    high, low = variances.argmax(), np.where(variances > 0, variances, np.inf).argmin()
    if not problem.standardize and variances[high] > VARIANCE_RATIO * variances[low]:
        found.append(
            f"The target's variance in task {names[high]!r} is {variances[high] / variances[low]:.3g} times that in "
            f"task {names[low]!r}, so the larger one rules the objective. Consider standardize=True (--standardize)."
        )
    copies = data.xy**2 > (1 - SAME) * data.xx * data.yy[:, None]
    copies[np.array(tasks.n_samples) <= 2] = False  # any feature fits two points
    if copies.any():
        k, j = np.argwhere(copies)[0]
        found.append(
            f"The feature {tasks.feature_names[j]!r} equals the target of task {names[k]!r}, up to scale and shift. "
            "Leave it out with ignore= (--ignore)."
        )
    if short := [name for name, n in zip(names, tasks.n_samples, strict=True) if problem.s >= n]:
        found.append(
            f"s = {problem.s} is at or above the number of rows of task {listing(short)}, "
            "where almost any features fit exactly."
        )
    return found
