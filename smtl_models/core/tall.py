"""Sums, products and factorisations over many rows, with an error that hardly grows with their number.

A plain sum adds its terms one after another. If the terms repeat, as they do in sorted data with few distinct values,
the rounding errors all have one sign, and the sum of n terms is off by up to n units in its last place.
"""

import math
from collections.abc import Iterator

import numpy as np

from smtl_models.core.linalg import triangle
from smtl_models.core.rounding import roundoff
from smtl_models.core.validate import Array

CHUNK_NUMBERS = 500_000  # that are worked on at a time, so that no copy of the data is made
LEAF_ROWS, LEAF_SHAPE = 64, 4  # one QR factorisation takes this many rows, or this many times its columns if more
EXACT_ROWS, EXACT_BITS = 4096, 20  # the products of so many pairs of 20-bit numbers sum exactly in 53 bits


def column_sums(A: Array, B: Array | None = None) -> Array:
    """The sum of each column of A (n, p), or of A * B, by pairwise summation. ``B`` is (n, p) or (n, 1).

    Each term takes part in about log2(n) additions, which bounds the error (Higham's bound for pairwise summation).
    """
    chunks = _chunks(len(A), max(LEAF_ROWS, CHUNK_NUMBERS // max(A.shape[1], 1)))
    return _pairwise(np.array([_pairwise(A[rows] if B is None else A[rows] * B[rows]) for rows in chunks]))


def cross_products(A: Array, B: Array) -> Array:
    """A'B for A (n, a) and B (n, m), with each entry right to a few units of |A_i| |B_j|.

    Each column is split into its leading bits and a remainder. The leading parts multiply and sum exactly in any
    order, and the remainders are a million times smaller, as are their errors. The working data needs it before
    there is any solution, so it does not look at the clock.
    """
    parts = []
    for rows in _chunks(len(A), EXACT_ROWS):
        high_A, high_B = _leading_bits(A[rows]), _leading_bits(B[rows])
        remainder = high_A.T @ (B[rows] - high_B) + (A[rows] - high_A).T @ B[rows]
        parts.append(high_A.T @ high_B + remainder)
    return _pairwise(np.array(parts))


def tall_triangle(*columns: Array) -> Array:
    """R of the QR factorisation of vectors (n,) and matrices (n, p) side by side. `triangle_roundoff` is its error.

    Short blocks of rows are factorised apart, and their triangles are stacked and factorised in turn (TSQR).
    """
    n, width = len(columns[0]), sum(1 if part.ndim == 1 else part.shape[1] for part in columns)
    if n <= (leaf := _leaf_rows(width)):
        return triangle(np.column_stack(columns))
    triangles = []
    for rows in _chunks(n, leaf * max(1, CHUNK_NUMBERS // (leaf * width))):
        triangles.append(_leaf_triangles(np.column_stack([part[rows] for part in columns])[None])[0])
    return tall_triangle(np.vstack(triangles))


def tall_triangles(stack: Array) -> Array:
    """`tall_triangle` of each matrix in a stack (N, n, width) that is small enough to copy."""
    while stack.shape[1] > _leaf_rows(stack.shape[2]):
        stack = _leaf_triangles(stack)
    return triangle(stack)


def _leaf_triangles(stack: Array) -> Array:
    """One level of the tree: in each matrix of the stack, every block of rows is replaced by its triangle."""
    N, n, width = stack.shape
    leaf = _leaf_rows(width)
    whole = n - n % leaf
    parts = [triangle(stack[:, :whole].reshape(-1, leaf, width)).reshape(N, -1, width)] if whole else []
    parts += [triangle(stack[:, whole:])] if whole < n else []
    return np.concatenate(parts, axis=1)


def triangle_roundoff(n: int, width: int) -> float:
    """`tall_triangle` is exact for columns that are off by this much of their length.

    Each level of the tree adds the error of one block's factorisation, and those of different levels are unrelated.
    """
    leaf = _leaf_rows(width)
    levels = 1 + math.ceil(math.log(max(n / leaf, 1.0), leaf / width))
    return roundoff(min(n, leaf)) * math.sqrt(levels)


def _leaf_rows(width: int) -> int:
    return max(LEAF_ROWS, LEAF_SHAPE * width)


def _chunks(n: int, size: int) -> Iterator[slice]:
    return (slice(begin, begin + size) for begin in range(0, n, size))


def _pairwise(terms: Array) -> Array:
    """The sum over the first axis: add the second half to the first until one is left."""
    while (count := len(terms)) > 1:
        folded = terms[: count // 2] + terms[count // 2 : count - count % 2]
        if count % 2:
            folded[-1] += terms[-1]
        terms = folded
    return terms[0]


def _leading_bits(A: Array) -> Array:
    """A rounded to a grid on which each column's entries are whole numbers up to 2^EXACT_BITS."""
    grid = np.ldexp(1.0, np.maximum(np.frexp(np.abs(A).max(axis=0))[1] - EXACT_BITS, -500))
    return np.rint(A / grid) * grid
