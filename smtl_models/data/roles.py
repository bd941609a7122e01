"""Which columns of each file are targets, task labels, weights, factors and other features."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from smtl_models.core.errors import DataWarning, InputError, listing
from smtl_models.core.tables.design import warn_of_numbered_levels
from smtl_models.core.tables.factors import level_name
from smtl_models.core.tables.wildcards import ColumnLookup, Wanted, refuse_two_roles
from smtl_models.data.tabular import numbers
from smtl_models.data.tabular.names import Names, clean, fold
from smtl_models.data.tabular.numbers import looks_numeric
from smtl_models.data.tabular.table import Table


@dataclass(frozen=True)
class Roles:
    """Columns as one file spells them. ``blank`` holds the positions of unnamed ones, which must be empty.

    ``labels`` and ``weights`` have one column or none.
    """

    targets: list[str]
    labels: list[str]
    weights: list[str]
    features: list[str]
    blank: list[int]


def columns_of(tables: Sequence[Table]) -> ColumnLookup:
    """The named columns of all the tables, each as the first that has it spells it."""

    def find(name: Any) -> str | None:
        return next(filter(None, (table.names.find(name) for table in tables)), None)

    names: list[str] = []
    for table in tables:
        earlier = Names(names)
        names += [name for j, name in enumerate(table.columns) if j not in table.unnamed and name not in earlier]
    return ColumnLookup(list(dict.fromkeys(names)), find, fold)


def roles_in(tables: list[Table], wanted: Wanted) -> list[Roles]:
    """The roles in each table, with the features in the first table's order."""
    for name in wanted.reserved:
        _check_in_every_file(tables, name)
    for name in (*wanted.ignore, *wanted.categorical):
        if not any(name in table.names for table in tables):
            tables[0].column(name)
    first, *others = (_roles(table, wanted) for table in tables)
    return [first] + [_aligned(*pair, first, tables[0]) for pair in zip(others, tables[1:], strict=True)]


def factor_columns(tables: list[Table], roles: list[Roles], wanted: Wanted) -> dict[int, tuple[list[str], Any]]:
    """The factors by their place among the features, each with its declared levels and the reference asked for.

    A column that a file declares as a category is a factor if any of its levels is not a number, or if the format
    leaves no doubt, as with R's factors.
    """
    asked = {tables[0].names.find(name): reference for name, reference in wanted.categorical.items()}
    declared: dict[int, list[str]] = {}
    certain: set[int] = set()
    for table, role in zip(tables, roles, strict=True):
        names = {table.columns[j] for j in table.source.factors}
        certain.update(at for at, name in enumerate(role.features) if name in names)
        levels = {table.columns[j]: given for j, given in table.source.levels.items()}
        for at, name in enumerate(role.features if levels else ()):
            declared.setdefault(at, []).extend(map(clean, levels.get(name, ())))
    factors = {}
    for at, name in enumerate(roles[0].features):
        values = numbers.level_values(declared.get(at, []))
        if name in asked or at in certain or values is None:
            factors[at] = declared.get(at, []), _reference(tables[0], name, asked.get(name))
        else:
            warn_of_numbered_levels(name, values)
    return factors


def _reference(table: Table, name: str, given: Any) -> Any:
    """A level with a value label may also be asked for by its code."""
    labels = table.source.labels.get(table.columns.index(name), {})
    by_code = {level_name(code): label for code, label in labels.items()}
    return given if given is None or given in labels.values() else by_code.get(level_name(given), given)


def _check_in_every_file(tables: list[Table], name: str) -> None:
    having, lacking = ([table.path for table in tables if (name in table.names) is has] for has in (True, False))
    if having and lacking:
        raise InputError(
            f"{lacking[0]} has no column {str(name)!r}, which is in {having[0]}. Files are not joined side by side: "
            "each needs the target and the features, named alike. If one file holds the targets of the other's rows, "
            "give it as --targets-file (targets_file=)."
        )


def _reserved(table: Table, wanted: Wanted) -> tuple[list[str], list[str], list[str]]:
    labels, weights = ([] if name is None else [table.column(name)] for name in (wanted.task, wanted.weights))
    return list(map(table.column, wanted.targets)), labels, weights


def _roles(table: Table, wanted: Wanted) -> Roles:
    targets, labels, weights = _reserved(table, wanted)
    reserved, listed = targets + labels + weights, list(map(table.column, wanted.features or ()))
    factors = [name for name in map(table.names.find, wanted.categorical) if name and name not in labels]
    refuse_two_roles(reserved, listed + factors)
    left_out = {*reserved, *map(table.names.find, wanted.ignore)}
    if wanted.features is None:
        unnamed = [j for j in sorted(table.unnamed) if table.columns[j] not in {*left_out, *factors}]
        chosen = [name for j, name in enumerate(table.columns) if name not in left_out and j not in unnamed]
        blank = [
            j for at, j in enumerate(unnamed) if j not in table.source.index and (j > at or not _is_index(table, j))
        ]
        if table.source.index_caution:
            warnings.warn(table.source.index_caution, DataWarning, stacklevel=2)
    else:
        chosen, blank = [name for name in listed if name not in left_out], []
    if not chosen:
        raise InputError(f"{table.path} has no feature columns beside the targets and the task column.")
    return Roles(targets, labels, weights, chosen, blank)


def _is_index(table: Table, j: int) -> bool:
    """Whether a leading unnamed column holds row numbers or row names, as R and pandas write them."""
    cells = [clean(cells[j]) if j < len(cells) else "" for _, cells in table.head]
    counted = all(cell.isdecimal() for cell in cells)
    if counted and len(set(cells)) == len(cells):
        return True
    if not counted and all(looks_numeric(cell) or not cell for cell in cells):
        return False
    warnings.warn(
        f"{table.path}: column {j + 1} has no name and was left out as row names ({listing(cells[:2])}, ...). "
        f"If it labels the tasks, give --task {table.columns[j]!r} (task=).",
        DataWarning,
        stacklevel=2,
    )
    return True


def _aligned(roles: Roles, table: Table, first: Roles, first_table: Table) -> Roles:
    own = Names(roles.features)
    matched = [own.find(name) for name in first.features]
    lacking = [name for name, match in zip(first.features, matched, strict=True) if match is None]
    extra = sorted(set(roles.features).difference(matched))
    for names, has, lacks in ((lacking, first_table, table), (extra, table, first_table)):
        if names:
            raise InputError(
                f"{lacks.path} lacks the column(s) {listing(names)} that {has.path} has. "
                "Leave each out with --ignore (ignore=)."
            )
    if len(set(matched)) < len(set(first.features)):
        raise InputError(f"{table.path} has one column for several of {first_table.path} that differ in letter case.")
    return replace(roles, features=list(filter(None, matched)))
