"""Excel workbooks (.xlsx)."""

import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from smtl_models.core.errors import InputError, listing, unknown
from smtl_models.data.tabular.header import head_of, named_row
from smtl_models.data.tabular.names import Names
from smtl_models.data.tabular.source import Reading, Row, Source, check_expansion, check_limit, filled

MAX_WORKBOOK_BYTES = 1 << 30  # unpacked
MAX_SHARED_BYTES = 128 << 20  # of the parts other than sheets, which openpyxl holds in memory
MAX_SHEET_ROWS = 1 << 20  # Excel's own limit
MAX_SHEET_CELLS = 50_000_000


def open_workbook(path: Path, reading: Reading, wanted: Sequence[str]) -> Source:
    """The named sheet, or the only visible one with data, or the only one with the wanted columns."""
    with _reported(path), zipfile.ZipFile(path) as archive:
        sizes = {part.filename: part.file_size for part in archive.infolist()}
    check_expansion(path, sum(sizes.values()))
    check_limit(path, "bytes unpacked", sum(sizes.values()), MAX_WORKBOOK_BYTES)
    shared = sum(size for name, size in sizes.items() if "/worksheets/" not in name and "/media/" not in name)
    check_limit(path, "bytes of text and styles", shared, MAX_SHARED_BYTES)
    with _workbook(path) as book:
        titles = [sheet.title for sheet in book.worksheets]
        if reading.sheet is not None:
            title = Names(titles).find(reading.sheet)
            if title is None:
                raise unknown(f"sheet of {path}:", reading.sheet, titles)
        else:
            heads = {s.title: head_of(_sheet_rows(path, s)) for s in book.worksheets if s.sheet_state == "visible"}
            used = [name for name, head in heads.items() if head]
            likely = [name for name in used if named_row(heads[name], wanted)] or used or titles[:1]
            if len(likely) > 1:
                raise InputError(f"{path} has data in the sheets {listing(likely)}. Choose one with --sheet (sheet=).")
            title = likely[0]

    def rows() -> Iterator[Row]:
        with _workbook(path) as book:
            yield from _sheet_rows(path, book[title])

    return Source(rows)


def _sheet_rows(path: Path, sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs record a wrong size
    seen = 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        seen += len(values)
        check_limit(path, "rows", number, MAX_SHEET_ROWS)
        check_limit(path, "cells", seen, MAX_SHEET_CELLS)
        if values.count(None) < len(values):
            cells = ["" if value is None else value if type(value) is float else str(value) for value in values]
            if any(map(filled, cells)):
                yield number, cells


@contextmanager
def _workbook(path: Path) -> Iterator[Any]:
    from openpyxl import load_workbook

    with _reported(path), path.open("rb") as file:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which are not read
            book = load_workbook(file, read_only=True, data_only=True, keep_links=False)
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
