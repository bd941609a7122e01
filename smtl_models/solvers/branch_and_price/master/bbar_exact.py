"""Lower bounds with Bbar in full, for many joint supports at once. They ignore the box, which could only raise them.

Bbar is the least of lam sum_k |beta_k - m|^2 over m. Minimising out one task's coefficients leaves a least-squares
problem in m, and the tasks' problems stack.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from smtl_models.core.linalg import inverse, triangle
from smtl_models.core.rounding import SURELY_DEPENDENT
from smtl_models.core.validate import Array


@dataclass(frozen=True, eq=False)
class MeanSystem:
    """N problems rest + |rows (m, -1)|^2 in u means, with what is needed to bound their rounding error."""

    rows: Array  # (N, r, u + 1)
    rest: Array  # (N,)
    squares: Array  # (N, u) the squared lengths of m's columns before anything was minimised out
    target: Array  # (N,) and of the right side
    condition: Array  # (N,) of the coefficients that were minimised out
    roundoff: float  # the subproblems'

    def take(self, index: Array | slice) -> MeanSystem:
        rows, rest, squares, target = self.rows[index], self.rest[index], self.squares[index], self.target[index]
        return MeanSystem(rows, rest, squares, target, self.condition[index], self.roundoff)

    def joined(self, other: MeanSystem) -> MeanSystem:
        """The sum of two problems, pair by pair."""
        return MeanSystem(
            triangle(np.concatenate([self.rows, other.rows], axis=1)),
            self.rest + other.rest,
            self.squares + other.squares,
            self.target + other.target,
            np.maximum(self.condition, other.condition),
            self.roundoff,
        )

    def summed(self, count: int) -> MeanSystem:
        """The sum of each ``count`` problems in a row."""
        N, u = len(self.rest) // count, self.squares.shape[1]
        return MeanSystem(
            triangle(self.rows.reshape(N, -1, u + 1)),
            self.rest.reshape(N, count).sum(axis=1),
            self.squares.reshape(N, count, u).sum(axis=1),
            self.target.reshape(N, count).sum(axis=1),
            self.condition.reshape(N, count).max(axis=1),
            self.roundoff,
        )

    def bounds(self) -> Array:
        """A lower bound on each problem's minimum. ``rows`` must be a triangle, as `joined` and `summed` leave it.

        The triangle is exact for columns that are off by ``roundoff``. At the true minimiser that moves the
        residual by at most as much times the condition number times the right side's length. Dependent columns make
        the triangle span too much, which only lowers the value, and no solution uses them past SURELY_DEPENDENT.
        """
        u = self.squares.shape[1]
        condition = self.condition * np.sqrt(u) * _condition(self.rows[:, :u, :u], self.squares)
        error = self.roundoff * np.minimum(condition, 1 / SURELY_DEPENDENT) * np.sqrt(self.target)
        return np.maximum(np.sqrt(self.rest + (self.rows[:, u:, u] ** 2).sum(axis=1)) - error, 0.0) ** 2


def mean_system(R: Array, q: Array, rest: Array, lam: float, idle: Array, roundoff: float) -> MeanSystem:
    """From N problems rest + |q - R x|^2 + lam |x - m|^2 on s slots.

    Where lam is above a column's own curvature the unknown is x - m, so that no two large columns cancel. The ``idle``
    (N, s) slots are empty, or zero in every task. Their mean is held at zero, which costs nothing.
    """
    N, s = q.shape
    follows, root = (R**2).sum(axis=1) < lam, np.sqrt(lam) * np.eye(s)
    system = np.zeros((N, 3 * s, 2 * s + 1))
    system[:, :s, :s], system[:, :s, s:-1], system[:, :s, -1] = R, R * follows[:, None, :], q
    system[:, s : 2 * s, :s], system[:, s : 2 * s, s:-1] = root, -root * ~follows[:, None, :]
    system[:, 2 * s :, s:-1] = root * idle[:, None, :]
    squares, factor = (system**2).sum(axis=1), triangle(system)
    condition = _condition(factor[:, :s, :s], squares[:, :s])
    return MeanSystem(factor[:, s:, s:], rest, squares[:, s:-1], squares[:, -1] + rest, condition, roundoff)


def _condition(R: Array, squares: Array) -> Array:
    """At least the norm of each triangle's inverse, once its columns are divided by the roots of ``squares``."""
    unit = R / np.sqrt(np.where(squares > 0, squares, 1.0))[:, None, :]
    singular = (np.abs(np.einsum("nii->ni", unit)) < SURELY_DEPENDENT).any(axis=1)
    unit[singular] = np.eye(R.shape[1])
    with np.errstate(over="ignore"):
        return np.where(singular, np.inf, np.sqrt((inverse(unit) ** 2).sum(axis=(1, 2))))
