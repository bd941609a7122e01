"""ARFF, the format of Weka, Mulan and OpenML: a list of attributes, then dense or sparse rows."""

import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from smtl_models.core.errors import DataWarning, InputError, listing
from smtl_models.core.validate import MAX_CELLS
from smtl_models.data.tabular.source import MAX_COLUMNS, Row, Source, check_limit
from smtl_models.data.tabular.text_file import TextFile

QUOTED = r"""(?:'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+")"""
START = re.compile(r"""@(?:relation|attribute)(?:[\s'"]|$)""", re.IGNORECASE)
ATTRIBUTE = re.compile(rf"@attribute\s*({QUOTED}|[^\s{{]+)\s*(\S.*)", re.IGNORECASE)
TOKEN = re.compile(rf"""{QUOTED}|%.*|[,{{}}]|[^\s,{{}}%'"][^\s,{{}}%]*|\S""")
NEEDS_TOKENS = re.compile(r"""[\s{}%'"?]""")
ESCAPES = {"n": "\n", "r": "\r", "t": "\t"}
NUMERIC_TYPES = ("numeric", "real", "integer")


@dataclass(frozen=True)
class Attribute:
    """``omitted`` is the value that a sparse row stands for by leaving the attribute out."""

    name: str
    omitted: str = ""
    levels: tuple[str, ...] | None = None
    is_date: bool = False


def is_arff(text: TextFile) -> bool:
    return any(START.match(line) for _, line in islice(_lines(text), 1))


def open_arff(text: TextFile) -> Source:
    """The attributes' names are row 0, and a row of data has the number of its line."""
    attributes, data_line = _header(text)
    length = sum(number > data_line for number, _ in _lines(text))
    check_limit(text.path, "values", length * len(attributes), MAX_CELLS)
    levels = {j: {"", *attribute.levels} for j, attribute in enumerate(attributes) if attribute.levels is not None}
    warned = False

    def rows() -> Iterator[Row]:
        nonlocal warned
        yield 0, [attribute.name for attribute in attributes]
        for number, line in _lines(text):
            if number <= data_line:
                continue
            place = f"{text.path}, row {number}"
            cells, weight = _instance(place, line, attributes)
            for j in (j for j, declared in levels.items() if cells[j] not in declared):
                raise InputError(
                    f"{place}, column {attributes[j].name!r}: {cells[j]!r} is not among the attribute's declared "
                    f"values, {listing(attributes[j].levels or ())}."
                )
            if not warned and not re.fullmatch(r"1(\.0*)?", weight):
                warned = True
                message = (
                    f"{place} has the ARFF instance weight {weight}. Such weights are not used; "
                    "put them in an attribute, and name it with --weights (weights=)."
                )
                warnings.warn(message, DataWarning, stacklevel=2)
            yield number, cells

    dates = frozenset(j for j, attribute in enumerate(attributes) if attribute.is_date)
    nominal = {j: attribute.levels for j, attribute in enumerate(attributes) if attribute.levels is not None}
    return Source(rows, length, decimal=".", dates=dates, levels=nominal)


def _lines(text: TextFile) -> Iterator[tuple[int, str]]:
    """The numbered lines that are neither blank nor comments."""
    for number, line in enumerate(map(str.strip, text.lines()), start=1):
        if line and not line.startswith("%"):
            yield number, line


def _header(text: TextFile) -> tuple[list[Attribute], int]:
    """The attributes, and the number of the line @data."""
    attributes: list[Attribute] = []
    for number, line in _lines(text):
        place = f"{text.path}, line {number}"
        if found := ATTRIBUTE.fullmatch(line):
            attributes.append(_attribute(place, _unquoted(found[1]), _tokens(place, found[2])))
            check_limit(text.path, "columns", len(attributes), MAX_COLUMNS)
        elif attributes and re.fullmatch(r"@data\s*(%.*)?", line, re.IGNORECASE):
            return attributes, number
        elif not line.lower().startswith("@relation"):
            raise InputError(f"{place}: an ARFF header has '@attribute NAME TYPE' and then '@data', not {line[:60]!r}.")
    raise InputError(f"{text.path} starts as an ARFF file, but has no line '@data'.")


