"""The codes for missing values that the user declares, and the errors that spreadsheets write in a cell."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from smtl_models.core.errors import InputError, unknown
from smtl_models.core.tables.wildcards import ColumnLookup, as_list
from smtl_models.core.validate import Array, is_number

EVERY_COLUMN = "*"
SPREADSHEET_ERROR = re.compile(r"#(?:N/?[ADB]|NV|DIV/0!|¡?[^\W\d_]+[!?]|¿[^\W\d_]+\?|#{2,})\s*", re.IGNORECASE)


@dataclass(frozen=True)
class Codes:
    """What stands for a missing value in one column. A number stands for itself however it is written."""

    numbers: tuple[float, ...] = ()
    texts: frozenset[str] = frozenset()

    def __bool__(self) -> bool:
        return bool(self.numbers or self.texts)

    def among(self, values: Array) -> Array:
        """Flags for the codes in an array of numbers."""
        return np.isin(values, self.numbers)

    def __contains__(self, cell: Any) -> bool:
        if isinstance(cell, str) and cell.strip() in self.texts:
            return True
        return not isinstance(cell, bool | np.bool_) and is_number(cell) and float(cell) in self.numbers


@dataclass(frozen=True)
class NaValues:
    """The argument ``na_values``: codes for every column, or for those with some name or pattern."""

    entries: tuple[tuple[Any, Codes], ...] = ()

    @classmethod
    def of(cls, given: Any) -> "NaValues":
        if given is None or isinstance(given, NaValues):
            return given or cls()
        by_column = given if isinstance(given, Mapping) else {EVERY_COLUMN: given}
        return cls(tuple((column, _codes(as_list(values))) for column, values in by_column.items()))

    def check(self, columns: ColumnLookup) -> None:
        """Refuse a name that no column has, since its codes would pass for values."""
        for name in columns.spelled_out(name for name, _ in self.entries if name != EVERY_COLUMN):
            if columns.find(name) is None:
                raise unknown("column in na_values:", name, columns.names)

    def by_column(self, columns: ColumnLookup) -> dict[str, Codes]:
        found: dict[str, Codes] = {}
        for given, codes in self.entries:
            names = columns.names if given == EVERY_COLUMN else map(columns.find, columns.spelled_out([given]))
            for name in filter(None, names):
                old = found.get(name)
                found[name] = Codes(old.numbers + codes.numbers, old.texts | codes.texts) if old else codes
        return found


def _codes(values: list[Any]) -> Codes:
    """A file may hold -999.9 in single precision, so that value is a code too. Whole numbers may be identifiers."""
    for value in values:
        if isinstance(value, bool) or not isinstance(value, str | Real):
            raise InputError(f"na_values must be numbers or texts, or a dict from columns to those; got {value!r}.")
    numbers = [float(value) for value in values if is_number(value)]
    with np.errstate(over="ignore"):
        singles = [float(np.float32(number)) for number in numbers if not number.is_integer() or abs(number) >= 1e20]
    return Codes((*numbers, *filter(math.isfinite, singles)), frozenset(str(value).strip() for value in values))
