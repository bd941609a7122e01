"""Cells to numbers. Python's own parser does the rounding, so every digit written is honoured."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from string import ascii_lowercase
from typing import Any

import numpy as np

from smtl_models.core.tables.missing import SPREADSHEET_ERROR
from smtl_models.core.validate import MAX_MAGNITUDE, Array
from smtl_models.data.tabular.source import Unsaved

GAP, NUMBER, TRUTH, MISSING, TEXT, HUGE, UNSAVED = range(7)  # the kinds of cell; a GAP is missing, and may be

MISSING_WORDS = {"", "na", "n/a", "n.a.", "nan", "-nan", "null", "none", "<na>", "\\n", "?", "-", "--", ".", ".."}
MISSING_WORDS |= {"\u2013", "\u2014", *(f".{letter}" for letter in ascii_lowercase + "_")}  # dashes; Stata and SAS
TRUTH_WORDS = {"true": 1.0, "false": 0.0}
_SPACERS = " '\u2019\u00a0\u202f\u2009"  # these can only separate thousands
_PLAIN = {mark: f"0123456789eE+- \0{mark}".encode() for mark in ".,"}


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{other}{_SPACERS}]\d{{3}})+"
    return re.compile(rf"[+\-\u2212]?(?:(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+\-\u2212]?\d+)?")


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PYTHON = {
    mark: str.maketrans({mark: ".", "\u2212": "-"} | dict.fromkeys(other + _SPACERS)) for mark, other in (".,", ",.")
}


def marks_of(text: str) -> str:
    """The decimal marks under which the text is a number: '0.5' gives '.', and '1,234' and '7' give both."""
    return "".join(mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(text.strip()))


def looks_numeric(cell: Any) -> bool:
    return not isinstance(cell, str) or bool(marks_of(cell))


def is_missing(text: str) -> bool:
    """Whether this is what some program writes where it has no number."""
    return text.strip().lower() in MISSING_WORDS or bool(SPREADSHEET_ERROR.fullmatch(text.strip()))


def with_point(text: str, mark: str) -> str:
    """A number under this decimal mark, spelled as Python spells it. Every digit is kept."""
    return text.strip().translate(_TO_PYTHON[mark])


def proven_mark(cells: Iterable[Any]) -> str | None:
    """The decimal mark that most of the cells with only one reading use, if there are any."""
    votes = [marks_of(cell) for cell in cells if isinstance(cell, str) and ("." in cell or "," in cell)]
    points, commas = votes.count("."), votes.count(",")
    return None if not (points or commas) else "." if points >= commas else ","


def parse(cells: Array, decimal: Callable[[], str]) -> tuple[Array, Array]:
    """The value and the kind of each cell of a matrix. ``decimal`` is called only if a cell has a point or comma."""
    values, kinds = np.empty(cells.shape), np.full(cells.shape, NUMBER, dtype=np.int8)
    if not _parse_plain(cells, values, decimal):
        for j, column in enumerate(cells.T):
            if not _parse_plain(column, values[:, j], decimal):
                values[:, j], kinds[:, j] = zip(*(_parse_cell(cell, decimal) for cell in column), strict=True)
    kinds[np.isnan(values) & (kinds == NUMBER)] = MISSING
    kinds[np.abs(values) > MAX_MAGNITUDE] = HUGE
    return values, kinds


def level_values(levels: Iterable[str]) -> list[float] | None:
    """The numbers that a declared category's levels stand for, or None if any is a word."""
    cells = [_parse_cell(level, lambda: ".") for level in levels]
    values = [value for value, kind in cells if kind != MISSING]
    return None if any(kind == TEXT for _, kind in cells) or (cells and not values) else values


def _parse_plain(cells: Array, out: Array, decimal: Callable[[], str]) -> bool:
    """The fast way, for cells that are all stored numbers or all plainly written ones."""
    flat = cells.ravel().tolist()
    try:
        joined = "\0".join(flat)
    except TypeError:
        if not {str, Unsaved}.isdisjoint(map(type, flat)):
            return False
    else:
        mark = decimal() if "." in joined or "," in joined else "."
        if not joined.isascii() or joined.encode().translate(None, _PLAIN[mark]):
            return False
        if mark == ",":
            flat = joined.replace(",", ".").split("\0")
    with suppress(ValueError):
        out[...] = np.fromiter(map(float, flat), float, len(flat)).reshape(cells.shape)
        return True
    return False


def _parse_cell(cell: Any, decimal: Callable[[], str]) -> tuple[float, int]:
    if not isinstance(cell, str):
        return float(cell), NUMBER
    if isinstance(cell, Unsaved):
        return np.nan, UNSAVED
    text = cell.strip().lower()
    mark = decimal() if "." in text or "," in text else "."
    if _NUMBER[mark].fullmatch(text):
        return float(text.translate(_TO_PYTHON[mark])), NUMBER
    if text in TRUTH_WORDS:
        return TRUTH_WORDS[text], TRUTH
    if text.lstrip("+-") in ("inf", "infinity"):
        return np.inf, HUGE
    return np.nan, MISSING if is_missing(text) else TEXT
