"""A library's own parameters: checking those that a user gives, and judging what they do to its bound."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from difflib import get_close_matches
from fnmatch import fnmatchcase
from numbers import Real
from typing import Any

import numpy as np

from smtl_models.core.errors import InputError, listing
from smtl_models.core.files import in_a_folder
from smtl_models.solvers.mip.safeguards import Case

FOREVER = 1e9  # seconds: a longer limit is not passed on, since some libraries refuse it
WORDS = {"true": True, "on": True, "yes": True, "1": True, "false": False, "off": False, "no": False, "0": False}
KINDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """What we know of a library's parameters. The tuples hold names, or patterns with ``*``.

    A bound is used only if every parameter is known to leave it valid. That excludes cutoffs, which discard nodes
    that may hold the optimum, looser tolerances than the margins allow for, and all that are not listed here.
    """

    known: bool = True  # False if we do not even know the gap at which it stops
    needed: Mapping[str, Any] = field(default_factory=dict)  # to keep the time limit and Ctrl-C; never for the search
    safeguards: Mapping[Case, Mapping[str, Any]] = field(default_factory=dict)  # the settings forced in each case
    gap: str | None = None  # the relative gap's name
    absolute_gap: str | None = None
    seconds: str | None = None
    whole_seconds: bool = False
    threads: str | None = None
    max_threads: float = math.inf
    steering: tuple[str, ...] = ()  # these change only the path of the search, or its output
    limits: tuple[str, ...] = ()  # these end it early, with a bound that counts the open nodes
    tolerances: tuple[str, ...] = ()  # these may be tightened
    objective_values: tuple[str, ...] = ()  # these are given in the problem's units, and rescaled with the model
    defaults: Callable[[], Mapping[str, Any]] | None = None  # every parameter, asked of the library
    rejects: Callable[[str, Any], str | None] | None = None  # why the library will not take a value

    def checked(self, title: str, given: Mapping[str, Any]) -> dict[str, Any]:
        """The parameters in the library's spelling and types. Text, as from a command line, is converted."""
        if self.defaults is None:
            return {name: self._allowed(title, name, _guessed(title, name, value)) for name, value in given.items()}
        with in_a_folder():
            defaults, result = self.defaults(), dict[str, Any]()
            for written, value in given.items():
                if (name := _spelled(title, written, defaults)) in result:
                    raise InputError(f"The {title} parameter {name!r} is given twice.")
                kind = type(defaults[name])
                result[name] = _converted(value, kind)
                if result[name] is None:
                    raise InputError(f"The {title} parameter {name!r} must be {KINDS[kind]}, got {value!r}.")
                self._allowed(title, name, result[name])
        return result

    def _allowed(self, title: str, name: str, value: Any) -> Any:
        if isinstance(value, str) and (name == self.seconds or name in self.objective_values):
            raise InputError(f"The {title} parameter {name!r} must be a number, got {value!r}.")
        if reason := self.rejects and self.rejects(name, value):
            raise InputError(f"The {title} parameter {name!r} cannot be {value!r}: {reason}.")
        return value

    def doubtful(self, params: Mapping[str, Any], forced: Mapping[str, Any] | None = None) -> list[str]:
        """Those of these checked parameters under which the bound may be false. ``forced`` are the safeguards'."""
        forced = forced or {}
        unlisted = [name for name in params if name in forced or not (self._steers(name) or self._limits(name))]
        usual = {**(self.defaults() if unlisted and self.defaults else {}), **self.needed, **forced}

        def as_strict(name: str) -> bool:
            if name in self.tolerances and name in usual and not isinstance(params[name], str):
                return params[name] <= usual[name]
            return name in usual and params[name] == usual[name]

        return [name for name in unlisted if not as_strict(name)]

    def sets_gap(self, params: Mapping[str, Any]) -> bool:
        return any("gap" in name.lower() and self._limits(name) for name in params)

    def only_steer(self, params: Mapping[str, Any]) -> bool:
        return not any(map(self._limits, params)) and not self.doubtful(params)

    def rescaled(self, params: Mapping[str, Any], unit: float) -> dict[str, Any]:
        """For a model whose objective has been divided by ``unit``."""
        return {name: value / unit if name in self.objective_values else value for name, value in params.items()}

    def for_run(
        self, params: Mapping[str, Any], forced: Mapping[str, Any], gap: float, seconds: float, threads: int | None
    ) -> dict[str, Any]:
        """Everything to set. The user's ``params`` win, except that they cannot extend the time limit."""
        ours = {self.gap: gap, self.threads: threads and min(threads, self.max_threads)}
        result = {**self.needed, **forced, **{name: v for name, v in ours.items() if name and v is not None}, **params}
        if self.seconds is not None and seconds < FOREVER:
            seconds = min(seconds, result.get(self.seconds, math.inf))
            result[self.seconds] = max(1, int(seconds)) if self.whole_seconds else seconds
        return result

    def _steers(self, name: str) -> bool:
        return name == self.threads or _among(name, self.steering)

    def _limits(self, name: str) -> bool:
        return name in (self.gap, self.absolute_gap, self.seconds) or _among(name, self.limits)


def outside(value: Any, low: Any, high: Any) -> str | None:
    """The reason to reject a number that is not in its range."""
    return None if low <= value <= high else f"it goes from {low:g} to {high:g}"


def _among(name: str, patterns: Iterable[str]) -> bool:
    return any(fnmatchcase(name, pattern) for pattern in patterns)


def _spelled(title: str, written: str, names: Iterable[str]) -> str:
    """Case and the separators between words do not matter."""

    def letters(name: str) -> str:
        return "".join(filter(str.isalnum, name.lower()))

    if written in names:
        return written
    by_letters, wanted = {letters(name): name for name in names}, letters(written)
    if wanted in by_letters:
        return by_letters[wanted]
    near = [name for name in names if letters(re.split("[./]", name)[-1]) == wanted]  # a name without its group
    near = near or [by_letters[key] for key in get_close_matches(wanted, by_letters, n=1, cutoff=0.5)]
    hint = f"Did you mean {listing(near)}?" if near else f"See {title}'s own list of parameters."
    raise InputError(f"Unknown {title} parameter {written!r}. {hint}")


def _converted(value: Any, kind: type) -> Any:
    """The value as that type, or None."""
    if kind is str:
        return value if isinstance(value, str) else str(value) if hasattr(value, "__fspath__") else None
    if kind is bool:
        return WORDS.get(str(value).lower())
    if isinstance(value, str | Real | np.bool_):
        with suppress(ValueError, OverflowError):
            if not math.isnan(number := float(value)) and (kind is float or number == int(number)):
                return kind(value) if isinstance(value, int) else kind(number)
    return None


def _guessed(title: str, name: str, value: Any) -> Any:
    """Where the library cannot be asked for a parameter's type, text that reads as a number is one."""
    if not isinstance(value, str | Real):
        raise InputError(f"The {title} parameter {name!r} must be a number or text, got {value!r}.")
    if isinstance(value, str):
        for kind in (int, float):
            with suppress(ValueError):
                return kind(value)
    return value.item() if isinstance(value, np.generic) else value
