"""A categorical column, and the indicator features that stand for it."""

import math
import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from smtl_models.core.errors import DataWarning, InputError, listing, unknown
from smtl_models.core.tables.labels import label_key, label_order, plain_label
from smtl_models.core.tables.missing import SPREADSHEET_ERROR
from smtl_models.core.tables.undeclared_codes import as_typed
from smtl_models.core.validate import Array, check_size

FEWEST_ROWS_FOR_IDENTIFIER = 20  # in a shorter table, many levels are no sign of one
NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?", re.ASCII)
ZERO_PADDED = re.compile(r"[+-]?0\d")  # a code, such as 007
THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


@dataclass(frozen=True)
class Factor:
    """``features[i]`` is 1 where the column ``name`` holds ``levels[i]``. At the ``reference`` level all are 0."""

    name: str
    reference: str
    levels: tuple[str, ...]
    features: tuple[str, ...]

    @classmethod
    def of(cls, name: str, cells: Any, declared: Iterable[Any] = (), reference: Any = None) -> "Factor":
        """The levels that occur: in the ``declared`` order, or else sorted. The first is the default reference.

        If all are numbers, they are named and sorted as numbers, however they are written.
        """
        seen = {level_name(value) for value in _distinct(name, cells)[1]} - {""}
        as_numbers = {level: _number_name(level) for level in seen}
        named = as_numbers if all(as_numbers.values()) else dict(zip(seen, seen, strict=True))
        order = list(declared)
        if all(isinstance(level, str) for level in order) and order == sorted(order):
            order = []  # text in sorted order, which puts 10 before 2, is a library's default and nobody's choice
        chosen = [named[level] for level in map(level_name, order) if level in seen]
        levels = list(dict.fromkeys([*chosen, *label_order(named.values())]))
        if not levels:
            raise InputError(f"The factor {name!r} has no values.")
        first = levels[0] if reference is None else _find(reference, dict.fromkeys(levels))
        if first is None:
            raise unknown(f"reference level of {name!r}:", reference, levels)
        for caution in (*_cautions(name, levels, len(cells)), *_merged_levels(name, named)):
            warnings.warn(caution, DataWarning, stacklevel=2)
        others = tuple(level for level in levels if level != first)
        return cls(name, first, others, tuple(f"{name}={level}" for level in others))

    def indicators(self, cells: Any, place: Callable[[int], str], counted: Array | None = None) -> Array:
        """(n, levels). A missing or unseen level is an error at ``place(row)``, unless the row is not ``counted``."""
        check_size(len(cells) * len(self.levels))
        codes, values = _distinct(self.name, cells)
        position = {level: i for i, level in enumerate((self.reference, *self.levels))}
        found = [_find(value, position) for value in values]
        at = np.array([-1 if level is None else position[level] for level in found] + [-1])[codes]
        for row in np.flatnonzero((at < 0) & (True if counted is None else counted))[:1]:
            if codes[row] < 0 or not level_name(values[codes[row]]):
                raise InputError(f"{place(row)}: the value of the factor {self.name!r} is missing.")
            raise InputError(
                f"{place(row)}: the level {level_name(values[codes[row]])!r} was not seen in fitting, so it has no "
                f"coefficient. The factor {self.name!r} has the levels {listing(position)}."
            )
        return (at[:, None] == np.arange(1, len(position))).astype(float)


def level_name(value: Any) -> str:
    """A cell as a level, with 1.0 written as 1. Blank text gives "", which is a missing value."""
    text = str(value if isinstance(value, np.floating) else plain_label(value))
    return label_key(text) if text.strip() else ""


def raw_columns(feature_names: Iterable[str], factors: Iterable[Factor]) -> list[str]:
    """The features' names, with each factor's own in place of its indicators."""
    owner = {feature: factor.name for factor in factors for feature in factor.features}
    return list(dict.fromkeys(owner.get(name, name) for name in feature_names))


