"""The minimum of a SupportSystem on a face of its box: some coefficients are free, and the others stay where they are.

The answer must not depend on the units, so every unknown is scaled to a column of unit length, and rank is judged
there. Where lam is above a coefficient's own curvature, the unknown is its distance from the mean; otherwise a large
lam would make the columns of all tasks look dependent.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from smtl_models.core.linalg import product, solve, solve_assembled, svd, triangle
from smtl_models.core.rounding import UNIT, Floor, lowered
from smtl_models.core.support_system import SupportSystem
from smtl_models.core.validate import Array


@dataclass(frozen=True, eq=False)
class FaceMinimum:
    """The ``step`` (K, w) to the minimiser, and a ``floor`` under the value there.

    ``descent`` (K, w) is the residual's product with each unit-length column, so it is positive where a coefficient
    that is held would rather rise. Its sign means nothing unless it is larger than ``noise`` (K, 1).
    """

    step: Array
    floor: Floor
    descent: Array
    noise: Array


def face_minimum(system: SupportSystem, x: Array, free: Array, dependent: float) -> FaceMinimum:
    """Minimise from x over the ``free`` slots. Directions with a singular value under ``dependent`` are not used.

    The factorisations are exact for columns that are off by UNIT of their length. That moves the residual at any
    point by UNIT times the sizes of the terms that cancel in it, which gives the floor its first margin. The true
    minimiser may also lie elsewhere, which can gain (UNIT times the condition number)^2 of the value.
    """
    w = x.shape[1]
    columns = np.concatenate([system.R, system.pull[:, :, None] * np.eye(w)], axis=1)
    lengths = np.sqrt((columns**2).sum(axis=1))
    columns /= np.where(lengths > 0, lengths, 1.0)[:, None, :]
    tasks = _Tasks.of(columns * free[:, None, :], dependent)
    residual, anchors = system.residuals(x)
    apart = np.sqrt((residual[:, w:] ** 2).sum(axis=1))
    carried, moved, condition = np.zeros(x.shape), 0.0, tasks.condition
    if system.coupled:
        mean = _MeanProblem(system, free, tasks)
        change, mean_condition = mean.minimiser(residual, anchors, dependent)
        residual, anchors = residual - mean.own_rows(change[:, None])[:, :, 0], anchors - mean.anchor * change
        carried, moved = mean.follows * (change / mean.lengths)[system.place], float(np.abs(change).sum())
        condition = np.maximum(condition.max(keepdims=True), mean_condition)
    own = tasks.coefficients(residual[:, :, None])[:, :, 0] * free
    residual = tasks.unexplained(residual[:, :, None])[:, :, 0]

    values = (residual**2).sum(axis=1) + system.rest
    sizes = (np.sqrt((system.R**2).sum(axis=1)) * np.abs(x) + np.abs(own) + np.abs(system.q)).sum(axis=1)
    sizes += np.sqrt(system.rest) + apart
    total = values.sum() + anchors @ anchors
    noise = UNIT * (sizes[:, None] + condition * np.sqrt(values[:, None]))
    if system.coupled:
        noise = np.full_like(noise, UNIT * (np.linalg.norm(sizes) + moved + condition.max() * np.sqrt(total)))
    margins = 2 * sizes * np.sqrt(values), 2 * moved * np.sqrt(total), UNIT * condition[:, 0] ** 2 * values
    return FaceMinimum(
        step=own / np.where(lengths > 0, lengths, 1.0) + carried,
        floor=lowered(total, *margins, w * total),
        descent=(residual[:, None, :] @ columns)[:, 0],
        noise=noise,
    )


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
        return np.maximum(self.inverse.max(axis=1, keepdims=True), 1.0)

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
