"""The rows of one file in their roles, joined with those of its file of targets if it has one."""

import warnings
from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np

from smtl_models.core.errors import DataWarning, InputError
from smtl_models.core.validate import MAX_MAGNITUDE, Array, weight_fault
from smtl_models.data import suspicions
from smtl_models.data.roles import Roles
from smtl_models.data.tabular.columns import read_columns
from smtl_models.data.tabular.table import Table
from smtl_models.data.targets_file import matching_rows

FLAGS = ("--ignore", "--drop-missing")


@dataclass(frozen=True, eq=False)
class Observations:
    """Arrays with a row for each of the file's ``rows``. ``weights`` and ``labels`` have one column or none."""

    rows: Array
    targets: Array  # NaN for a gap
    weights: Array
    labels: Array
    numbers: Array  # the features that are no factors
    levels: Array  # the factors, as text


def read_observations(table: Table, roles: Roles, factors: Collection[int], gaps_allowed: bool) -> Observations:
    """``factors`` are places among the features."""
    levels = [name for at, name in enumerate(roles.features) if at in factors]
    numeric = [name for at, name in enumerate(roles.features) if at not in factors]
    read = read_columns(
        table,
        roles.targets + roles.weights + numeric,
        roles.labels,
        roles.blank,
        FLAGS,
        factors=levels,
        targets=len(roles.targets),
        gaps_allowed=gaps_allowed,
    )
    warn(suspicions.totals_row(table.path, read))
    targets, weights, numbers = np.hsplit(read.values, np.cumsum([len(roles.targets), len(roles.weights)]))
    for i, _ in np.argwhere((weights != 0) & (weights < 1 / MAX_MAGNITUDE))[:1]:
        place = table.place(read.rows[i], table.columns.index(roles.weights[0]))
        raise InputError(f"{place} holds {weights[i, 0]:g}; {weight_fault(weights[i, 0])}")
    labels, texts = np.hsplit(read.labels, [len(roles.labels)])
    return Observations(read.rows, targets, weights, labels, numbers, texts)


def read_joined(
    table: Table, roles: Roles, beside: Table, roles_beside: Roles, factors: Collection[int], gaps_allowed: bool
) -> Observations:
    """The features of ``table`` with the targets ``beside`` it. A row that is dropped from one goes from both."""
    rows, rows_beside = matching_rows(table, beside, gaps_allowed or table.reading.drop_missing)
    left = read_observations(table, roles, factors, gaps_allowed)
    right = read_observations(beside, roles_beside, (), gaps_allowed)
    kept = np.isin(rows, left.rows) & np.isin(rows_beside, right.rows)
    if not kept.any():
        raise InputError(f"No row is complete in both {table.path} and {beside.path}.")
    a, b = np.searchsorted(left.rows, rows[kept]), np.searchsorted(right.rows, rows_beside[kept])
    weights, labels = np.hstack([left.weights[a], right.weights[b]]), np.hstack([left.labels[a], right.labels[b]])
    return Observations(rows[kept], right.targets[b], weights, labels, left.numbers[a], left.levels[a])


def stacked(parts: list[Observations]) -> Observations:
    if len(parts) == 1:
        return parts[0]
    return Observations(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


def warn(cautions: Iterable[str]) -> None:
    for caution in cautions:
        warnings.warn(caution, DataWarning, stacklevel=3)
