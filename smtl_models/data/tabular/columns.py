"""Chosen columns of a table as numbers and labels, with every bad cell reported by its place."""

import warnings
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache, partial

import numpy as np

from smtl_models.core.errors import DataWarning, InputError, listing
from smtl_models.core.tables.grouping import MISSING_TARGET_HINT
from smtl_models.core.tables.missing import SPREADSHEET_ERROR, Codes
from smtl_models.core.validate import MAX_CELLS, MAX_MAGNITUDE, Array, is_number
from smtl_models.data.tabular import numbers
from smtl_models.data.tabular.names import clean
from smtl_models.data.tabular.source import Unsaved, check_limit, filled
from smtl_models.data.tabular.table import Table

DROP_HINT = "Correct it, or drop such rows with --drop-missing (drop_missing=True)."
CODE_HINT = "If it stands for a missing value, declare it with --na-values (na_values=)."
MISSING_LEVELS = {"na", "n/a", "nan", "null", "<na>", "#n/a", "?", "."}  # "none" and "-" are often real levels


@dataclass(frozen=True, eq=False)
class ReadColumns:
    """``values`` is (n, numeric columns), ``labels`` is (n, label columns), and ``rows`` are numbers in the file.

    ``all_rows`` and ``all_labels`` also have the rows that were left out, in order, with "" for a missing label.
    """

    values: Array
    labels: Array
    rows: Array
    all_rows: Array
    all_labels: Array

    @property
    def kept(self) -> Array:
        """A flag for each of ``all_rows``."""
        return np.isin(self.all_rows, self.rows)


def read_columns(
    table: Table,
    numeric: Sequence[str],
    labels: Sequence[str] = (),
    blank: Sequence[int] = (),
    flags: Collection[str] = (),
    *,
    factors: Sequence[str] = (),
    targets: int = 0,
    gaps_allowed: bool = False,
) -> ReadColumns:
    """Read the named columns. Those at the positions ``blank`` must be empty.

    ``flags`` says which of --ignore and --drop-missing the user has, so that an error may suggest them.
    ``factors`` are read after the labels, as more of them. The first ``targets`` numeric columns may have missing
    cells, which become NaN, if ``gaps_allowed``; a row that has none of them is skipped.
    """
    at, label_at = _positions(table, numeric, flags), _positions(table, [*labels, *factors], flags)
    check_limit(table.path, "values", table.source.length * len(at), MAX_CELLS)
    for j in sorted(table.source.dates.intersection(at)):
        hint = " Leave it out with --ignore (ignore=), or code it as numbers." if "--ignore" in flags else ""
        path = table.origin(j)[0].path
        raise InputError(f"{path}: the column {table.columns[j]!r} holds dates, not numbers.{hint}")
    parse = _number_parser(table, at)
    labellers = [_labeller(table.codes.get(table.columns[j], Codes())) for j in label_at]
    parts, size = [], 0
    for rows, cells in table.blocks(at + label_at):
        size += len(rows) * len(at)
        check_limit(table.path, "values", size, MAX_CELLS)
        _check_blank(table, rows, cells, blank)
        values, kinds = parse(cells)
        texts = np.empty((len(rows), len(label_at)), dtype=object)
        for i, (j, label) in enumerate(zip(label_at, labellers, strict=True)):
            texts[:, i] = list(map(label, cells[:, j]))
        needed = np.ones(len(rows), dtype=bool)
        if gaps_allowed and targets:
            gaps = kinds[:, :targets] == numbers.MISSING
            kinds[:, :targets][gaps] = numbers.GAP
            needed = ~gaps.all(axis=1)
        parts.append((values[needed], kinds[needed], texts, rows, needed))
        if not table.reading.drop_missing and (kinds[needed] > numbers.TRUTH).any():
            break
    if not parts:
        raise InputError(f"{table.path} has no rows of data below its header, row {table.header_row}.")
    values, kinds, texts, rows, needed = map(np.concatenate, zip(*parts, strict=True))
    parts.clear()
    if not needed.any():
        raise InputError(f"{table.origin(at[0])[0].path} has no value of the target {listing(numeric[:targets])}.")
    all_rows = table.with_empty_rows(rows)
    all_labels = np.full((len(all_rows), len(label_at)), "", dtype=object)
    all_labels[np.searchsorted(all_rows, rows)] = texts
    texts, rows = texts[needed], rows[needed]
    kinds[(kinds == numbers.TRUTH) & (kinds == numbers.NUMBER).any(axis=0)] = numbers.TEXT
    absent = texts == ""
    for j in range(len(labels), len(label_at)) if table.reading.drop_missing else ():
        absent[:, j] |= _marked_missing(table, label_at[j], texts[:, j])
    kinds = np.hstack([kinds, np.where(absent, numbers.MISSING, numbers.NUMBER).astype(np.int8)])
    good = (kinds <= numbers.TRUTH).all(axis=1)
    if good.all():
        return ReadColumns(values, texts, rows, all_rows, all_labels)
    _report(table, kinds, rows, at + label_at, flags, targets)
    return ReadColumns(values[good], texts[good], rows[good], all_rows, all_labels)


