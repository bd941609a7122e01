"""The free .mps format, with the quadratic and SOS sections that Gurobi and SCIP both read."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from smtl_models.exchange.matrix import Matrix
from smtl_models.exchange.names import CONSTANT, OBJECTIVE

INDENT = " " * 4
WIDTH = 12  # a name that ran to fixed-format columns exactly could make a reader guess that format


def mps_lines(matrix: Matrix, columns: Sequence[str], rows: Sequence[str], comments: Iterable[str]) -> Iterator[str]:
    """Each row must be an equation or have one finite side."""
    if matrix.constant and matrix.linear:
        # GLPK gives the objective's right side the other sign than other solvers do. It reads only linear models, so
        # the others are spared this variable, which counts towards the size limit of a free licence.
        matrix = matrix.with_columns(1, cost=matrix.constant).within(np.array([matrix.width]), 1.0, 1.0)
        matrix, columns = replace(matrix, constant=0.0), [*columns, CONSTANT]
    columns, rows = ([name.ljust(WIDTH) for name in names] for names in (columns, rows))
    yield from (f"* {comment}" for comment in comments)
    yield f"NAME smtl\nROWS\n N  {OBJECTIVE}"
    has_upper = np.isfinite(matrix.row_upper)
    senses = np.where(matrix.row_lower == matrix.row_upper, "E", np.where(has_upper, "L", "G"))
    yield from (f" {sense}  {name.rstrip()}" for sense, name in zip(senses, rows, strict=True))
    yield "COLUMNS"
    yield from _columns(matrix, columns, rows)
    yield "RHS"
    sides = np.where(has_upper, matrix.row_upper, matrix.row_lower).tolist()
    for name, side in ((OBJECTIVE, -matrix.constant), *zip(rows, sides, strict=True)):
        if side:
            yield f"{INDENT}right_side  {name}  {side}"
    yield "BOUNDS"
    for name, low, high in zip(columns, matrix.lower.tolist(), matrix.upper.tolist(), strict=True):
        if (low, high) == (-np.inf, np.inf):
            yield f" FR bounds_set  {name.rstrip()}"
            continue
        yield f" LO bounds_set  {name}  {low + 0.0}" if low > -np.inf else f" MI bounds_set  {name.rstrip()}"
        yield f" UP bounds_set  {name}  {high + 0.0}" if high < np.inf else f" PL bounds_set  {name.rstrip()}"
    if matrix.sos:
        yield "SOS"
        for number, members in enumerate(matrix.sos):
            yield f" S1 set__{number}"
            yield from (f"{INDENT}{columns[j]}  {weight}" for weight, j in enumerate(members, start=1))
    if matrix.squares.nnz:
        yield "QUADOBJ"
        half = sparse.triu(matrix.squares, format="csr").tocoo()
        for left, right, value in zip(half.row.tolist(), half.col.tolist(), (2 * half.data).tolist(), strict=True):
            yield f"{INDENT}{columns[left]}  {columns[right]}  {value}"
    for i, terms in matrix.products.by_row().items():
        yield f"QCMATRIX   {rows[i].rstrip()}"
        for left, right, value in terms:
            for one, other in dict.fromkeys([(left, right), (right, left)]):
                yield f"{INDENT}{columns[one]}  {columns[other]}  {value if left == right else value / 2}"
    yield "ENDATA"


def _columns(matrix: Matrix, columns: Sequence[str], rows: Sequence[str]) -> Iterator[str]:
    A, within_marker = matrix.rows.tocsc(), False
    for j, (name, cost, whole) in enumerate(zip(columns, matrix.cost.tolist(), matrix.integer, strict=True)):
        if whole != within_marker:
            yield _marker(within_marker := whole)
        span = slice(A.indptr[j], A.indptr[j + 1])
        entries = [(rows[i], value) for i, value in zip(A.indices[span].tolist(), A.data[span].tolist(), strict=True)]
        if cost or not entries:
            entries.insert(0, (OBJECTIVE, cost))
        yield "\n".join([f"{INDENT}{name}  {row}  {value}" for row, value in entries])
    if within_marker:
        yield _marker(False)


def _marker(opening: bool) -> str:
    return f"{INDENT}MARKER    'MARKER'                 '{'INTORG' if opening else 'INTEND'}'"
