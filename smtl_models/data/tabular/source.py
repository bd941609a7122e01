"""What the readers of all formats share: the user's settings, the rows they yield, and the limits on size."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

from smtl_models.core.errors import InputError
from smtl_models.core.tables.missing import NaValues
from smtl_models.core.validate import MAX_FEATURES, MAX_TASKS, flag, whole_number

MAX_BYTES = 4 << 30  # of one file, unpacked
MAX_ROWS = 50_000_000
MAX_COLUMNS = MAX_FEATURES + MAX_TASKS
MAX_EXPANSION = 250  # unpacked over packed size; tables of measurements stay below 20
FREE_EXPANSION_BYTES = 32 << 20  # up to this unpacked size, any ratio is harmless

# A row's number in the file, counted from 1, and its cells: text, or numbers where the format stores them as such.
Row: TypeAlias = tuple[int, list[Any]]


@dataclass(frozen=True)
class Reading:
    """The user's settings; None leaves the matter to the file."""

    drop_missing: bool = False
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header_row: int | None = None
    sheet: str | None = None
    transpose: bool = False
    na_values: Any = None

    def __post_init__(self) -> None:
        flag("drop_missing", self.drop_missing)
        flag("transpose", self.transpose)
        NaValues.of(self.na_values)
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ',', got {self.decimal!r}.")
        if self.header_row is not None:
            whole_number("header_row", self.header_row, minimum=1)


@dataclass(frozen=True)
class Source:
    """A file's rows that are not blank. ``rows()`` starts from the top each time."""

    rows: Callable[[], Iterator[Row]]
    length: int = 0  # the number of rows, if it is known before they are read
    delimiter: str | None = None
    decimal: str | None = None  # the mark that the format prescribes
    dates: frozenset[int] = frozenset()  # columns that are declared as dates, though they may be written in digits
    levels: dict[int, tuple[str, ...]] = field(default_factory=dict)  # of the columns declared as categories
    factors: frozenset[int] = frozenset()  # the categories that are factors even if their levels are numbers
    labels: dict[int, dict[Any, str]] = field(default_factory=dict)  # of the columns that have labels for their codes
    row_names: int | None = None  # the column of row names, if the format says which it is
    index: frozenset[int] = frozenset()  # the columns that only name or number the rows
    index_caution: str = ""  # to be given if those are left out
    empty_rows: set[int] | None = None  # those with cells, all empty, once they are passed; None if all have cells
    file_rows: Sequence[int] = ()  # in a transposed table, each column's row in the file


class Labelled(float):
    """A code with a value label: a number where one is needed, and otherwise that label."""

    label: str

    def __new__(cls, code: float, label: str) -> "Labelled":
        self = super().__new__(cls, code)
        self.label = label
        return self

    def __str__(self) -> str:
        return self.label


class Unsaved(str):
    """The text of a spreadsheet formula whose value is not in the file."""

    def fault(self) -> str:
        return (
            f"the formula {self[:60]!r} has no saved value. "
            "Open the workbook in a spreadsheet program, let it calculate, and save it."
        )


def filled(cell: Any) -> bool:
    return not isinstance(cell, str) or bool(cell.strip())


def check_limit(path: Path, what: str, size: int, limit: int) -> None:
    if size > limit:
        raise InputError(f"{path} is too large: it has {size:,} {what} or more; the limit is {limit:,}.")


def check_expansion(path: Path, unpacked: int) -> None:
    """Refuse a file that unpacks to too much, or to far more than real tables do."""
    check_limit(path, "bytes", unpacked, MAX_BYTES)
    if unpacked > max(FREE_EXPANSION_BYTES, MAX_EXPANSION * path.stat().st_size):
        raise InputError(
            f"{path} unpacks to more than {MAX_EXPANSION} times its size, which is the limit. "
            "If it is a real table, save it as uncompressed CSV."
        )