def _attribute(place: str, name: str, tokens: list[str]) -> Attribute:
    kind = tokens[0].lower() if tokens else ""
    if kind == "{" and tokens[-1] == "}":
        fields = _fields(tokens[1:-1])
        levels = tuple(map(_value, fields if len(fields) > 1 else ([word] for word in fields[0])))
        return Attribute(name, levels[0] if levels else "", levels)
    if kind in NUMERIC_TYPES:
        return Attribute(name, "0")
    if kind in ("string", "date"):  # these have no first value, so an omitted one is missing
        return Attribute(name, is_date=kind == "date")
    raise InputError(
        f"{place}: the ARFF attribute {name!r} has the type {' '.join(tokens)[:60]!r}. "
        "The types read are numeric, real, integer, {nominal}, string and date. Quote a name that holds spaces."
    )


def _instance(place: str, line: str, attributes: list[Attribute]) -> tuple[list[str], str]:
    """A row's cells, of which a missing one is empty, and its weight."""
    weight = "1"
    if NEEDS_TOKENS.search(line):
        tokens = _tokens(place, line)
        if len(tokens) > 3 and tokens[-3] == "{" and tokens[-1] == "}":
            weight, tokens = tokens[-2], tokens[: -4 if tokens[-4] == "," else -3]
        if tokens[:1] == ["{"] and tokens[-1] == "}":
            return _sparse(place, tokens[1:-1], attributes), weight
        if "{" in tokens or "}" in tokens:
            raise InputError(f"{place}: a brace of this ARFF row is unmatched, or needs quotation marks around it.")
        spaced = "," not in tokens and len(attributes) > 1
        cells = list(map(_value, ([token] for token in tokens) if spaced else _fields(tokens)))
    else:
        cells = line.split(",")
    if len(cells) == len(attributes) + 1 and line.endswith(","):
        cells.pop()
    if len(cells) != len(attributes):
        raise InputError(f"{place} has {len(cells)} values, but the ARFF header has {len(attributes)} attributes.")
    return cells, weight


def _sparse(place: str, tokens: list[str], attributes: list[Attribute]) -> list[str]:
    cells, seen = [attribute.omitted for attribute in attributes], set()
    for index, *value in filter(None, _fields(tokens)):
        j = int(index) if re.fullmatch(r"[0-9]{1,9}", index) else len(cells)
        if j >= len(cells) or j in seen or len(value) != 1:
            raise InputError(
                f"{place}: {' '.join([index, *value])[:60]!r} is no entry of a sparse ARFF row. "
                f"Each is an index from 0 to {len(cells) - 1}, used once, and a value."
            )
        seen.add(j)
        cells[j] = _value(value)
    return cells


def _tokens(place: str, line: str) -> list[str]:
    """Words, quoted texts, commas and braces, without any comment."""
    tokens = [token for token in TOKEN.findall(line) if not token.startswith("%")]
    if "'" in tokens or '"' in tokens:
        raise InputError(f"{place}: a quotation mark of this ARFF line is unmatched.")
    return tokens


def _fields(tokens: list[str]) -> list[list[str]]:
    """The tokens between each comma and the next."""
    fields: list[list[str]] = [[]]
    for token in tokens:
        if token == ",":
            fields.append([])
        else:
            fields[-1].append(token)
    return fields


def _value(tokens: list[str]) -> str:
    return "" if tokens == ["?"] else " ".join(map(_unquoted, tokens))


def _unquoted(token: str) -> str:
    if token[0] not in "'\"" or token[-1] != token[0]:
        return token
    return re.sub(r"\\(.)", lambda found: ESCAPES.get(found[1], found[1]), token[1:-1])
