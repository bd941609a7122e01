"""The paper's five comparison methods, fitted at a given penalty or tuned under a cap on sparsity."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import takewhile
from typing import Any

import numpy as np

from smtl_models.core.errors import InputError, unknown
from smtl_models.core.problem import Problem
from smtl_models.core.tasks import Tasks
from smtl_models.core.validate import Array, number, whole_number
from smtl_models.core.working import WorkingData
from smtl_models.learn.folds import error_weights, fold_errors, make_folds
from smtl_models.learn.parallel import workers
from smtl_models.learn.penalties import PENALTIES, minimise

LEVELS = np.geomspace(1, 1e-4, 61)  # the penalty's slope at zero, as a share of one that gives the empty model
L1_RATIOS = (0.05, 0.5, 0.95)  # tried for the sparse group lasso
EDGE_LEVELS = 10  # added between the last level within the cap and the next
OVERSHOOT = 1.5  # supports can shrink again along a non-convex path, so it goes on to this multiple of the cap
FINAL_TOLERANCE = 1e-9
PATH_TOLERANCE = 1e-5


@dataclass(frozen=True, eq=False)
class BaselineFit:
    """``coef`` (K, p) and ``intercept`` (K,) in the user's units, and the penalty that gave them."""

    coef: Array
    intercept: Array
    lam: float
    l1_ratio: float | None


def fit_baseline(
    tasks: Tasks,
    penalty: str,
    lam: float,
    *,
    l1_ratio: float = 0.5,
    fit_intercept: bool = True,
    standardize: bool = False,
) -> BaselineFit:
    """Minimise sum_k |y_k - b0_k - X_k beta_k|^2 / n_k plus a penalty on each feature's K coefficients.

    ``penalty`` is "gl" (group lasso), "sgl" (sparse group lasso, with ``l1_ratio``), "gel" (group exponential lasso),
    "cmcp" (composite MCP) or "grmcp" (group MCP). The last three are not convex: the answer is the stationary point
    at the end of a path from the empty model. The tasks' weights apply as in `Problem`.
    """
    path = _Path(_name(penalty), number("l1_ratio", l1_ratio), fit_intercept, standardize)
    if l1_ratio > 1:
        raise InputError(f"l1_ratio must be at most 1, got {l1_ratio:g}.")
    lam = number("lam", lam, positive=True)
    return path.end(tasks, [*(above for above in path.levels(tasks) if above > lam), lam])


def tune_baseline(
    tasks: Tasks,
    penalty: str,
    s: int,
    *,
    cv: Any = 10,
    fit_intercept: bool = True,
    standardize: bool = False,
    n_jobs: int | None = None,
    seed: int = 0,
) -> BaselineFit:
    """The fit with the lowest cross-validation error among those with at most ``s`` features a task on average.

    That is the paper's cap, checked on the fit to all rows. The same ``cv`` and ``seed`` give the folds of
    `SparseMultiTaskRegressorCV`. The sparse group lasso also has its ``l1_ratio`` tuned.
    """
    penalty, s = _name(penalty), whole_number("s", s)
    paths = [_Path(penalty, ratio, fit_intercept, standardize) for ratio in (L1_RATIOS if penalty == "sgl" else [0.0])]
    capped = [_within_cap(path, tasks, s) for path in paths]
    folds = make_folds(tasks, cv, whole_number("seed", seed), new_tasks=isinstance(cv, str))
    weights = error_weights(tasks, folds, standardize)
    candidates: list[tuple[float, _Path, list[float]]] = []
    with workers(tasks, n_jobs) as run:
        for path, (lams, allowed) in zip(paths, capped, strict=True):
            errors = np.mean(list(run(fold_errors, folds, partial(path.models, lams=lams), weights)), axis=0)
            candidates += [(errors[i], path, lams[: i + 1]) for i in allowed]
    fits = (path.end(tasks, lams) for _, path, lams in sorted(candidates, key=lambda candidate: candidate[0]))
    return next(fit for fit in fits if _size(fit.coef) <= s)  # the last digits can tip a fit over the cap


@dataclass(frozen=True)
class _Path:
    """Warm-started fits of one penalty at falling values of lam."""

    penalty: str
    l1_ratio: float
    fit_intercept: bool
    standardize: bool

    def levels(self, tasks: Tasks) -> list[float]:
        """Values of lam, of which the first gives the empty model."""
        slopes = LEVELS * (2 * np.linalg.norm(self._data(tasks).xy, axis=0).max() or 1.0)
        return (np.sqrt(slopes) if self.penalty == "cmcp" else slopes).tolist()

    def models(self, tasks: Tasks, lams: Iterable[float], polish: float | None = None) -> Iterator[tuple[Array, Array]]:
        data = self._data(tasks)
        beta = np.zeros_like(data.xy)
        for lam in lams:
            slopes = partial(PENALTIES[self.penalty], lam=lam, ratio=self.l1_ratio)
            beta = minimise(data, slopes, beta, FINAL_TOLERANCE if lam == polish else PATH_TOLERANCE)
            yield data.to_user(beta)

    def end(self, tasks: Tasks, lams: list[float]) -> BaselineFit:
        *_, (coef, intercept) = self.models(tasks, lams, polish=lams[-1])
        return BaselineFit(coef, intercept, lams[-1], self.l1_ratio if self.penalty == "sgl" else None)

    def _data(self, tasks: Tasks) -> WorkingData:
        return Problem(tasks, 0, fit_intercept=self.fit_intercept, standardize=self.standardize).data


def _within_cap(path: _Path, tasks: Tasks, s: int) -> tuple[list[float], list[int]]:
    """The values of lam down to the last one within the cap, and the places of all that are within it."""

    def allowed(lams: list[float]) -> list[int]:
        sizes = takewhile(lambda size: size <= OVERSHOOT * s, (_size(coef) for coef, _ in path.models(tasks, lams)))
        return [i for i, size in enumerate(sizes) if size <= s]

    lams = path.levels(tasks)
    last = allowed(lams)[-1]
    if last + 1 < len(lams):
        lams = lams[: last + 1] + np.geomspace(lams[last], lams[last + 1], EDGE_LEVELS + 2)[1:-1].tolist()
    places = allowed(lams)
    return lams[: places[-1] + 1], places


def _size(coef: Array) -> float:
    return np.count_nonzero(coef) / len(coef)


def _name(penalty: object) -> str:
    if str(penalty).lower() not in PENALTIES:
        raise unknown("penalty", penalty, PENALTIES)
    return str(penalty).lower()
