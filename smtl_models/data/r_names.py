"""Names as R rewrites them, traced back to the features and tasks that they came from."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property

from smtl_models.core.errors import InputError, listing
from smtl_models.core.tables.factors import Factor
from smtl_models.core.tasks import Tasks
from smtl_models.data.tabular.names import Names, clean, fold, fold_label

RESERVED = re.compile(
    r"if|else|repeat|while|function|for|in|next|break|TRUE|FALSE|NULL|Inf|NaN|NA(_(integer|real|character|complex)_)?"
)


def make_names(name: str) -> str:
    """R's make.names: an X before what cannot start a name, a dot for each other mark and after a reserved word."""
    if not ((name and _is_kept(name[0]) and name[0] not in "._0123456789") or re.match(r"\.(?!\d)", name)):
        name = f"X{name}"
    name = "".join(mark if _is_kept(mark) else "." for mark in name)
    return f"{name}." if RESERVED.fullmatch(name) else name


def _is_kept(mark: str) -> bool:
    """Letters and digits. Python also counts superscripts, subscripts and fractions as digits, but R does not."""
    return mark in "._" or mark.isalpha() or mark.isdecimal() or unicodedata.category(mark) in ("Nl", "Mc")


def are_numbered(labels: Sequence[object]) -> bool:
    """Whether these are what R calls columns without names, or what sMTL calls its features and tasks."""
    return any(list(labels) == [f"{stem}{i + 1}" for i in range(len(labels))] for stem in ("V", "beta_"))


class Spellings:
    """Finds a name as it is, else as R writes it, else apart from letter case and spacing."""

    def __init__(
        self, names: Iterable[str], written: Callable[[str], Iterable[str]], key: Callable[[object], str]
    ) -> None:
        self._known, self._written = dict.fromkeys(names), written
        self._names = Names(self._known, key)

    @cached_property
    def _origins(self) -> dict[str, list[str]]:
        origins: dict[str, list[str]] = {}
        for name in self._known:
            for spelling in {form for first in self._written(name) for form in (first, make_names(first))}:
                origins.setdefault(spelling, []).append(name)
        return origins

    def __contains__(self, label: object) -> bool:
        return label in self._names or clean(label) in self._origins

    def find(self, label: object) -> str | None:
        if str(label) in self._known or clean(label) in self._known or clean(label) not in self._origins:
            return self._names.find(label)
        origins = self._origins[clean(label)]
        if label in self._names:
            origins = list(dict.fromkeys([*origins, self._names.find(label) or ""]))
        if len(origins) > 1:
            raise InputError(f"The name {str(label)!r} could mean any of {listing(origins)}. Spell it as in the data.")
        return origins[0]


def task_spellings(tasks: Tasks) -> Spellings:
    return Spellings(tasks.task_names, _as_column, fold_label)


def feature_spellings(tasks: Tasks) -> Spellings:
    """These include each factor's reference level, as "region=east", although it is no feature."""
    levels = {name: (factor.name, factor.reference) for name, factor in reference_levels(tasks).items()}
    for factor in tasks.factors:
        levels |= {name: (factor.name, level) for name, level in zip(factor.features, factor.levels, strict=True)}

    def written(name: str) -> Iterator[str]:
        yield from _as_column(name)
        column, level = levels.get(name, (name, "TRUE"))  # model.matrix writes a logical column as a factor
        for term in _as_column(column):
            for wrapped in (term, f"factor({term})", f"as.factor({term})") if name in levels else (term,):
                yield wrapped + (level.upper() if level in ("True", "False") else level)

    return Spellings([*tasks.feature_names, *levels], written, fold)


def reference_levels(tasks: Tasks) -> dict[str, Factor]:
    named = {f"{factor.name}={factor.reference}": factor for factor in tasks.factors}
    return {name: factor for name, factor in named.items() if name not in tasks.feature_names}


def _as_column(name: str) -> tuple[str, ...]:
    return name, make_names(name), f"`{name}`"
