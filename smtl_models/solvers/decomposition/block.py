"""A block: tasks that must choose one support. That is a single task, or all of them under common support."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from smtl_models.core.problem import Problem
from smtl_models.core.linalg import triangle
from smtl_models.core.rounding import DEPENDENT
from smtl_models.core.validate import Array
from smtl_models.solvers.decomposition.kernels.supports import factorise, minimise

MAX_COMPRESSED = 1200  # features
QR_WORK = 1_000_000_000  # between looks at the clock
SHIFT_SHARE = 0.98  # of the least eigenvalue
WORTH_SHIFTING = 1e-4  # of the largest
SHIFT_MARGIN = 1e-9  # covers rounding in factorising a matrix that well conditioned
KEPT_GRAMS = 12_000_000  # numbers in the Gram matrices of all blocks together


@dataclass(frozen=True, eq=False)
class Factors:
    """N supports, on each of which the block's objective is rss + sum_t |q_t - R_t x_t|^2."""

    slots: Array  # (N, s) ascending, padded with p
    R: Array  # (N, U, s, s)
    q: Array  # (N, T, s)
    rss: Array  # (N,)

    def minimum(self, nu: Array, box: float, first: Array | None = None) -> tuple[Array, Array]:
        """Lower bounds (N,) on the objective plus nu'x within the box, and the minimisers (N, T, s)."""
        value, x = self.rss.copy(), np.empty_like(self.q)
        first = np.zeros(len(value), dtype=np.int64) if first is None else first
        minimise(self.R, self.q, self.slots, first, nu, box, np.empty(x.shape[2]), x, value)
        return value, x


@dataclass(frozen=True, eq=False)
class Block:
    """The objective sum_t |b_t - A_t' x_t|^2 + alpha |x_t|^2 of T tasks on one support of at most s features."""

    A: Array  # (U, p, rows): U is T, or 1 if the tasks share X
    b: Array  # (T, rows)
    s: int
    alpha: float
    box: float  # the problem's own; infinite if it has none
    keeps_gram: bool

    @property
    def p(self) -> int:
        return self.A.shape[1]

    @cached_property
    def diagonal(self) -> Array:
        """|A_j|^2, (U, p)."""
        return np.einsum("ujr,ujr->uj", self.A, self.A)

    @cached_property
    def ridge(self) -> Array:
        """alpha for each feature, (U, p); 1 for a column of zeros when alpha is 0, which changes no value."""
        return np.where(self.diagonal + self.alpha > 0, self.alpha, 1.0)

    @cached_property
    def _gram(self) -> Array:
        return self.A @ self.A.transpose(0, 2, 1)

    @cached_property
    def shifted(self) -> tuple[Block, float] | None:
        """The same objective, less a constant, with curvature moved from the loss into the ridge, if there is any.

        If X'X / n has least eigenvalue above d, the loss is a sum of squares with X'X / n - d I, plus d |x|^2, plus
        the constant. Cuts are stronger the larger the ridge.
        """
        _, p, rows = self.A.shape
        if rows <= p or p > MAX_COMPRESSED:
            return None
        spectrum = np.linalg.eigvalsh(self._gram)
        d = SHIFT_SHARE * float(spectrum[:, 0].min())
        if d <= max(WORTH_SHIFTING * spectrum.max(), self.alpha / 10):
            return None
        A = np.linalg.cholesky(self._gram - d * np.eye(p))
        b = np.ascontiguousarray(np.linalg.solve(A, self.A @ self.b[:, :, None])[:, :, 0])
        constant = np.vdot(self.b, self.b) - (1 + SHIFT_MARGIN) * np.vdot(b, b)
        return replace(self, A=A, b=b, alpha=self.alpha + d), float(constant)

    def gram(self, rows: Array, columns: Array) -> Array:
        """A[rows] A[columns]', (U, len(rows), len(columns))."""
        if self.keeps_gram:
            return self._gram.take(rows, axis=1).take(columns, axis=2)
        return (self.A[:, rows] @ self.A[:, : columns.max() + 1].transpose(0, 2, 1)).take(columns, axis=2)

    def factors(self, slots: Array) -> Factors:
        """Orthogonal factorisations, so values are as accurate as a refit. Fewer columns count as dependent here."""
        (N, s), (T, rows) = slots.shape, self.b.shape
        R, q, rss = np.zeros((N, len(self.A), s, s)), np.zeros((N, T, s)), np.zeros(N)
        factorise(self.A, self.b, self.alpha, DEPENDENT / 10, slots, np.empty((s + T, rows + s)), R, q, rss)
        return Factors(slots, R, q, rss)


def blocks_of(problem: Problem, deadline: float = math.inf) -> list[Block]:
    """One block for common support, else one for each task. Raises TimeoutError at the deadline."""
    data, (K, p) = problem.data, problem.shape
    if data.shared:
        A, b = _compressed(data.X[0], np.array(data.y), deadline)
        parts = [(A, b)] if problem.common_support else [(A, b[k : k + 1]) for k in range(K)]
    else:
        parts = [_compressed(X, y[None], deadline) for X, y in zip(data.X, data.y, strict=True)]
        if problem.common_support:
            rows = max(b.shape[1] for _, b in parts)
            A, b = np.zeros((K, p, rows)), np.zeros((K, rows))
            for k, (own_A, own_b) in enumerate(parts):
                A[k, :, : own_b.shape[1]], b[k, : own_b.shape[1]] = own_A[0], own_b[0]
            parts = [(A, b)]
    keep = p * p * sum(len(A) for A, _ in parts) <= KEPT_GRAMS
    return [Block(A, b, min(problem.s, p), problem.alpha, problem.big_m or np.inf, keep) for A, b in parts]


def _compressed(X: Array, Y: Array, deadline: float) -> tuple[Array, Array]:
    """A (1, p, rows) and b (T, rows) with |b - A'x| = |y - X x| / sqrt(n). Tall data shrinks to p + 1 rows by QR."""
    n, p = X.shape
    if n > 1.2 * (p + 1) and p <= MAX_COMPRESSED:
        R, step = np.empty((0, p + len(Y))), max(3 * p, QR_WORK // (p + len(Y)) ** 2)
        for begin in range(0, n, step):
            if time.monotonic() > deadline:
                raise TimeoutError
            rows = np.column_stack([X[begin : begin + step], Y.T[begin : begin + step]])
            R = triangle(np.vstack([R, rows]))
        X = np.vstack([R[:p, :p], np.zeros(p)])
        Y = np.vstack([R[:p, p:], np.linalg.norm(R[p:, p:], axis=0)]).T
    return np.divide(X.T, np.sqrt(n), order="C")[None], np.divide(Y, np.sqrt(n), order="C")
