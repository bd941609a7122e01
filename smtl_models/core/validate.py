"""Checks that turn users' arguments into clean numbers and arrays, and the limits on their size."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from smtl_models.core.errors import InputError, listing
from smtl_models.core.frames import as_pandas

Array: TypeAlias = NDArray[Any]

MAX_CELLS = 250_000_000  # numbers in all design matrices together: 2 GB
MAX_TASKS = 10_000
MAX_FEATURES = 1_000_000
MAX_COEFFICIENTS = 20_000_000  # tasks times features
MAX_MAGNITUDE = 1e50  # fourth powers of the data must neither overflow nor underflow


def check_size(cells: int, n_tasks: int = 1, n_features: int = 1) -> None:
    """Refuse data past the stated limits. Call it before allocating."""
    for what, size, limit in (
        ("values", cells, MAX_CELLS),
        ("tasks", n_tasks, MAX_TASKS),
        ("features", n_features, MAX_FEATURES),
        ("coefficients (tasks times features)", n_tasks * n_features, MAX_COEFFICIENTS),
    ):
        if size > limit:
            raise InputError(f"The data has {size:,} {what}; the limit is {limit:,}.")


def check_copies(sizes: Sequence[int]) -> None:
    """Refuse tasks whose separate copies of X, with these numbers of values, would pass the limit together."""
    if sum(sizes) > MAX_CELLS:
        raise InputError(
            f"The data has {sum(sizes):,} values; the limit is {MAX_CELLS:,}. Tasks share one X only if they have the "
            f"same rows and the same weights, and these need {len(sizes):,} copies. Fit fewer tasks at a time."
        )


def number(name: str, value: object, *, positive: bool = False, allow_inf: bool = False) -> float:
    """A non-negative (or positive) real number."""
    if isinstance(value, bool) or not isinstance(value, Real) or math.isnan(value):
        raise InputError(f"{name} must be a number, got {value!r}.")
    result = float(value)
    if result < 0 or (positive and result == 0):
        raise InputError(f"{name} must be {'positive' if positive else 'non-negative'}, got {result:g}.")
    if math.isinf(result) and not allow_inf:
        raise InputError(f"{name} must be finite, got {result}.")
    return result


def whole_number(name: str, value: object, minimum: int = 0) -> int:
    """An integer of at least ``minimum``; 3.0 counts as one."""
    result = number(name, value)
    if result != int(result) or result < minimum:
        raise InputError(f"{name} must be a whole number (an integer of at least {minimum}), got {value}.")
    return int(result)


def flag(name: str, value: object) -> bool:
    """True or False, and nothing that merely converts to one."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, got {value!r}.")
    return bool(value)


def unique_names(kind: str, names: Iterable[object], count: int) -> tuple[str, ...]:
    """``count`` distinct names, as text."""
    text = tuple(str(name) for name in names)
    if len(text) != count:
        raise InputError(f"Expected {count} {kind} names, got {len(text)}.")
    if len(set(text)) < count:
        raise InputError(f"Repeated {kind} name: {listing(n for n, times in Counter(text).items() if times > 1)}.")
    return text


def refuse_sparse(name: str, values: Any) -> None:
    if hasattr(type(values), "toarray"):
        raise InputError(f"{name} is a sparse matrix; pass a dense one (.toarray()).")


def refuse_masked(name: str, values: Any) -> None:
    """Raise if a mask hides a value, also in a list of rows. Converting to an array would uncover it."""
    if (at := _first_masked(values)) is not None:
        raise InputError(f"{name} has masked (missing) values{f', the first at {_place(None, at)}' if at else ''}.")


def refuse_disguised(name: str, values: Any) -> None:
    """Raise for values that are no numbers, but that NumPy would turn into some: masked cells, times, '1_000'."""
    refuse_masked(name, values)
    if hasattr(values, "columns") and hasattr(values, "iloc"):
        for j in (j for j, dtype in enumerate(values.dtypes) if dtype.kind not in "biuf"):
            refuse_disguised(f"{name}, column {str(values.columns[j])!r},", values.iloc[:, j])
        return
    if isinstance(values, list | tuple) and values and all(hasattr(row, "iloc") for row in values):
        first = values[0].index
        for i in (i for i, row in enumerate(values) if not row.index.equals(first) and set(row.index) == set(first)):
            raise InputError(f"{name}: row {i} has its labels in another order than row 0. Pass a DataFrame.")
    kind = getattr(getattr(values, "dtype", None), "kind", "O" if isinstance(values, list | tuple) else "f")
    if kind in "mMV":
        raise InputError(f"{name} must hold real numbers, not {values.dtype}.")
    if kind in "OUT":
        try:
            cells = np.asarray(values)
        except ValueError:  # rows of unequal length, which the conversion reports
            return
        if cells.dtype.kind in "mM":
            raise InputError(f"{name} must hold real numbers, not {cells.dtype}.")
        if cells.dtype.kind in "OUT" and not set(map(type, cells.flat)) <= {float, int, bool}:
            for at in (at for at, cell in np.ndenumerate(cells) if _is_disguised(cell)):
                raise InputError(f"{name} has the non-numeric value {str(cells[at])!r} at {_place(values, at)}.")


