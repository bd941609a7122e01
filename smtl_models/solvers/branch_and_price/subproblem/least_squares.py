"""A subproblem: tasks that must choose one support. That is a single task, or all of them under common support."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from smtl_models.core.clock import QUICK, check_time, in_time
from smtl_models.core.problem import Problem
from smtl_models.core.rounding import DEFLATION, roundoff
from smtl_models.core.tall import tall_triangle, triangle_roundoff
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price import audit
from smtl_models.solvers.branch_and_price.bbar_exact import definite_ridge, mean_forms
from smtl_models.solvers.branch_and_price.node import Node
from smtl_models.solvers.branch_and_price.subproblem.gram_cache import GramCache
from smtl_models.solvers.branch_and_price.subproblem.kernels.coef_bounds import limited_bounds
from smtl_models.solvers.branch_and_price.subproblem.kernels.supports import factorise, free_bounds
from smtl_models.solvers.settings import settings

RIDGE_MARGIN = 1e-4  # of the empty model's objective: the most that is given up for a ridge on dependent columns
MAX_FACTORISED = 1500  # free features
KEPT_GRAMS = 12_000_000  # numbers in the Gram matrices of all subproblems together
KEPT_CORRELATIONS = 600_000_000  # bytes, likewise


@dataclass(frozen=True, eq=False)
class Factors:
    """N supports, on each of which the subproblem's objective is rss + sum_t |q_t - R_t x_t|^2."""

    indices: Array  # (N, s) ascending, padded with p
    R: Array  # (N, U, s, s)
    q: Array  # (N, T, s)
    rss: Array  # (N,)
    roundoff: float  # the subproblem's
    reach: float  # likewise

    @staticmethod
    def joined(parts: list[Factors]) -> Factors:
        indices, R, q, rss = (
            np.concatenate([getattr(part, name) for part in parts]) for name in ("indices", "R", "q", "rss")
        )
        return Factors(indices, R, q, rss, parts[0].roundoff, parts[0].reach)

    def take(self, index: Array) -> Factors:
        return Factors(self.indices[index], self.R[index], self.q[index], self.rss[index], self.roundoff, self.reach)

    @property
    def dependent(self) -> Array:
        """(N, U): whether a column that is not zero is a combination of the others."""
        return ((np.einsum("nuii->nui", self.R) == 0) & self.R.any(axis=2)).any(axis=2)

    def bounds(self, nu: Array, limits: Array, first: Array | None = None) -> tuple[Array, Array]:
        """Lower bounds (N,) on the objective plus nu'x within the limits, and the minimisers (N, T, s)."""
        value, x = self.rss.copy(), np.empty_like(self.q)
        first = np.zeros(len(value), dtype=np.int64) if first is None else first
        (N, T, s), free = x.shape, np.isinf(limits).all()
        bounds, terms = (free_bounds, (nu,)) if free else (limited_bounds, (nu, limits))
        work, scratch = T * (s + 10) ** 2 * (4 if free else 4 * s), np.empty((2 * s + 9, s))
        step = int(QUICK // work) + 1
        for begin in range(0, N, step):
            at = slice(begin, begin + step)
            given = self.R[at], self.q[at], self.indices[at], first[at]
            in_time(work * len(value[at]), bounds, *given, *terms, self.roundoff, self.reach, scratch, x[at], value[at])
        return value, x


@dataclass(frozen=True, eq=False)
class Subproblem:
    """The objective sum_t |b_t - A_t' x_t|^2 + alpha |x_t|^2 of T tasks on one support of at most s features."""

    tasks: tuple[int, ...]
    A: Array  # (U, p, rows): U is T, or 1 if the tasks share X
    b: Array  # (T, rows)
    root: Node
    s: int
    alpha: float
    box: float  # the problem's own; infinite if it has none
    limits: Array  # (2, p + 1): each coefficient's lowest and highest value, from the box and the signs
    keeps_gram: bool
    roundoff: (
        float  # A, and any factorisation of it, is exact for data whose columns are off by this share of their length
    )
    # The most that Bbar makes of a coefficient times its column's length.
    reach: float = field(default=0.0, kw_only=True)
    shared: GramCache | None = field(default=None, kw_only=True)
    target_error: float = field(default=0.0, kw_only=True)  # the length by which b may be off, for a projected node

    @property
    def p(self) -> int:
        return self.A.shape[1]

    @property
    def deflation(self) -> float:
        """`DEFLATION`, and the error that the rows can leave in an entry of the Gram matrix, on a unit diagonal."""
        return DEFLATION + 4 * self.roundoff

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
    def each_task(self) -> list[Subproblem]:
        if len(self.tasks) == 1:
            return [self]
        return [
            replace(self, tasks=(k,), A=self.A if len(self.A) == 1 else self.A[t, None], b=self.b[t, None])
            for t, k in enumerate(self.tasks)
        ]

    @cached_property
    def grams(self) -> GramCache:
        """Shared with the other subproblems of the same A, if there are any."""
        return (
            self.shared if self.shared is not None and self.shared.A is self.A else GramCache(self.A, self.keeps_gram)
        )

    @property
    def diagonal(self) -> Array:
        return self.grams.diagonal

    @cached_property
    def usable(self) -> Array:
        """The features that a support may hold."""
        return np.union1d(np.flatnonzero(self.root.free), self.root.fixed_in).astype(int)

    def is_tall(self, node: Node) -> bool:
        """Whether the node has more rows than features, and few enough of those to factorise."""
        q = np.count_nonzero(node.free)
        return bool(0 < q <= MAX_FACTORISED and q + len(node.fixed_in) < self.A.shape[2])

    @cached_property
    def ridge(self) -> Array:
        """alpha for each feature, (U, p). A column of zeros with no ridge gets 1, so that its pivot is positive."""
        return np.where(self.diagonal + self.alpha > 0, self.alpha, 1.0)

    def ridge_beside(self, nu: Array) -> Array:
        """`ridge`, which changes no value only while a column of zeros has no linear term."""
        if self.alpha or not nu.any():
            return self.ridge
        return self.ridge * ~nu[:, :-1].reshape(len(self.A), -1, self.p).any(axis=1)

    def log_claim(
        self, rule: str, node: Node, pi: Array, nu: Array, box: float, bound: float, spared: Array | None = None
    ) -> None:
        """For an audit: a claim about this subproblem's values, put in the problem's own terms."""
        audit.log_claim(audit.NodeClaim(rule, self.tasks, node, pi, nu, box, bound, spared))

    def mean_forms(self, factors: Factors, lam: float, with_ridge: bool = True) -> Array:
        """(N T, s + 1, s + 1): those of `bbar_exact`, for each support's tasks in turn. They share its rss equally.

        Columns that are dependent in every task would leave the mean no pivot. So dependent columns get a tiny ridge,
        and the most that it can cost within `reach` comes off, if that is little.
        """
        (N, T, s), R, q = factors.q.shape, factors.R, factors.q
        G, c = np.broadcast_to(R.mT @ R, (N, T, s, s)).reshape(-1, s, s), (q[:, :, None, :] @ R).reshape(-1, s)
        yy, ridge = (factors.rss[:, None] / T + (q**2).sum(axis=2)).ravel(), definite_ridge(s, self.p, self.deflation)
        margin = 1.01 * ridge * s * self.reach * self.reach if with_ridge else 0.0
        ridged = np.broadcast_to(factors.dependent, (N, T)).ravel() & (margin > 0) & (margin < RIDGE_MARGIN * yy)
        forms = mean_forms(
            G * (1 + ridge * ridged[:, None, None] * np.eye(s)) if ridged.any() else G, c, yy, lam, self.deflation
        )
        forms[ridged, s, s] -= margin
        return forms

    def factors(self, indices: Array) -> Factors:
        """Orthogonal factorisations, so values are as accurate as a refit."""
        (N, s), (T, rows) = indices.shape, self.b.shape
        R, q, rss = np.zeros((N, len(self.A), s, s)), np.zeros((N, T, s)), np.zeros(N)
        work, scratch = 2 * (rows + s) * s * (len(self.A) * s + T), np.empty((s + T, rows + s))
        step = int(QUICK // work) + 1
        for begin in range(0, N, step):
            part = [array[begin : begin + step] for array in (indices, R, q, rss)]
            in_time(work * len(part[0]), factorise, self.A, self.b, self.alpha, self.roundoff, scratch, *part)
        return Factors(indices, R, q, rss, self.roundoff, self.reach)


def subproblems_of(problem: Problem) -> list[Subproblem]:
    """One subproblem for common support, else one for each task."""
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
    distinct = list({id(A): A for A, _ in parts}.values())
    entries = p * p * np.cumsum([len(A) for A in distinct])  # in the matrices of the distinct X up to each
    keep = bool(entries[-1] <= KEPT_GRAMS)
    caches = {id(A): GramCache(A, keep, upto <= KEPT_CORRELATIONS) for A, upto in zip(distinct, entries, strict=True)}
    groups = [tuple(range(K))] if problem.common_support else [(k,) for k in range(K)]
    common = (
        min(problem.s, p),
        problem.alpha,
        problem.big_m or np.inf,
        coefficient_limits(problem),
        keep,
        _roundoff(problem),
    )
    return [
        Subproblem(
            tasks,
            A,
            b,
            Node.root(problem, tasks[0]),
            *common,
            shared=caches[id(A)],
            reach=np.inf if problem.lam and K > 1 else 0.0,
        )
        for tasks, (A, b) in zip(groups, parts, strict=True)
    ]


def coefficient_limits(problem: Problem) -> Array:
    """`Subproblem.limits`. The last column is for padding."""
    box = problem.big_m or np.inf
    return np.array([np.append(problem.rules.lower, -box), np.append(problem.rules.upper, box)])


def _roundoff(problem: Problem) -> float:
    """`Subproblem.roundoff`: the worst of any task's rows, and of the sums over the tasks that Bbar brings."""
    (K, p), rows = problem.shape, set(problem.tasks.n_samples)
    width = p + (K if problem.data.shared else 1)
    of_rows = max(triangle_roundoff(n, width) if _compresses(n, p) else roundoff(n) for n in rows)
    return max(of_rows, roundoff(K if problem.lam else 1))


def _compresses(n: int, p: int) -> bool:
    return n > 1.2 * (p + 1) and p <= settings().max_compressed


def _compressed(X: Array, Y: Array) -> tuple[Array, Array]:
    """A (1, p, rows) and b (T, rows) with |b - A'x| = |y - X x| / sqrt(n). Tall data shrinks to p + 1 rows by QR."""
    check_time()
    n, p = X.shape
    if _compresses(n, p):
        R = tall_triangle(X, Y.T)
        X = np.vstack([R[:p, :p], np.zeros(p)])
        Y = np.vstack([R[:p, p:], np.linalg.norm(R[p:, p:], axis=0)]).T
    return np.divide(X.T, np.sqrt(n), order="C")[None], np.divide(Y, np.sqrt(n), order="C")
