"""Which row of a targets file belongs to each row of the features: by the rows' names, or else by their order."""

import warnings
from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from smtl_models.core.errors import DataWarning, InputError, listing, same_number
from smtl_models.core.tables.labels import label_key
from smtl_models.core.validate import Array
from smtl_models.data.r_names import make_names
from smtl_models.data.tabular.names import clean, fold, fold_label
from smtl_models.data.tabular.numbers import looks_numeric
from smtl_models.data.tabular.table import Table

NO_ROW = 0
FEWEST_IDENTIFIERS = 8  # two shorter columns may hold the same numbers by chance


@dataclass(frozen=True, eq=False)
class Matching:
    """Row ``rows[i]`` of the features goes with ``partners[i]``, or NO_ROW. ``keys`` are the two columns of names."""

    rows: Array
    partners: Array
    keys: tuple[int, int] | None = None


@dataclass(frozen=True, eq=False)
class _Column:
    """One column of a file, as a candidate for its row names."""

    table: Table
    at: int
    cells: Array

    @cached_property
    def names(self) -> list[str]:
        return [label_key(clean(cell)) for cell in self.cells]

    @property
    def heading(self) -> str | None:
        return None if self.at in self.table.unnamed else fold(self.table.columns[self.at])

    @cached_property
    def are_distinct(self) -> bool:
        return "" not in self.names and len(set(self.names)) == len(self.names)

    @cached_property
    def are_words(self) -> bool:
        return 2 * sum(map(looks_numeric, self.names)) < len(self.names)

    @cached_property
    def identifies(self) -> bool:
        """Distinct words or whole numbers do. Measurements may be distinct too, but they are rounded differently."""
        return self.are_distinct and (self.are_words or all(map(str.isdecimal, self.names)))

    @cached_property
    def only_counts(self) -> bool:
        """The numbers that pandas and R give to rows without names."""
        counts = (list(map(str, range(start, start + len(self.names)))) for start in (0, 1))
        return self.heading is None and self.names in counts

    def overlap(self, other: "_Column") -> float:
        """The share of the shorter column's names that are in both."""
        common = set(map(_plain, self.names)) & set(map(_plain, other.names))
        return len(common) / min(len(self.names), len(other.names))


def match_rows(features: Table, targets: Table, gaps_allowed: bool) -> Matching:
    """Any other column that both files have, such as a site, serves as a check."""
    shared = {
        j: targets.columns.index(other)
        for j, name in enumerate(features.columns)
        if j not in features.unnamed and name in targets.names and (other := targets.names.find(name))
    }
    rows, ours = _columns(features, list(shared))
    own, theirs = _columns(targets, list(shared.values()))
    keys = _keys(list(ours.values()), list(theirs.values()))
    if keys is None:
        matching = Matching(*_by_order(features, targets, rows, own, gaps_allowed))
        first = ours[features.first_column], theirs[targets.first_column]
        if all(column.heading is None and not column.only_counts for column in first):
            shared[first[0].at] = first[1].at
    else:
        matching = Matching(rows, _by_name(*keys, rows, own), (keys[0].at, keys[1].at))
        shared.pop(keys[0].at, None)
    both = np.isin(matching.rows, rows) & np.isin(matching.partners, own)
    a, b = np.searchsorted(rows, matching.rows[both]), np.searchsorted(own, matching.partners[both])
    for j, beside in shared.items():
        _compare(ours[j], theirs[beside], (rows[a], own[b]), (a, b), by_name=keys is not None)
    return matching


def _columns(table: Table, shared: list[int]) -> tuple[Array, dict[int, _Column]]:
    """The rows' numbers, and the columns that may name the rows: the first two, the shared ones and those of text."""
    sample = table.head[0][1] if table.head else []
    words = [j for j, cell in enumerate(sample[: len(table.columns)]) if not looks_numeric(cell) and cell.strip()]
    second = min(0 if table.first_column in table.source.index else table.first_column + 1, len(table.columns) - 1)
    columns = list(dict.fromkeys([table.first_column, second, *shared, *words]))
    blocks = [(rows, cells[:, columns]) for rows, cells in table.blocks()]
    if not blocks:
        raise InputError(f"{table.path} has no rows of data below its header, row {table.header_row}.")
    rows, cells = map(np.concatenate, zip(*blocks, strict=True))
    return rows, {j: _Column(table, j, column) for j, column in zip(columns, cells.T, strict=True)}


