"""`Tasks.from_frame`: the columns of a data frame in their roles."""

import warnings
from typing import Any

import numpy as np

from smtl_models.core.errors import DataWarning, InputError, unknown
from smtl_models.core.frames import as_pandas, select
from smtl_models.core.tables.design import find_factors, named_frame, refuse_text, with_indicators
from smtl_models.core.tables.grouping import MISSING_TARGET_HINT, counted_rows, task_fields
from smtl_models.core.tables.labels import row_labels, rows_by_label
from smtl_models.core.tables.missing import NaValues
from smtl_models.core.tables.wildcards import ColumnLookup, Wanted, refuse_two_roles
from smtl_models.core.validate import Array, check_size, float_array, unique_names, weight_array

TABLE = "The table"


def frame_fields(
    frame: Any, wanted: Wanted, allow_missing_targets: bool, drop_missing: bool, na_values: Any = None
) -> dict[str, Any]:
    """The arguments of the Tasks that a frame holds."""
    frame = as_pandas(frame)
    if not hasattr(frame, "columns"):
        raise InputError(
            f"from_frame needs a pandas DataFrame, or an Arrow or polars table, got {type(frame).__name__}; "
            "see from_arrays."
        )
    roles = _roles(list(frame.columns), wanted)
    features = roles.features or []
    check_size(len(frame) * len(features), len(roles.targets), len(features))
    if not len(frame):
        raise InputError("The table is empty: it has no rows.")
    frame = _without_codes(frame, NaValues.of(na_values))
    kept = _usable_rows(frame, roles, allow_missing_targets, drop_missing)
    sites = None if roles.task is None else _sites(frame, roles.task, kept)
    frame = frame if kept.all() else frame[kept]
    Y = _targets(_part(frame, roles.targets), allow_missing_targets)
    weights = None if roles.weights is None else weight_array(TABLE, _part(frame, [roles.weights]))[:, 0]
    raw, counted = named_frame(TABLE, _part(frame, features)), counted_rows(Y, weights)
    factors = find_factors([raw], roles.categorical, [counted])
    table = with_indicators(TABLE, raw, factors, counted)
    refuse_text(TABLE, table)
    if not table.shape[1]:
        raise InputError("X has no features (columns).")
    return task_fields(float_array(TABLE, table, (2,)), Y, roles.targets, sites, weights, kept) | {
        "feature_names": unique_names("feature", table.columns, table.shape[1]),
        "task_column": roles.task,
        "factors": factors,
    }


def _part(frame: Any, names: list[str]) -> Any:
    return select("the table", frame, names)


def _without_codes(frame: Any, na_values: NaValues) -> Any:
    """A frame with gaps in the place of the declared codes. The user's own is left as it is."""
    if not na_values.entries:
        return frame
    columns, frame = _lookup(list(frame.columns)), frame.copy(deep=False)
    na_values.check(columns)
    by_column = na_values.by_column(columns)
    for j, codes in ((j, by_column[name]) for j, name in enumerate(columns.names) if name in by_column):
        cells = frame.iloc[:, j]
        if str(cells.dtype) == "category":
            frame.isetitem(j, cells.cat.remove_categories([level for level in cells.cat.categories if level in codes]))
            continue
        is_numeric = cells.dtype.kind in "iuf"
        coded = codes.among(cells.to_numpy(float, na_value=np.nan)) if is_numeric else [cell in codes for cell in cells]
        if np.any(coded):  # whole numbers do not become floats, in which long labels would merge
            frame.isetitem(j, (cells if cells.dtype.kind == "f" else cells.astype(object)).mask(np.array(coded)))
    return frame


def _usable_rows(frame: Any, roles: Wanted, allow_missing_targets: bool, drop_missing: bool) -> Array:
    """Flags for all rows but those with no target, if targets may be missing, and those with a gap, if they may go."""
    needed = [*roles.reserved[len(roles.targets) if allow_missing_targets else 0 :], *(roles.features or ())]
    kept = np.ones(len(frame), dtype=bool)
    if allow_missing_targets:
        kept = _part(frame, roles.targets).notna().to_numpy().any(axis=1)
        if not kept.any():
            raise InputError("No row has a value of a target.")
    if not drop_missing or not (gaps := _part(frame, needed).isna().to_numpy() & kept[:, None]).any():
        return kept
    (row, column), complete = np.argwhere(gaps)[0], kept & ~gaps.any(axis=1)
    if not complete.any():
        raise InputError("Every row of the table has a missing value, so none is left.")
    warnings.warn(
        f"Dropped {kept.sum() - complete.sum()} of {kept.sum()} rows with a missing value. "
        f"The first is row {frame.index[row]}, column {needed[column]!r}.",
        DataWarning,
        stacklevel=4,
    )
    return complete


def _sites(frame: Any, column: str, kept: Array) -> dict[str, Array]:
    """Each site's rows in the whole table. Only a row that is left out may lack its label."""
    labels = _part(frame, [column])
    rows = np.flatnonzero(kept | labels.notna().to_numpy()[:, 0])
    found = rows_by_label(row_labels(labels.iloc[rows], len(rows), f"The task column {column!r}"))
    return {site: rows[at] for site, at in found.items()}


def _targets(table: Any, allow_missing: bool) -> Array:
    """(n, targets), with NaN for a gap."""
    gaps = table.isna().to_numpy()
    if allow_missing and gaps.any():
        return np.where(gaps, np.nan, float_array(TABLE, table.astype(object).mask(gaps, 0.0), (2,)))
    try:
        return float_array(TABLE, table, (2,))
    except InputError as error:
        if not gaps.any():
            raise
        raise InputError(f"{error} {MISSING_TARGET_HINT}") from error


def _lookup(columns: list[Any]) -> ColumnLookup:
    names = list(map(str, columns))
    known = dict(zip(names, names, strict=True)) | dict(zip(columns, names, strict=True))
    return ColumnLookup(names, lambda name: known.get(name, known.get(str(name))))


def _roles(columns: list[Any], wanted: Wanted) -> Wanted:
    """Every column by its name as text, with the features listed."""
    lookup = _lookup(columns)
    names = lookup.names

    def find(name: Any) -> str:
        if (found := lookup.find(name)) is None:
            raise unknown("column", name, names)
        return found

    wanted = wanted.spelled_out(lookup)
    reserved, ignored = list(map(find, wanted.reserved)), list(map(find, wanted.ignore))
    listed = list(map(find, wanted.features or ()))
    categorical = {find(name): reference for name, reference in wanted.categorical.items()}
    task, weights = (None if name is None else find(name) for name in (wanted.task, wanted.weights))
    refuse_two_roles(reserved, [*listed, *(name for name in categorical if name != task)])
    left_out = {*reserved, *ignored}
    chosen = [name for name in (names if wanted.features is None else listed) if name not in left_out]
    if not chosen:
        raise InputError("No feature columns are left beside the targets and the task column.")
    return Wanted(reserved[: len(wanted.targets)], task, weights, chosen, ignored, categorical)
