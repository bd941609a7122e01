"""A cell: the supports of one block that hold some features, and up to m more from a free set."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from smtl_models.core.validate import Array
from smtl_models.solvers.decomposition.block import Block, Factors

WELL_POSED = 1e-5  # smallest relative pivot of the held features through which a linear term is carried


@dataclass(frozen=True, eq=False)
class Cell:
    held: tuple[int, ...]
    free: Array  # (p,) bool
    picks: int

    @staticmethod
    def whole(block: Block) -> Cell:
        """Every support of the block."""
        return Cell((), np.ones(block.p, dtype=bool), block.s)

    @property
    def size(self) -> float:
        """About how many supports it holds."""
        return subset_count(int(np.count_nonzero(self.free)), self.picks)

    def split(self, feature: int) -> tuple[Cell, Cell]:
        """The supports with the feature, and those without."""
        free = self.free.copy()
        free[feature] = False
        return Cell((*self.held, feature), free, self.picks - 1), Cell(self.held, free, self.picks)


def subset_count(p: int, s: int) -> float:
    """The number of subsets of at most s among p features, capped where a float would overflow."""
    total = term = 1.0
    for size in range(min(s, p)):
        term *= (p - size) / (size + 1)
        total += term
        if total > 1e300:
            return math.inf
    return total


def cheapest(costs: Array, count: int) -> float:
    """The least sum of at most ``count`` of the costs."""
    negative = costs[costs < 0]
    if len(negative) > count:
        negative = np.partition(negative, count)[:count]
    return float(negative.sum())


@dataclass(frozen=True, eq=False)
class Reduced:
    """A block's objective plus nu'x once the held features' coefficients are minimised out:

        offset + sum_t |r_t - Z_t x_t|^2 + alpha |x_t|^2 + 2 pull_t'x_t        over the other features' x.

    Q is an orthonormal basis of the held columns with their ridge rows, W = A Q, and Z_j = A_j - Q W_j.
    ``offset`` is minus infinity if the held columns are too nearly dependent to say anything.
    """

    block: Block
    nu: Array  # (T, p + 1)
    Q: Array  # (U, rows + held, held)
    W: Array  # (U, p, held)
    r: Array  # (T, rows + held)
    offset: float
    pull: Array  # (T, p)
    c: Array  # (T, p): Z'r - pull
    left: Array  # (U, p): |Z_j|^2

    @property
    def value(self) -> float:
        """With the held features alone."""
        return self.offset + float(np.vdot(self.r, self.r))

    def gains(self, features: Array) -> Array:
        """About what each feature would gain if it alone were added."""
        variance = np.maximum(self.left, WELL_POSED**2 * self.block.diagonal) + self.block.ridge
        return (self.c[:, features] ** 2 / variance[:, features]).sum(axis=0)

    def gram(self, rows: Array, columns: Array) -> Array:
        """Z[rows]' Z[columns]."""
        gram = self.block.gram(rows, columns)
        if self.W.shape[2]:
            gram -= self.W[:, rows] @ self.W[:, columns].transpose(0, 2, 1)
        return gram


def reduce(block: Block, held: tuple[int, ...], nu: Array) -> Reduced:
    """Project out the held features. If they are dependent Q spans too much, which can only lower values."""
    (U, p, rows), T, index = block.A.shape, len(block.b), list(held)
    columns = np.zeros((U, rows + len(held), len(held)))
    columns[:, :rows] = block.A[:, index].transpose(0, 2, 1)
    np.einsum("uii->ui", columns[:, rows:])[:] = np.sqrt(block.ridge[:, index])
    Q, R = np.linalg.qr(columns) if held else (columns, columns[:, :0])
    r = np.zeros((T, rows + len(held)))
    r[:, :rows] = block.b
    along = (r[:, None, :] @ Q)[:, 0]
    r -= (Q @ along[:, :, None])[:, :, 0]
    products = block.A @ np.concatenate([Q, r.reshape(U, T // U, -1).transpose(0, 2, 1)], axis=2)[:, :rows]
    W = np.ascontiguousarray(products[:, :, : len(held)])
    offset, pull = 0.0, nu[:, :p] / 2
    if (np.einsum("uii->ui", R) ** 2 < WELL_POSED**2 * block.diagonal[:, index]).any():
        offset = -np.inf if pull[:, index].any() else 0.0
    elif held and (block.box < np.inf or pull[:, index].any()):
        wall = _box_multipliers(block, index, R, along, nu)
        w = np.linalg.solve(R.transpose(0, 2, 1), (pull[:, index] + wall)[:, :, None])
        offset = float(np.vdot(w[:, :, 0], 2 * along - w[:, :, 0]) - 2 * (block.box * np.abs(wall[wall != 0])).sum())
        pull = pull - (W @ w)[:, :, 0]
    c = products[:, :, len(held) :].transpose(0, 2, 1).reshape(T, p) - pull
    return Reduced(block, nu, Q, W, r, offset, pull, c, block.diagonal - np.einsum("uji,uji->uj", W, W))


def _box_multipliers(block: Block, index: list[int], R: Array, along: Array, nu: Array) -> Array:
    """g (T, held) for the held features' box: within it, 2 g'x - 2 box |g| <= 0 for any g, so that can be added.

    These are the multipliers of the fit on the held features alone, and zero where its coefficients are inside.
    """
    slots = np.array([index], dtype=np.int32)
    x = Factors(slots, R[None].copy(), along[None].copy(), np.zeros(1)).minimum(nu, block.box)[1][0]
    residual = along - (R @ x[:, :, None])[:, :, 0]
    return np.where(np.abs(x) < block.box, 0.0, (residual[:, None, :] @ R)[:, 0] - nu[:, index] / 2)
