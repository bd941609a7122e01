"""A file of any supported format as named columns, read a block of rows at a time."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import dropwhile, islice
from pathlib import Path

import numpy as np

from smtl_models.core.errors import InputError, unknown
from smtl_models.core.files import PathLike
from smtl_models.core.validate import Array
from smtl_models.data.tabular.delimited import open_delimited
from smtl_models.data.tabular.header import head_of, likely_header, named_row
from smtl_models.data.tabular.names import Names, clean
from smtl_models.data.tabular.numbers import looks_numeric
from smtl_models.data.tabular.parquet import open_parquet
from smtl_models.data.tabular.source import MAX_BYTES, Reading, Row, Source, check_limit, filled
from smtl_models.data.tabular.workbook import open_workbook

BLOCK_CELLS = 4000  # small enough to stay in the processor's cache
FEWEST_BLOCK_ROWS = 8
PLACEHOLDER = re.compile(r"|Unnamed: [\d.]+|\.\.\.\d+")  # what pandas and R call a column without a name
UNREAD_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook or an encrypted one; save it as .xlsx or CSV",
    b"BZh9": "compressed with bzip2; unpack it or use gzip",
    b"\xfd7zX": "compressed with xz; unpack it or use gzip",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it or use gzip",
}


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

    @cached_property
    def names(self) -> Names:
        return Names(self.columns)

    def column(self, name: object) -> str:
        """The file's spelling of a column's name."""
        if (found := self.names.find(name)) is not None:
            return found
        if all(map(looks_numeric, self.columns)):
            raise InputError(
                f"{self.path} has no column {str(name)!r}: row {self.header_row} holds only numbers. "
                "Add a row of column names, or point to it with --header-row (header_row=)."
            )
        hint = " If its cells are not split, give --delimiter (delimiter=)." if len(self.columns) == 1 else ""
        raise InputError(f"{self.path}: {unknown('column', name, self.columns)}{hint}")

    def place(self, row: int, column: int) -> str:
        return f"{self.path}, row {row}, column {self.columns[column]!r}"

    def blocks(self) -> Iterator[tuple[Array, Array]]:
        """The data as (row numbers, cells) arrays of shapes (n,) and (n, columns)."""
        width = len(self.columns)
        rows = dropwhile(lambda row: row[0] <= self.header_row, self.source.rows())
        while block := list(islice(rows, max(FEWEST_BLOCK_ROWS, BLOCK_CELLS // width))):
            cells = [row[1] if len(row[1]) == width else self._to_width(row) for row in block]
            yield np.array([row[0] for row in block]), np.array(cells, dtype=object)

    def _to_width(self, row: Row) -> list[object]:
        (number, cells), width = row, len(self.columns)
        if any(map(filled, cells[width:])):
            raise InputError(
                f"{self.path}, row {number} has {len(cells)} cells but the header, row {self.header_row}, has {width}. "
                "Quote any cell that holds the delimiter, or give --delimiter or --header-row."
            )
        return cells[:width] + [""] * (width - len(cells))


def open_table(file: PathLike, reading: Reading, wanted: Sequence[str] = ()) -> Table:
    """Open a local file, whatever its suffix. The ``wanted`` column names help to find the delimiter and header."""
    path = _local_path(file)
    source = _open_source(path, reading, wanted)
    head = head_of(dropwhile(lambda row: 0 < row[0] < (reading.header_row or 0), source.rows()))
    if not head or not head[0][1]:
        raise InputError(f"{path} is empty{f' from row {reading.header_row} on' if reading.header_row else ''}.")
    settled = reading.header_row is not None or head[0][0] == 0
    number, cells = head[0] if settled else named_row(head, wanted) or likely_header(head)
    below = [row for row in head if row[0] > number]
    names = list(map(clean, cells))
    if source.delimiter and _omits_row_names(names, below):
        names.insert(0, "")
    if source.delimiter is None:  # a sheet's row ends at its last filled cell
        names += [""] * (max(len(row[1]) for row in head) - len(names))
    unnamed = frozenset(j for j, name in enumerate(names) if PLACEHOLDER.fullmatch(name))
    columns = tuple(name or f"column {j + 1}" for j, name in enumerate(names))
    return Table(path, source, reading, number, columns, unnamed, below)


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
    return open_delimited(path, reading, wanted)
