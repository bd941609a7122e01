"""`read_tasks`: from users' files to Tasks."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from smtl_models.core.errors import InputError, listing
from smtl_models.core.files import PathLike
from smtl_models.core.tables.factors import Factor
from smtl_models.core.tables.grouping import counted_rows, task_fields
from smtl_models.core.tables.labels import label_order, rows_by_label
from smtl_models.core.tables.missing import NaValues
from smtl_models.core.tables.wildcards import ColumnLookup, Wanted, as_list
from smtl_models.core.tasks import Tasks, missing_codes
from smtl_models.core.validate import Array, check_size, flag, unique_names
from smtl_models.data import file_warnings
from smtl_models.data.observations import Observations, read_observations, stacked, warn
from smtl_models.data.roles import columns_of, factor_columns, roles_in
from smtl_models.data.tabular.opening import open_table
from smtl_models.data.tabular.source import Reading
from smtl_models.data.tabular.table import Table
from smtl_models.data.tabular.transposed import advice_to_transpose, looks_transposed
from smtl_models.data.targets_file import Joined, has_column_for_each_row, join, only_in_second, open_targets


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
    covariates: str | Sequence[str] | None = None,
    drop_missing: bool = False,
    na_values: Any = None,
    transpose: bool = False,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header_row: int | None = None,
    sheet: str | None = None,
) -> Tasks:
    """Read tasks from local CSV, TSV, gzip, xlsx, ARFF, Parquet, Stata, SPSS, SAS or R files.

    Each label in the ``task`` column is a site; without one, each of several files is. There is a task for each site,
    for each target, or for each pair of both, named "site/target". All other columns are features, unless ``features``
    or ``ignore`` says otherwise. These two, ``target`` and ``categorical`` also take patterns, such as "y_*".

    ``weights`` names a column of sample weights. Each column in ``categorical`` becomes a feature for every level but
    the first; "region=south" or {"region": "south"} chooses another reference level.

    ``targets_file`` holds the targets, and is a list if ``path`` is. It is joined by row names if both files have them,
    and otherwise row for row. Its other columns are used only if named: ``covariates`` adds some to the features.

    A missing or non-numeric cell is an InputError, unless ``drop_missing`` drops its row. With
    ``allow_missing_targets``, a missing target costs only its own task the row. ``na_values`` declares more marks for a
    missing value: a list, such as [-200, "n.d."], or a dict of them by column. With ``transpose``, the file has a row
    for each variable. The last five arguments are found from the file; where it is ambiguous, the error names the one
    to give.
    """
    reading = Reading(drop_missing, delimiter, decimal, encoding, header_row, sheet, transpose, NaValues.of(na_values))
    wanted = Wanted.of(list(map(str, _as_list(target))), task, weights, features, ignore, categorical)
    return tasks_from_files(_as_list(path), _as_list(targets_file), wanted, reading, allow_missing_targets, covariates)


def tasks_from_files(
    files: list[Any],
    targets_files: list[Any],
    wanted: Wanted,
    reading: Reading,
    allow_missing_targets: bool,
    covariates: Any = None,
    mentioned: Sequence[str] = (),
) -> Tasks:
    """The work of `read_tasks`. The names that are ``mentioned`` are covariates if only the targets file has them."""
    gaps_allowed, covariates = flag("allow_missing_targets", allow_missing_targets), as_list(covariates)
    if not files or not wanted.targets:
        raise InputError("Name at least one file and one target column.")
    check_size(0, len(files))
    tables, beside = _opened(files, targets_files, reading, wanted)

    def is_transposed() -> bool:
        return any(looks_transposed(table, wanted.targets) for table in (tables[:1] + beside[:1])) or any(
            map(has_column_for_each_row, tables[:1], beside)
        )

    with advice_to_transpose(tables[0], is_transposed):
        NaValues.of(reading.na_values).check(columns_of(tables + beside))
        covariates += only_in_second(tables, beside, mentioned)
        tasks = _tasks(*_joined(tables, beside, wanted, covariates, gaps_allowed), gaps_allowed)
    warn(missing_codes(tasks))
    return tasks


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


def _joined(
    tables: list[Table], beside: list[Table], wanted: Wanted, covariates: list[Any], gaps_allowed: bool
) -> tuple[list[Table], Wanted]:
    """One table for each file, with what is named of its targets file; and the columns' roles without patterns."""
    if wanted.features is not None:
        wanted = replace(wanted, features=list(dict.fromkeys([*wanted.features, *covariates])))
    if beside:
        there, both = columns_of(beside), columns_of(tables + beside)
        targets = wanted.spelled_out(both, there).targets
        for table in (table for table in beside if not any(name in table.names for name in targets)):
            table.column(targets[0])
        named = [wanted.task, wanted.weights, *(wanted.features or ()), *wanted.ignore]
        named += _factor_names(wanted.categorical, both)
        others = only_in_second(tables, beside, named) + there.spelled_out(covariates)
        tables = [join(*pair, targets, others, gaps_allowed) for pair in zip(tables, beside, strict=True)]
        wanted = replace(wanted, targets=targets)
    columns = columns_of(tables)
    for name in columns.spelled_out(covariates):
        tables[0].column(name)
    return tables, wanted.spelled_out(columns)


