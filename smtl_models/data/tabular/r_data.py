"""R's .rds and .RData files, through rdata, which runs no R code."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from smtl_models.core.errors import InputError, listing, unknown
from smtl_models.core.validate import Array
from smtl_models.data.tabular.formats import open_unpacked
from smtl_models.data.tabular.header import names_among
from smtl_models.data.tabular.source import Reading, Source, check_expansion
from smtl_models.data.tabular.variables import Variable, library, source_of

CHUNK = 1 << 20
SAVE_ALONE = "Save the table alone, with saveRDS(as.data.frame(x), file) or write.csv."


@dataclass(frozen=True)
class Frame:
    """A data frame or a matrix. ``fault`` says why it cannot be used, which matters only if it is the one chosen."""

    variables: list[Variable]
    row_names: Array | None
    fault: str = ""


def open_r(path: Path, reading: Reading, wanted: Sequence[str]) -> Source:
    """The table that ``reading.sheet`` names, or the only one, or the only one with the wanted columns."""
    frames = dict(each for name, value in _load(path, reading.encoding).items() for each in _frames(name, value))
    if not frames:
        raise InputError(f"{path} is an R file that holds no data frame or numeric matrix.")
    if reading.sheet is not None and reading.sheet not in frames and "" not in frames:
        raise unknown(f"table of {path}:", reading.sheet, frames)
    fitting = [name for name, frame in frames.items() if names_among([v.name for v in frame.variables], wanted)]
    fitting = [name for name in fitting if "$" not in name] or fitting  # a fitted model holds a copy of its data
    likely = [reading.sheet] if reading.sheet in frames else fitting or list(frames)
    if len(likely) > 1:
        raise InputError(f"{path} holds the tables {listing(likely)}. Choose one with --sheet (sheet=).")
    frame = frames[likely[0] or ""]
    if frame.fault:
        raise InputError(f"{path}: {frame.fault}")
    return source_of(path, frame.variables, frame.row_names)


def _load(path: Path, encoding: str | None) -> dict[str, Any]:
    """The objects by name. The one of an .rds file is called ""."""
    rdata, content = library("rdata", path, "R"), bytearray()
    classes = {"data.frame": _data_frame, "factor": _factor, "Date": _dates, "POSIXct": _times, "integer64": _integers}
    classes |= dict.fromkeys(("haven_labelled", "labelled"), _labelled)
    try:
        with open_unpacked(path) as file:
            while chunk := file.read(CHUNK):
                content += chunk
                check_expansion(path, len(content))
        with warnings.catch_warnings(action="ignore"):  # about the file's suffix, and classes that are not needed
            parsed = rdata.parser.parse_data(bytes(content))
            encoding = encoding or parsed.extra.encoding or "utf-8"
            converter = rdata.conversion.SimpleConverter(classes, default_encoding=encoding)
            return dict(_objects(parsed.object, converter.convert))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # damage can show in unpacking, in parsing or in converting
        raise InputError(f"{path} is a damaged R file, or beyond rdata ({error!r}). {SAVE_ALONE}") from error


def _objects(node: Any, convert: Callable[[Any], Any]) -> Iterator[tuple[str, Any]]:
    """A workspace is a linked list. An object that cannot be converted does not keep the others from being read."""
    if node.info.type.name != "LIST":
        yield "", convert(node)
    while node.info.type.name == "LIST":
        name, (member, node) = str(convert(node.tag)), node.value
        try:
            value = None if member.info.type.name in ("CLO", "ENV") else convert(member)
        except Exception as error:
            value = Frame([], None, f"the object {name!r} is beyond rdata ({error!r}). {SAVE_ALONE}")
        yield name, value


def _frames(name: str, value: Any, depth: int = 0) -> Iterator[tuple[str, Frame]]:
    """The tables among a workspace's objects and in its lists, named as in R: ``yeast$x``."""
    if isinstance(value, Frame):
        yield name, value
    elif isinstance(value, dict) and not depth:
        for key, member in value.items():
            yield from _frames(f"{name}${key}" if name else str(key), member, depth + 1)
    elif getattr(value, "ndim", 0) == 2:
        yield name, Frame(_matrix_columns(value), _dimnames(value, 0))


