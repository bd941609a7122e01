"""Signs that a file holds something other than observations."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence

import numpy as np

from smtl_models.core.errors import listing
from smtl_models.core.tables.factors import Factor
from smtl_models.core.validate import Array, is_number
from smtl_models.data.tabular.columns import MISSING_LEVELS, ReadColumns
from smtl_models.data.tabular.names import fold
from smtl_models.data.tabular.table import Table
from smtl_models.data.tabular.transposed import ADVICE
from smtl_models.data.targets_file import Joined

FEWEST_COUNTED_ROWS = 8  # a shorter run of whole numbers may well be chance
FEWEST_SUMMED_ROWS = 3
TOTAL_TOLERANCE = 1e-3  # relative; totals are often rounded
TOTAL_LABELS = {"total", "totals", "grand total", "sum", "mean", "average"}
MISSING_LABELS = {"nan", "<na>", "#n/a", "null"}
PLAIN_NUMBER = re.compile(r"-?(?:0|[1-9]\d*)(?:\.\d+)?")


def row_numbers(features: Sequence[str], X: Array, rows: Array) -> Iterator[str]:
    """A feature that goes up by one from each row to the next is more likely an identifier than a measurement."""
    if len(X) < FEWEST_COUNTED_ROWS:
        return
    adjacent = np.diff(rows) == np.diff(rows).min()  # dropped rows leave holes in the count
    first = adjacent.argmax()
    suspects = np.flatnonzero((X[first + 1] - X[first] == 1) & (X[first] % 1 == 0))
    if counters := [features[j] for j in suspects.tolist() if (np.diff(X[:, j])[adjacent] == 1).all()]:
        yield (
            f"The feature {listing(counters)} looks like a row number. "
            "If it is one, leave it out with --ignore (ignore=)."
        )


def key_among_features(table: Joined, features: Sequence[str]) -> Iterator[str]:
    if table.matching.keys and (name := table.columns[table.matching.keys[0]]) in features:
        yield (
            f"The files are joined by the column {name!r}, which is also used as a feature. "
            "If it is an identifier, leave it out with --ignore (ignore=)."
        )


def totals_row(table: Table, read: ReadColumns) -> Iterator[str]:
    """A last row that sums the others, or whose label says that it does."""
    last, above = read.values[-1], read.values[:-1]
    if len(above) < FEWEST_SUMMED_ROWS:
        return
    labelled = any(fold(label) in TOTAL_LABELS and label not in read.labels[:-1] for label in read.labels[-1])
    if labelled or (last.any() and np.allclose(above.sum(axis=0), last, rtol=TOTAL_TOLERANCE, atol=0)):
        yield f"{table.place(read.rows[-1])} looks like a row of totals. It is used as data; delete it if it is not."


def variables_in_rows(table: Table, target: str, values: Array) -> Iterator[str]:
    """A spectrum in each column: the target's row passes for the header, and the wavelengths for its values."""
    headings = table.columns[1:]
    if table.columns[0] != target or min(len(values), len(headings)) < FEWEST_COUNTED_ROWS:
        return
    if all(map(is_number, headings)) and _is_sorted(values) and not _is_sorted(np.array(headings, dtype=float)):
        yield f"{table.path}: the target {target!r} is sorted, and the other columns' names look like values. {ADVICE}"


def _is_sorted(values: Array) -> bool:
    return bool((np.diff(values) > 0).all() or (np.diff(values) < 0).all())


def labelled_codes(table: Table, names: Sequence[str], values: Array) -> Iterator[str]:
    """A label for a few values of a measurement often says "refused". Labels at both ends only explain a scale."""
    labelled = {table.columns[j]: labels for j, labels in table.source.labels.items() if j not in table.source.factors}
    for name, column in zip(names, values.T, strict=True):
        if labels := labelled.get(name):
            found = np.unique(column[~np.isnan(column)]).tolist()
            if (used := [code for code in found if code in labels]) and not {found[0], found[-1]} <= set(used):
                yield (
                    f"The column {name!r} has the labelled value {listing(f'{c:g} = {labels[c]}' for c in used)}, "
                    "which is used as a number. If it means missing, "
                    f"give --na-values '{name}={used[0]:g}' (na_values=)."
                )


def missing_labels(labels: Collection[str]) -> Iterator[str]:
    """What programs write for a missing value. NA is also a region and a country, so it counts only among numbers."""
    words = [label for label in labels if not PLAIN_NUMBER.fullmatch(label)]
    lone_na = words == ["NA"] and len(labels) > 1
    if marks := [label for label in words if lone_na or fold(label) in MISSING_LABELS]:
        yield f"The task label {listing(marks)} is used as a task's name. If it means missing, empty those cells."


def missing_levels(factor: Factor) -> Iterator[str]:
    if marks := [level for level in (factor.reference, *factor.levels) if fold(level) in MISSING_LEVELS]:
        yield (
            f"{listing(marks)} is used as a level of the factor {factor.name!r}. "
            "If it means missing, drop those rows with --drop-missing (drop_missing=True)."
        )


def near_labels(labels: Iterable[str]) -> Iterator[str]:
    spellings: dict[str, list[str]] = {}
    for label in labels:
        spellings.setdefault(fold(label), []).append(label)
    if near := [label for group in spellings.values() if len(group) > 1 for label in group]:
        yield f"The task labels {listing(near)} differ only in letter case or spacing. They are separate tasks."
