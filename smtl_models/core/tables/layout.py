"""Where the rows of each task stand in the user's table.

Tasks reorder a table by site, and leave out the rows that have gaps. Whatever a user gives or gets for each row (folds,
groups, predictions) is in the table's own order and at its full length, and passes through a `Layout`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from smtl_models.core.validate import Array

NO_SITE = -1  # of a row whose label is missing


@dataclass(frozen=True, eq=False)
class Layout:
    """Row i of task k is row ``rows[k][i]`` of a table of ``length`` rows, counted from 0. Each ``rows[k]`` rises.

    ``target[k]`` is task k's column among the table's targets. ``site`` (length,) numbers each row's site, and is None
    if the table has no sites, so that its tasks are just its targets.
    """

    length: int
    rows: tuple[Array, ...]
    target: tuple[int, ...]
    site: Array | None

    @cached_property
    def held(self) -> Array:
        """(length,): whether any task has the row."""
        held = np.zeros(self.length, dtype=bool)
        for own in self.rows:
            held[own] = True
        return held

    def to_table(self, by_task: Sequence[Array]) -> Array:
        """(length, targets), from vectors shaped like the tasks' y. A cell that no task has is NaN."""
        table = np.full((self.length, 1 + max(self.target)), np.nan)
        for own, column, values in zip(self.rows, self.target, by_task, strict=True):
            table[own, column] = values
        return table

    def within_tasks(self, rows: Array) -> tuple[Array, ...]:
        """Rows of the table as row numbers within each task that has them. A row that is given twice comes twice."""
        times = np.bincount(rows, minlength=self.length)
        return tuple(np.repeat(np.arange(len(own)), times[own]) for own in self.rows)


def site_numbers(sites: Sequence[Array], length: int) -> Array:
    """(length,): for each row, which of the ``sites`` lists it."""
    numbers = np.full(length, NO_SITE)
    for number, rows in enumerate(sites):
        numbers[rows] = number
    return numbers
