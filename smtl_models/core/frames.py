"""Data frames of pandas, Arrow and polars behind one interface, that of pandas."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from smtl_models.core.errors import InputError, listing

STORED_INDEX = re.compile(r"__index_level_\d+__")  # the column in which Arrow keeps a pandas index without a name


def as_pandas(values: Any) -> Any:
    """An Arrow or polars table as a DataFrame, and a column as a Series. Anything else is returned as it is.

    Columns are converted one by one and by position, so each keeps its type even if names repeat. Neither library is
    imported here, and polars does not need pyarrow.
    """
    libraries = {kind.__module__.partition(".")[0] for kind in type(values).__mro__}
    if "polars" in libraries:
        return _from_polars(values)
    return _from_arrow(values) if "pyarrow" in libraries else values


def column_names(values: Any) -> list[str] | None:
    """The names of a DataFrame's columns as text, or None for an array."""
    return list(map(str, values.columns)) if hasattr(values, "columns") else None


def select(name: str, frame: Any, wanted: Sequence[str]) -> Any:
    """The columns with these names, in this order. A name that two columns have is an error."""
    names = list(map(str, frame.columns))
    counts, position = Counter(names), {column: j for j, column in enumerate(names)}
    if repeated := [column for column in dict.fromkeys(wanted) if counts[column] > 1]:
        raise InputError(f"Repeated column name in {name}: {listing(repeated)}.")
    return frame.iloc[:, [position[column] for column in wanted]]


def in_order(name: str, values: Any, wanted: Sequence[str]) -> Any:
    """A DataFrame that has just the wanted columns, in their order. Anything else is returned as it is."""
    names = column_names(values)
    if names is None or names == list(wanted) or sorted(names) != sorted(wanted):
        return values
    return select(name, values, wanted)


def _from_polars(values: Any) -> Any:
    if hasattr(values, "collect"):
        raise InputError("A polars LazyFrame holds no values yet; pass its .collect().")
    if hasattr(values, "get_columns"):
        return _frame(values.columns, map(_polars_column, values.get_columns()))
    return _polars_column(values) if hasattr(values, "to_list") else values


def _polars_column(column: Any) -> Any:
    import pandas as pd

    has_numpy_type = column.dtype.is_float() or (column.dtype.is_integer() and "128" not in str(column.dtype))
    if has_numpy_type or (str(column.dtype) == "Boolean" and not column.null_count()):
        return pd.Series(column.to_numpy(), name=column.name or None)
    if str(column.dtype).startswith("Datetime"):  # Python's own times have no nanoseconds
        times, zone = pd.Series(column.to_numpy(), name=column.name or None), column.dtype.time_zone
        return times.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else times
    if str(column.dtype).startswith(("Enum", "Categorical")):  # only an Enum declares an order
        levels = column.dtype.categories.to_list() if str(column.dtype).startswith("Enum") else None
        return pd.Series(pd.Categorical(column.to_list(), levels), name=column.name or None)
    return pd.Series(column.to_list(), name=column.name or None, dtype=object)


def _from_arrow(values: Any) -> Any:
    if not hasattr(values, "column_names"):
        return values.to_pandas() if hasattr(values, "null_count") else values
    frame = _frame(values.column_names, (column.to_pandas() for column in values.columns))
    index = [name for name in values.column_names if STORED_INDEX.fullmatch(name)]
    return frame.set_index(index) if index else frame


def _frame(names: Sequence[str], columns: Iterable[Any]) -> Any:
    import pandas as pd

    return pd.DataFrame(dict(enumerate(columns))).set_axis(list(names), axis=1)
