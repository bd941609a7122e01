"""The table of cross-validation errors, and the rules that choose from it."""

from collections.abc import Container, Sequence
from typing import Any

import numpy as np
from scipy.stats import rankdata

from smtl_models.core.validate import Array
from smtl_models.learn.path import GridPoint

RULES = ("min", "1se")
TIE = 1e-9  # errors this close, relative to the smaller, come from the same models
EXACT_FIT = 1e-20  # errors this small beside the largest are rounding


class Scores:
    """The points tried so far, each with its stage and its error on every fold."""

    def __init__(self) -> None:
        self.points: list[GridPoint] = []
        self._stage: list[int] = []
        self._errors: list[Array] = []

    @property
    def n_stages(self) -> int:
        return len(self._errors)

    def add(self, points: Sequence[GridPoint], errors: Sequence[Array]) -> None:
        """Record a stage. ``errors`` has a vector over the points for each fold."""
        self.points += points
        self._stage += [self.n_stages + 1] * len(points)
        self._errors.append(np.transpose(errors))

    def best(self, rule: str = "min", sizes: Container[int] | None = None) -> GridPoint:
        """The chosen point, among those whose s is in ``sizes`` if they are given.

        "min" takes the lowest mean error. Of ties it takes the smallest s and then the middle penalties, since the ends
        of a plateau are the likeliest to behave otherwise on all rows. "1se" takes the simplest model within one
        standard error of that: the smallest s, then the largest delta, lam and alpha.
        """
        mean, sem = self._summary()
        allowed = np.array([sizes is None or point.s in sizes for point in self.points])

        def simplest_first(limit: float) -> list[GridPoint]:
            within = np.flatnonzero(allowed & (mean <= limit * (1 + TIE) + EXACT_FIT * mean.max()))
            return sorted((self.points[i] for i in within), key=lambda at: (at.s, -at.delta, -at.lam, -at.alpha))

        tied = simplest_first(mean[allowed].min())
        lowest = tied[sum(point.s == tied[0].s for point in tied) // 2]
        at = self.points.index(lowest)
        return lowest if rule == "min" else simplest_first(mean[at] + sem[at])[0]

    def table(self) -> dict[str, Any]:
        """The errors as scikit-learn's ``cv_results_``. A score is minus an error."""
        errors, (mean, sem) = np.concatenate(self._errors), self._summary()
        return {
            "params": [point._asdict() for point in self.points],
            **{f"param_{name}": np.array([getattr(at, name) for at in self.points]) for name in GridPoint._fields},
            "stage": np.array(self._stage),
            **{f"split{fold}_test_error": column for fold, column in enumerate(errors.T)},
            "mean_test_error": mean,
            "sem_test_error": sem,
            "mean_test_score": -mean,
            "std_test_score": errors.std(axis=1),
            "rank_test_score": rankdata(mean, method="min"),
        }

    def _summary(self) -> tuple[Array, Array]:
        """The mean over folds and its standard error, which is zero for a single fold."""
        errors = np.concatenate(self._errors)
        return errors.mean(axis=1), errors.std(axis=1) / np.sqrt(max(1, errors.shape[1] - 1))
