"""Finding the row of column names below any title."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from statistics import median_high

from smtl_models.core.tables.wildcards import is_pattern, matches
from smtl_models.data.tabular.names import fold
from smtl_models.data.tabular.numbers import looks_numeric
from smtl_models.data.tabular.source import Row, filled

HEAD_ROWS = 200
HEAD_CELLS = 100_000
FEWEST_HEAD_ROWS = 12


def head_of(rows: Iterable[Row]) -> list[Row]:
    """The first rows: enough to hold a title, the header and some data."""
    head, cells = [], 0
    for row in rows:
        head.append(row)
        cells += len(row[1])
        if len(head) == HEAD_ROWS or (cells > HEAD_CELLS and len(head) >= FEWEST_HEAD_ROWS):
            break
    return head


def named_row(head: list[Row], wanted: Sequence[str]) -> Row | None:
    """The first wide row that holds the most of the wanted names, if any holds one."""
    keys = set(map(fold, wanted))
    best, most = None, 0
    for row in wide_rows(head, share=0.5) if keys else []:
        found = names_among(row[1], keys)
        if found > most:
            best, most = row, found
        if most == len(keys):
            break
    return best


def names_among(cells: Sequence[object], wanted: Iterable[str]) -> int:
    """How many of the wanted names the cells hold. A pattern counts if it says more than "any", and one fits."""
    held = set(map(fold, cells))
    return sum(
        key in held or (is_pattern(key) and bool(key.strip("*?")) and bool(matches(key, list(held))))
        for key in set(map(fold, wanted))
    )


def likely_header(head: list[Row]) -> Row:
    """The last wide row without numbers above the data, or else the first wide row."""
    wide = wide_rows(head, share=1.0)
    for row, following in pairwise(wide):
        if any(map(looks_numeric, following[1])):
            return row
    return wide[0]


def wide_rows(head: list[Row], share: float) -> list[Row]:
    """The rows with that share of the data's filled cells, less one for an unnamed index. A title has fewer."""
    counts = [sum(map(filled, cells)) for _, cells in head]
    usual = median_high(counts[len(counts) // 2 :])
    return [
        row
        for row, count in zip(head, counts, strict=True)
        if count >= share * (usual - 1) and (count > 1 or usual == 1 or not filled(row[1][0]) or len(row[1]) == usual)
    ]
