"""NumPy masks in fitting and scoring: a row with a masked cell is left out, with a warning."""

import warnings
from typing import Any

import numpy as np

from smtl_models.core.errors import DataWarning, InputError
from smtl_models.core.validate import Array


def uncovered(values: Any) -> Any:
    """A masked array of numbers with zeros for what it hides, so that it can be checked like any other."""
    return values.filled(0) if _has_mask(values) else values


def visible_rows(X: Any, y: Any) -> Array | None:
    """(n, columns of y): whether a row has both its features and that target. None if nothing is masked."""
    if not _has_mask(X) and not _has_mask(y):
        return None
    if len(X) != len(y):
        raise InputError(f"X has {len(X)} rows but y has {len(y)}.")
    hidden = (y.mask if _has_mask(y) else np.zeros(np.shape(y), dtype=bool)).reshape(len(y), -1)
    if _has_mask(X):
        hidden = hidden | X.mask.any(axis=1, keepdims=True)
    if hidden.all():
        raise InputError("Every row has a masked (missing) value, so none is left.")
    rows = np.flatnonzero(hidden.any(axis=1))
    warnings.warn(
        f"{len(rows)} of {len(y)} rows have a masked value, and are left out of the tasks that need it. "
        f"The first is row {rows[0]}.",
        DataWarning,
        stacklevel=3,
    )
    return ~hidden


def _has_mask(values: Any) -> bool:
    is_numeric = isinstance(values, np.ma.MaskedArray) and values.dtype.kind in "biuf"
    return is_numeric and values.ndim > 0 and np.ma.is_masked(values)
