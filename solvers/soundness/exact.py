"""A problem restated in high precision from its raw X and y. It reads the problem's arguments and nothing else."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property

import numpy as np

import smtl_models as sm
from soundness.quadratic import DEPENDENT, INFINITY, ZERO, Decimals, Quadratic, decimals, minimise, precise

CONSTANT = 4 * np.finfo(float).eps  # the project's rule: a column whose range is this small beside its size is constant
EXPLAINED = 1e-11  # and one of which the adjusted features leave this little is zero, be it a feature or the target


@dataclass(frozen=True, eq=False)
class Point:
    """A feasible point in the objective's units: ``beta`` (K, p; decimals), ``support`` (K, p) and its objective."""

    beta: Decimals
    support: np.ndarray
    objective: float


@dataclass(frozen=True, eq=False)
class Moments:
    """Of the columns [X y] of one task: what is taken off, what is divided by, and the mean products after that.

    ``products`` are of what the adjusted features leave of each column, and ``whole`` of the columns themselves.
    """

    mean: Decimals
    scale: Decimals
    products: Decimals
    whole: Decimals


class Exact:
    """The objective of one problem. A ``box`` argument adds |beta| <= box to the problem's own ``big_m``."""

    @precise
    def __init__(self, problem: sm.Problem, dependent: float = DEPENDENT) -> None:
        self.problem, self.dependent = problem, dependent
        self.K, self.p = problem.shape
        self.adjusted = _marked(problem, problem.adjust)[0]
        self.required, self.excluded = (
            _marked(problem, problem.require),
            _marked(problem, problem.exclude) | self.adjusted,
        )
        self.positive, self.negative = (_marked(problem, signs)[0] for signs in (problem.positive, problem.negative))
        self.moments = _with_borrowed_scales(problem, [_moments(problem, k, self.adjusted) for k in range(self.K)])
        ridge = Decimal(problem.alpha) * decimals(np.eye(self.p))
        self.tasks = [
            Quadratic(m[:-1, :-1] + ridge, m[:-1, -1], m[-1, -1], m.diagonal()[:-1])
            for m in (moments.products for moments in self.moments)
        ]
        self.empty = float(sum(task.constant for task in self.tasks))  # the empty model's objective
        self.coupled = problem.lam > 0 and self.K > 1

    @cached_property
    @precise
    def joint(self) -> Quadratic:
        """All terms but Zbar, in the K p coefficients, task after task."""
        K, p = self.K, self.p
        hessian = decimals(np.kron(K * np.eye(K) - 1, np.eye(p))) * (Decimal(self.problem.lam) / K)
        for k, task in enumerate(self.tasks):
            hessian[k * p : (k + 1) * p, k * p : (k + 1) * p] += task.hessian
        pull, units = (np.concatenate([getattr(task, name) for task in self.tasks]) for name in ("pull", "units"))
        return Quadratic(hessian, pull, sum(task.constant for task in self.tasks), units)

    def task_value(
        self, k: int, features: Sequence[int], nu: np.ndarray | None = None, box: float | None = None
    ) -> float:
        """min |y - X b|^2 / n + alpha |b|^2 + nu'b of task k over b on ``features``; -inf if it is unbounded.

        ``nu`` has an entry for each of the p features.
        """
        linear = None if nu is None else decimals(np.asarray(nu)[list(features)])
        return float(minimise(self.tasks[k].on(features), *self.limits(features, box), self.dependent, linear)[0])

    @precise
    def fit(self, support: np.ndarray, box: float | None = None) -> Point:
        """The best point on a (K, p) support, or on a (p,) one for all tasks."""
        support = np.broadcast_to(np.asarray(support, dtype=bool) & ~self.adjusted, (self.K, self.p))
        parts = [(self.joint, support.ravel())] if self.coupled else zip(self.tasks, support, strict=True)
        fits = [
            minimise(
                quadratic.on(np.flatnonzero(used)), *self.limits(np.flatnonzero(used) % self.p, box), self.dependent
            )
            for quadratic, used in parts
        ]
        beta = np.full(support.shape, ZERO, dtype=object)
        beta[support] = np.concatenate([x for _, x in fits])
        return Point(beta, support, float(max(sum(value for value, _ in fits), ZERO) + self._zbar(support)))

    @precise
    def score(self, beta: Decimals, support: np.ndarray) -> float:
        """The objective at any coefficients (K, p; decimals), with the best intercepts and adjustments."""
        used = np.flatnonzero((beta != 0) & ~self.adjusted)
        return float(max(self.joint.on(used).at(beta.ravel()[used]), ZERO) + self._zbar(support))

    @precise
    def misfit_of_adjustments(self, beta: Decimals) -> float:
        """How much higher the loss is with the adjusted features' coefficients as given than with their best."""
        rows = np.column_stack([beta, decimals(-np.ones(self.K))])
        return float(sum(row @ (m.whole - m.products) @ row for row, m in zip(rows, self.moments, strict=True)))

    @precise
    def beta(self, coef: np.ndarray) -> Decimals:
        """Coefficients in the user's units, brought to the objective's."""
        return decimals(coef) * np.array([m.scale[:-1] / m.scale[-1] for m in self.moments])

    @precise
    def intercepts(self, coef: np.ndarray) -> np.ndarray:
        """The best intercepts for coefficients in the user's units."""
        pairs = zip(self.moments, decimals(coef), strict=True)
        return np.array([float(m.mean[-1] - m.mean[:-1] @ row) for m, row in pairs])

    def limits(self, features: Sequence[int], box: float | None) -> tuple[Decimals, Decimals]:
        """The lowest and highest values of these features' coefficients."""
        limit = min((Decimal(float(m)) for m in (box, self.problem.big_m) if m is not None), default=INFINITY)
        low = [ZERO if self.positive[j] else limit.copy_negate() for j in features]
        return np.array(low, dtype=object), np.array(
            [ZERO if self.negative[j] else limit for j in features], dtype=object
        )

    def _zbar(self, support: np.ndarray) -> Decimal:
        deviations = self.K * support.astype(int) - support.sum(axis=0)
        return Decimal(self.problem.delta) * int((deviations**2).sum()) / self.K**2


