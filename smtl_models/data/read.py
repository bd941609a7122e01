"""`read_tasks`: from users' files to Tasks."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from smtl_models.core.errors import InputError, listing
from smtl_models.core.files import PathLike
from smtl_models.core.tables.factors import Factor
from smtl_models.core.tables.grouping import counted_rows, task_fields
from smtl_models.core.tables.labels import rows_by_label
from smtl_models.core.tables.wildcards import Wanted
from smtl_models.core.tasks import Tasks
from smtl_models.core.validate import Array, check_size, flag, unique_names
from smtl_models.data import suspicions
from smtl_models.data.observations import Observations, read_joined, read_observations, stacked, warn
from smtl_models.data.roles import Roles, columns_of, factor_columns, roles_in, roles_of_targets_file
from smtl_models.data.tabular.source import Reading
from smtl_models.data.tabular.table import Table, open_table
from smtl_models.data.targets_file import open_targets


def read_tasks(
    path: PathLike | Iterable[PathLike],
    target: str | Sequence[str],
    task: str | None = None,
    *,
    features: str | Sequence[str] | None = None,
    ignore: str | Sequence[str] | None = None,
    weights: str | None = None,
    categorical: Any = None,
    allow_missing_targets: bool = False,
    targets_file: PathLike | Iterable[PathLike] | None = None,
    drop_missing: bool = False,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header_row: int | None = None,
    sheet: str | None = None,
) -> Tasks:
    """Read tasks from local CSV, TSV, gzip, xlsx, ARFF or Parquet files.

    Each label in the ``task`` column is a site; without one, each of several files is. There is a task for each site,
    for each target, or for each pair of both, named "site/target". All other columns are features, unless ``features``
    or ``ignore`` says otherwise. These two, ``target`` and ``categorical`` also take patterns, such as "y_*".

    ``weights`` names a column of sample weights. Each column in ``categorical`` becomes a feature for every level but
    the first; "region=south" or {"region": "south"} chooses another reference level. ``targets_file`` holds the targets
    row for row, and is a list if ``path`` is.

    A missing or non-numeric cell is an InputError, unless ``drop_missing`` drops its row. With
    ``allow_missing_targets``, a missing target costs only its own task the row. The last five arguments are found from
    the file; where it is ambiguous, the error names the one to give.
    """
    reading = Reading(drop_missing, delimiter, decimal, encoding, header_row, sheet)
    gaps_allowed = flag("allow_missing_targets", allow_missing_targets)
    files, targets = _as_list(path), list(map(str, _as_list(target)))
    if not files or not targets:
        raise InputError("Name at least one file and one target column.")
    check_size(0, len(files))
    wanted = Wanted.of(targets, task, weights, features, ignore, categorical)
    tables, beside = _opened(files, _as_list(targets_file), reading, wanted)
    file_names = _file_names([table.path for table in tables])
    wanted = wanted.spelled_out(columns_of(tables), columns_of(beside) if beside else None)
    roles, roles_beside = _roles(tables, beside, wanted)
    factors, names = factor_columns(tables, roles, wanted), roles[0].features
    check_size(sum(table.source.length for table in tables) * len(names), len(wanted.targets), len(names))

    if beside:
        joined = zip(tables, roles, beside, roles_beside, strict=True)
        parts = [read_joined(*each, factors, gaps_allowed) for each in joined]
    else:
        parts = [read_observations(*each, factors, gaps_allowed) for each in zip(tables, roles, strict=True)]
    numeric = [name for at, name in enumerate(names) if at not in factors]
    for part in parts if features is None else ():
        warn(suspicions.row_numbers(numeric, part.numbers, part.rows))

    read, reserved = stacked(parts), roles[:1] + roles_beside[:1]
    if task is not None:
        sites = rows_by_label(read.labels[:, 0])
        warn(suspicions.near_labels(sites))
        warn(suspicions.missing_labels(sites))
    else:
        ends = np.cumsum([len(part.rows) for part in parts])
        sites = dict(zip(file_names, np.split(np.arange(ends[-1]), ends[:-1]), strict=True))
    row_weights = None if weights is None else read.weights[:, 0]
    X, feature_names, found = _features(read, names, factors, counted_rows(read.targets, row_weights))
    by_site = task is not None or len(files) > 1
    return Tasks(
        **task_fields(X, read.targets, reserved[-1].targets, sites if by_site else None, row_weights),
        feature_names=feature_names,
        task_column=next((label for role in reserved for label in role.labels), None),
        factors=found,
    )


def _opened(
    files: list[Any], targets_files: list[Any], reading: Reading, wanted: Wanted
) -> tuple[list[Table], list[Table]]:
    """The tables of features, and those of targets if they are apart."""
    if not targets_files:
        return [open_table(file, reading, list(map(str, wanted.reserved))) for file in files], []
    if len(targets_files) != len(files):
        raise InputError(
            f"Give a targets file for each of the {len(files)} file(s), in order, not {len(targets_files)}."
        )
    named = [*wanted.reserved[len(wanted.targets) :], *(wanted.features or ()), *wanted.ignore]
    tables = [open_table(file, reading, list(map(str, named))) for file in files]
    return tables, [open_targets(file, reading, wanted.targets) for file in targets_files]


def _roles(tables: list[Table], beside: list[Table], wanted: Wanted) -> tuple[list[Roles], list[Roles]]:
    """The task column and the weights come from the targets file if only that has them."""
    if not beside:
        return roles_in(tables, wanted), []
    here, there = columns_of(tables), columns_of(beside)

    def apart(name: Any) -> bool:
        return name is not None and here.find(name) is None and there.find(name) is not None

    moved = {role: name for role in ("task", "weights") if apart(name := getattr(wanted, role))}
    ignore = [name for name in wanted.ignore if not any(map(apart, there.spelled_out([name])))]
    left = replace(wanted, targets=[], ignore=ignore, **dict.fromkeys(moved))
    right = replace(wanted, task=moved.get("task"), weights=moved.get("weights"))
    roles_beside = [roles_of_targets_file(table, right) for table in beside]
    return roles_in(tables, left, spare=wanted.targets), roles_beside


def _features(
    read: Observations, names: list[str], factors: dict[int, tuple[list[str], Any]], counted: Array
) -> tuple[Array, tuple[str, ...], tuple[Factor, ...]]:
    """X, with each factor's indicators in the place of its column; the features' names; and the factors."""
    found = {}
    for (at, (declared, reference)), cells in zip(factors.items(), read.levels.T, strict=True):
        found[at] = Factor.of(names[at], cells[counted], declared, reference)
        warn(() if declared else suspicions.missing_levels(found[at]))
    expanded = [each for at, name in enumerate(names) for each in (found[at].features if at in found else [name])]
    if not expanded:
        raise InputError("X has no features (columns).")
    check_size(len(counted) * len(expanded), 1, len(expanded))
    runs = np.hsplit(read.numbers, [at - before for before, at in enumerate(found)])
    blocks = runs[:1]
    for factor, cells, run in zip(found.values(), read.levels.T, runs[1:], strict=True):
        blocks += [factor.indicators(cells, lambda row: f"Row {read.rows[row]}", counted), run]
    return np.hstack(blocks), unique_names("feature", expanded, len(expanded)), tuple(found.values())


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
