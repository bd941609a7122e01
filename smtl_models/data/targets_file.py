"""Targets and covariates in a second file, joined to the features as one table."""

import warnings
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from smtl_models.core.errors import DataWarning, InputError, unknown
from smtl_models.core.files import PathLike
from smtl_models.core.validate import Array
from smtl_models.data.roles import columns_of
from smtl_models.data.row_matching import NO_ROW, Matching, match_rows
from smtl_models.data.tabular.numbers import looks_numeric
from smtl_models.data.tabular.opening import open_table
from smtl_models.data.tabular.source import Reading
from smtl_models.data.tabular.table import Table
from smtl_models.data.tabular.transposed import looks_transposed


@dataclass(frozen=True, eq=False, kw_only=True)
class Joined(Table):
    """All columns of ``first``, then those of ``second`` that are ``taken``. Rows have their numbers in ``first``."""

    first: Table
    second: Table
    taken: list[int]
    matching: Matching

    def column(self, name: object) -> str:
        if name in self.names:
            return super().column(name)
        choices = columns_of([self.first, self.second]).names
        raise InputError(f"{self.first.path} and {self.second.path}: {unknown('column', name, choices)}")

    def origin(self, column: int) -> tuple[Table, int]:
        width = len(self.first.columns)
        return (self.first, column) if column < width else (self.second, self.taken[column - width])

    def place(self, row: int, column: int | None = None) -> str:
        if column is None or column < len(self.first.columns):
            return self.first.place(row, column)
        partner = self.matching.partners[np.searchsorted(self.matching.rows, row)]
        if partner == NO_ROW:
            return f"{self.first.place(row)}, which {self.second.path} lacks"
        return self.second.place(partner, self.origin(column)[1])

    def with_empty_rows(self, rows: Array) -> Array:
        return self.first.with_empty_rows(rows)

    def blocks(self, used: Collection[int] | None = None) -> Iterator[tuple[Array, Array]]:
        """A row that is empty in one file, or absent from it, has empty cells there."""
        width, rows = len(self.first.columns), self.matching.rows
        beside = np.full((len(rows), len(self.taken)), "", dtype=object)
        place = dict(zip(self.matching.partners.tolist(), range(len(rows)), strict=True))
        for own, cells in self.second.blocks(self.taken):
            found = np.array([place.get(row, -1) for row in own.tolist()])
            beside[found[found >= 0]] = cells[found >= 0][:, self.taken]
        start = 0
        for own, cells in self.first.blocks(None if used is None else [j for j in used if j < width]):
            at = np.searchsorted(rows, own)
            block = np.full((at[-1] + 1 - start, len(self.columns)), "", dtype=object)
            block[at - start, :width], block[:, width:] = cells, beside[start : at[-1] + 1]
            yield rows[start : at[-1] + 1], block
            start = at[-1] + 1
        if start < len(rows):
            yield rows[start:], np.hstack([np.full((len(rows) - start, width), "", dtype=object), beside[start:]])


def open_targets(path: PathLike, reading: Reading, targets: Sequence[str]) -> Table:
    """The options that lay out the first file apply to this one too, unless its targets show only without them.

    A table of outcomes often has a row for each sample although the features have a column, so that is tried first.
    """
    plain = replace(reading, delimiter=None, header_row=None, sheet=None)
    attempts = [replace(each, transpose=False) for each in (reading, plain)] + [reading, plain]
    attempts = [each for at, each in enumerate(attempts) if each not in attempts[:at]]
    for attempt in attempts if len(attempts) > 1 else ():
        with suppress(InputError), warnings.catch_warnings(action="ignore", category=DataWarning):
            table = open_table(path, attempt, targets)
            shown = any(name in table.names for name in columns_of([table]).spelled_out(targets))
            if shown and not (reading.transpose and looks_transposed(table, targets)):
                break
    else:
        attempt = replace(reading, transpose=False)
    return open_table(path, attempt, targets)


def only_in_second(first: Sequence[Table], second: Sequence[Table], names: Iterable[Any]) -> list[str]:
    """The columns of the second files that these names or patterns mean, where they mean none of the first."""
    here, there = columns_of(first), columns_of(second)
    apart = [name for name in names if name is not None and here.find(here.spelled_out([name])[0]) is None]
    return list(filter(None, (there.find(match) for name in apart for match in there.spelled_out([name]))))


def join(first: Table, second: Table, targets: Sequence[str], others: Sequence[str], gaps_allowed: bool) -> Joined:
    """With the second file's ``targets``, which hide any copies in the first, and its ``others`` that the first lacks.

    Words that name the rows are no feature.
    """
    matching = match_rows(first, second, gaps_allowed or first.reading.drop_missing)
    own = set(filter(None, map(second.names.find, targets)))
    hidden = set(map(first.names.find, own))
    copies = {j for j, name in enumerate(first.columns) if name in hidden}
    own |= {second.names.find(name) or "" for name in others if name not in first.names}
    taken = [j for j, name in enumerate(second.columns) if name in own]
    place = {j: len(first.columns) + at for at, j in enumerate(taken)}
    index = set(copies)
    if matching.keys:
        index |= {matching.keys[0]} if _only_names(first, matching.keys[0]) else set()
        index |= {place[j] for j in matching.keys[1:] if j in place and _only_names(second, j)}
    one, other = first.source, second.source
    source = replace(
        one,
        dates=one.dates | {place[j] for j in other.dates if j in place},
        factors=one.factors | {place[j] for j in other.factors if j in place},
        levels=one.levels | {place[j]: levels for j, levels in other.levels.items() if j in place},
        labels=one.labels | {place[j]: labels for j, labels in other.labels.items() if j in place},
        index=one.index | index,
        index_caution="" if matching.keys else one.index_caution,
    )
    columns = [f"column {j + 1}" if j in copies else name for j, name in enumerate(first.columns)]
    return Joined(
        first.path,
        source,
        first.reading,
        first.header_row,
        (*columns, *(second.columns[j] for j in taken)),
        first.unnamed | index,
        first.head,
        first=first,
        second=second,
        taken=taken,
        matching=matching,
    )


def has_column_for_each_row(first: Table, second: Table) -> bool:
    """Whether the first file seems to have a column where the second has a row."""
    with suppress(InputError):
        cells = np.concatenate([cells for _, cells in second.blocks()] or [np.empty((0, 1))])
        named = max(sum(not looks_numeric(cell) and cell in first.names for cell in column) for column in cells.T)
        wordy = not any(
            looks_numeric(row[first.first_column]) for _, row in first.head if len(row) > first.first_column
        )
        return 2 * named > len(first.columns) or (wordy and len(first.columns) - 1 == len(cells))
    return False


def _only_names(table: Table, j: int) -> bool:
    return j in table.unnamed or not all(map(looks_numeric, table.sample(j)))