def numbered_levels(table: Table, name: str, levels: Collection[str], numeric: Sequence[str]) -> dict[str, str]:
    """How Python spells each level of a factor, if all are numbers and some have a comma or separate thousands.

    The file's decimal mark is the one of its ``numeric`` columns, or else the one that the levels prove.
    """
    own, j = table.origin(table.columns.index(name))
    present = [level for level in levels if not numbers.is_missing(level)]
    if j in own.source.levels or not all(map(numbers.looks_numeric, present)):
        return {}
    written = [level for level in present if not is_number(level) or (own.source.delimiter and "." in level)]
    if not written:
        return {}
    beside = [at for source, at in map(table.origin, _positions(table, numeric, ())) if source is own]
    if all(map(is_number, written)) and not own.reading.decimal and own.source.delimiter != ";":
        return {}
    mark = _decimal_mark(own, [*beside, j])
    if not all(mark in numbers.marks_of(level) for level in written):
        return {}
    return {level: numbers.with_point(level, mark) for level in written}


def _number_parser(table: Table, at: list[int]) -> Callable[[Array], tuple[Array, Array]]:
    """A function from a block of cells to the values and kinds in these columns. Each file has its own decimal mark."""
    files: dict[Table, dict[int, int]] = {}
    declared: dict[Codes, list[int]] = {}
    for i, j in enumerate(at):
        own, position = table.origin(j)
        files.setdefault(own, {})[i] = position
        if codes := table.codes.get(table.columns[j]):
            declared.setdefault(codes, []).append(i)
    columns = np.array(at, dtype=int)
    groups = [
        (np.array(list(own)), cache(partial(_decimal_mark, file, list(own.values())))) for file, own in files.items()
    ]

    def parse(cells: Array) -> tuple[Array, Array]:
        values, kinds = np.empty((len(cells), len(at))), np.empty((len(cells), len(at)), dtype=np.int8)
        for own, decimal in groups:
            values[:, own], kinds[:, own] = numbers.parse(cells[:, columns[own]], decimal)
        for codes, own_list in declared.items():
            coded = codes.among(values[:, own_list]) & (kinds[:, own_list] != numbers.TRUTH)
            words = kinds[:, own_list] == numbers.TEXT
            coded[words] = [cell in codes for cell in cells[:, columns[own_list]][words]]
            rows, places = np.nonzero(coded)
            found = rows, np.array(own_list)[places]
            values[found], kinds[found] = np.nan, numbers.MISSING
        return values, kinds

    return parse


def _labeller(codes: Codes) -> Callable[[object], str]:
    """A function from a cell to its label, or to "" if it has none. Rows share one string for each label.

    A spreadsheet's error is no label. #N/A, like NA, is left to the caller, who warns of it.
    """

    @lru_cache(maxsize=None, typed=True)
    def label(cell: object) -> str:
        text = clean(cell)
        if isinstance(cell, Unsaved) or (SPREADSHEET_ERROR.fullmatch(text) and text.lower() not in MISSING_LEVELS):
            return ""
        number = numbers.with_point(text, ",") if codes and numbers.marks_of(text) == "," else cell
        return "" if codes and (text in codes or number in codes) else text

    return label


def _marked_missing(table: Table, j: int, levels: Array) -> Array:
    """NA may be North America, so it is missing only for one who asks to drop what is, and if it is not declared."""
    marks = {level for level in set(levels) if level.lower() in MISSING_LEVELS} - set(table.source.levels.get(j, ()))
    if marks:
        warnings.warn(
            f"{table.origin(j)[0].path}: {listing(sorted(marks))} in the factor {table.columns[j]!r} is taken as "
            "missing. If it is a level, spell it out.",
            DataWarning,
            stacklevel=3,
        )
    return np.fromiter((level in marks for level in levels), dtype=bool, count=len(levels))


def _positions(table: Table, names: Sequence[str], flags: Collection[str]) -> list[int]:
    counts, position = Counter(table.columns), {name: j for j, name in enumerate(table.columns)}
    if repeated := [name for name in dict.fromkeys(names) if counts[name] > 1]:
        hint = (
            " Rename the columns, or leave all of that name out with --ignore (ignore=)." if "--ignore" in flags else ""
        )
        raise InputError(f"{table.path} has the repeated column name {listing(repeated)}.{hint}")
    for heading in (table.columns[position[name]] for name in names):
        if isinstance(heading, Unsaved):
            raise InputError(f"{table.path}, row {table.header_row}: {heading.fault()}")
    return [position[name] for name in names]


