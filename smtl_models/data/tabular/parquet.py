"""Parquet files, through pyarrow."""

from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path
from typing import Any

from smtl_models.core.errors import InputError
from smtl_models.core.frames import declares_order, pandas_dtypes, pandas_metadata, stored_index
from smtl_models.core.validate import MAX_CELLS
from smtl_models.data.tabular.source import MAX_BYTES, MAX_ROWS, Row, Source, check_limit

BATCH_CELLS = 1_000_000


def open_parquet(path: Path) -> Source:
    """The column names are row 0, so that the data's rows count from 1. A pandas index holds the row names."""
    with _parquet(path) as file:
        about, schema = file.metadata, file.schema_arrow
        unpacked = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
    check_limit(path, "rows", about.num_rows, MAX_ROWS)
    check_limit(path, "values", about.num_rows * about.num_columns, MAX_CELLS)
    check_limit(path, "bytes", unpacked, MAX_BYTES)
    names, dtypes, index = schema.names, pandas_dtypes(schema), stored_index(schema)
    unnamed = {names.index(name) for name, has_name in index.items() if not has_name}
    counted = _range_index(schema, about.num_rows)
    caution = f"{path}: the pandas index has no name and was left out. To use it, name it before saving the file."

    def rows() -> Iterator[Row]:
        yield 0, ["" if j in unnamed else name for j, name in enumerate(names)] + ([""] if counted else [])
        with _parquet(path) as file:
            start = 0
            for batch in file.iter_batches(max(1, BATCH_CELLS // max(1, about.num_columns))):
                columns = [_cells(batch.column(j), dtypes.get(name)) for j, name in enumerate(names)]
                columns += [list(counted[start : start + len(batch)])] if counted else []
                yield from enumerate(map(list, zip(*columns, strict=True)), start=start + 1)
                start += len(batch)

    return Source(
        rows,
        about.num_rows,
        dates=frozenset(j for j, name in enumerate(names) if name in dtypes),
        levels=_levels(path, schema),
        row_names=len(names) if counted else names.index(next(iter(index))) if len(index) == 1 else None,
        index=frozenset({len(names)} if counted else unnamed),
        index_caution=caution if any("int" not in str(schema.field(j).type) for j in unnamed) else "",
    )


def _range_index(schema: Any, length: int) -> range | None:
    """pandas keeps an evenly spaced index in the metadata alone."""
    for entry in pandas_metadata(schema).get("index_columns", ()):
        if isinstance(entry, dict) and entry.get("kind") == "range":
            found = range(entry["start"], entry["stop"], entry["step"])
            return found if len(found) == length else None
    return None


def _levels(path: Path, schema: Any) -> dict[int, tuple[str, ...]]:
    """The dictionaries of text, sorted unless their order is declared. One of numbers only saves space."""
    from pyarrow import types

    coded = [j for j, field in enumerate(schema) if types.is_dictionary(field.type)]
    with _parquet(path) as file:
        first = next(file.iter_batches(1), None) if coded else None
        levels = {} if first is None else {j: _cells(first.column(j).dictionary) for j in coded}
        levels = {j: cells for j, cells in levels.items() if all(isinstance(cell, str) for cell in cells)}
        for j in (j for j in levels if not declares_order(schema, j)):
            chunks = file.read([schema.names[j]]).column(0).chunks  # each group of rows has a dictionary of its own
            levels[j] = sorted({str(cell) for chunk in chunks for cell in _cells(chunk.dictionary)})
    return {j: tuple(cells) for j, cells in levels.items()}


def _cells(column: Any, dtype: Any = None) -> list[Any]:
    """Numbers stay numbers: as text they would be subject to the decimal mark. A null or NaN is an empty cell."""
    from pyarrow import types

    if dtype is not None:
        return ["" if value != value else str(value) for value in dtype.__from_arrow__(column)]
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
