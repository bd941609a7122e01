"""CSV and its kin: finding the delimiter."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from statistics import median_low

from smtl_models.core.errors import InputError
from smtl_models.data.tabular.header import HEAD_ROWS, named_row
from smtl_models.data.tabular.numbers import looks_numeric
from smtl_models.data.tabular.records import CELLS_SAMPLED, Splitter
from smtl_models.data.tabular.source import Reading, Row, Source
from smtl_models.data.tabular.text_file import TextFile

DELIMITERS = ",\t;| "
SPELLED_OUT = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
LONG_LINE = 100_000  # characters; a few such lines are enough to find the delimiter
LONG_LINES_SAMPLED = 4


def open_delimited(text: TextFile, reading: Reading, wanted: Sequence[str]) -> Source:
    sample = _sample(text.lines())
    if reading.delimiter is None:
        delimiter = _detect(text.path, sample, wanted)
    else:
        delimiter = SPELLED_OUT.get(reading.delimiter, reading.delimiter)
        if not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r\n':
            raise InputError(f"delimiter must be one character, 'tab' or 'space', got {reading.delimiter!r}.")
    splitter = Splitter(text.path, delimiter, sample, wanted)
    return Source(lambda: splitter.rows(text.lines()), text.length, delimiter, empty_rows=splitter.empty_rows)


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
            rows.extend(Splitter(path, delimiter, sample, wanted, trial=True).rows(sample))
        if not rows or median_low(len(cells) for _, cells in rows[len(rows) // 2 :]) < 2:
            return (0,)
        digits = sum(len(cell) for _, cells in rows for cell in cells[:CELLS_SAMPLED] if looks_numeric(cell))
        return (1, named_row(rows, wanted) is not None, delimiter != " ", digits)

    return max((mark for mark in DELIMITERS if any(mark in line for line in sample)), key=merit, default=",")
