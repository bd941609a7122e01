"""The .lp format, in the dialect that Gurobi, SCIP and HiGHS all read."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from scipy import sparse

from smtl_models.exchange.matrix import Matrix
from smtl_models.exchange.names import CONSTANT, OBJECTIVE

TERMS_PER_LINE = 2  # with the longest names, lines stay within the 510 characters that some readers allow


def lp_lines(matrix: Matrix, columns: Sequence[str], rows: Sequence[str], comments: Iterable[str]) -> Iterator[str]:
    """Each row must be an equation or have one finite side."""
    yield from (f"\\ {comment}" for comment in comments)
    yield f"Minimize\n {OBJECTIVE}:"
    listed = np.flatnonzero((matrix.cost != 0) | (np.bincount(matrix.rows.indices, minlength=matrix.width) == 0))
    yield _linear(columns, listed.tolist(), matrix.cost[listed].tolist())
    if matrix.constant:  # Gurobi misreads a bare number, and folds this name into its offset
        yield f"  {matrix.constant:+} {CONSTANT}"
    if matrix.squares.nnz:
        half = sparse.triu(matrix.squares, format="csr").tocoo()
        doubled = half.data * np.where(half.row == half.col, 2, 4)
        yield from _bracket(columns, zip(half.row.tolist(), half.col.tolist(), doubled.tolist(), strict=True))
        yield "  ] / 2"
    yield "Subject To"
    A, quadratic = matrix.rows, matrix.products.by_row()
    for i, (low, high) in enumerate(zip(matrix.row_lower.tolist(), matrix.row_upper.tolist(), strict=True)):
        span = slice(A.indptr[i], A.indptr[i + 1])
        yield f" {rows[i]}:"
        yield _linear(columns, A.indices[span].tolist(), A.data[span].tolist())
        if i in quadratic:
            yield from _bracket(columns, quadratic[i])
            yield "  ]"
        yield f"  = {high + 0.0}" if low == high else f"  <= {high + 0.0}" if high < np.inf else f"  >= {low + 0.0}"
    yield "Bounds"
    for name, low, high in zip(columns, matrix.lower.tolist(), matrix.upper.tolist(), strict=True):
        yield f" {name} free" if (low, high) == (-np.inf, np.inf) else f" {low + 0.0} <= {name} <= {high + 0.0:+}"
    if matrix.constant:
        yield f" {CONSTANT} = 1"
    binary = matrix.integer & (matrix.lower == 0) & (matrix.upper == 1)
    for section, chosen in (("Binaries", binary), ("Generals", matrix.integer & ~binary)):
        if chosen.any():
            yield section
            yield from (f" {columns[j]}" for j in np.flatnonzero(chosen).tolist())
    if matrix.sos:
        yield "SOS"
        for number, members in enumerate(matrix.sos):
            yield f" set__{number}: S1 ::"
            yield from (f"  {columns[j]}:{weight}" for weight, j in enumerate(members, start=1))
    yield "End"


def _linear(columns: Sequence[str], index: list[int], values: list[float]) -> str:
    terms = [f"{value:+} {columns[j]}" for j, value in zip(index, values, strict=True)] or [f"+0 {columns[0]}"]
    return "\n".join("  " + " ".join(terms[at : at + TERMS_PER_LINE]) for at in range(0, len(terms), TERMS_PER_LINE))


def _bracket(columns: Sequence[str], terms: Iterable[tuple[int, int, float]]) -> Iterator[str]:
    """SCIP takes no + between the opening bracket and the first term."""
    for count, (left, right, value) in enumerate(terms):
        product = f"{columns[left]} ^2" if left == right else f"{columns[left]} * {columns[right]}"
        yield f"  {value:+} {product}" if count else f"  + [ {value} {product}"
