"""Tables with a row for each variable and a column for each observation."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import dropwhile, islice, takewhile
from pathlib import Path
from typing import Any

import numpy as np

from smtl_models.core.errors import DataWarning, InputError, listing
from smtl_models.core.tables.labels import label_key
from smtl_models.core.validate import MAX_CELLS, Array
from smtl_models.data.tabular.header import HEAD_ROWS, head_of, names_among, wide_rows
from smtl_models.data.tabular.names import clean, fold
from smtl_models.data.tabular.numbers import is_missing, looks_numeric
from smtl_models.data.tabular.source import MAX_COLUMNS, Reading, Row, Source, check_limit, filled
from smtl_models.data.tabular.table import Table, as_table

ADVICE = "If the features are in rows and the observations in columns, give --transpose (transpose=True)."
GEO_START, GEO_END = "!series_matrix_table_begin", "!series_matrix_table_end"
CORNERS = {"id", "id_ref", "gene", "probe", "feature", "variable", "name", "sample", "wavelength", "wavenumber"}


def transposed(path: Path, source: Source, reading: Reading, wanted: Sequence[str]) -> Table:
    """The table with the file's first column as its header. Its rows are numbered by the file's columns."""
    written = _as_written(path, source, reading)
    numbers, blocks = [np.array([written.header_row])], [np.array([written.columns], dtype=object)]
    blocks[0][0, sorted(written.unnamed)] = ""
    for rows, block in written.blocks():
        numbers.append(rows)
        blocks.append(block)
        check_limit(path, "values", len(blocks) * block.size, MAX_CELLS)
    cells = np.concatenate(blocks).T
    check_limit(path, "rows of features", cells.shape[1], MAX_COLUMNS)
    at = _names_column(written, wanted)
    unused = {at, *source.index, *([written.first_column] if _counts_rows(written) else [])}
    others = [j for j in range(len(cells)) if j not in unused and any(map(filled, cells[j]))]
    if notes := _annotations(cells, others):
        others = [j for j in others if j not in notes]
        warnings.warn(
            f"{path}: the column {listing(written.columns[j] for j in notes)} holds words and no number, "
            "so it is no observation and is left out.",
            DataWarning,
            stacklevel=2,
        )
    if not others:
        raise InputError(f"{path} has no column of values beside the names, so it cannot be transposed.")

    def turned() -> Iterator[Row]:
        yield 0, [cell if isinstance(cell, str) else label_key(cell) for cell in cells[at]]
        yield from ((j + 1, cells[j].tolist()) for j in others)

    has_names = _names_observations(path, cells[at, 0], cells[others, 0].tolist(), wanted)
    result = Source(
        turned,
        len(others),
        source.delimiter,
        source.decimal,
        row_names=0,
        index=frozenset({0} if has_names else ()),
        file_rows=np.concatenate(numbers).tolist(),
    )
    return as_table(path, result, reading)


@contextmanager
def advice_to_transpose(table: Table, is_likely: Callable[[], bool]) -> Iterator[None]:
    """A transposed file fails in many ways, and the advice that comes with each of them would mislead."""
    try:
        yield
    except InputError as error:
        if table.reading.transpose or ADVICE in str(error) or not is_likely():
            raise
        raise InputError(f"{table.path} may be transposed. {ADVICE} As it stands: {error}") from error


def looks_transposed(table: Table, names: Sequence[Any]) -> bool:
    """Whether one of these variables' names heads a row of numbers, in a first column that is mostly text."""
    if table.source.file_rows:
        return False
    at, firsts, words = _names_column(table, names), [], 0
    with suppress(InputError):  # the rows before a fault still count
        for _, cells in islice(table.source.rows(), MAX_COLUMNS):
            first = cells[at] if at < len(cells) else ""
            words += 1 if not looks_numeric(first) else -1
            if 2 * sum(map(looks_numeric, cells[:HEAD_ROWS])) >= len(cells[:HEAD_ROWS]):
                firsts += [first, *(cells[1:2] if looks_numeric(first) else ())]  # after a row's number
    in_rows, in_header, beside_names = (
        names_among(cells, map(str, names)) for cells in (firsts, table.columns, table.columns[at + 1 :])
    )
    return in_rows > (beside_names if words > 0 and at == 0 else in_header)


def _as_written(path: Path, source: Source, reading: Reading) -> Table:
    """The header is the first full row: rows of text below it are variables, such as a site or a sex."""

    def is_mark(row: Row, mark: str) -> bool:
        return str(row[1][0]).strip() == mark

    def between_marks() -> Iterator[Row]:
        below = islice(dropwhile(lambda row: not is_mark(row, GEO_START), source.rows()), 1, None)
        return takewhile(lambda row: not is_mark(row, GEO_END), below)

    notes = takewhile(lambda row: row[1] and str(row[1][0]).startswith("!"), source.rows())
    inner = replace(source, rows=between_marks) if any(is_mark(row, GEO_START) for row in notes) else source
    head = head_of(inner.rows())
    if reading.header_row is None and head and head[0][0]:
        reading = replace(reading, header_row=(wide_rows(head, share=0.5) or head)[0][0])
    return as_table(path, inner, reading)


def _names_column(table: Table, wanted: Sequence[Any]) -> int:
    """The column with the variables' names: the first that does more than count the rows, or one with a wanted name."""
    at = table.first_column
    if _counts_rows(table):
        following = 0 if at in table.source.index else at + 1
        at = at if any(map(looks_numeric, table.sample(following))) or following >= len(table.columns) else following
    for j in (at, *range(len(table.columns))):
        if names_among(table.sample(j), map(str, wanted)) and not all(map(looks_numeric, table.sample(j))):
            return j
    return at


def _counts_rows(table: Table) -> bool:
    cells = [label_key(clean(cell)) for cell in table.sample(table.first_column)]
    counts = (list(map(str, range(start, start + len(cells)))) for start in (0, 1))
    return table.first_column in table.unnamed and bool(cells) and cells in counts


def _annotations(cells: Array, columns: list[int]) -> list[int]:
    """The columns that describe the variables, as a gene's symbol does: they have words where others have numbers."""
    wordy = [j for j in columns if not any(map(looks_numeric, cells[j, 1:]))]
    if not wordy:
        return []
    measured = [any(map(looks_numeric, row)) for row in cells[columns, 1:].T]
    return [j for j in wordy if 2 * sum(not is_missing(cell) for cell in cells[j, 1:][measured]) > sum(measured)]


def _names_observations(path: Path, corner: Any, cells: list[Any], wanted: Sequence[str]) -> bool:
    """Whether the first row holds the observations' names, and not the values of a variable."""
    if not filled(corner) or fold(corner) in CORNERS or not any(map(looks_numeric, cells)):
        return not filled(corner) or len(set(cells)) == len(cells) or fold(corner) in CORNERS
    if names_among([corner], wanted) or len(set(cells)) < len(cells) or not all(str(c).isdecimal() for c in cells):
        return False
    warnings.warn(
        f"{path}: the first row, {str(corner)!r}, is taken as the observations' names ({listing(cells[:2])}, ...). "
        "If it is a feature, put a row of names above it.",
        DataWarning,
        stacklevel=2,
    )
    return True
