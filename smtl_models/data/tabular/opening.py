"""From a path to a Table, through the reader of the file's format."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

from smtl_models.core.errors import InputError
from smtl_models.core.files import PathLike
from smtl_models.data.tabular.arff import is_arff, open_arff
from smtl_models.data.tabular.delimited import open_delimited
from smtl_models.data.tabular.formats import format_of
from smtl_models.data.tabular.parquet import open_parquet
from smtl_models.data.tabular.r_data import open_r
from smtl_models.data.tabular.readstat import READERS, open_readstat
from smtl_models.data.tabular.source import MAX_BYTES, Reading, Row, Source, check_limit
from smtl_models.data.tabular.table import Table, as_table
from smtl_models.data.tabular.text_file import open_text
from smtl_models.data.tabular.transposed import transposed
from smtl_models.data.tabular.workbook import open_workbook

Recode: TypeAlias = Callable[[Iterator[Row]], Iterator[Row]]


def open_table(file: PathLike, reading: Reading, wanted: Sequence[str] = (), recode: Recode = iter) -> Table:
    """Open a local file, whatever its suffix. The ``wanted`` column names help to find the delimiter and header.

    ``recode`` rewrites the rows before anything else looks at them.
    """
    path = _local_path(file)
    written = _open_source(path, reading, wanted)
    source = replace(written, rows=lambda: recode(written.rows()))
    return (transposed if reading.transpose else as_table)(path, source, reading, wanted)


def _local_path(file: PathLike) -> Path:
    if not isinstance(file, str | os.PathLike):
        raise InputError(f"Expected the path of a file, got {type(file).__name__}. For a DataFrame, see from_frame.")
    if re.match(r"[A-Za-z][A-Za-z0-9+]+:/", os.fspath(file)) and not os.path.exists(file):
        raise InputError(f"Cannot read {file}: only local files are read. Download it first.")
    return Path(os.path.expanduser(file))


def _open_source(path: Path, reading: Reading, wanted: Sequence[str]) -> Source:
    try:
        check_limit(path, "bytes", path.stat().st_size, MAX_BYTES)
        if not path.is_file():
            raise OSError("it is a folder" if path.is_dir() else "it is not an ordinary file")
        kind = format_of(path)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error
    if kind == "xlsx":
        return open_workbook(path, reading, wanted)
    if kind == "Parquet":
        return open_parquet(path)
    if kind == "R":
        return open_r(path, reading, wanted)
    if kind in READERS:
        return open_readstat(path, kind, reading)
    text = open_text(path, reading.encoding)
    return open_arff(text) if is_arff(text) else open_delimited(text, reading, wanted)
