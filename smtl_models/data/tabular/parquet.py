"""Parquet files, through pyarrow."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path
from typing import Any

from smtl_models.core.errors import DataWarning, InputError
from smtl_models.core.frames import STORED_INDEX
from smtl_models.core.validate import MAX_CELLS
from smtl_models.data.tabular.source import MAX_BYTES, MAX_ROWS, Row, Source, check_limit

BATCH_CELLS = 1_000_000


def open_parquet(path: Path) -> Source:
    """The column names are row 0, so that the data's rows count from 1. A pandas index without a name is left out."""
    with _parquet(path) as file:
        about, schema = file.metadata, file.schema_arrow
        unpacked = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
    check_limit(path, "rows", about.num_rows, MAX_ROWS)
    check_limit(path, "values", about.num_rows * about.num_columns, MAX_CELLS)
    check_limit(path, "bytes", unpacked, MAX_BYTES)
    kept = [j for j, name in enumerate(schema.names) if not STORED_INDEX.fullmatch(name)]
    if any(STORED_INDEX.fullmatch(field.name) and "int" not in str(field.type) for field in schema):
        warnings.warn(
            f"{path}: the pandas index has no name and was left out. To use it, name it before saving the file.",
            DataWarning,
            stacklevel=2,
        )

    def rows() -> Iterator[Row]:
        names = schema.names
        yield 0, [names[j] for j in kept]
        with _parquet(
            path
        ) as file:  # columns go by position, since pyarrow regroups those that it is asked for by name
            batches = file.iter_batches(max(1, BATCH_CELLS // max(1, about.num_columns)))
            cells = (row for batch in batches for row in zip(*(_cells(batch.column(j)) for j in kept), strict=True))
            yield from enumerate(map(list, cells), start=1)

    return Source(rows, about.num_rows, levels=_levels(path, schema, kept))


def _levels(path: Path, schema: Any, kept: list[int]) -> dict[int, tuple[str, ...]]:
    """The dictionaries of text, in the order that the first rows' one has. One of numbers only saves space."""
    from pyarrow import types

    coded = {at: j for at, j in enumerate(kept) if types.is_dictionary(schema.field(j).type)}
    with _parquet(path) as file:
        first = next(file.iter_batches(1), None) if coded else None
    levels = {} if first is None else {at: _cells(first.column(j).dictionary) for at, j in coded.items()}
    return {at: tuple(cells) for at, cells in levels.items() if all(isinstance(cell, str) for cell in cells)}


def _cells(column: Any) -> list[Any]:
    """Numbers stay numbers: as text they would be subject to the decimal mark. A null or NaN is an empty cell."""
    from pyarrow import types

    if types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if types.is_floating(column.type):
        values = column.to_numpy(zero_copy_only=False).tolist()
        return [value if value == value else "" for value in values]
    if types.is_integer(column.type) and not column.null_count:
        return column.to_numpy().tolist()
    try:
        return list(map(_cell, column.to_pylist()))
    except (OverflowError, ValueError):  # a time that Python cannot hold, which matters only if the column is used
        return [_scalar_cell(scalar) for scalar in column]


def _scalar_cell(scalar: Any) -> Any:
    try:
        return _cell(scalar.as_py())
    except (OverflowError, ValueError):
        return f"{scalar.type} {getattr(scalar, 'value', '')}"


def _cell(value: Any) -> Any:
    if isinstance(value, bytes):  # how some writers store text
        return value.decode("utf-8", "backslashreplace")
    return "" if value is None else value if type(value) in (int, Decimal) else str(value)


@contextmanager
def _parquet(path: Path) -> Iterator[Any]:
    try:
        from pyarrow import ArrowException, parquet
    except ImportError as error:
        raise InputError(f"{path} is a Parquet file, which needs pyarrow; run `pip install pyarrow`.") from error
    try:
        with path.open("rb") as file:
            yield parquet.ParquetFile(file)
    except (ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"{path} is a truncated or damaged Parquet file, or beyond pyarrow: {error}") from error
