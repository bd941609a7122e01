"""Which columns of each file are targets, task labels and features."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

from smtl_models.core.errors import DataWarning, InputError, listing
from smtl_models.data.tabular.names import Names, clean
from smtl_models.data.tabular.numbers import looks_numeric
from smtl_models.data.tabular.table import Table


@dataclass(frozen=True)
class Roles:
    """Columns as one file spells them. ``blank`` holds the positions of unnamed ones, which must be empty."""

    targets: list[str]
    labels: list[str]
    features: list[str]
    blank: list[int]


def roles_in(
    tables: list[Table], targets: list[str], task: str | None, features: Sequence[str] | None, ignore: Sequence[str]
) -> list[Roles]:
    """The roles in each table, with the features in the first table's order."""
    for name in targets if task is None else [*targets, task]:
        _check_in_every_file(tables, name)
    for name in ignore:
        if not any(name in table.names for table in tables):
            tables[0].column(name)
    first, *others = (_roles(table, targets, task, features, ignore) for table in tables)
    return [first] + [_aligned(*pair, first, tables[0]) for pair in zip(others, tables[1:], strict=True)]


def _check_in_every_file(tables: list[Table], name: str) -> None:
    """Features in one file and targets in another is a common layout, but not one that is read."""
    having, lacking = ([table.path for table in tables if (name in table.names) is has] for has in (True, False))
    if having and lacking:
        raise InputError(
            f"{lacking[0]} has no column {str(name)!r}, which is in {having[0]}. Files are not joined side by side: "
            "each needs the target and the features. Put these columns together in one file, or name them alike."
        )


def _roles(
    table: Table, targets: list[str], task: str | None, features: Sequence[str] | None, ignore: Sequence[str]
) -> Roles:
    target_columns, labels = list(map(table.column, targets)), [] if task is None else [table.column(task)]
    reserved = target_columns + labels
    if len(set(reserved)) < len(reserved):
        raise InputError(f"A column is named twice among the targets and the task column: {listing(reserved)}.")
    left_out = {*reserved, *map(table.names.find, ignore)}
    if features is None:
        chosen = [name for j, name in enumerate(table.columns) if name not in left_out and j not in table.unnamed]
        unnamed = [j for j in sorted(table.unnamed) if table.columns[j] not in left_out]
        blank = [j for count, j in enumerate(unnamed) if j > count or not _is_index(table, j)]
    else:
        chosen, blank = list(map(table.column, features)), []
        if clash := [name for name in chosen if name in reserved]:
            raise InputError(f"{listing(clash)} cannot be a feature as well as a target or the task column.")
        chosen = [name for name in chosen if name not in left_out]
    if not chosen:
        raise InputError(f"{table.path} has no feature columns beside the targets and the task column.")
    return Roles(target_columns, labels, chosen, blank)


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
