"""The minimum of a SupportSystem on a face of its box: some coefficients are free, and the others stay where they are.

The answer must not depend on the units, so every unknown is scaled to a column of unit length, and rank is judged
there. Where lam is above a coefficient's own curvature, the unknown is its distance from the mean; otherwise a large
lam would make the columns of all tasks look dependent.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from smtl_models.core.linalg import product, solve, solve_assembled, svd, triangle
from smtl_models.core.rounding import LowerBound, round_down
from smtl_models.core.support_system import SupportSystem
from smtl_models.core.validate import Array

CLOSE_CALLS = 50  # that are looked into on one face; any others count as in doubt


class Face:
    """The minimum from x over the ``free`` slots. Directions with a singular value under ``dependent`` are not used.

    ``step`` (K, w) leads to the minimiser. ``descent`` (K, w) is the product of the residual there with each
    unit-length column, so it is positive where a coefficient that is held would rather rise.
    """

    def __init__(self, system: SupportSystem, x: Array, free: Array, dependent: float) -> None:
        self._system, self._x, self._free, self._dependent = system, x, free, dependent
        columns = np.concatenate([system.R, system.pull[:, :, None] * np.eye(x.shape[1])], axis=1)
        lengths = np.sqrt((columns**2).sum(axis=1))
        lengths[lengths == 0] = 1.0
        self._columns = columns / lengths[:, None, :]
        self._tasks = _Tasks.of(self._columns * free[:, None, :], dependent)
        self._mean = _MeanProblem(system, free, self._tasks) if system.coupled else None
        self._start = system.residuals(x)
        self._fit = self._fitted(*self._start)
        self.step: Array = self._fit.own / lengths
        if self._mean is not None:
            self.step += self._mean.follows * (self._fit.mean / self._mean.lengths)[system.place]
        self.descent: Array = (self._fit.residual[:, None, :] @ self._columns)[:, 0]

    def bound(self) -> LowerBound:
        """Under the minimum.

        The factorisations are exact for columns that are off by the system's roundoff u. That moves the residual at
        any point by u times the sizes of the terms that cancel in it. The true minimiser may also lie elsewhere, which
        can gain (u times the condition number)^2 of the value. The system's ``blur`` moves the residuals too.
        """
        fit, sizes, u = self._fit, self._sizes(), self._system.roundoff
        values = (fit.residual**2).sum(axis=1) + self._system.rest
        total = values.sum() + fit.anchors @ fit.anchors
        cancelled = 2 * sizes @ np.sqrt(values) + 2 * np.abs(fit.mean).sum() * np.sqrt(total)
        margin = u * cancelled + (u * fit.condition) ** 2 @ values + 2 * self._system.blur @ np.sqrt(values)
        return round_down(total - margin, self._x.shape[1] * total)

    def surely_descends(self, direction: Array) -> Array:
        """Where ``descent`` has the sign of ``direction`` (K, w) by more than its rounding error.

        The error in the residual reaches a column through the part that the free columns leave of it, and through
        its coefficients on them. Those are at most 1 and the condition number; in a close call they are computed.
        """
        fit, sizes, towards, u = self._fit, self._sizes(), self.descent * direction, self._system.roundoff
        length = np.sqrt((fit.residual**2).sum(axis=1) + self._system.rest)
        if self._mean is not None:
            sizes[:] = np.linalg.norm(sizes) + np.abs(fit.mean).sum()
            length[:] = np.sqrt(length @ length + fit.anchors @ fit.anchors)
        sure = towards > u * (sizes + fit.condition * length)[:, None]
        stepped = np.abs(fit.mean).sum() + np.abs(fit.own).sum()
        for k, slot in np.argwhere(~sure & (towards > u * length[:, None]))[:CLOSE_CALLS]:
            column = np.zeros_like(fit.residual)
            column[k] = self._columns[k, :, slot]
            own = self._fitted(column, np.zeros_like(fit.anchors))
            reach = 1 + np.abs(own.own).sum() + np.abs(own.mean).sum()
            left = np.sqrt(np.sum(own.residual**2) + own.anchors @ own.anchors) + u * reach
            sure[k, slot] = towards[k, slot] > u * (left * sizes[k] + reach * length[k] + stepped)
        return sure

    def _fitted(self, own_rows: Array, anchors: Array) -> _Fit:
        """Least squares on the free columns, for one right side: the tasks' rows (K, 2 w) and the anchors' (u,)."""
        tasks, change, condition = self._tasks, np.zeros(len(anchors)), self._tasks.condition
        side = own_rows[:, :, None]
        if self._mean is not None:
            change, mean_condition = self._mean.minimiser(own_rows, anchors, self._dependent)
            side, anchors = side - self._mean.own_rows(change[:, None]), anchors - self._mean.anchor * change
            condition = np.full_like(condition, max(condition.max(), mean_condition))
        # The second pass makes the error along the free columns relative to what is left.
        residual = tasks.unexplained(tasks.unexplained(side))[:, :, 0]
        return _Fit(tasks.coefficients(side)[:, :, 0] * self._free, change, residual, anchors, condition)

    def _sizes(self) -> Array:
        """(K,): the lengths of the terms that are summed in each task's residual."""
        system, w = self._system, self._x.shape[1]
        terms = np.sqrt((system.R**2).sum(axis=1)) * np.abs(self._x) + np.abs(self._fit.own) + np.abs(system.q)
        return terms.sum(axis=1) + np.sqrt(system.rest) + np.linalg.norm(self._start[0][:, w:], axis=1)


