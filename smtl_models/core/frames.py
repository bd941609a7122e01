"""Data frames of pandas, Arrow and polars behind one interface, that of pandas."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from smtl_models.core.errors import InputError, listing

STORED_INDEX = re.compile(r"__index_level_\d+__|__null_dask_index__")  # what pandas and Dask call an unnamed index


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


def pandas_metadata(schema: Any) -> dict[str, Any]:
    """What pandas has noted in an Arrow schema. The columns can be read without it, so damage to it is no error."""
    try:
        return schema.pandas_metadata or {}
    except ValueError:
        return {}


def stored_index(schema: Any) -> dict[str, bool]:
    """The columns of an Arrow schema that are a pandas index, each with whether it had a name."""
    named = {name: each.get("name") is not None for name, each in _pandas_columns(schema).items()}
    listed = [name for name in pandas_metadata(schema).get("index_columns", ()) if isinstance(name, str)]
    index = [name for name in schema.names if name in listed or STORED_INDEX.fullmatch(name)]
    return {name: named.get(name, True) and not STORED_INDEX.fullmatch(name) for name in index}


def pandas_dtypes(schema: Any) -> dict[str, Any]:
    """The types of the columns of periods, which would otherwise pass for the integers that they are stored as."""
    import pandas as pd

    stored = {name: each.get("numpy_type") or "" for name, each in _pandas_columns(schema).items()}
    return {name: pd.api.types.pandas_dtype(kind) for name, kind in stored.items() if kind.startswith("period[")}


def declares_order(schema: Any, j: int) -> bool:
    """Whether someone chose the order of a dictionary. Arrow and polars fill one in the order of the rows."""
    field = schema.field(j)
    is_category = _pandas_columns(schema).get(field.name, {}).get("pandas_type") == "categorical"
    is_enum = any(key.startswith(b"_PL_ENUM") for key in field.metadata or ())
    return field.type.ordered or is_category or is_enum or b"r" in (schema.metadata or ())  # R's factors


def _pandas_columns(schema: Any) -> dict[str, dict[str, Any]]:
    return {each.get("field_name"): each for each in pandas_metadata(schema).get("columns", ())}


def _from_polars(values: Any) -> Any:
    if hasattr(values, "collect"):
        raise InputError("A polars LazyFrame holds no values yet; pass its .collect().")
    if hasattr(values, "get_columns"):
        index = list(filter(STORED_INDEX.fullmatch, values.columns))
        return _frame(values.columns, map(_polars_column, values.get_columns()), index)
    return _polars_column(values) if hasattr(values, "to_list") else values


def _polars_column(column: Any) -> Any:
    import pandas as pd

    kind, name = str(column.dtype), column.name or None
    is_whole = (column.dtype.is_integer() and "128" not in kind) or kind == "Boolean"
    if column.dtype.is_float() or (is_whole and not column.null_count()):  # with a null, these would become floats
        return pd.Series(column.to_numpy(), name=name)
    if kind.startswith("Datetime"):  # Python's own times have no nanoseconds
        times, zone = pd.Series(column.to_numpy(), name=name), column.dtype.time_zone
        return times.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else times
    if kind.startswith(("Enum", "Categorical")):  # only an Enum declares an order
        levels = column.dtype.categories.to_list() if kind.startswith("Enum") else None
        return pd.Series(pd.Categorical(column.to_list(), levels), name=name)
    return pd.Series(column.to_list(), name=name, dtype=object)


def _from_arrow(values: Any) -> Any:
    if not hasattr(values, "column_names"):
        return _arrow_column(values) if hasattr(values, "null_count") else values
    schema, dtypes = values.schema, pandas_dtypes(values.schema)
    columns = (
        _arrow_column(column, schema, j, dtypes.get(schema.field(j).name)) for j, column in enumerate(values.columns)
    )
    return _frame(schema.names, columns, [name for name, has_name in stored_index(schema).items() if not has_name])


def _arrow_column(column: Any, schema: Any = None, j: int = 0, dtype: Any = None) -> Any:
    """A column apart from its table has no metadata. If it has a level that no row has, the rows did not order it."""
    import pandas as pd

    if dtype is not None:
        return pd.Series(dtype.__from_arrow__(column))
    series = column.to_pandas(integer_object_nulls=True)  # as floats, long labels would merge
    if str(series.dtype) != "category" or column.type.ordered:
        return series
    declared = series.nunique() < len(series.cat.categories) if schema is None else declares_order(schema, j)
    return series if declared else series.cat.reorder_categories(series.cat.categories.sort_values())


def _frame(names: Sequence[str], columns: Iterable[Any], index: list[str]) -> Any:
    import pandas as pd

    frame = pd.DataFrame(dict(enumerate(columns))).set_axis(list(names), axis=1)
    return frame.set_index(index) if index else frame
