"""Splitting delimited lines into rows, so that neither a `#` nor a stray quotation mark makes a row disappear."""

import csv
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from pathlib import Path

from smtl_models.core.errors import DataWarning, InputError
from smtl_models.core.tables.missing import SPREADSHEET_ERROR
from smtl_models.data.tabular.header import names_among
from smtl_models.data.tabular.numbers import is_missing, looks_numeric
from smtl_models.data.tabular.source import MAX_COLUMNS, Row, check_limit, filled

CELLS_SAMPLED = 200  # of each row


@dataclass(frozen=True)
class Shape:
    """What a row of data looks like: its number of cells, and which of the first ones hold numbers."""

    width: int
    numeric: frozenset[int]

    @classmethod
    def of(cls, rows: Iterable[list[str]]) -> "Shape":
        marked = [(len(row), [j for j, cell in enumerate(row[:CELLS_SAMPLED]) if looks_numeric(cell)]) for row in rows]
        widths = Counter(width for width, numeric in reversed(marked) if numeric)
        width, count = widths.most_common(1)[0] if widths else (0, 0)
        votes = Counter(j for size, numeric in marked if size == width for j in numeric)
        return cls(width, frozenset(j for j, times in votes.items() if 2 * times > count))

    def fits(self, cells: list[str], start: int = 0) -> bool:
        """Whether the cells have this shape, from the one at ``start`` on. Some numbers may be missing."""
        if len(cells) != self.width:
            return False
        present = [cells[j] for j in self.numeric if j >= start and not is_missing(cells[j])]
        return bool(present) and all(map(looks_numeric, present))

    def share(self, cells: list[str]) -> Fraction:
        """The share of a row's numbers that these cells have in place."""
        if len(cells) != self.width or not self.numeric:
            return Fraction(0)
        return Fraction(sum(looks_numeric(cells[j]) for j in self.numeric), len(self.numeric))