def float_array(name: str, values: Any, ndim: tuple[int, ...]) -> Array:
    """A finite, read-only float64 copy with one of the given numbers of dimensions."""
    values = as_pandas(values)
    refuse_sparse(name, values)
    refuse_disguised(name, values)
    try:
        raw = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{name} is not a rectangular array: its rows differ in length.") from error
    if raw.ndim not in ndim:
        raise InputError(f"{name} must have {' or '.join(map(str, ndim))} dimension(s), got shape {raw.shape}.")
    if raw.dtype.kind in "cmM":
        raise InputError(f"{name} must hold real numbers, not {raw.dtype}.")
    check_size(raw.size)
    try:
        array = np.array(raw, dtype=np.float64, order="C")
    except OverflowError as error:
        raise InputError(f"{name} has a value beyond the limit of {MAX_MAGNITUDE:g}.") from error
    except (TypeError, ValueError) as error:
        at = next(index for index, cell in np.ndenumerate(raw) if not is_number(cell))
        raise InputError(f"{name} has the non-numeric value {str(raw[at])!r} at {_place(values, at)}.") from error
    if array.size and not -MAX_MAGNITUDE <= array.min() <= array.max() <= MAX_MAGNITUDE:
        at = tuple(np.argwhere(~(np.abs(array) <= MAX_MAGNITUDE))[0])
        if np.isfinite(array[at]):
            raise InputError(f"{name} has {array[at]:g} at {_place(values, at)}; the limit is {MAX_MAGNITUDE:g}.")
        what = "a missing value (NaN)" if np.isnan(array[at]) else "an infinite value (infinity)"
        raise InputError(f"{name} has {what} at {_place(values, at)}; all values must be finite.")
    array.flags.writeable = False
    return array


def target_array(name: str, values: Any) -> Array:
    """(n, targets): a `float_array` of outcomes, but with NaN for each missing one."""
    import pandas as pd

    refuse_masked(name, values)
    cells: Any = values if hasattr(values, "iloc") else np.asarray(values, dtype=getattr(values, "dtype", object))
    gaps = np.asarray(pd.isna(cells))
    if gaps.any():
        values = cells.astype(object).mask(gaps, 0.0) if hasattr(cells, "iloc") else np.where(gaps, 0.0, cells)
    table = np.where(gaps, np.nan, float_array(name, values, (1, 2)))
    return table if table.ndim == 2 else table[:, None]


def weight_array(name: str, values: Any) -> Array:
    """A `float_array` of sample weights, with one or two dimensions: each is zero, or positive and not vanishing."""
    values = as_pandas(values)
    array = float_array(name, values, (1, 2))
    for at in map(tuple, np.argwhere((array != 0) & (array < 1 / MAX_MAGNITUDE))[:1]):
        raise InputError(f"{name} has {array[at]:g} at {_place(values, at)}; {weight_fault(array[at])}")
    return array


def weight_fault(weight: float) -> str:
    return "a weight cannot be negative." if weight < 0 else f"a weight is 0, or at least {1 / MAX_MAGNITUDE:g}."


def _first_masked(values: Any) -> tuple[int, ...] | None:
    if isinstance(values, np.ma.MaskedArray) and values.dtype.kind != "V":
        return tuple(np.argwhere(values.mask)[0]) if np.ma.is_masked(values) else None
    if isinstance(values, list | tuple) and not set(map(type, values)) <= {float, int, str}:
        for i, part in enumerate(values):
            if (at := _first_masked(part)) is not None:
                return (i, *at)
    return None


def _is_disguised(cell: Any) -> bool:
    if isinstance(cell, str):
        return "_" in cell
    if type(cell).__name__ in ("NAType", "NaTType"):  # pandas' marks for a missing value
        return True
    return isinstance(cell, np.datetime64 | np.timedelta64 | np.complexfloating | np.ma.MaskedArray)


def is_number(cell: Any) -> bool:
    try:
        float(cell)
    except (TypeError, ValueError, OverflowError):
        return False
    return True


def _place(values: Any, at: tuple[int, ...]) -> str:
    """Row and column of a cell, by label if the values came from pandas."""
    if not at:
        return "its only place"
    row = f"row {values.index[at[0]] if hasattr(values, 'iloc') else at[0]}"
    if len(at) == 1:
        return row
    return f"{row}, column {repr(str(values.columns[at[1]])) if hasattr(values, 'columns') else at[1]}"
