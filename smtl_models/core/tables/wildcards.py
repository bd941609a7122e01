"""The columns that a user asks for, with patterns such as ``y_*`` spelled out."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from smtl_models.core.errors import InputError, listing

Finder: TypeAlias = Callable[[Any], str | None]  # a name as given, to the table's spelling of it


def is_pattern(name: object) -> bool:
    return isinstance(name, str) and any(mark in name for mark in "*?[")


def matches(pattern: str, names: Sequence[str], key: Callable[[str], str] = str) -> list[str]:
    """The names that fit: as they are if any does, else by ``key``.

    Brackets often hold a unit, so they are first taken as they stand, and only then as a set of characters.
    """
    for spell in (str, key):
        for reading in (spell(pattern).replace("[", "[[]"), spell(pattern)):
            if found := [name for name in names if fnmatchcase(spell(name), reading)]:
                return found
    return []


def as_list(names: Any) -> list[Any]:
    if names is None:
        return []
    return [names] if isinstance(names, str) or not isinstance(names, Iterable) else list(names)


def unflagged(argument: str, given: Any, names: Sequence[str]) -> Any:
    """A flag for each of the ``names`` as a list of the flagged ones. Names and positions are returned as they are.

    Flags are booleans, or zeros and ones that repeat, as positions would not. A Series of them is matched by name.
    """
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        return given
    items = list(given)
    if not items or not all(isinstance(item, Real | np.bool_) and item in (0, 1) for item in items):
        return items
    labels = list(map(str, getattr(given, "index", ()))) if hasattr(given, "iloc") else []
    if sorted(labels) == sorted(names) and not all(map(str.isdecimal, labels)):
        return [label for label, item in zip(labels, items, strict=True) if item]
    if not isinstance(items[0], bool | np.bool_) and len(set(items)) == len(items):
        return items
    if len(items) != len(names):
        raise InputError(
            f"{argument} looks like a flag for each column, but has {len(items)} for the {len(names)} columns "
            f"{listing(names)}. Give a flag for each, or a list of names or positions."
        )
    return [name for name, item in zip(names, items, strict=True) if item]


@dataclass(frozen=True)
class ColumnLookup:
    """Where to look names up. ``names`` are those that a pattern may match."""

    names: Sequence[str]
    find: Finder
    key: Callable[[str], str] = str

    def spelled_out(self, given: Iterable[Any], but: Collection[str | None] = ()) -> list[Any]:
        """Each pattern replaced by its matches, ``but`` for some. A column with that very name wins.

        What matches nothing stays, for the caller to report.
        """
        given = list(given)
        taken, names = {*but, *map(self.find, given)}, []
        for name in given:
            found = matches(name, self.names, self.key) if is_pattern(name) and self.find(name) is None else []
            names += [match for match in found if match not in taken] if found else [name]
            taken.update(found)
        return names

    def references(self, categorical: Any, but: Collection[str | None] = ()) -> dict[Any, Any]:
        """The factors' columns, each with its reference level or None, from names, "name=level" or a dict."""
        if isinstance(categorical, Mapping):
            asked = list(categorical.items())
        else:
            asked = [self._with_reference(name) for name in as_list(categorical)]
        asked.sort(key=lambda pair: pair[1] is not None)  # so that a pattern does not undo a reference
        return {name: reference for given, reference in asked for name in self.spelled_out([given], but)}

    def _with_reference(self, given: Any) -> tuple[Any, str | None]:
        if isinstance(given, str) and self.find(given) is None:
            for at in (at for at, mark in enumerate(given) if mark == "="):
                if self.find(given[:at]) is not None or (is_pattern(given[:at]) and matches(given[:at], self.names)):
                    return given[:at], given[at + 1 :]
        return given, None


@dataclass(frozen=True)
class Wanted:
    """The arguments of `read_tasks` and `from_frame` that name columns. ``features`` is None for all the others."""

    targets: list[Any]
    task: Any
    weights: Any
    features: list[Any] | None
    ignore: list[Any]
    categorical: Any

    @classmethod
    def of(cls, target: Any, task: Any, weights: Any, features: Any, ignore: Any, categorical: Any) -> "Wanted":
        if weights is not None and not isinstance(weights, str) and isinstance(weights, Iterable):
            raise InputError("weights must be the name of one column. To give the values, see Tasks.from_arrays.")
        chosen = None if features is None else as_list(features)
        return cls(as_list(target), task, weights, chosen, as_list(ignore), categorical)

    @property
    def reserved(self) -> list[Any]:
        """The columns that cannot be features."""
        return [*self.targets, *(name for name in (self.task, self.weights) if name is not None)]

    def spelled_out(self, columns: ColumnLookup, target_columns: ColumnLookup | None = None) -> "Wanted":
        """Without patterns. A pattern passes over the columns that have been given another role by name."""
        source = target_columns or columns
        named = [self.task, self.weights, *self.ignore, *(self.features or ())]
        targets = source.spelled_out(self.targets, {source.find(name) for name in named if name is not None})
        if not targets:
            raise InputError(
                f"Every column that matches the target {listing(self.targets)} has another role."
                if self.targets
                else "Name at least one target column."
            )
        reserved = set(map(columns.find, replace(self, targets=targets).reserved))
        return replace(
            self,
            targets=targets,
            features=None if self.features is None else columns.spelled_out(self.features, reserved),
            ignore=columns.spelled_out(self.ignore),
            categorical=columns.references(self.categorical, reserved),
        )


def refuse_two_roles(reserved: Sequence[str], features: Iterable[str]) -> None:
    if len(taken := set(reserved)) < len(reserved):
        raise InputError(
            f"A column is named twice among the targets, the task column and the weights: {listing(reserved)}."
        )
    if clash := [name for name in dict.fromkeys(features) if name in taken]:
        raise InputError(f"{listing(clash)} cannot be a feature as well as a target, the task column or the weights.")
