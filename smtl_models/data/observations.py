"""The rows of one file in their roles."""

import warnings
from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np

from smtl_models.core.errors import DataWarning, InputError
from smtl_models.core.validate import MAX_MAGNITUDE, Array, weight_fault
from smtl_models.data import file_warnings
from smtl_models.data.roles import Roles
from smtl_models.data.tabular.columns import numbered_levels, read_columns
from smtl_models.data.tabular.table import Table

FLAGS = ("--ignore", "--drop-missing")


@dataclass(frozen=True, eq=False)
class Observations:
    """Arrays with a row for each of the file's ``rows``. ``weights`` and ``labels`` have one column or none.

    ``kept`` and ``labels`` also have the rows that were left out, so that every row keeps its place in the table.
    """

    rows: Array
    targets: Array  # NaN for a gap
    weights: Array
    labels: Array
    numbers: Array  # the features that are no factors
    levels: Array  # the factors, as text
    kept: Array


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
    warn(file_warnings.totals_row(table, read))
    warn(file_warnings.labelled_codes(table, roles.targets + roles.weights + numeric, read.values))
    warn(file_warnings.variables_in_rows(table, roles.targets[0], read.values[:, 0]))
    targets, weights, numbers = np.hsplit(read.values, np.cumsum([len(roles.targets), len(roles.weights)]))
    for i, _ in np.argwhere((weights != 0) & (weights < 1 / MAX_MAGNITUDE))[:1]:
        place = table.place(read.rows[i], table.columns.index(roles.weights[0]))
        raise InputError(f"{place} holds {weights[i, 0]:g}; {weight_fault(weights[i, 0])}")
    texts = read.labels[:, len(roles.labels) :]
    for name, cells in zip(levels, texts.T, strict=True):
        if spelled := numbered_levels(table, name, set(cells), roles.targets + numeric):
            cells[:] = [spelled.get(cell, cell) for cell in cells]
    return Observations(read.rows, targets, weights, read.all_labels[:, : len(roles.labels)], numbers, texts, read.kept)


def stacked(parts: list[Observations]) -> Observations:
    if len(parts) == 1:
        return parts[0]
    return Observations(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


def warn(cautions: Iterable[str]) -> None:
    for caution in cautions:
        warnings.warn(caution, DataWarning, stacklevel=3)
