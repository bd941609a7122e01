"""A file of any supported format as named columns, read a block of rows at a time."""

import os
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import dropwhile, islice
from pathlib import Path
from typing import TypeAlias

import numpy as np

from smtl_models.core.errors import DataWarning, InputError, same_number, unknown
from smtl_models.core.files import PathLike
from smtl_models.core.validate import Array
from smtl_models.data.tabular.arff import is_arff, open_arff
from smtl_models.data.tabular.delimited import open_delimited
from smtl_models.data.tabular.header import head_of, likely_header, named_row
from smtl_models.data.tabular.names import Names, clean, fold
from smtl_models.data.tabular.numbers import looks_numeric
from smtl_models.data.tabular.parquet import open_parquet
from smtl_models.data.tabular.source import MAX_BYTES, MAX_COLUMNS, Reading, Row, Source, Unsaved, check_limit, filled
from smtl_models.data.tabular.text_file import open_text
from smtl_models.data.tabular.workbook import open_workbook

BLOCK_CELLS = 4000  # small enough to stay in the processor's cache
FEWEST_BLOCK_ROWS = 8
PLACEHOLDER = re.compile(r"|Unnamed: [\d.]+|\.\.\.\d+")  # what pandas and R call a column without a name
ROW_HEADINGS = {"id", "index", "row", "no", "nr", "#"}
UNREAD_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook or an encrypted one; save it as .xlsx or CSV",
    b"BZh9": "compressed with bzip2; unpack it or use gzip",
    b"\xfd7zX": "compressed with xz; unpack it or use gzip",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it or use gzip",
}

Recode: TypeAlias = Callable[[Iterator[Row]], Iterator[Row]]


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

    def place(self, row: int, column: int) -> str:
        return f"{self.path}, row {row}, column {self.columns[column]!r}"

    def blocks(self, last_used: int = MAX_COLUMNS) -> Iterator[tuple[Array, Array]]:
        """The data as (row numbers, cells) arrays of shapes (n,) and (n, columns).

        The caller reports empty cells up to the column ``last_used``; a line that ends early beyond it is warned of.
        """
        width = len(self.columns)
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


def open_table(file: PathLike, reading: Reading, wanted: Sequence[str] = (), recode: Recode = iter) -> Table:
    """Open a local file, whatever its suffix. The ``wanted`` column names help to find the delimiter and header.

    ``recode`` rewrites the rows before anything else looks at them.
    """
    path = _local_path(file)
    written = _open_source(path, reading, wanted)
    return as_table(path, replace(written, rows=lambda: recode(written.rows())), reading, wanted)


def as_table(path: Path, source: Source, reading: Reading, wanted: Sequence[str] = ()) -> Table:
    """Find the header among the rows. ``path`` names their origin in messages."""
    head = head_of(dropwhile(lambda row: 0 < row[0] < (reading.header_row or 0), source.rows()))
    if not head or not head[0][1]:
        raise InputError(f"{path} is empty{f' from row {reading.header_row} on' if reading.header_row else ''}.")
    settled = reading.header_row is not None or head[0][0] == 0
    number, cells = head[0] if settled else named_row(head, wanted) or likely_header(head)
    below = [row for row in head if row[0] > number]
    if not settled:
        _warn_of_data_above(path, [row for row in head if row[0] < number], number, cells)
    names = [cell if isinstance(cell, Unsaved) else clean(cell) for cell in cells]
    if source.delimiter and _omits_row_names(names, below):
        _warn_of_doubtful_row_numbers(path, names, below)
        names.insert(0, "")
    if source.delimiter is None:  # a sheet's row ends at its last filled cell
        names += [""] * (max(len(row[1]) for row in head) - len(names))
    unnamed = frozenset(j for j, name in enumerate(names) if PLACEHOLDER.fullmatch(name))
    columns = tuple(name or f"column {j + 1}" for j, name in enumerate(names))
    return Table(path, source, reading, number, columns, unnamed, below)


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


def _omits_row_names(names: list[str], rows: list[Row]) -> bool:
    """R's write.table starts each row with its name or rising number, and gives the header one cell less."""
    firsts = [clean(cells[0]) for _, cells in rows]
    counted = all(map(str.isdecimal, firsts)) and firsts == sorted(firsts, key=float)
    return (
        len(set(firsts)) == len(rows)
        and (counted or not any(map(looks_numeric, firsts)))
        and all(len(cells) == len(names) + 1 for _, cells in rows)
        and any(filled(cells[-1]) for _, cells in rows)
    )


def _local_path(file: PathLike) -> Path:
    if not isinstance(file, str | os.PathLike):
        raise InputError(f"Expected the path of a file, got {type(file).__name__}. For a DataFrame, see from_frame.")
    if re.match(r"[A-Za-z][A-Za-z0-9+]+:/", os.fspath(file)) and not os.path.exists(file):
        raise InputError(f"Cannot read {file}: only local files are read. Download it first.")
    return Path(os.path.expanduser(file))


def _open_source(path: Path, reading: Reading, wanted: Sequence[str]) -> Source:
    try:
        check_limit(path, "bytes", path.stat().st_size, MAX_BYTES)
        if not path.is_file():
            raise OSError("it is a folder" if path.is_dir() else "it is not an ordinary file")
        with path.open("rb") as file:
            magic = file.read(5)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error
    if magic[:4] in UNREAD_FORMATS:
        raise InputError(f"{path} is {UNREAD_FORMATS[magic[:4]]}.")
    if magic.startswith(b"PK\x03\x04"):
        return open_workbook(path, reading, wanted)
    if magic.startswith(b"PAR1") and magic[4:] < b"\x16" and magic[4:] != b"\t":  # PAR1 is also a gene's name
        return open_parquet(path)
    text = open_text(path, reading.encoding)
    return open_arff(text) if is_arff(text) else open_delimited(text, reading, wanted)
