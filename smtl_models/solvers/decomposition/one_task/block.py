"""A block: tasks that must choose one support. That is a single task, or all of them under common support."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from smtl_models.core.clock import QUICK, in_time
from smtl_models.core.linalg import cholesky, eigenvalues, product, solve, triangle
from smtl_models.core.problem import Problem
from smtl_models.core.rounding import Floor, lowered
from smtl_models.core.validate import Array
from smtl_models.solvers.decomposition import audit
from smtl_models.solvers.decomposition.cell import Cell
from smtl_models.solvers.decomposition.one_task.kernels.supports import factorise, support_floors

MAX_COMPRESSED = 1200  # features
QR_WORK = 1_000_000_000  # between looks at the clock
SHIFT_SHARE = 0.98  # of the least eigenvalue
WORTH_SHIFTING = 1e-4  # of the largest
SHIFT_MARGIN = 1e-8  # covers rounding in factorising a matrix that well conditioned
KEPT_GRAMS = 12_000_000  # numbers in the Gram matrices of all blocks together


@dataclass(frozen=True, eq=False)
class Factors:
    """N supports, on each of which the block's objective is rss + sum_t |q_t - R_t x_t|^2."""

    slots: Array  # (N, s) ascending, padded with p
    R: Array  # (N, U, s, s)
    q: Array  # (N, T, s)
    rss: Array  # (N,)

    def floors(self, nu: Array, limits: Array, first: Array | None = None) -> tuple[Array, Array]:
        """Floors (N,) under the objective plus nu'x within the limits, and the minimisers (N, T, s)."""
        value, x = self.rss.copy(), np.empty_like(self.q)
        first = np.zeros(len(value), dtype=np.int64) if first is None else first
        support_floors(
            self.R, self.q, self.slots, first, nu, limits, np.empty((2 * x.shape[2] + 9, x.shape[2])), x, value
        )
        return value, x


