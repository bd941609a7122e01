"""Parquet files, through pyarrow."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from smtl_models.core.errors import InputError
from smtl_models.core.validate import MAX_CELLS
from smtl_models.data.tabular.source import MAX_BYTES, MAX_ROWS, Row, Source, check_limit

BATCH_CELLS = 1_000_000


def open_parquet(path: Path) -> Source:
    """The column names are row 0, so that the data's rows count from 1. A pandas index without a name is left out."""
    with _parquet(path) as file:
        about = file.metadata
        names = [name for name in file.schema_arrow.names if not name.startswith("__index_level_")]
        unpacked = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
    check_limit(path, "rows", about.num_rows, MAX_ROWS)
    check_limit(path, "values", about.num_rows * about.num_columns, MAX_CELLS)
    check_limit(path, "bytes", unpacked, MAX_BYTES)

    def rows() -> Iterator[Row]:
        yield 0, list(names)
        with _parquet(path) as file:
            batches = file.iter_batches(max(1, BATCH_CELLS // max(1, len(names))), columns=list(dict.fromkeys(names)))
            cells = (list(row) for batch in batches for row in zip(*map(_cells, batch.columns), strict=True))
            yield from enumerate(cells, start=1)

    return Source(rows, about.num_rows)


def _cells(column: Any) -> list[Any]:
    from pyarrow import types

    if not column.null_count and (types.is_floating(column.type) or types.is_integer(column.type)):
        return column.to_numpy().tolist()
    return ["" if value is None else value if type(value) is float else str(value) for value in column.to_pylist()]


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
        raise InputError(f"{path} is a truncated or damaged Parquet file: {error}") from error
