"""A convex quadratic objective as a sum of squares, for solvers whose objective must be linear."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.linalg import lapack, solve_triangular
from scipy.sparse.csgraph import connected_components

from smtl_models.core.errors import SolverError
from smtl_models.core.validate import Array
from smtl_models.exchange.matrix import Matrix, Products, tidy

PIVOT = 1e-13  # of a unit diagonal: what is left of a matrix below this is rounding error
INDEFINITE = 1e-9
SMALLEST_TANGENT = 1e-3  # tangents nearer to zero are almost the bound t >= 0, and have misled HiGHS
NEAR = 10.0  # a lone square is completed if it is least within this of zero; further out, its terms would cancel
FIRST_TANGENTS = (8.0, 4.0, 2.0, 1.0, 0.5, 0.25)  # the scaled objective is near 100, so no w is far above 10


@dataclass(frozen=True, eq=False)
class Squares:
    """``matrix`` has the variables (x, w, t), the rows w = R x + b, and sum(t) in place of the quadratic terms.

    It lacks t >= w^2, which `exactly` or `tangents` supply.
    """

    matrix: Matrix
    R: sparse.csr_array
    b: Array

    def lift(self, x: Array) -> Array:
        w = self.R @ x + self.b
        return np.concatenate([x, w, w**2])

    def exactly(self) -> Matrix:
        """The model with the rows w^2 - t <= 0."""
        count, first = len(self.b), self.R.shape[1]
        index, start = np.arange(count), len(self.matrix.row_lower)
        rows = sparse.csr_array((-np.ones(count), (index, first + count + index)), shape=(count, self.matrix.width))
        new = (start + index, first + index, first + index, np.ones(count))
        products = Products(*(np.concatenate(pair) for pair in zip(self.matrix.products, new, strict=True)))
        return replace(self.matrix.with_rows(rows, -np.inf, 0.0), products=products)

    def tangents(self, at: Array) -> tuple[sparse.csr_array, Array]:
        """Rows and lower sides of t_i >= 2 a w_i - a^2, for each a = at[i] that is not near zero."""
        index, first = np.flatnonzero(np.abs(at) >= SMALLEST_TANGENT), self.R.shape[1]
        a, row = at[index], np.tile(np.arange(len(index)), 2)
        entries = np.append(-2 * a, np.ones(len(a))), (row, np.append(first + index, first + len(at) + index))
        return sparse.csr_array(entries, shape=(len(a), self.matrix.width)), -(a**2)

    def outline(self) -> Matrix:
        """The model with a first few tangents on each side of zero."""
        matrix = self.matrix
        for point in FIRST_TANGENTS:
            for side in (point, -point):
                matrix = matrix.with_rows(*self.tangents(np.full(len(self.b), side)))
        return matrix


def as_squares(matrix: Matrix) -> Squares:
    """Complete the square in each coupled block, so that w is a residual and small near the optimum."""
    blocks = factors(matrix.squares)
    if blocks is None:
        raise SolverError("The model's objective is not convex.")
    cost, shifts = matrix.cost.copy(), [np.zeros(0)]
    for columns, R in blocks:
        if sparse.issparse(R):
            b = cost[columns] / (2 * R.diagonal())
            b[np.abs(b) > NEAR * R.diagonal()] = 0.0
            cost[columns[b != 0]] = 0.0
        else:
            b = solve_triangular(R[:, : len(R)], cost[columns[: len(R)]] / 2, trans="T")
            rest = cost[columns] - 2 * R.T @ b
            cost[columns] = np.where(np.abs(rest) > PIVOT * np.abs(cost[columns]).max(), rest, 0.0)
        shifts.append(b)
    R, b = stacked(blocks, matrix.width), np.concatenate(shifts)
    linear = replace(matrix, constant=matrix.constant - float(b @ b), cost=cost, squares=tidy(matrix.squares * 0))
    lifted = linear.with_columns(len(b)).with_rows(sparse.hstack([-R, sparse.eye_array(len(b))]), b, b)
    return Squares(lifted.with_columns(len(b), lower=0.0, cost=1.0), R, b)


def without_residuals(matrix: Matrix) -> Matrix:
    """The same model in Gram form: a squared variable that one equation defines is replaced by that, in the objective.

    The equations stay, so the two objectives agree at every feasible point.
    """
    equations = np.setdiff1d(np.flatnonzero(matrix.row_lower == matrix.row_upper), matrix.products.row)
    A, candidate = matrix.rows[equations].tocoo(), (matrix.squares.diagonal() > 0) & ~matrix.integer
    candidate &= np.bincount(A.col, minlength=matrix.width) == 1
    candidate[matrix.ours] = False
    entries = np.flatnonzero(candidate[A.col])
    entries = entries[np.unique(A.row[entries], return_index=True)[1]]
    if not entries.size:
        return matrix
    pick = sparse.csr_array((1 / A.data[entries], (A.col[entries], A.row[entries])), shape=A.shape[::-1])
    kept = sparse.diags_array((np.diff(pick.indptr) == 0).astype(float))
    T, t = tidy(kept - pick @ A @ kept), pick @ matrix.row_upper[equations]  # x = T x + t wherever they hold
    squares = T.T @ matrix.squares @ T
    cost = T.T @ (matrix.cost + 2 * (matrix.squares @ t))
    return replace(matrix, constant=matrix.value(t), cost=cost, squares=tidy((squares + squares.T) / 2))


def factors(Q: sparse.csr_array) -> list[tuple[Array, Array]] | None:
    """(columns, R) with Q the sum of the R'R, or None if Q is not positive semidefinite.

    The first R is sparse and diagonal, for the variables that stand alone. The others are dense and upper triangular.
    """
    diagonal, coupled = Q.diagonal(), np.diff(Q.indptr) > (Q.diagonal() != 0)
    if (diagonal < 0).any() or (diagonal[coupled] == 0).any():
        return None
    alone = np.flatnonzero(~coupled & (diagonal > 0))
    blocks = [(alone, sparse.diags_array(np.sqrt(diagonal[alone])))]
    label = np.where(coupled, connected_components(Q, directed=False)[1], -1)
    order = np.argsort(label, kind="stable")[(~coupled).sum() :]
    for columns in np.split(order, np.flatnonzero(np.diff(label[order])) + 1) if len(order) else ():
        root = np.sqrt(diagonal[columns])
        unit = Q[columns][:, columns].toarray() / np.outer(root, root)
        triangle, pivots, rank, _ = lapack.dpstrf(unit, tol=PIVOT)
        R, pivots = np.triu(triangle)[:rank], pivots - 1
        if np.abs(unit[np.ix_(pivots, pivots)] - R.T @ R).max() > INDEFINITE:
            return None
        blocks.append((columns[pivots], R * root[pivots]))
    return blocks


def stacked(blocks: list[tuple[Array, Array]], width: int) -> sparse.csr_array:
    """One R over all columns."""
    whole = sparse.block_diag([sparse.coo_array(R) for _, R in blocks], format="csr")
    columns = np.concatenate([index for index, _ in blocks])
    placed = sparse.csr_array((whole.data, columns[whole.indices], whole.indptr), shape=(whole.shape[0], width))
    return tidy(placed)
