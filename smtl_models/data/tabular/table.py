"""A file of any supported format as named columns, read a block of rows at a time."""

import re
import warnings
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import dropwhile, islice
from pathlib import Path
from typing import Any

import numpy as np

from smtl_models.core.errors import DataWarning, InputError, same_number, unknown
from smtl_models.core.tables.missing import Codes, NaValues
from smtl_models.core.tables.wildcards import ColumnLookup
from smtl_models.core.validate import Array
from smtl_models.data.tabular.header import head_of, likely_header, named_row
from smtl_models.data.tabular.names import Names, clean, fold
from smtl_models.data.tabular.numbers import is_missing, looks_numeric
from smtl_models.data.tabular.source import MAX_COLUMNS, Reading, Row, Source, Unsaved, filled

BLOCK_CELLS = 4000  # small enough to stay in the processor's cache
FEWEST_BLOCK_ROWS = 8
FEWEST_SHUFFLED_ROWS = 8  # fewer whole numbers may differ by chance
PLACEHOLDER = re.compile(r"|Unnamed: [\d.]+|\.\.\.\d+")  # what pandas and R call a column without a name
ROW_HEADINGS = {"id", "index", "row", "no", "nr", "#"}


@dataclass(frozen=True, eq=False)
class Table:
    """``columns`` may repeat. Those without a name in the file are called 'column 1' and so on, by position."""

    path: Path
    source: Source
    reading: Reading
    header_row: int
    columns: tuple[str, ...]
    unnamed: frozenset[int]
    head: list[Row]  # the first rows of data
    _short_rows: set[int] = field(default_factory=set)  # the one that has been warned of

    @cached_property
    def names(self) -> Names:
        return Names(self.columns)

    def column(self, name: object) -> str:
        """The file's spelling of a column's name."""
        if (found := self.names.find(name)) is not None:
            return found
        if self.header_row and all(map(looks_numeric, self.columns)) and not same_number(name, self.columns):
            raise InputError(
                f"{self.path} has no column {str(name)!r}: row {self.header_row} holds only numbers. If those are "
                "not the columns' names, add a row of names, or point to it with --header-row (header_row=)."
            )
        hint = " If its cells are not split, give --delimiter (delimiter=)." if len(self.columns) == 1 else ""
        raise InputError(f"{self.path}: {unknown('column', name, self.columns)}{hint}")

    @cached_property
    def first_column(self) -> int:
        """Where row names would be: where the format keeps them, or else in the first column that is not empty."""
        if self.source.row_names is not None:
            return self.source.row_names
        for j in range(len(self.columns)):
            if j not in self.unnamed or any(map(filled, self.sample(j))):
                return j
        return 0

    @cached_property
    def codes(self) -> dict[str, Codes]:
        """What the user has declared as missing, by column."""
        return NaValues.of(self.reading.na_values).by_column(ColumnLookup(self.columns, self.names.find, fold))

    def origin(self, column: int) -> tuple["Table", int]:
        """The table of the file that a column is in, and its position there."""
        return self, column

    def sample(self, column: int) -> list[Any]:
        """A column's cells in the first rows."""
        return [cells[column] for _, cells in self.head if column < len(cells)]

    def place(self, row: int, column: int | None = None) -> str:
        """A row or a cell, as the user finds it in the file."""
        if column is None:
            return f"{self.path}, {'column' if self.source.file_rows else 'row'} {row}"
        if self.source.file_rows:
            return f"{self.path}, row {self.source.file_rows[column]} ({self.columns[column]!r}), column {row}"
        return f"{self.path}, row {row}, column {self.columns[column]!r}"

    def with_empty_rows(self, rows: Array) -> Array:
        """The numbers of all rows that `blocks` gave, and of those that it skipped because all their cells are empty.

        A blank line of text is no row, unless the table has just one column.
        """
        if not self.header_row or not len(rows):
            return rows
        between = np.arange(self.header_row + 1, rows[-1] + 1)
        if self.source.empty_rows is None:
            return between
        empty = np.array([row for row in self.source.empty_rows if row > self.header_row], dtype=int)
        return np.union1d(between if len(self.columns) == 1 else rows, empty)

    def blocks(self, used: Collection[int] | None = None) -> Iterator[tuple[Array, Array]]:
        """The data as (row numbers, cells) arrays of shapes (n,) and (n, columns).

        The caller reports empty cells in the ``used`` columns; a line that ends early beyond them is warned of.
        """
        width, last_used = len(self.columns), MAX_COLUMNS if used is None else max(used, default=-1)
        rows = dropwhile(lambda row: row[0] <= self.header_row, self.source.rows())
        while block := list(islice(rows, max(FEWEST_BLOCK_ROWS, BLOCK_CELLS // width))):
            cells = [row[1] if len(row[1]) == width else self._to_width(row, last_used) for row in block]
            yield np.array([row[0] for row in block]), np.array(cells, dtype=object)

    def _to_width(self, row: Row, last_used: int) -> list[object]:
        (number, cells), width = row, len(self.columns)
        if any(map(filled, cells[width:])):
            raise InputError(
                f"{self.path}, row {number} has {len(cells)} cells but the header, row {self.header_row}, has {width}. "
                "Quote any cell that holds the delimiter, or give --delimiter or --header-row."
            )
        if self.source.delimiter and not self.unnamed.issuperset(range(len(cells), width)):
            return self._completed(number, cells, noticed=last_used >= len(cells))
        return cells[:width] + [""] * (width - len(cells))

    def _completed(self, number: int, cells: list[object], noticed: bool) -> list[object]:
        """A short line lacks its last cells, unless one was lost further left and the others have moved.

        Text that moves into a column of numbers is noticed there, but numbers are not. Between spaces, an empty cell
        always moves the others.
        """
        width, spaced = len(self.columns), self.source.delimiter == " "
        fault = f"{self.path}, row {number} has {len(cells)} cells but the header, row {self.header_row}, has {width}."
        if spaced and self._ends_in_numbers:
            if self.reading.drop_missing:
                return [""] * width
            raise InputError(
                f"{fault} Spaces do not show which cell is missing. Write NA there, "
                "or drop such rows with --drop-missing (drop_missing=True)."
            )
        if (spaced or self._ends_in_numbers) and not self._short_rows and not noticed:
            self._short_rows.add(number)
            warnings.warn(
                f"{fault} The last cells of such rows are taken to be the missing ones.", DataWarning, stacklevel=2
            )
        return cells + [""] * (width - len(cells))

    @cached_property
    def _ends_in_numbers(self) -> bool:
        last = max(set(range(len(self.columns))) - self.unnamed)
        cells = [cells[last] for _, cells in self.head if len(cells) > last and filled(cells[last])]
        return 2 * sum(map(looks_numeric, cells)) > len(cells)


def as_table(path: Path, source: Source, reading: Reading, wanted: Sequence[str] = ()) -> Table:
    """Find the header among the rows. ``path`` names their origin in messages."""
    head = head_of(dropwhile(lambda row: 0 < row[0] < (reading.header_row or 0), source.rows()))
    if not head or not head[0][1]:
        raise InputError(f"{path} is empty{f' from row {reading.header_row} on' if reading.header_row else ''}.")
    settled = reading.header_row is not None or head[0][0] == 0
    number, cells = head[0] if settled else _header(head, wanted, bool(source.delimiter))
    below = [row for row in head if row[0] > number]
    if not settled:
        _warn_of_data_above(path, [row for row in head if row[0] < number], number, cells)
    names = [cell if isinstance(cell, Unsaved) else clean(cell) for cell in cells]
    if source.delimiter and number and _omits_row_names(names, below, shuffled=source.delimiter != ","):
        _warn_of_doubtful_row_numbers(path, names, below)
        names.insert(0, "")
    if source.delimiter is None:  # a sheet's row ends at its last filled cell
        names += [""] * (max(len(row[1]) for row in head) - len(names))
    unnamed = frozenset(j for j, name in enumerate(names) if PLACEHOLDER.fullmatch(name)) | source.index
    columns = tuple(name or f"column {j + 1}" for j, name in enumerate(names))
    return Table(path, source, reading, number, columns, unnamed, below)


def _header(head: list[Row], wanted: Sequence[str], delimited: bool) -> Row:
    """One name over rows of a name and a number is how R's write.table heads one column, and then it is no title."""
    if named := named_row(head, wanted):
        return named
    for at, (_, cells) in enumerate(head[:-1] if delimited else ()):
        below = head[at + 1 :]
        if len(cells) == 1 and _omits_row_names(cells, below, shuffled=True):
            value = below[0][1][1]
            if looks_numeric(value) or is_missing(value):
                return head[at]
    return likely_header(head)


def _warn_of_data_above(path: Path, above: list[Row], header_row: int, header: list[object]) -> None:
    """What stands above the header is skipped as a title. A full row that is mostly numbers hardly is one."""
    width = sum(map(filled, header))
    for number, cells in above:
        if sum(map(filled, cells)) >= width and 2 * sum(map(looks_numeric, cells)) > width:
            warnings.warn(
                f"{path}, row {number} looks like data, but is skipped: it stands above the header, row {header_row}. "
                "Move it down, or name the header with --header-row (header_row=).",
                DataWarning,
                stacklevel=3,
            )
            return


def _warn_of_doubtful_row_numbers(path: Path, names: list[str], rows: list[Row]) -> None:
    """The header may as well lack its last name, unless the first cells count the rows and no heading claims them."""
    firsts = [clean(cells[0]) for _, cells in rows]
    counting = any(firsts == [str(i + start) for i in range(len(rows))] for start in (0, 1))
    if firsts[0].isdecimal() and (not counting or fold(names[0]) in ROW_HEADINGS):
        warnings.warn(
            f"{path}: the rows have one cell more than the header. The first is taken as a row number, as R writes it, "
            f"and the second as {names[0]!r}. If that is wrong, add the missing name to the header.",
            DataWarning,
            stacklevel=3,
        )


def _omits_row_names(names: list[str], rows: list[Row], shuffled: bool) -> bool:
    """R's write.table starts each row with its name or number, and gives the header one cell less.

    The numbers rise, unless they may be ``shuffled``: between commas, they may as well be the start of 7,25.
    """
    firsts = [clean(cells[0]) for _, cells in rows]
    any_order = shuffled and len(rows) >= FEWEST_SHUFFLED_ROWS
    counted = all(map(str.isdecimal, firsts)) and (any_order or firsts == sorted(firsts, key=float))
    return (
        len(set(firsts)) == len(rows)
        and (counted or not any(map(looks_numeric, firsts)))
        and all(len(cells) == len(names) + 1 for _, cells in rows)
        and any(filled(cells[-1]) for _, cells in rows)
    )
