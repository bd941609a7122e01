"""Rows of X'X / n, computed when first asked for."""

import threading

import numpy as np

from smtl_models.core.linalg import product
from smtl_models.core.validate import Array

ROW_PRICE = 24  # one pass over X for a few rows costs about as much as this many rows of the whole product
MIN_ROWS = 64


class Gram:
    """G = X'X / n. It keeps about as many numbers as X has, so p x p is never formed when p is far above n."""

    def __init__(self, X: Array) -> None:
        n, p = X.shape
        self._X = X
        self.diagonal: Array = np.einsum("ij,ij->j", X, X) / n
        self._capacity = min(p, max(2 * n, MIN_ROWS))
        self._store = np.empty((0, p))
        self._slot = np.full(p, -1)
        self._used = 0
        self._passes = 0
        self._lock = threading.Lock()  # solves in several threads may share the same tasks

    def rows(self, index: Array) -> Array:
        """G[index, :], of shape index.shape + (p,)."""
        with self._lock:
            slots = self._slot[index]
            if slots.size and slots.min() < 0:
                wanted = np.unique(index)
                if len(wanted) > self._capacity:
                    return self._compute(wanted)[np.searchsorted(wanted, index)]
                self._load(wanted)
                slots = self._slot[index]
            return self._store[slots]

    def block(self, index: Array) -> Array:
        """G[index, index] for a vector of indices, without computing whole rows."""
        with self._lock:
            slots = self._slot[index]
            if not slots.size or slots.min() >= 0:
                return self._store[slots[:, None], index]
        columns = self._X[:, index]
        return product(columns.T, columns) / len(columns)

    def _compute(self, index: Array) -> Array:
        return product(self._X[:, index].T, self._X) / len(self._X)

    def _load(self, wanted: Array) -> None:
        n, p = self._X.shape
        self._passes += 1
        if self._capacity == p and self._passes * ROW_PRICE >= p:
            self._store, self._slot = product(self._X.T, self._X) / n, np.arange(p)
            return
        missing = wanted[self._slot[wanted] < 0]
        if self._used + len(missing) > self._capacity:
            self._slot[:], self._used, missing = -1, 0, wanted
        end = self._used + len(missing)
        if end > len(self._store):
            grown = np.empty((min(self._capacity, 2 * end), p))
            grown[: self._used] = self._store[: self._used]
            self._store = grown
        self._store[self._used : end] = self._compute(missing)
        self._slot[missing] = np.arange(self._used, end)
        self._used = end
