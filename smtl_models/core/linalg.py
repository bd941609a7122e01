"""Factorisations and products that keep the time limit. Each takes a matrix, or a stack of them."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from smtl_models.core.clock import QUICK, in_time
from smtl_models.core.validate import Array

LARGEST_DENSE = 1500  # unknowns; a larger sparse system is solved by conjugate gradients
MAX_GRADIENT_STEPS = 2000


def triangle(A: Array) -> Array:
    """R of the QR factorisation."""
    return _by_pieces(partial(np.linalg.qr, mode="r"), 4 * _cube(A), A)


def svd(A: Array) -> tuple[Array, Array, Array]:
    """U, the singular values and V', in their thin form."""
    return _by_pieces(partial(np.linalg.svd, full_matrices=False), 20 * _cube(A), A)


def eigenvalues(A: Array) -> Array:
    """Of a symmetric matrix, ascending."""
    return _by_pieces(np.linalg.eigvalsh, 4 * _cube(A), A)


def cholesky(A: Array) -> Array:
    return _by_pieces(np.linalg.cholesky, _cube(A), A)


def inverse(A: Array) -> Array:
    return _by_pieces(np.linalg.inv, 2 * _cube(A), A)


def solve(A: Array, B: Array) -> Array:
    return _by_pieces(np.linalg.solve, 2 * _cube(A), A, B)


def product(A: Array, B: Array) -> Array:
    if A.size * B.size < QUICK:
        return A @ B
    return _by_pieces(np.matmul, A.shape[-2] * B.shape[-2] * B.shape[-1], A, B)


def solve_assembled(blocks: Array, places: Array, diagonal: Array, sides: Array) -> Array:
    """Solve H x = ``sides`` (u, c), where the positive definite H is ``diagonal`` (u,) plus each of the ``blocks``
    (K, w, w) on the rows and columns that ``places`` (K, w) gives it.
    """
    size = len(diagonal)
    entries = (places[:, :, None] * size + places[:, None, :]).ravel()
    if size <= LARGEST_DENSE:
        H = np.bincount(entries, blocks.ravel(), size * size)
        H[:: size + 1] += diagonal
        return solve(H.reshape(size, size), sides)
    from scipy import sparse
    from scipy.sparse.linalg import cg

    S = sparse.csr_array((blocks.ravel(), np.divmod(entries, size)), shape=(size, size)) + sparse.diags_array(diagonal)
    step = partial(cg, S, rtol=1e-15, maxiter=MAX_GRADIENT_STEPS, M=sparse.diags_array(1 / S.diagonal()))
    return np.column_stack([in_time(300 * S.nnz, step, side)[0] for side in sides.T])


def _cube(A: Array) -> int:
    return A.shape[-2] * A.shape[-1] * min(A.shape[-2:])


def _by_pieces(function: Callable[..., Any], work: float, A: Array, *more: Array) -> Any:
    """Apply the function to a long stack a piece at a time. ``work`` is for one matrix."""
    if work * A.size < QUICK:  # the usual case, decided as quickly as can be
        return function(A, *more)
    count = A.size // max(A.shape[-2] * A.shape[-1], 1)
    if count * work < QUICK or A.ndim == 2 or any(len(B) != len(A) for B in more):
        return in_time(count * work, function, A, *more)
    step = max(1, int(QUICK * len(A) / (count * work)))
    pieces = [
        in_time(QUICK, function, *(stack[begin : begin + step] for stack in (A, *more)))
        for begin in range(0, len(A), step)
    ]
    if isinstance(pieces[0], tuple):
        return tuple(map(np.concatenate, zip(*pieces, strict=True)))
    return np.concatenate(pieces)
