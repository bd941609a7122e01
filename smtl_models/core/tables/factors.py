"""A categorical column, and the indicator features that stand for it."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from smtl_models.core.errors import DataWarning, InputError, listing, same_number, unknown
from smtl_models.core.tables.labels import label_key, label_order, plain_label
from smtl_models.core.validate import Array, check_size

FEWEST_ROWS_FOR_IDENTIFIER = 20  # in a shorter table, many levels are no sign of one


@dataclass(frozen=True)
class Factor:
    """``features[i]`` is 1 where the column ``name`` holds ``levels[i]``. At the ``reference`` level all are 0."""

    name: str
    reference: str
    levels: tuple[str, ...]
    features: tuple[str, ...]

    @classmethod
    def of(cls, name: str, cells: Any, declared: Iterable[Any] = (), reference: Any = None) -> "Factor":
        """The levels that occur: in the ``declared`` order, or else sorted. The first is the default reference."""
        seen = {level_name(value) for value in _distinct(name, cells)[1]} - {""}
        levels = list(dict.fromkeys([*(n for n in map(level_name, declared) if n in seen), *label_order(seen)]))
        if not levels:
            raise InputError(f"The factor {name!r} has no values.")
        first = levels[0] if reference is None else _find(reference, dict.fromkeys(levels))
        if first is None:
            raise unknown(f"reference level of {name!r}:", reference, levels)
        for caution in _cautions(name, levels, len(cells)):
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
    elif isinstance(value, str):
        near = [level for level in levels if level.strip() == name]
    else:
        near = same_number(name, levels)
    return near[0] if len(near) == 1 else None


def _cautions(name: str, levels: Sequence[str], n: int) -> Iterable[str]:
    if len(levels) == 1:
        yield f"The factor {name!r} has the single level {levels[0]!r}, so it gives no feature."
    if n >= FEWEST_ROWS_FOR_IDENTIFIER and 2 * len(levels) > n:
        yield (
            f"The factor {name!r} has {len(levels)} levels in {n} rows. "
            "If it is an identifier, leave it out with --ignore (ignore=)."
        )
    spellings: dict[str, list[str]] = {}
    for level in levels:
        spellings.setdefault(" ".join(level.casefold().split()), []).append(level)
    if near := [level for group in spellings.values() if len(group) > 1 for level in group]:
        yield f"The levels {listing(near)} of {name!r} differ only in letter case or spacing. They are separate levels."