@dataclass(frozen=True, eq=False)
class _Fit:
    """Coefficients on unit-length columns, what they leave, and the condition number that each task meets."""

    own: Array  # (K, w)
    mean: Array  # (u,)
    residual: Array  # (K, 2 w)
    anchors: Array  # (u,)
    condition: Array  # (K,)


@dataclass(frozen=True, eq=False)
class _Tasks:
    """Each task's free columns as U diag(1 / inverse) V', with dependent directions zeroed."""

    U: Array
    inverse: Array
    Vt: Array

    @staticmethod
    def of(columns: Array, dependent: float) -> _Tasks:
        U, sigma, Vt = svd(columns)
        kept = sigma > dependent
        return _Tasks(U * kept[:, None, :], kept / np.where(kept, sigma, 1.0), Vt)

    @property
    def condition(self) -> Array:
        return np.maximum(self.inverse.max(axis=1), 1.0)

    def coefficients(self, sides: Array) -> Array:
        return product(self.Vt.mT, self.inverse[:, :, None] * product(self.U.mT, sides))

    def unexplained(self, sides: Array) -> Array:
        return sides - product(self.U, product(self.U.mT, sides))


class _MeanProblem:
    """Least squares in the mean, with every task's own coefficients minimised out.

    If any task lacks a feature or holds its coefficient, lam ties the mean there, and the normal equations of such
    features have a condition number of at most K. Only the few that are free in every task can be dependent.
    """

    def __init__(self, system: SupportSystem, free: Array, tasks: _Tasks) -> None:
        self.system, self.tasks, (K, w) = system, tasks, free.shape
        self.follows = free & (system.pull**2 > (system.R**2).sum(axis=1))  # the unknown is the distance from the mean
        tied = -(system.pull * ~self.follows)[:, :, None] * np.eye(w)
        columns = np.concatenate([system.R * self.follows[:, None, :], tied], axis=1)
        squares = system.by_feature((columns**2).sum(axis=1)) + system.anchor**2
        self.lengths = np.sqrt(np.where(squares > 0, squares, 1.0))
        self.columns, self.anchor = columns / self.lengths[system.place][:, None, :], system.anchor / self.lengths
        self.everywhere = system.by_feature(free) == K
        self.tied = ~self.everywhere & (squares > 0)

    def own_rows(self, changes: Array) -> Array:
        """What changes (u, c) of the scaled mean do to the tasks' rows, (K, 2 w, c)."""
        return product(self.columns, changes[self.system.place])

    def minimiser(self, residual: Array, anchors: Array, dependent: float) -> tuple[Array, float]:
        """The change in the scaled mean, and the condition number of the directions that it uses."""
        count = int(self.everywhere.sum())
        directions = np.zeros((len(anchors), count))
        directions[self.everywhere] = np.eye(count)
        own = np.concatenate([self.own_rows(directions), residual[:, :, None]], axis=2)
        fitted = self._tied_fit(own, np.column_stack([0 * directions, anchors]))
        directions, change = directions - fitted[:, :-1], fitted[:, -1]
        if not count:
            return change, 1.0
        # A direction's length includes the coefficients that move with it. Judged by the mean alone, or by what is
        # left of its column, rounding error could pass for information.
        own = self.own_rows(directions)
        lengths = triangle(np.vstack([directions, *self.tasks.coefficients(own)]))
        rows = np.vstack([*self.tasks.unexplained(own), self.anchor[:, None] * directions])
        left = self.tasks.unexplained(residual[:, :, None] - self.own_rows(change[:, None]))
        U, sigma, Vt = svd(solve(lengths.T, rows.T).T)
        kept = sigma > dependent
        weights = Vt[kept].T @ (np.append(left, anchors - self.anchor * change) @ U[:, kept] / sigma[kept])
        return change + directions @ solve(lengths, weights[:, None])[:, 0], 1 / sigma[kept].min(initial=1.0)

    def _tied_fit(self, own: Array, anchors: Array) -> Array:
        """The tied features' least-squares coefficients (u, c) for right sides (K, 2 w, c) and (u, c)."""
        place, sides = self.system.place, (self.anchor * self.tied)[:, None] * anchors
        if not self.tied.any():
            return sides
        columns = self.tasks.unexplained(self.columns * self.tied[place][:, None, :])
        np.add.at(sides, place, product(columns.mT, self.tasks.unexplained(own)))
        return solve_assembled(product(columns.mT, columns), place, np.where(self.tied, self.anchor**2, 1.0), sides)
