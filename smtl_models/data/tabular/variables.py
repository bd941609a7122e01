"""Typed columns, as statistics packages store them, turned into rows of cells."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from smtl_models.core.errors import InputError
from smtl_models.core.tables.factors import level_name
from smtl_models.core.validate import MAX_CELLS, Array
from smtl_models.data.tabular.names import clean
from smtl_models.data.tabular.source import MAX_COLUMNS, MAX_ROWS, Labelled, Row, Source, check_limit

BATCH_CELLS = 1_000_000


@dataclass(frozen=True)
class Variable:
    """``values`` has None or NaN for a gap. ``labels`` names codes; ``levels`` are a factor's, in their order."""

    name: str
    values: Array
    labels: Mapping[Any, str] = field(default_factory=dict)
    levels: tuple[str, ...] | None = None
    is_time: bool = False


def library(name: str, path: Path, kind: str) -> Any:
    try:
        return import_module(name)
    except ImportError as error:
        raise InputError(
            f"{path} is a file in {kind} format, which needs {name}; run `pip install {name}`, "
            "or install the extra smtl-models[stats]."
        ) from error


def check_shape(path: Path, rows: int, columns: int) -> None:
    check_limit(path, "rows", rows, MAX_ROWS)
    check_limit(path, "columns", columns, MAX_COLUMNS)
    check_limit(path, "values", rows * columns, MAX_CELLS)


def source_of(path: Path, variables: Sequence[Variable], row_names: Array | None = None) -> Source:
    """The names are row 0, so that observations count from 1. A variable with a label for every value is a factor."""
    if row_names is not None:
        variables = [*variables, Variable("", row_names)]
    length = len(variables[0].values) if variables else 0
    check_shape(path, length, len(variables))
    if any(len(variable.values) != length for variable in variables):
        raise InputError(f"{path} is damaged: its columns differ in length.")
    labelled = {j: _labelled_cells(variable.labels) for j, variable in enumerate(variables) if variable.labels}
    levels = {j: variable.levels for j, variable in enumerate(variables) if variable.levels is not None}
    factors = set(levels)
    for j, cells in labelled.items():
        used = set(_cells(variables[j].values, {})) - {""}
        if used <= cells.keys():
            factors.add(j)
            levels[j] = tuple(map(str, cells.values()))

    def rows() -> Iterator[Row]:
        yield 0, [variable.name for variable in variables]
        step = max(1, BATCH_CELLS // max(1, len(variables)))
        for start in range(0, length, step):
            batch = [_cells(each.values[start : start + step], labelled.get(j, {})) for j, each in enumerate(variables)]
            yield from enumerate(map(list, zip(*batch, strict=True)), start=start + 1)

    return Source(
        rows,
        length,
        dates=frozenset(j for j, variable in enumerate(variables) if variable.is_time),
        levels=levels,
        factors=frozenset(factors),
        labels={j: {code: str(cell) for code, cell in cells.items()} for j, cells in labelled.items()},
        row_names=None if row_names is None else len(variables) - 1,
        index=frozenset() if row_names is None else frozenset({len(variables) - 1}),
    )


def _labelled_cells(labels: Mapping[Any, str]) -> dict[Any, Any]:
    """Each code's cell, in the order of the codes. Codes that share a label stay apart."""
    texts = {code: clean(label) for code, label in labels.items() if code == code and clean(label)}
    counts, cells = Counter(texts.values()), {}
    for code in sorted(texts, key=lambda code: (isinstance(code, str), code)):
        text = texts[code] if counts[texts[code]] == 1 else f"{texts[code]} ({level_name(code)})"
        cells[code] = text if isinstance(code, str) else Labelled(code, text)
    return cells


def _cells(values: Array, labelled: Mapping[Any, Any]) -> list[Any]:
    """Numbers stay numbers: as text they would be subject to the decimal mark."""
    cells = [
        "" if value is None or value != value else value if type(value) in (int, float) else str(value)
        for value in (values.tolist() if isinstance(values, np.ndarray) else values)
    ]
    return [labelled.get(cell, cell) for cell in cells] if labelled else cells
