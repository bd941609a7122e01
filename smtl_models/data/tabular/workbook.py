"""Excel workbooks (.xlsx)."""

import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from smtl_models.core.errors import InputError, listing, unknown
from smtl_models.data.tabular.header import head_of, named_row
from smtl_models.data.tabular.names import Names
from smtl_models.data.tabular.source import Reading, Row, Source, Unsaved, check_expansion, check_limit, filled

MAX_WORKBOOK_BYTES = 1 << 30  # unpacked
MAX_SHARED_BYTES = 128 << 20  # of the parts other than sheets, which openpyxl holds in memory
MAX_SHEET_ROWS = 1 << 20  # Excel's own limit
MAX_SHEET_CELLS = 50_000_000
FORMULA_TAG = re.compile(rb"<(?:\w{1,20}:)?f[\s>/]")
NOT_CALCULATED = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)""")
CHUNK, OVERLAP = 1 << 20, 32  # bytes; the overlap is longer than either pattern


def open_workbook(path: Path, reading: Reading, wanted: Sequence[str]) -> Source:
    """The named sheet, or the only visible one with data, or the only one with the wanted columns."""
    with _reported(path), zipfile.ZipFile(path) as archive:
        sizes = {part.filename: part.file_size for part in archive.infolist()}
    check_expansion(path, sum(sizes.values()))
    check_limit(path, "bytes unpacked", sum(sizes.values()), MAX_WORKBOOK_BYTES)
    shared = sum(size for name, size in sizes.items() if "/worksheets/" not in name and "/media/" not in name)
    check_limit(path, "bytes of text and styles", shared, MAX_SHARED_BYTES)
    has_formulas = _holds(path, [name for name in sizes if "/worksheets/" in name], FORMULA_TAG)
    with _workbook(path) as book:
        titles = [sheet.title for sheet in book.worksheets]
        if reading.sheet is not None:
            title = Names(titles).find(reading.sheet)
            if title is None:
                raise unknown(f"sheet of {path}:", reading.sheet, titles)
        else:
            visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            heads = {sheet.title: head_of(_rows(path, _saved_values(sheet))) for sheet in visible}
            used = [name for name, head in heads.items() if head]
            likely = [name for name in used if named_row(heads[name], wanted)] or used or titles[:1]
            if len(likely) > 1:
                raise InputError(f"{path} has data in the sheets {listing(likely)}. Choose one with --sheet (sheet=).")
            title = likely[0]

    zeros_are_unsaved = has_formulas and _has_placeholders(path, title, list(sizes))

    def rows() -> Iterator[Row]:
        if has_formulas:
            yield from _rows(path, _checked_values(path, title, zeros_are_unsaved))
            return
        with _workbook(path) as book:
            yield from _rows(path, _saved_values(book[title]))

    return Source(rows)


def _holds(path: Path, parts: list[str], pattern: re.Pattern[bytes]) -> bool:
    with _reported(path), zipfile.ZipFile(path) as archive:
        for name in parts:
            with archive.open(name) as part:
                tail = b""
                while chunk := part.read(CHUNK):
                    if pattern.search(tail + chunk):
                        return True
                    tail = chunk[-OVERLAP:]
    return False


def _has_placeholders(path: Path, title: str, parts: list[str]) -> bool:
    """XlsxWriter, which pandas uses, saves 0 for every formula and marks the workbook as still to be calculated."""
    if not _holds(path, [name for name in parts if name.endswith("workbook.xml")], NOT_CALCULATED):
        return False
    return not any(cell.value and formula for row in _with_formulas(path, title) for cell, formula in row)


def _saved_values(sheet: Any) -> Iterable[Sequence[Any]]:
    sheet.reset_dimensions()  # some programs record a wrong size
    return sheet.iter_rows(values_only=True)


def _checked_values(path: Path, title: str, zeros_are_unsaved: bool) -> Iterator[list[Any]]:
    """The saved values, with an Unsaved for each formula that has none. Empty text is a value, of the type 'str'."""

    def value(cell: Any, formula: str | None) -> Any:
        absent = cell.data_type != "str" if cell.value is None else zeros_are_unsaved
        return Unsaved(formula) if formula and absent else cell.value

    return ([value(*pair) for pair in row] for row in _with_formulas(path, title))


def _with_formulas(path: Path, title: str) -> Iterator[list[tuple[Any, str | None]]]:
    """Each row's cells beside their formulas. openpyxl gives one or the other, so the sheet is read twice over."""

    def formula(cell: Any) -> str | None:
        return None if cell.data_type != "f" else cell.value if isinstance(cell.value, str) else "={...}"

    with _workbook(path) as saved, _workbook(path, data_only=False) as written:
        sheets, seen = (saved[title], written[title]), 0
        for sheet in sheets:
            sheet.reset_dimensions()
        for number, (cells, sources) in enumerate(zip(*(sheet.iter_rows() for sheet in sheets), strict=True), start=1):
            seen += len(cells)
            _check_size(path, number, seen)
            yield list(zip(cells, map(formula, sources), strict=True))


def _check_size(path: Path, rows: int, cells: int) -> None:
    check_limit(path, "rows", rows, MAX_SHEET_ROWS)
    check_limit(path, "cells", cells, MAX_SHEET_CELLS)


def _rows(path: Path, sheet: Iterable[Sequence[Any]]) -> Iterator[Row]:
    seen = 0
    for number, values in enumerate(sheet, start=1):
        seen += len(values)
        _check_size(path, number, seen)
        if values.count(None) < len(values):
            cells = [
                "" if value is None else value if type(value) in (float, Unsaved) else str(value) for value in values
            ]
            if any(map(filled, cells)):
                yield number, cells


@contextmanager
def _workbook(path: Path, data_only: bool = True) -> Iterator[Any]:
    from openpyxl import load_workbook

    with _reported(path), path.open("rb") as file:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which are not read
            book = load_workbook(file, read_only=True, data_only=data_only, keep_links=False)
        with closing(book):
            yield book


@contextmanager
def _reported(path: Path) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged archive can fail in zipfile, zlib, the XML parser or openpyxl
        raise InputError(f"{path} is damaged, or is a zip archive but not an xlsx workbook: {error}") from error