def _factor_names(categorical: Any, columns: ColumnLookup) -> list[Any]:
    """The names and patterns in ``categorical``, without their reference levels."""
    given = list(categorical) if isinstance(categorical, Mapping) else as_list(categorical)
    return [name if columns.find(name) or "=" not in str(name) else str(name).partition("=")[0] for name in given]


def _tasks(tables: list[Table], wanted: Wanted, gaps_allowed: bool) -> Tasks:
    file_names = _file_names([table.path for table in tables])
    roles = roles_in(tables, wanted)
    factors, names = factor_columns(tables, roles, wanted), roles[0].features
    check_size(sum(table.source.length for table in tables) * len(names), len(wanted.targets), len(names))
    parts = [read_observations(*each, factors, gaps_allowed) for each in zip(tables, roles, strict=True)]
    numeric = [name for at, name in enumerate(names) if at not in factors]
    for part in parts if wanted.features is None else ():
        warn(file_warnings.row_numbers(numeric, part.numbers, part.rows))
    if isinstance(tables[0], Joined) and wanted.features is None:
        warn(file_warnings.key_among_features(tables[0], numeric))

    read, sites = stacked(parts), None
    if wanted.task is not None:
        sites = _sites(read)
    elif len(tables) > 1:
        ends = np.cumsum([len(part.kept) for part in parts])
        sites = dict(zip(file_names, np.split(np.arange(ends[-1]), ends[:-1]), strict=True))
    row_weights = None if wanted.weights is None else read.weights[:, 0]
    X, feature_names, found = _features(read, names, factors, counted_rows(read.targets, row_weights))
    return Tasks(
        **task_fields(X, read.targets, roles[0].targets, sites, row_weights, read.kept),
        feature_names=feature_names,
        task_column=next(iter(roles[0].labels), None),
        factors=found,
    )


def _sites(read: Observations) -> dict[str, Array]:
    """Each site's rows in the whole table. Only a row that is left out may lack its label."""
    sites = rows_by_label(read.labels[:, 0])
    sites.pop("", None)
    used = label_order(name for name, rows in sites.items() if read.kept[rows].any())
    warn(file_warnings.near_labels(used))
    warn(file_warnings.missing_labels(used))
    return {name: sites[name] for name in used} | sites  # a site that is lost has no say in the order of the others


def _features(
    read: Observations, names: list[str], factors: dict[int, tuple[list[str], Any]], counted: Array
) -> tuple[Array, tuple[str, ...], tuple[Factor, ...]]:
    """X, with each factor's indicators in the place of its column; the features' names; and the factors."""
    found = {}
    for (at, (declared, reference)), cells in zip(factors.items(), read.levels.T, strict=True):
        found[at] = Factor.of(names[at], cells[counted], declared, reference)
        warn(() if declared else file_warnings.missing_levels(found[at]))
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