def _check_blank(table: Table, rows: Array, cells: Array, blank: Sequence[int]) -> None:
    for j in blank:
        for i in np.flatnonzero(list(map(filled, cells[:, j])))[:1]:
            raise InputError(
                f"{table.place(rows[i], j)} holds {str(cells[i, j])!r}, but the column has no name. "
                f"Name it, or leave it out with --ignore {table.columns[j]!r} (ignore=)."
            )


def _decimal_mark(table: Table, at: list[int]) -> str:
    """The mark that the cells prove. 1,234 proves none, nor does 1.234 where semicolons suggest a decimal comma."""
    if given := table.source.decimal or table.reading.decimal:
        return given
    doubtful = ",." if table.source.delimiter == ";" else ","
    doubt = None
    for rows, cells in table.blocks():
        flat = cells[:, at].ravel()
        if mark := numbers.proven_mark(flat):
            return mark
        for index, cell in enumerate(() if doubt else flat):
            if isinstance(cell, str) and any(mark in cell for mark in doubtful) and numbers.looks_numeric(cell):
                doubt = f"{table.place(rows[index // len(at)], at[index % len(at)])}: {cell.strip()!r}"
                break
    if doubt:
        raise InputError(
            f"{doubt} is ambiguous: the mark may separate decimals or thousands, and no other cell settles it. "
            "Give --decimal ',' or --decimal '.' (decimal=)."
        )
    return "."


def _report(table: Table, kinds: Array, rows: Array, at: list[int], flags: Collection[str], targets: int) -> None:
    """Raise for a column of text or for the first bad cell; or, if rows may be dropped, say how many are."""
    bad, text = kinds > numbers.TRUTH, kinds == numbers.TEXT
    wordy = np.flatnonzero(text.sum(axis=0) > (~bad & (kinds != numbers.GAP)).sum(axis=0))
    i, j = (text[:, wordy[0]].argmax(), wordy[0]) if wordy.size else np.unravel_index(bad.argmax(), bad.shape)
    cell = next(cells[found == rows[i], at[j]][0] for found, cells in table.blocks() if rows[i] in found)
    fault = f"{table.place(rows[i], at[j])}: {_fault(cell, kinds[i, j])}"
    if wordy.size and "--ignore" not in flags:
        raise InputError(fault)
    if wordy.size and not numbers.marks_of(str(cell)):
        raise InputError(
            f"{fault} There is text in the column(s) {listing(table.columns[at[j]] for j in wordy)}. Name a factor "
            "with --categorical (categorical=) and the tasks' labels with --task (task=), and leave others out with "
            f"--ignore (ignore=).{f' {CODE_HINT}' if (kinds[:, j] == numbers.NUMBER).any() else ''}"
        )
    if wordy.size:
        raise InputError(f"{fault} Use one decimal mark throughout, and name it with --decimal (decimal=).")
    if "--ignore" in flags and len(rows) > 1 and (empty := np.flatnonzero(bad.all(axis=0))).size:
        raise InputError(
            f"{fault} There is no value up to row {rows[-1]} in the column(s) "
            f"{listing(table.columns[at[j]] for j in empty)}. Leave each out with --ignore (ignore=)."
        )
    if not table.reading.drop_missing and j < targets and kinds[i, j] == numbers.MISSING:
        raise InputError(f"{fault} {DROP_HINT} {MISSING_TARGET_HINT}")
    if not table.reading.drop_missing and kinds[i, j] == numbers.TEXT and "--drop-missing" in flags:
        raise InputError(f"{fault} {DROP_HINT} {CODE_HINT}")
    if not table.reading.drop_missing:
        raise InputError(f"{fault} {DROP_HINT}" if "--drop-missing" in flags else fault)
    dropped = int(bad.any(axis=1).sum())
    if dropped == len(rows):
        raise InputError(f"{fault} Every row has such a cell, so none is left.")
    warnings.warn(
        f"Dropped {dropped} of {len(rows)} rows with a missing or non-numeric cell. The first is {fault}",
        DataWarning,
        stacklevel=2,
    )


def _fault(cell: object, kind: int) -> str:
    if isinstance(cell, Unsaved):
        return cell.fault()
    text = str(cell).strip()
    if kind == numbers.MISSING:
        return f"the value is missing{f' ({text!r})' if text else ''}."
    if kind == numbers.HUGE:
        return f"{text[:60]!r} is infinite or beyond the limit of {MAX_MAGNITUDE:g}."
    other_mark = " with the decimal mark in use for this file" if numbers.marks_of(text) else ""
    return f"{text[:60]!r} is not a number{other_mark}."