def _marked(problem: sm.Problem, given: object) -> np.ndarray:
    """(K, p): the features that one of the problem's rules names."""
    tasks = problem.tasks
    lists = [given.get(task, ()) if isinstance(given, dict) else given or () for task in tasks.task_names]
    return np.array([[names is True or name in names for name in tasks.feature_names] for names in lists])


def _moments(problem: sm.Problem, k: int, adjusted: np.ndarray) -> Moments:
    tasks = problem.tasks
    weights = np.ones(len(tasks.y[k])) if tasks.weights is None else tasks.weights[k]
    raw = np.column_stack([tasks.X[k], tasks.y[k]])[weights > 0]
    varies = np.ptp(raw, axis=0) > CONSTANT * np.abs(raw).max(axis=0)
    distinct, counts = _distinct_rows(np.column_stack([raw, weights[weights > 0]]))
    columns, weights, width = decimals(distinct.T[:-1]), decimals(distinct[:, -1]) * decimals(counts), raw.shape[1]
    products = np.empty((width, width), dtype=object)
    for j in range(width):
        products[j, j:] = products[j:, j] = columns[j:] @ (weights * columns[j]) / weights.sum()
    mean = columns @ weights / weights.sum()
    covariance = np.where(np.outer(varies, varies), products - np.outer(mean, mean), ZERO)
    scale = decimals(np.ones(width))
    if problem.standardize:
        scale[varies] = [variance.sqrt() for variance in covariance.diagonal()[varies]]
        scale[~varies] = decimals(np.abs(raw[:, ~varies]).max(axis=0) * (not problem.fit_intercept))
    divisors = np.where(scale > 0, scale, Decimal(1))
    whole = (covariance if problem.fit_intercept else products) / np.outer(divisors, divisors)
    return Moments(mean * problem.fit_intercept, scale, _swept(whole, adjusted), whole)


def _distinct_rows(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each with its count, so that tall data of few distinct rows is quick."""
    rows, counts = np.unique(np.ascontiguousarray(table).view(f"V{8 * table.shape[1]}"), return_counts=True)
    return rows.view(float).reshape(len(counts), -1), counts


def _with_borrowed_scales(problem: sm.Problem, tasks: list[Moments]) -> list[Moments]:
    """The project's rule for a column that is zero in a task: it has the mean scale of the tasks where it is not.

    A target looks only to its own sites, and with none that varies, its scale is that of its rounding.
    """
    own, targets = np.array([moments.scale for moments in tasks]), np.array(problem.tasks.layout.target)
    scales = own.copy()
    for k, j in np.argwhere(own == 0):
        is_target = j == own.shape[1] - 1
        others = own[targets == targets[k], j] if is_target else own[:, j]
        fallback = max(Decimal(CONSTANT) * abs(tasks[k].mean[j]), Decimal("1e-50")) if is_target else Decimal(1)
        scales[k, j] = others.sum() / int((others > 0).sum()) if others.any() else fallback
    return [replace(moments, scale=scale) for moments, scale in zip(tasks, scales, strict=True)]


def _swept(whole: Decimals, adjusted: np.ndarray) -> Decimals:
    """The Schur complement of the adjusted features. A column that depends on them is zero in it."""
    left, least = whole, Decimal(EXPLAINED) ** 2 * whole.diagonal()
    for j in np.flatnonzero(adjusted):
        if left[j, j] > least[j]:
            left = left - np.outer(left[j], left[j] / left[j, j])
    remains = (left.diagonal() > least).astype(bool)
    return np.where(np.outer(remains, remains), left, ZERO)
