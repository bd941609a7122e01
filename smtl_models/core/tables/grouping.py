"""The rows of one table, dealt out to its tasks: by target, by site, or by both."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from smtl_models.core.errors import DataWarning, InputError, listing
from smtl_models.core.validate import Array, check_size, unique_names

MISSING_TARGET_HINT = (
    "To let a gap cost only its own task the row, give --allow-missing-targets (allow_missing_targets=True)."
)


def counted_rows(Y: Array, weights: Array | None) -> Array:
    """(n,): whether a row adds to the loss of any task."""
    counted = np.any(~np.isnan(Y), axis=1) & (True if weights is None else weights > 0)
    if len(Y) and not counted.any():
        raise InputError("No row has a value of a target" + ("." if weights is None else " and a weight above zero."))
    return counted


def task_fields(
    X: Array, Y: Array, targets: Sequence[str], sites: Mapping[str, Array] | None, weights: Array | None
) -> dict[str, Any]:
    """The arguments of Tasks that follow from checked X (n, p), Y (n, targets; NaN for a gap) and each site's rows.

    Tasks with the same rows share one X.
    """
    if not len(Y):
        raise InputError("The table is empty: it has no rows.")
    check_size(0, len(targets) * len(sites or [None]), X.shape[1])
    paired = sites is not None and len(targets) > 1
    found, empty = [], []
    for site, rows in ({"": np.arange(len(Y))} if sites is None else sites).items():
        for t, target in enumerate(targets):
            name = f"{site}/{target}" if paired else target if sites is None else site
            own = rows[~np.isnan(Y[rows, t])]
            if not len(own):
                empty.append(name)
            elif weights is not None and not weights[own].any():
                raise InputError(f"Task {name!r} is empty: all its weights are zero.")
            else:
                found.append((name, site, t, own))
    if empty and sites is None:
        raise InputError(f"The target {listing(empty)} has no values.")
    if empty:
        warnings.warn(f"The task {listing(empty)} has no value of its target, and is left out.", DataWarning, 3)
    names, site_of, target_of, places = zip(*found, strict=True)
    distinct = {own.tobytes(): own for own in places}
    check_size(sum(map(len, distinct.values())) * X.shape[1])
    blocks = {key: _read_only(X if len(own) == len(X) else X[own]) for key, own in distinct.items()}
    overlapping = len(targets) > 1 and (paired or len(blocks) > 1)
    return {
        "X": tuple(blocks[own.tobytes()] for own in places),
        "y": tuple(_read_only(Y[own, t]) for own, t in zip(places, target_of, strict=True)),
        "task_names": unique_names("task", names, len(names)),
        "weights": None if weights is None else tuple(_read_only(weights[own]) for own in places),
        "pairs": tuple((site, targets[t]) for site, t in zip(site_of, target_of, strict=True)) if paired else (),
        "table_rows": places if overlapping else None,
    }


def _read_only(values: Array) -> Array:
    values = np.ascontiguousarray(values)
    values.flags.writeable = False
    return values
