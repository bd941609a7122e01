"""What is computed from the features alone, once for all the tasks that share X."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from smtl_models.core.linalg import product
from smtl_models.core.validate import Array

Known = TypeVar("Known")


@dataclass(frozen=True, eq=False)
class Design:
    A: Array  # (U, p, rows)
    keeps_gram: bool
    keeps_correlations: bool = True
    _known: dict[Hashable, Any] = field(default_factory=dict)

    @cached_property
    def diagonal(self) -> Array:
        """|A_j|^2, (U, p)."""
        return np.einsum("ujr,ujr->uj", self.A, self.A)

    @cached_property
    def typical(self) -> float:
        return float(np.median(self.diagonal))

    def gram(self, rows: Array, columns: Array) -> Array:
        """A[rows] A[columns]', (U, len(rows), len(columns))."""
        if self.keeps_gram:
            return self.once("gram", lambda: product(self.A, self.A.mT)).take(rows, axis=1).take(columns, axis=2)
        return product(self.A[:, rows], self.A[:, : columns.max() + 1].mT).take(columns, axis=2)

    def once(self, key: Hashable, compute: Callable[[], Known]) -> Known:
        """The remembered result. Threads that ask for a new one at the same moment may each compute it."""
        if key not in self._known:
            self._known[key] = compute()
        return self._known[key]
