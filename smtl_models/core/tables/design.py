"""From data frames that hold factors to matrices of features, in fitting and in predicting."""

import warnings
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from smtl_models.core.errors import DataWarning, InputError, listing, unknown
from smtl_models.core.frames import as_pandas
from smtl_models.core.tables.factors import Factor
from smtl_models.core.tables.wildcards import ColumnLookup, unflagged
from smtl_models.core.validate import Array, check_size, is_number, refuse_masked, unique_names


def default_feature_names(p: int) -> tuple[str, ...]:
    return tuple(f"x{j}" for j in range(p))


def named_frame(name: str, X: Any, names: Sequence[str] | None = None) -> Any:
    """A matrix or frame as a DataFrame whose columns are called ``names``, or else as they are, or x0, x1, ..."""
    import pandas as pd

    if not hasattr(X, "columns"):
        refuse_masked(name, X)
        cells = X if isinstance(X, np.ndarray) else np.array(X, dtype=object)
        if cells.ndim != 2:
            raise InputError(f"{name} must have 2 dimension(s), got shape {cells.shape}.")
        X = pd.DataFrame(cells, columns=default_feature_names(cells.shape[1]))
    if names is not None and len(names) != X.shape[1]:
        raise InputError(f"{name} has {X.shape[1]} columns, but {len(names)} are expected: {listing(names)}.")
    return X.set_axis(list(map(str, X.columns if names is None else names)), axis=1)


def has_categories(X: Any) -> bool:
    return hasattr(X, "columns") and any(map(_is_category, getattr(X, "dtypes", ())))


def asked_factors(categorical: Any, names: Sequence[str]) -> dict[str, Any]:
    """The columns that ``categorical`` gives by name, pattern or position, each with its reference level or None."""
    known, asked = set(names), {}
    columns = ColumnLookup(names, lambda name: name if isinstance(name, str) and name in known else None)
    for given, reference in columns.references(unflagged("categorical", categorical, names)).items():
        is_position = isinstance(given, Integral) and not isinstance(given, bool) and 0 <= int(given) < len(names)
        if not is_position and columns.find(given) is None:
            raise unknown("column in categorical:", given, names)
        asked[names[given] if is_position else given] = reference
    return asked


def find_factors(frames: Sequence[Any], asked: Mapping[str, Any], counted: Sequence[Array]) -> tuple[Factor, ...]:
    """The factors of `named_frame`s with the same columns: those ``asked`` for, and categories that hold text.

    The levels are those of all frames together, in the rows that are ``counted``. A category of numbers may be a dose
    as well as a code, so it stays a number unless it is asked for.
    """
    factors = []
    marked = {j for frame in frames for j, dtype in enumerate(frame.dtypes) if _is_category(dtype)}
    for j, name in ((j, name) for j, name in enumerate(frames[0].columns) if name in asked or j in marked):
        columns = [frame.iloc[:, j] for frame in frames]
        declared = [level for column in columns for level in _declared(column)]
        if name in asked or any(map(_is_word, declared)):
            cells = np.concatenate([_cells(column)[at] for column, at in zip(columns, counted, strict=True)])
            factors.append(Factor.of(name, cells, declared, asked.get(name)))
        else:
            warn_of_numbered_levels(name, list(map(float, declared)))
    return tuple(factors)


def warn_of_numbered_levels(name: str, levels: Sequence[float]) -> None:
    """With the levels 0 and 1 alone, the number is the indicator."""
    if not set(levels) <= {0.0, 1.0}:
        warnings.warn(
            f"The column {name!r} is a category whose levels are numbers, and is used as a number. "
            "For a feature for each level, name it in --categorical (categorical=).",
            DataWarning,
            stacklevel=3,
        )


def with_indicators(name: str, frame: Any, factors: Sequence[Factor], counted: Array | None = None) -> Any:
    """A `named_frame` with each factor's column replaced, where it stands, by its indicators."""
    import pandas as pd

    if not factors:
        return frame
    check_size(len(frame) * (frame.shape[1] + sum(len(factor.levels) - 1 for factor in factors)))
    position = {column: j for j, column in enumerate(unique_names("column", frame.columns, frame.shape[1]))}
    parts, start, numbered = [], 0, frame.reset_index(drop=True)
    for factor in sorted(factors, key=lambda factor: position[factor.name]):

        def place(row: int, column: str = factor.name) -> str:
            return f"{name}, row {frame.index[row]}, column {column!r}"

        j = position[factor.name]
        indicators = factor.indicators(_cells(frame.iloc[:, j]), place, counted)
        parts += [numbered.iloc[:, start:j], pd.DataFrame(indicators, columns=list(factor.features))]
        start = j + 1
    return pd.concat([*parts, numbered.iloc[:, start:]], axis=1).set_axis(frame.index)


def refuse_text(name: str, X: Any) -> None:
    """Raise for words among the features of a frame or matrix, with the option that takes them."""
    columns: list[Any]
    headings: list[Any]
    if isinstance(X, np.ndarray) and X.ndim == 2 and X.dtype.kind in "OUT":
        columns, rows, headings = list(X.T), range(len(X)), list(range(X.shape[1]))
    elif hasattr(X, "columns") and hasattr(X, "iloc"):
        wordy = [j for j, dtype in enumerate(X.dtypes) if dtype.kind in "OUT"]
        columns, rows, headings = [X.iloc[:, j].tolist() for j in wordy], X.index, list(map(str, X.columns[wordy]))
    else:
        return
    for heading, cells in zip(headings, columns, strict=True):
        for i in (i for i, cell in enumerate(cells) if isinstance(cell, str) and ("_" in cell or not is_number(cell))):
            raise InputError(
                f"{name} has the non-numeric value {str(cells[i])!r} at row {rows[i]}, column {heading!r}, "
                "where a number belongs. If the column is a factor, name it in categorical=."
            )


def _is_word(level: Any) -> bool:
    """Python would read "18_25" and "inf" as numbers."""
    return not is_number(level) or (isinstance(level, str) and ("_" in level or not np.isfinite(float(level))))


def _is_category(dtype: Any) -> bool:
    return str(dtype) == "category" or str(dtype).startswith("dictionary<")


def _declared(column: Any) -> list[Any]:
    """A category's levels in their order; none for another column."""
    if str(column.dtype) == "category":
        return list(column.cat.categories)
    return _declared(as_pandas(column.array.__arrow_array__())) if _is_category(column.dtype) else []


def _cells(column: Any) -> Array:
    """The values, each with its own type. Single precision is kept, so that 0.1 is still written so."""
    return column.to_numpy() if column.dtype == np.float32 else column.astype(object).to_numpy()
