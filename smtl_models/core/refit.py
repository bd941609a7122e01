"""The best coefficients on given supports, from orthogonal factorisations of the data."""

from dataclasses import dataclass

import numpy as np

from smtl_models.core.objective import objective
from smtl_models.core.problem import Problem
from smtl_models.core.validate import Array

DEPENDENT = 1e-11  # unit-length columns with a singular value below this count as linearly dependent


@dataclass(frozen=True, eq=False)
class Solution:
    """A feasible point in working units: ``beta`` (K, p), ``support`` (K, p; bool) and its objective."""

    beta: Array
    support: Array
    objective: float


def refit(problem: Problem, support: Array) -> Solution:
    """Minimise the objective over coefficients that are zero off ``support``, and within the box if there is one."""
    if not support.any():
        return Solution(np.zeros(problem.shape), support.copy(), objective(problem, np.zeros(problem.shape), support))
    columns = [np.flatnonzero(row) for row in support]
    systems = [ridge_system(problem, k, index) for k, index in enumerate(columns)]
    if problem.lam > 0 and len(systems) > 1:
        values = _coupled(problem, systems, columns)
    else:
        values = [least_squares(A, b, problem.big_m) for A, b in systems]
    beta = np.zeros(problem.shape)
    beta[support] = np.concatenate(values)
    return Solution(beta, support.copy(), objective(problem, beta, support))


def ridge_system(problem: Problem, k: int, index: Array) -> tuple[Array, Array]:
    """A and b with |b - A x|^2 equal to task k's loss and ridge penalty at coefficients x on ``index``."""
    X, y, m = problem.data.X[k], problem.data.y[k], len(index)
    root = np.sqrt(len(y))
    A = np.concatenate([X[:, index] / root, np.sqrt(problem.alpha) * np.eye(m)])
    return A, np.concatenate([y / root, np.zeros(m)])


def least_squares(A: Array, b: Array, box: float | Array | None = None) -> Array:
    """argmin |b - A x| subject to |x| <= box. Columns are scaled to unit length, so their units do not matter."""
    norms = np.sqrt(np.einsum("ij,ij->j", A, A))
    x, used = np.zeros(len(norms)), norms > 0
    if not used.any():
        return x
    unit = A[:, used] / norms[used]
    x[used] = np.linalg.lstsq(unit, b, rcond=DEPENDENT)[0] / norms[used]
    if box is None or (np.abs(x) <= box).all():
        return x
    from scipy.optimize import lsq_linear

    size = np.linalg.norm(b)
    limit = (box * norms)[used] / size
    fit = lsq_linear(unit, b / size, (-limit, limit), method="bvls", tol=1e-15, max_iter=100 + 20 * len(x))
    x[used] = fit.x * size / norms[used]
    return np.clip(x, -box, box)


def triangle(A: Array) -> Array:
    """R of the QR factorisation of a matrix, or of each in a stack."""
    return np.asarray(np.linalg.qr(A, mode="r"))


def _coupled(problem: Problem, systems: list[tuple[Array, Array]], columns: list[Array]) -> list[Array]:
    """Least squares in all tasks' coefficients and their mean m, which the penalty lam |beta_k - m|^2 ties together.

    A QR factorisation of each task's rows splits them into an upper half that gives beta_k from m and a lower half
    in m alone, so the work is linear in K.
    """
    union, counts = np.unique(np.concatenate(columns), return_counts=True)
    root = np.sqrt(problem.lam)
    own, upper, lower = [], [], []
    for (A, b), index in zip(systems, columns, strict=True):
        m = len(index)
        rows = np.zeros((len(b) + m, 2 * m + 1))
        rows[: len(b), :m], rows[: len(b), -1] = A, b
        rows[len(b) :, :m], rows[len(b) :, m:-1] = root * np.eye(m), -root * np.eye(m)
        R = triangle(rows)[: 2 * m]
        tail = np.zeros((2 * m, len(union) + 1))
        tail[:, np.searchsorted(union, index)], tail[:, -1] = R[:, m:-1], R[:, -1]
        own.append(R[:m, :m])
        upper.append(tail[:m])
        lower.append(tail[m:])
    absent = np.diag(root * np.sqrt(len(systems) - counts))  # lam m_j^2 for each task that lacks feature j
    rest = np.concatenate([*lower, np.column_stack([absent, np.zeros(len(union))])])
    informed = np.zeros(len(union), dtype=bool)
    for (A, _), index in zip(systems, columns, strict=True):
        informed[np.searchsorted(union, index)] |= A.any(axis=0)
    rest[:, :-1] *= informed  # a feature that is zero in every task leaves only rounding error here
    mean = least_squares(rest[:, :-1], rest[:, -1])
    values = [np.linalg.solve(R, tail[:, -1] - tail[:, :-1] @ mean) for R, tail in zip(own, upper, strict=True)]
    if problem.big_m is None or np.abs(np.concatenate(values)).max() <= problem.big_m:
        return values
    from scipy.linalg import block_diag

    top, total = np.concatenate(upper), int(counts.sum())
    whole = np.block([[block_diag(*own), top], [np.zeros((len(rest), total)), rest]])
    box = np.full(total + len(union), problem.big_m)  # the mean of boxed coefficients lies in the box too
    x = least_squares(whole[:, :-1], whole[:, -1], box)
    return np.split(x[:total], np.cumsum([len(index) for index in columns])[:-1])
