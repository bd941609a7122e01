"""What is computed from the features alone, once for all the tasks that share X."""

from __future__ import annotations

import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from smtl_models.core.linalg import product
from smtl_models.core.validate import Array

Known = TypeVar("Known")


@dataclass(frozen=True, eq=False)
class GramCache:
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
        """The remembered result. It may be large, so one thread computes it while any others wait."""
        if key not in self._known:
            with _LOCKS.setdefault(self, {}).setdefault(key, threading.Lock()):
                if key not in self._known:
                    self._known[key] = compute()
        return self._known[key]


_LOCKS: WeakKeyDictionary[GramCache, dict[Hashable, threading.Lock]] = WeakKeyDictionary()  # a GramCache must pickle


@dataclass(frozen=True, eq=False)
class Copies(GramCache):
    """One X for each of several tasks, with no more memory than the ``original`` has."""

    original: GramCache = field(kw_only=True)

    @staticmethod
    def of(original: GramCache, count: int) -> Copies:
        return Copies(np.broadcast_to(original.A, (count, *original.A.shape[1:])), False, False, original=original)

    def gram(self, rows: Array, columns: Array) -> Array:
        return self.original.gram(rows, columns).repeat(len(self.A), axis=0)