def _data_frame(columns: Any, attributes: Mapping[str, Any]) -> Frame:
    row_names = attributes["row.names"]
    if np.ma.is_masked(row_names):  # R stores 1, ..., n as NA and -n
        row_names = np.arange(1, abs(row_names[1]) + 1)
    if not isinstance(columns, dict) or len(columns) != len(attributes["names"]):
        return Frame([], None, "the data frame's columns need names that differ.")
    variables = [each for name, column in columns.items() for each in _variables(str(name), column, len(row_names))]
    return Frame(variables, np.asarray(row_names))


def _variables(name: str, column: Any, length: int) -> list[Variable]:
    """A column that is itself a table, as spectra often are, gives one for each of its own, named as R prints them."""
    if isinstance(column, Variable):
        return [replace(column, name=name)]
    if isinstance(column, Frame) or getattr(column, "ndim", 0) == 2:
        inner = column.variables if isinstance(column, Frame) else _matrix_columns(column, stem="")
        return [replace(each, name=f"{name}.{each.name}" if len(inner) > 1 else name) for each in inner]
    if getattr(column, "shape", None) == (length,):
        return [Variable(name, _vector(column))]
    return [Variable(name, np.full(length, "<list>"))]


def _matrix_columns(matrix: Any, stem: str = "V") -> list[Variable]:
    names, values = _dimnames(matrix, 1), _vector(matrix)
    return [Variable(f"{stem}{j + 1}" if names is None else str(names[j]), each) for j, each in enumerate(values.T)]


def _dimnames(matrix: Any, axis: int) -> Array | None:
    named = hasattr(matrix, "dims") and matrix.dims[axis] in matrix.coords
    return matrix.coords[matrix.dims[axis]].to_numpy() if named else None


def _vector(values: Any) -> Array:
    """A plain array, with None or NaN for NA."""
    values = values.to_numpy() if hasattr(values, "to_numpy") else values
    if np.ma.is_masked(values):
        return np.where(values.mask, np.array(None), values.data.astype(object))
    return np.asarray(values)


def _factor(codes: Any, attributes: Mapping[str, Any]) -> Variable:
    levels = list(attributes["levels"].tolist())
    cells = [levels[int(code) - 1] if code and code == code else None for code in _vector(codes).tolist()]
    return Variable("", np.array(cells, dtype=object), levels=tuple(filter(None, levels)))


def _dates(days: Any, _: Mapping[str, Any]) -> Variable:
    return Variable("", _moments(days, "D"), is_time=True)


def _times(seconds: Any, _: Mapping[str, Any]) -> Variable:
    return Variable("", _moments(seconds, "s"), is_time=True)


def _moments(counts: Any, unit: str) -> Array:
    """R counts days or seconds from the start of 1970, in UTC."""
    numbers = _vector(counts).astype(float)
    known = np.isfinite(numbers)
    return np.floor(np.where(known, numbers, np.nan)).astype(f"datetime64[{unit}]")


def _integers(bits: Any, _: Mapping[str, Any]) -> Variable:
    """bit64 keeps each integer in the bits of a double, and the least one is NA."""
    values = np.ascontiguousarray(_vector(bits), dtype=np.float64).view(np.int64)
    return Variable("", _vector(np.ma.masked_equal(values, np.iinfo(np.int64).min)))


def _labelled(codes: Any, attributes: Mapping[str, Any]) -> Variable:
    """What haven makes of a Stata or SPSS variable, with its value labels and its user-missing values."""
    values, labels = _vector(codes), attributes.get("labels")
    missing = np.isin(values, attributes.get("na_values", []))
    if (ends := attributes.get("na_range")) is not None:
        missing |= (ends[0] <= values.astype(float)) & (values.astype(float) <= ends[1])
    names = None if labels is None else _dimnames(labels, 0)
    named = {} if names is None else dict(zip(_vector(labels).tolist(), names.tolist(), strict=True))
    return Variable("", _vector(np.ma.array(values, mask=missing)), named)