@dataclass(frozen=True)
class Splitter:
    """Reads RFC 4180, except where that would merge or drop lines that have the shape of the ``sample``'s rows.

    A ``trial`` serves to judge a delimiter: it is lenient with quotes, and warns of nothing.
    """

    path: Path
    delimiter: str
    sample: list[str]
    wanted: Sequence[str] = ()
    trial: bool = False
    empty_rows: set[int] = field(default_factory=set)  # such as ,,, but neither a blank line nor a comment
    _warned: set[str] = field(default_factory=set)

    def rows(self, lines: Iterable[str]) -> Iterator[Row]:
        """The rows that are not blank, numbered as a spreadsheet would."""
        taken: list[str] = []  # the lines of the record being read
        number = 0
        space_after_quote = re.compile(f'" +(?={re.escape(self.delimiter)}|[\r\n]|$)')

        def feed() -> Iterator[str]:
            for line in lines:
                if len(line) > MAX_COLUMNS:
                    check_limit(self.path, "columns", line.count(self.delimiter), MAX_COLUMNS)
                if self.delimiter == " ":
                    line = line.strip() + "\n"
                elif '" ' in line:
                    line = space_after_quote.sub('"', line)
                if line.startswith("#") and not taken:
                    line = self._without_comment(line, number + 1)
                taken.append(line)
                yield line

        reader = csv.reader(feed(), delimiter=self.delimiter, skipinitialspace=True, strict=not self.trial)
        while True:
            taken.clear()
            try:
                records = [next(reader)]
            except StopIteration:
                return
            except csv.Error as error:
                if not (records := self._despite_quotes(taken, number + 1)):
                    raise InputError(
                        f"{self.path}, row {number + 1}: a quotation mark is unmatched, "
                        f"or a cell is too long ({error})."
                    ) from error
            else:
                if '"' in taken[0] and (len(taken) > 1 or len(records[0]) < self._shape.width):
                    records = self._despite_quotes(taken, number + 1) or self._as_quoted(taken, number + 1, records)
            for cells in records:
                number += 1
                if cells and (cells[0].strip() or any(map(filled, cells))):
                    yield number, cells
                elif len(cells) > 1 or (cells and '"' in taken[0]):
                    self.empty_rows.add(number)

    @cached_property
    def _shape(self) -> Shape:
        """Lines without quotation marks settle how to read the others: two ditto marks look like a quoted delimiter."""
        widths = Counter(len(self._split(line)) for line in reversed(self.sample) if '"' not in line)
        usual = max(widths, key=widths.__getitem__, default=0)

        def cells(line: str) -> list[str]:
            return min(self._readings(line), key=lambda reading: len(reading) != usual)

        shape = Shape.of(cells(line) for line in self.sample if not line.lstrip().startswith("#"))
        return shape if shape.width else Shape.of(map(cells, self.sample))

    def _without_comment(self, line: str, number: int) -> str:
        """A line that starts with #: as it is if it is a row, and empty if it is a comment."""
        if SPREADSHEET_ERROR.fullmatch(line) and self._shape.width == 1:
            return line
        if self.delimiter != " ":
            return line if self.delimiter in line else ""
        if 0 not in self._shape.numeric and self._shape.fits(self._split(line), start=1):
            return line
        bare = line.lstrip("# ")
        for header in (bare, line):  # NumPy writes its header as a comment, and # may head a column of numbers
            if self._names_columns(header) and not self._has_plain_header:
                return header
        if self._shape.fits(self._split(bare)) or self._shape.share(self._split(line)) >= 0.5:
            self._warn(number, "looks like data, but starts with #. It and any such rows are skipped as comments.")
        return ""

    def _names_columns(self, line: str) -> bool:
        cells = self._split(line)
        return len(cells) == self._shape.width and names_among(cells, self.wanted) > 0

    @cached_property
    def _has_plain_header(self) -> bool:
        plain = (line for line in self.sample if not line.lstrip().startswith("#"))
        return any(names_among(self._split(line), self.wanted) for line in plain)

    def _despite_quotes(self, lines: list[str], number: int) -> list[list[str]]:
        """A row for each line, if each has the shape of one and the quotation mark is likely to be plain text.

        It is if it fills a cell, as a ditto mark does, or if tabs separate the cells, since such files seldom quote.
        """
        ditto = '"' in map(str.strip, lines[0].split(self.delimiter))
        if not ditto and self.delimiter != "\t":
            return []
        rows = [self._row(line) if line.strip() else [] for line in lines]
        if None in rows:
            return []
        if not ditto and len(lines) > 1:
            self._warn(number, "opens a quotation. The lines after it look like rows, so the mark is read as text.")
        return [row or [] for row in rows]

    def _as_quoted(self, lines: list[str], number: int, records: list[list[str]]) -> list[list[str]]:
        """A record has its numbers once, so lines that together have more of them suggest several rows."""
        if sum(max(map(self._shape.share, self._readings(line))) for line in lines) > 1:
            self._warn(
                number,
                f"has a quoted cell that runs over {len(lines)} lines, which look like rows. They are read as one row. "
                "If the quotation marks are stray, delete them.",
            )
        return records

    def _row(self, line: str) -> list[str] | None:
        """The line's cells, if it has the shape of a row by itself."""
        return next(filter(self._shape.fits, self._readings(line)), None)

    def _readings(self, line: str) -> Iterator[list[str]]:
        return (self._split(line, spanning) for spanning in (True, False))

    def _split(self, line: str, spanning: bool = True) -> list[str]:
        """One line's cells. Only a pair of marks around a cell quotes it, and holds delimiters if ``spanning``."""
        line, mark = line.strip(" \r\n"), re.escape(self.delimiter)
        if '"' not in line:
            return line.split() if self.delimiter == " " else line.split(self.delimiter)
        quoted = rf'"((?:[^"{"" if spanning else mark}]|"")*+)"(?={mark}|$)'
        found = re.findall(rf"(?:^|{mark}) *(?:{quoted}|([^{mark}]*))", f" {line}" if self.delimiter != " " else line)
        return [plain or inside.replace('""', '"') for inside, plain in found]

    def _warn(self, number: int, caution: str) -> None:
        """Once for each kind of caution, although the file is read several times."""
        if not self.trial and caution not in self._warned:
            self._warned.add(caution)
            warnings.warn(f"{self.path}, row {number} {caution}", DataWarning, stacklevel=2)
