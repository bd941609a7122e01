"""Targets in a second file: opening it, and matching its rows to those of the features."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from smtl_models.core.errors import DataWarning, InputError, same_number
from smtl_models.core.files import PathLike
from smtl_models.core.validate import Array
from smtl_models.data.roles import columns_of
from smtl_models.data.tabular.names import fold_label
from smtl_models.data.tabular.source import Reading
from smtl_models.data.tabular.table import Table, open_table


def open_targets(path: PathLike, reading: Reading, targets: Sequence[str]) -> Table:
    """The options that lay out the first file apply to this one too, unless its targets show only without them."""
    plain = replace(reading, delimiter=None, header_row=None, sheet=None)
    if plain != reading:
        for attempt in (reading, plain):
            with suppress(InputError):
                table = open_table(path, attempt, targets)
                if all(name in table.names for name in columns_of([table]).spelled_out(targets)):
                    return table
    return open_table(path, reading, targets)


def matching_rows(features: Table, targets: Table, gaps_allowed: bool) -> tuple[Array, Array]:
    """The row numbers in both files that belong together, in order.

    Readers skip blank lines, but in a file of targets a blank line may be a row whose targets are all missing. It is
    taken so only if the rows then line up to the last one.
    """
    shared = [
        (j, targets.columns.index(other))
        for j, name in enumerate(features.columns)
        if j not in features.unnamed and name in targets.names and (other := targets.names.find(name))
    ]
    (rows, cells), (own, own_cells) = (
        _rows(table, [at[i] for at in shared]) for i, table in enumerate((features, targets))
    )
    below, own_below = rows - features.header_row, own - targets.header_row
    if len(own) != len(rows):
        filled = np.isin(below, own_below)
        if not (len(own) and filled.sum() == len(own) and filled[-1] and targets.header_row):
            raise InputError(
                f"{features.path} has {len(rows)} rows of data but {targets.path} has {len(own)}. They are matched row "
                "for row, so each needs a header and the same rows. Write NA for a missing target, not a blank line."
            )
        if not gaps_allowed:
            raise InputError(
                f"{targets.path}, row {below[filled.argmin()] + targets.header_row} is blank, so its targets are "
                "missing. Correct it, or give --allow-missing-targets (allow_missing_targets=True)."
            )
        rows, cells = rows[filled], cells[filled]
    elif _has_blank_lines(rows) and _has_blank_lines(own) and not np.array_equal(np.diff(rows), np.diff(own)):
        _warn(f"{features.path} and {targets.path} have blank lines in different places. Those lines are skipped.")
    for column, (j, _) in enumerate(shared):
        _compare(features, targets, j, (rows, own), (cells[:, column], own_cells[:, column]))
    return rows, own


def _rows(table: Table, columns: list[int]) -> tuple[Array, Array]:
    blocks = [(rows, cells[:, columns]) for rows, cells in table.blocks()]
    if not blocks:
        raise InputError(f"{table.path} has no rows of data below its header, row {table.header_row}.")
    return np.concatenate([rows for rows, _ in blocks]), np.concatenate([cells for _, cells in blocks])


def _has_blank_lines(rows: Array) -> bool:
    return len(set(np.diff(rows))) > 1


def _compare(features: Table, targets: Table, j: int, rows: tuple[Array, Array], cells: tuple[Array, Array]) -> None:
    """A column that both files have, such as a sample's name, shows whether their rows are in the same order."""
    ours, theirs = (list(map(fold_label, column)) for column in cells)
    differing = (i for i, (a, b) in enumerate(zip(ours, theirs, strict=True)) if a != b and not same_number(a, [b]))
    if (i := next(differing, None)) is None:
        return
    fault = (
        f"{features.place(rows[0][i], j)} holds {str(cells[0][i])!r}, but the matching row {rows[1][i]} of "
        f"{targets.path} holds {str(cells[1][i])!r}."
    )
    if sorted(ours) == sorted(theirs):
        raise InputError(f"{fault} The files have their rows in different orders; sort them alike.")
    _warn(f"{fault} The files are matched row for row, so check that they belong together.")


def _warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=3)