def _keys(ours: list[_Column], theirs: list[_Column]) -> tuple[_Column, _Column] | None:
    """The columns that name the rows in the two files, if both have one. Each list starts with the first column."""
    a, b = (columns[1] if columns[0].only_counts and columns[1:] else columns[0] for columns in (ours, theirs))
    if a.heading == b.heading and not (a.only_counts or b.only_counts):
        if a.heading is None and (a.are_distinct or b.are_distinct):
            return a, b
        if (a.identifies and b.identifies) or ((a.identifies or b.identifies) and a.overlap(b) >= 0.5):
            return a, b
    pairs = [(a, other) for other in theirs if a.heading is None or other is b]
    pairs += [(one, b) for one in ours if b.heading is None]
    if found := next((pair for pair in pairs if _name_the_same_rows(*pair)), None):
        return found
    if a.are_words and b.are_words and a.are_distinct and b.are_distinct:
        if a.heading is None or b.heading is None:
            return a, b
        if len(a.names) == len(b.names):
            _warn(f"{a.table.path} and {b.table.path} start with different names. They are matched row for row.")
    is_reordered = len(a.names) >= FEWEST_IDENTIFIERS and a.names != b.names and set(a.names) == set(b.names)
    if a.heading and b.heading and a.identifies and is_reordered:
        raise InputError(
            f"{a.table.path} and {b.table.path} start with the columns {a.table.columns[a.at]!r} and "
            f"{b.table.columns[b.at]!r}, which hold the same numbers in different orders. If those identify the rows, "
            "give both one name, and the files are joined by them. If not, move one of them to the right."
        )
    return _row_numbers(ours[0], theirs[0])


def _name_the_same_rows(a: _Column, b: _Column) -> bool:
    """Under different headings. Numbers may agree by chance, so they must all agree, and be one file's row names."""
    if a.only_counts or b.only_counts or not (a.identifies and b.identifies):
        return False
    if a.are_words and b.are_words:
        return a.overlap(b) >= 0.5
    return (a.heading is None or b.heading is None) and a.overlap(b) == 1


def _row_numbers(a: _Column, b: _Column) -> tuple[_Column, _Column] | None:
    """Where one file counts its rows, the other may have been shuffled, sorted or filtered with those numbers."""
    if a.heading is not None or b.heading is not None or a.only_counts == b.only_counts or a.are_words or b.are_words:
        return None
    counted, other = (a, b) if a.only_counts else (b, a)
    if not set(other.names) <= set(counted.names):
        raise InputError(
            f"The row names disagree: {counted.table.path} has {listing(counted.names[:3])}, ..., but "
            f"{other.table.path} has others, such as {listing(sorted(set(other.names) - set(counted.names))[:3])}. "
            "If the rows are in the same order, delete the names from one file."
        )
    _warn(
        f"{other.table.path} is joined by its row numbers to {counted.table.path}, which only counts its rows. "
        "If the rows are in the same order already, delete the numbers from one file."
    )
    return a, b


def _by_name(ours: _Column, theirs: _Column, rows: Array, own: Array) -> Array:
    """Each row's partner. Names are matched exactly, or else apart from letter case and from what R does to them."""
    for column, numbers in ((ours, rows), (theirs, own)):
        _refuse_repeats(column, numbers)
    partner = dict(zip(theirs.names, own.tolist(), strict=True))
    names = ours.names
    if set(names) != set(partner):
        plain = [list(map(_plain, column.names)) for column in (ours, theirs)]
        if all(len(set(each)) == len(each) for each in plain):
            names, partner = plain[0], dict(zip(plain[1], own.tolist(), strict=True))
    partners = np.array([partner.get(name, NO_ROW) for name in names])
    alone = [(ours, partners == NO_ROW, theirs), (theirs, ~np.isin(own, partners), ours)]
    faults = [
        f"{other.table.path} lacks {listing(column.cells[lacking])}, which {column.table.path} has"
        for column, lacking, other in alone
        if lacking.any()
    ]
    if faults and not (ours.table.reading.drop_missing and (partners != NO_ROW).any()):
        remedy = "give --drop-missing (drop_missing=True) to keep the rows that both have"
        if not (partners != NO_ROW).any():
            remedy = "delete the names from one file to match the rows by their order"
        raise InputError(
            f"The files are joined by their row names, and those disagree: {'; '.join(faults)}. "
            f"Correct the names, or {remedy}."
        )
    if faults:
        _warn(f"Rows that only one file has are left out: {'; '.join(faults)}.")
    return partners


