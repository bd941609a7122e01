"""The rows of one table, dealt out to its tasks: by target, by site, or by both."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from smtl_models.core.errors import DataWarning, InputError, listing
from smtl_models.core.tables.layout import site_numbers
from smtl_models.core.validate import Array, check_copies, check_size, unique_names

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
    X: Array,
    Y: Array,
    targets: Sequence[str],
    sites: Mapping[str, Array] | None,
    weights: Array | None,
    kept: Array | None = None,
) -> dict[str, Any]:
    """The arguments of Tasks that follow from checked X (n, p), Y (n, targets; NaN for a gap) and each site's rows.

    If the reader left rows out, ``kept`` has a flag for every row of the user's table. X, Y and ``weights`` hold the
    flagged rows only, but ``sites`` numbers rows of the whole table, so that a site which lost them all can be named.
    ``weights`` are (n,), or shaped like Y. Tasks with the same rows share one X.
    """
    if not len(Y):
        raise InputError("The table is empty: it has no rows.")
    check_size(0, len(targets) * len(sites or [None]), X.shape[1])
    kept = np.ones(len(Y), dtype=bool) if kept is None else kept
    in_table, in_X = np.flatnonzero(kept), np.cumsum(kept) - 1
    W = None if weights is None else np.broadcast_to(weights.reshape(len(Y), -1), Y.shape)
    paired = sites is not None and len(targets) > 1
    found, lost = [], []
    for site, rows in ({"": in_table} if sites is None else sites).items():
        usable = in_X[rows[kept[rows]]]
        for t, target in enumerate(targets):
            name = f"{site}/{target}" if paired else target if sites is None else site
            own = usable[~np.isnan(Y[usable, t])]
            if not len(own):
                lost.append(name)
            elif W is not None and not W[own, t].any():
                raise InputError(f"Task {name!r} is empty: all its weights are zero.")
            else:
                found.append((name, site, t, own))
    if lost and (sites is None or not found):
        where = "" if kept.all() else " in the rows that are complete"
        raise InputError(f"The {'target' if sites is None else 'task'} {listing(lost)} has no values{where}.")
    _warn_of_lost_tasks(lost)
    names, site_of, target_of, places = zip(*found, strict=True)
    distinct = {own.tobytes(): own for own in places}
    check_copies([len(own) * X.shape[1] for own in distinct.values()])
    blocks = {key: _read_only(X if len(own) == len(X) else X[own]) for key, own in distinct.items()}
    table_rows = {key: _read_only(in_table[own]) for key, own in distinct.items()}

    def by_task(table: Array) -> tuple[Array, ...]:
        return tuple(_read_only(table[own, t]) for own, t in zip(places, target_of, strict=True))

    return {
        "X": tuple(blocks[own.tobytes()] for own in places),
        "y": by_task(Y),
        "task_names": unique_names("task", names, len(names)),
        "weights": None if W is None else by_task(W),
        "pairs": tuple((site, targets[t]) for site, t in zip(site_of, target_of, strict=True)) if paired else (),
        "table_rows": tuple(table_rows[own.tobytes()] for own in places),
        "table_length": len(kept),
        "table_sites": None if sites is None else _read_only(site_numbers(list(sites.values()), len(kept))),
    }


def _warn_of_lost_tasks(lost: Sequence[str]) -> None:
    """All are named, however many they are."""
    if lost:
        warnings.warn(
            f"The task {', '.join(map(repr, lost))} has no value of its target in any complete row, and is left out.",
            DataWarning,
            stacklevel=4,
        )


def _read_only(values: Array) -> Array:
    values = np.ascontiguousarray(values)
    values.flags.writeable = False
    return values