@dataclass(frozen=True, eq=False)
class Block:
    """The objective sum_t |b_t - A_t' x_t|^2 + alpha |x_t|^2 of T tasks on one support of at most s features."""

    tasks: tuple[int, ...]
    A: Array  # (U, p, rows): U is T, or 1 if the tasks share X
    b: Array  # (T, rows)
    root: Cell
    s: int
    alpha: float
    box: float  # the problem's own; infinite if it has none
    limits: Array  # (2, p + 1): each coefficient's lowest and highest value, from the box and the signs
    keeps_gram: bool

    @property
    def p(self) -> int:
        return self.A.shape[1]

    @cached_property
    def limited(self) -> bool:
        return bool(np.isfinite(self.limits).any())

    @cached_property
    def signs(self) -> Array:
        """(2, p + 1): the limits without the box."""
        return np.where(self.limits == 0, 0.0, [[-np.inf], [np.inf]])

    @cached_property
    def signed(self) -> bool:
        return not self.signs.all()

    @cached_property
    def each_task(self) -> list[Block]:
        if len(self.tasks) == 1:
            return [self]
        return [
            replace(self, tasks=(k,), A=self.A[min(t, len(self.A) - 1), None], b=self.b[t, None])
            for t, k in enumerate(self.tasks)
        ]

    @cached_property
    def diagonal(self) -> Array:
        """|A_j|^2, (U, p)."""
        return np.einsum("ujr,ujr->uj", self.A, self.A)

    @cached_property
    def ridge(self) -> Array:
        """alpha for each feature, (U, p). A column of zeros with no ridge gets 1, so that its pivot is positive."""
        return np.where(self.diagonal + self.alpha > 0, self.alpha, 1.0)

    def ridge_beside(self, nu: Array) -> Array:
        """`ridge`, which changes no value only while a column of zeros has no linear term."""
        if self.alpha or not nu.any():
            return self.ridge
        return self.ridge * ~nu[:, :-1].reshape(len(self.A), -1, self.p).any(axis=1)

    @cached_property
    def _gram(self) -> Array:
        return product(self.A, self.A.mT)

    @cached_property
    def shifted(self) -> tuple[Block, Floor] | None:
        """The same objective, less a constant, with curvature moved from the loss into the ridge, if there is any.

        If X'X / n has least eigenvalue above d, the loss is a sum of squares with X'X / n - d I, plus d |x|^2, plus
        the constant. Cuts are stronger the larger the ridge. Rounding leaves the factor off by a small multiple of
        the largest eigenvalue, which SHIFT_MARGIN of d covers, since the two are within WORTH_SHIFTING.
        """
        (U, p, rows), usable = self.A.shape, np.union1d(np.flatnonzero(self.root.free), self.root.held).astype(int)
        if not 0 < len(usable) < rows or len(usable) > MAX_COMPRESSED:
            return None
        gram = self.gram(usable, usable)
        spectrum = eigenvalues(gram)
        d = SHIFT_SHARE * float(spectrum[:, 0].min())
        if d <= max(WORTH_SHIFTING * spectrum.max(), self.alpha / 10):
            return None
        A = np.zeros((U, p, len(usable)))
        A[:, usable] = cholesky(gram - d * np.eye(len(usable)))
        b = np.ascontiguousarray(solve(A[:, usable], self.A[:, usable] @ self.b[:, :, None])[:, :, 0])
        whole, explained = np.sum(self.b**2), (1 + SHIFT_MARGIN) * np.sum(b**2)
        ridge = self.alpha + (1 - SHIFT_MARGIN) * d
        return replace(self, A=A, b=b, alpha=ridge), lowered(whole - explained, whole, explained)

    def state(
        self, rule: str, cell: Cell, price: Array, nu: Array, box: float, floor: float, spared: Array | None = None
    ) -> None:
        """For an audit: a claim about this block's values, put in the problem's own terms."""
        audit.state(audit.CellClaim(rule, self.tasks, cell, price, nu, box, floor, spared))

    def gram(self, rows: Array, columns: Array) -> Array:
        """A[rows] A[columns]', (U, len(rows), len(columns))."""
        if self.keeps_gram:
            return self._gram.take(rows, axis=1).take(columns, axis=2)
        return product(self.A[:, rows], self.A[:, : columns.max() + 1].mT).take(columns, axis=2)

    def factors(self, slots: Array) -> Factors:
        """Orthogonal factorisations, so values are as accurate as a refit."""
        (N, s), (T, rows) = slots.shape, self.b.shape
        R, q, rss = np.zeros((N, len(self.A), s, s)), np.zeros((N, T, s)), np.zeros(N)
        work, scratch = 2 * (rows + s) * s * (len(self.A) * s + T), np.empty((s + T, rows + s))
        step = int(QUICK // work) + 1
        for begin in range(0, N, step):
            part = [array[begin : begin + step] for array in (slots, R, q, rss)]
            in_time(work * len(part[0]), factorise, self.A, self.b, self.alpha, scratch, *part)
        return Factors(slots, R, q, rss)


def blocks_of(problem: Problem) -> list[Block]:
    """One block for common support, else one for each task."""
    data, (K, p) = problem.data, problem.shape
    if data.shared:
        A, b = _compressed(data.X[0], np.array(data.y))
        parts = [(A, b)] if problem.common_support else [(A, b[k : k + 1]) for k in range(K)]
    else:
        parts = [_compressed(X, y[None]) for X, y in zip(data.X, data.y, strict=True)]
        if problem.common_support:
            rows = max(b.shape[1] for _, b in parts)
            A, b = np.zeros((K, p, rows)), np.zeros((K, rows))
            for k, (own_A, own_b) in enumerate(parts):
                A[k, :, : own_b.shape[1]], b[k, : own_b.shape[1]] = own_A[0], own_b[0]
            parts = [(A, b)]
    keep = p * p * sum(len(A) for A, _ in parts) <= KEPT_GRAMS
    groups = [tuple(range(K))] if problem.common_support else [(k,) for k in range(K)]
    limits, box = coefficient_limits(problem), problem.big_m or np.inf
    return [
        Block(tasks, A, b, Cell.root(problem, tasks[0]), min(problem.s, p), problem.alpha, box, limits, keep)
        for tasks, (A, b) in zip(groups, parts, strict=True)
    ]


def coefficient_limits(problem: Problem) -> Array:
    """`Block.limits`. The last column is for empty slots."""
    box = problem.big_m or np.inf
    return np.array([np.append(problem.rules.lower, -box), np.append(problem.rules.upper, box)])


def _compressed(X: Array, Y: Array) -> tuple[Array, Array]:
    """A (1, p, rows) and b (T, rows) with |b - A'x| = |y - X x| / sqrt(n). Tall data shrinks to p + 1 rows by QR."""
    n, p = X.shape
    if n > 1.2 * (p + 1) and p <= MAX_COMPRESSED:
        R, step = np.empty((0, p + len(Y))), max(3 * p, QR_WORK // (p + len(Y)) ** 2)
        for begin in range(0, n, step):
            rows = np.column_stack([X[begin : begin + step], Y.T[begin : begin + step]])
            R = triangle(np.vstack([R, rows]))
        X = np.vstack([R[:p, :p], np.zeros(p)])
        Y = np.vstack([R[:p, p:], np.linalg.norm(R[p:, p:], axis=0)]).T
    return np.divide(X.T, np.sqrt(n), order="C")[None], np.divide(Y, np.sqrt(n), order="C")