def _plain(name: str) -> str:
    """R puts an X before a sample's name that starts with a digit, and a dot for a hyphen, when it heads a column.

    A spreadsheet drops the zeros before a number.
    """
    return fold(make_names(name.lstrip("0") if name.isdecimal() else name))


def _refuse_repeats(column: _Column, rows: Array) -> None:
    counts = Counter(column.names)
    for i in (i for i, name in enumerate(column.names) if not name or counts[name] > 1):
        what = f"the row name {column.names[i]!r} is repeated" if column.names[i] else "the row has no name"
        raise InputError(f"{column.table.place(rows[i])}: {what}, so the files cannot be joined by their row names.")


def _by_order(features: Table, targets: Table, rows: Array, own: Array, gaps_allowed: bool) -> tuple[Array, Array]:
    """Readers skip empty rows, but one may stand for an observation whose values in that file are all missing.

    It is taken so if the rows then line up to the last one, unless they also do without the empty rows of one file.
    """
    spaced = features.with_empty_rows(rows), targets.with_empty_rows(own)
    inner = [int(np.searchsorted(every, filled[-1])) + 1 for every, filled in zip(spaced, (rows, own), strict=True)]
    length, both_have_gaps = max(inner), inner[0] > len(rows) and inner[1] > len(own)
    below, own_below = rows - features.header_row, own - targets.header_row
    if length <= min(map(len, spaced)) and (len(rows) != len(own) or both_have_gaps):
        pairs = spaced[0][:length], spaced[1][:length]
    elif len(rows) == len(own):
        if (inner[0] > len(rows) and len(spaced[1]) > len(own)) or (inner[1] > len(own) and len(spaced[0]) > len(rows)):
            _warn(f"{features.path} and {targets.path} have empty rows in different places. Those are skipped.")
        elif _has_blank_lines(rows) and _has_blank_lines(own) and not np.array_equal(np.diff(rows), np.diff(own)):
            _warn(f"{features.path} and {targets.path} have blank lines in different places. Those lines are skipped.")
        pairs = rows, own
    elif targets.header_row and np.isin(own_below, below).all() and own_below[-1] == below[-1]:
        pairs = rows, below + targets.header_row
    else:
        raise InputError(
            f"{features.path} has {len(rows)} rows of data but {targets.path} has {len(own)}. They are matched row "
            "for row, so each needs a header and the same rows. Write NA for a missing target, not a blank line."
        )
    has_features, has_targets = np.isin(pairs[0], rows), np.isin(pairs[1], own)
    for row in () if gaps_allowed else pairs[1][has_features & ~has_targets][:1]:
        raise InputError(
            f"{targets.place(row)} is blank, so its targets are missing. Correct it, or give "
            "--allow-missing-targets (allow_missing_targets=True)."
        )
    return pairs[0][has_features | has_targets], pairs[1][has_features | has_targets]


def _has_blank_lines(rows: Array) -> bool:
    return len(set(np.diff(rows))) > 1


def _compare(one: _Column, other: _Column, rows: tuple[Array, Array], at: tuple[Array, Array], by_name: bool) -> None:
    cells = one.cells[at[0]], other.cells[at[1]]
    ours, theirs = (list(map(fold_label, column)) for column in cells)
    differing = (i for i, (a, b) in enumerate(zip(ours, theirs, strict=True)) if a != b and not same_number(a, [b]))
    if (i := next(differing, None)) is None:
        return
    fault = (
        f"{one.table.place(rows[0][i], one.at)} holds {str(cells[0][i])!r}, but the matching row {rows[1][i]} of "
        f"{other.table.path} holds {str(cells[1][i])!r}."
    )
    if one.heading is None:
        raise InputError(f"{fault} The row names disagree, and they repeat, so the files cannot be joined by them.")
    if sorted(ours) == sorted(theirs) and not by_name:
        raise InputError(
            f"{fault} The files have their rows in different orders; sort them alike, "
            "or start both with a column that has a name for each row."
        )
    _warn(f"{fault} The files are matched {'by name' if by_name else 'row for row'}; check that they belong together.")


def _warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=3)
