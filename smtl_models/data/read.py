"""`read_tasks`: from users' files to Tasks."""

import os
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from smtl_models.core.errors import DataWarning, InputError, listing
from smtl_models.core.files import PathLike
from smtl_models.core.labels import rows_by_label
from smtl_models.core.tasks import Tasks
from smtl_models.core.validate import Array, check_size
from smtl_models.data import suspicions
from smtl_models.data.roles import Roles, roles_in
from smtl_models.data.tabular.columns import read_columns
from smtl_models.data.tabular.source import Reading
from smtl_models.data.tabular.table import open_table

SEVERAL_TARGETS = "Several targets are one task each, so they take a single file and no task column."


def read_tasks(
    path: PathLike | Iterable[PathLike],
    target: str | Sequence[str],
    task: str | None = None,
    *,
    features: str | Sequence[str] | None = None,
    ignore: str | Sequence[str] | None = None,
    drop_missing: bool = False,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header_row: int | None = None,
    sheet: str | None = None,
) -> Tasks:
    """Read tasks from local CSV, TSV, gzip, xlsx, ARFF or Parquet files.

    One file is a long table (one ``target`` and a ``task`` column) or a multi-label one (a task for each target).
    Several files are one task each, with columns matched by name; with ``task`` they are parts of one long table.
    All other columns are features, unless ``features`` or ``ignore`` says otherwise.

    A missing or non-numeric cell is an InputError, unless ``drop_missing`` drops its row. The last five arguments
    are found from the file; where it is ambiguous, the error names the one to give.
    """
    reading = Reading(drop_missing, delimiter, decimal, encoding, header_row, sheet)
    files, targets = _as_list(path), list(map(str, _as_list(target)))
    if not files or not targets:
        raise InputError("Name at least one file and one target column.")
    if len(targets) > 1 and task is not None:
        raise InputError(SEVERAL_TARGETS)
    check_size(0, len(files))
    tables = [open_table(file, reading, targets if task is None else [*targets, task]) for file in files]
    file_names = _file_names([table.path for table in tables])
    roles = roles_in(tables, targets, task, None if features is None else _as_list(features), _as_list(ignore))
    if len(targets) > 1 and len(files) > 1:
        raise InputError(SEVERAL_TARGETS)
    first, K = roles[0], len(targets)
    check_size(sum(table.source.length for table in tables) * len(first.features), K, len(first.features))
    parts = []
    for table, role in zip(tables, roles, strict=True):
        parts.append(
            read_columns(table, role.targets + role.features, role.labels, role.blank, ["--ignore", "--drop-missing"])
        )
        _warn(suspicions.totals_row(table.path, parts[-1]))
        if features is None:
            _warn(suspicions.row_numbers(role.features, parts[-1].values[:, K:], parts[-1].rows))
    if task is not None:
        groups = rows_by_label(np.concatenate([part.labels[:, 0] for part in parts]))
        check_size(0, len(groups), len(first.features))
        _warn(suspicions.near_labels(groups))
        _warn(suspicions.missing_labels(groups))
        values = parts[0].values if len(parts) == 1 else np.concatenate([part.values for part in parts])
        tasks = _one_task_each([values[rows] for rows in groups.values()], first, groups)
        return replace(tasks, task_column=first.labels[0])
    if len(parts) > 1:
        return _one_task_each([part.values for part in parts], first, file_names)
    values = parts[0].values
    return Tasks.from_arrays(values[:, K:], values[:, :K], feature_names=first.features, task_names=first.targets)


def _one_task_each(blocks: list[Array], roles: Roles, names: Iterable[str]) -> Tasks:
    Xs, ys = [block[:, 1:] for block in blocks], [block[:, 0] for block in blocks]
    return Tasks.from_arrays(Xs, ys, feature_names=roles.features, task_names=names)


def _as_list(value: Any) -> list[Any]:
    if value is None:
        return []
    single = isinstance(value, str | bytes) or not isinstance(value, Iterable) or hasattr(value, "columns")
    return [value] if single or hasattr(value, "read") else list(value)


def _file_names(paths: list[Path]) -> list[str]:
    """The files' names without suffixes, or their paths if those clash."""
    if len(set(map(os.path.realpath, paths))) < len(paths):
        raise InputError(f"A file is given twice among {listing(paths)}.")
    stems = [Path(path.name.removesuffix(".gz")).stem for path in paths]
    if len(set(stems)) == len(stems):
        return stems
    shared = os.path.commonpath([os.path.abspath(path) for path in paths])
    return [Path(os.path.relpath(path, shared)).as_posix() for path in paths]


def _warn(cautions: Iterable[str]) -> None:
    for caution in cautions:
        warnings.warn(caution, DataWarning, stacklevel=3)