def indicator_named(text: str, factors: Iterable[Factor]) -> str | None:
    """The indicator that "factor=level" means, however its level is written: dose=2.50 is dose=2.5."""
    for factor in factors:
        if text.startswith(prefix := f"{factor.name}="):
            level = _find(text.removeprefix(prefix), dict.fromkeys((factor.reference, *factor.levels)))
            if level in factor.levels:
                return factor.features[factor.levels.index(level)]
    return None


def _distinct(name: str, cells: Any) -> tuple[Array, list[Any]]:
    """Each cell's place among the distinct values, or -1 if it is missing; and those values."""
    import pandas as pd

    try:
        codes, values = pd.factorize(cells)
    except TypeError as error:
        raise InputError(f"The factor {name!r} must hold one label in each row ({error}).") from error
    return codes, list(values.to_numpy() if values.dtype == np.float32 and hasattr(values, "to_numpy") else values)


def _find(value: Any, levels: dict[str, Any]) -> str | None:
    """The level that a cell means, allowing for what another reader does to it: pandas makes 1 of 01, True of TRUE."""
    name = level_name(value)
    for spelling in (name, level_name(name.strip())):
        if spelling in levels:
            return spelling
    if name.lower() in ("true", "false"):
        near = [level for level in levels if level.lower() == name.lower()]
    else:
        near = [level for level in levels if level.strip() == name] or _same_number(value, levels)
    return near[0] if len(near) == 1 else None


def _number_name(text: str) -> str:
    """The shortest spelling of a number, or "" for other text. A whole number keeps every digit, a code its zeros."""
    text = text.strip()
    if not NUMBER.fullmatch(text) or not math.isfinite(float(text)):
        return ""
    if ZERO_PADDED.match(text):
        return text
    return str(int(exact)) if (exact := Decimal(text)) == int(exact) else label_key(as_typed(float(text)))


def _same_number(value: Any, levels: Iterable[str]) -> list[str]:
    """The levels that are this number. A saved result may have them with decimal commas."""

    def number(text: str) -> Decimal | None:
        text = text.strip() if THOUSANDS.fullmatch(text) and isinstance(value, str) else text.strip().replace(",", ".")
        is_code = isinstance(value, str) and ZERO_PADDED.match(text)
        return Decimal(_number_name(text)) if _number_name(text) and not is_code else None

    wanted = number(level_name(value))
    return [] if wanted is None else [level for level in levels if number(level) == wanted]


def _merged_levels(name: str, named: dict[str, str]) -> Iterable[str]:
    """In a classification, 250.1 and 250.10 may be different codes."""
    spellings: dict[str, set[str]] = {}
    for text, level in sorted(named.items()):
        spellings.setdefault(level, set()).add(text.strip())
    if merged := [text for group in spellings.values() if len(group) > 1 for text in sorted(group)]:
        yield (
            f"The levels {listing(merged)} of {name!r} spell the same numbers in several ways, and each number is one "
            "level. If they are different codes, put a letter before them."
        )


def _cautions(name: str, levels: Sequence[str], n: int) -> Iterable[str]:
    if len(levels) == 1:
        yield f"The factor {name!r} has the single level {levels[0]!r}, so it gives no feature."
    if n >= FEWEST_ROWS_FOR_IDENTIFIER and 2 * len(levels) > n:
        yield (
            f"The factor {name!r} has {len(levels)} levels in {n} rows. "
            "If it is an identifier, leave it out with --ignore (ignore=)."
        )
    if errors := [level for level in levels if SPREADSHEET_ERROR.fullmatch(level) and level.upper() != "#N/A"]:
        yield (
            f"The spreadsheet error {listing(errors)} is used as a level of the factor {name!r}. "
            "If it means missing, declare it with na_values=."
        )
    spellings: dict[str, list[str]] = {}
    for level in levels:
        spellings.setdefault(" ".join(level.casefold().split()), []).append(level)
    if near := [level for group in spellings.values() if len(group) > 1 for level in group]:
        yield f"The levels {listing(near)} of {name!r} differ only in letter case or spacing. They are separate levels."
