"""CSV and its kin: finding the delimiter and splitting lines into cells."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from statistics import median_low

from smtl_models.core.errors import InputError
from smtl_models.data.tabular.header import HEAD_ROWS, named_row
from smtl_models.data.tabular.numbers import looks_numeric
from smtl_models.data.tabular.source import MAX_COLUMNS, Reading, Row, Source, check_limit, filled
from smtl_models.data.tabular.text_file import open_text

DELIMITERS = ",\t;| "
SPELLED_OUT = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
LONG_LINE = 100_000  # characters; a few such lines are enough to find the delimiter
LONG_LINES_SAMPLED = 4
CELLS_SAMPLED = 200  # of each row


def open_delimited(path: Path, reading: Reading, wanted: Sequence[str]) -> Source:
    text = open_text(path, reading.encoding)
    if reading.delimiter is None:
        delimiter = _detect(path, _sample(text.lines()), wanted)
    else:
        delimiter = SPELLED_OUT.get(reading.delimiter, reading.delimiter)
        if not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r\n':
            raise InputError(f"delimiter must be one character, 'tab' or 'space', got {reading.delimiter!r}.")
    return Source(lambda: _rows(path, text.lines(), delimiter), text.length, delimiter)


def _rows(path: Path, lines: Iterable[str], delimiter: str, strict: bool = True) -> Iterator[Row]:
    """Strict quoting keeps a stray quotation mark from swallowing the rows after it."""
    space_after_quote = re.compile(f'" +(?={re.escape(delimiter)}|[\r\n]|$)')

    def tidy(line: str) -> str:
        if len(line) > MAX_COLUMNS:
            check_limit(path, "columns", line.count(delimiter), MAX_COLUMNS)
        if line.startswith("#") and (delimiter not in line or delimiter == " "):
            return ""
        if delimiter == " ":
            return line.strip()
        return space_after_quote.sub('"', line) if '" ' in line else line

    number = 0
    try:
        for number, cells in enumerate(
            csv.reader(map(tidy, lines), delimiter=delimiter, skipinitialspace=True, strict=strict), start=1
        ):
            if cells and (cells[0].strip() or any(map(filled, cells))):
                yield number, cells
    except csv.Error as error:
        raise InputError(
            f"{path}, row {number + 1}: a quotation mark is unmatched, or a cell is too long ({error})."
        ) from error


def _sample(lines: Iterable[str]) -> list[str]:
    sample, long = [], 0
    for line in filter(str.strip, lines):
        sample.append(line)
        long += len(line) > LONG_LINE
        if len(sample) == HEAD_ROWS or long == LONG_LINES_SAMPLED:
            break
    return sample


def _detect(path: Path, sample: list[str], wanted: Sequence[str]) -> str:
    """The delimiter that Excel's ``sep=`` line names, or that shows the wanted columns, or yields the most numbers."""
    if sample and (declared := re.fullmatch(r'"?sep=([^"\r\n])"?\s*', sample[0])):
        return declared[1]

    def merit(delimiter: str) -> tuple[int, ...]:
        rows: list[Row] = []
        with suppress(InputError):  # the rows before the fault still count; it is reported when the file is read
            rows.extend(_rows(path, sample, delimiter, strict=False))
        if not rows or median_low(len(cells) for _, cells in rows[len(rows) // 2 :]) < 2:
            return (0,)
        digits = sum(len(cell) for _, cells in rows for cell in cells[:CELLS_SAMPLED] if looks_numeric(cell))
        return (1, named_row(rows, wanted) is not None, delimiter != " ", digits)

    return max((mark for mark in DELIMITERS if any(mark in line for line in sample)), key=merit, default=",")
