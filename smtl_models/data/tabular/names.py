"""Matching names as people type them."""

import unicodedata
from collections.abc import Callable, Iterable

from smtl_models.core.errors import InputError, listing
from smtl_models.core.tables.labels import label_key
from smtl_models.text.escaping import unescape_formula


def clean(cell: object) -> str:
    """A cell as a name: without outer spaces and invisible marks, and with one spelling of each accent."""
    text = str(cell).strip().strip("\ufeff\u200b").strip()
    return unicodedata.normalize("NFC", unescape_formula(text).strip())


def fold(name: object) -> str:
    """What is left of a name when letter case and spacing do not count."""
    return " ".join(clean(name).casefold().split())


def fold_label(name: object) -> str:
    """The same for a task's label, where 1.0 is also 1."""
    return label_key(fold(name))


class Names:
    """A set of names in which to look up others: exactly if possible, else apart from letter case and spacing."""

    def __init__(self, names: Iterable[str], key: Callable[[object], str] = fold) -> None:
        self._key = key
        self._exact = dict.fromkeys(names)
        self._folded: dict[str, list[str]] = {}
        for name in self._exact:
            self._folded.setdefault(key(name), []).append(name)

    def __contains__(self, name: object) -> bool:
        return self._key(name) in self._folded

    def find(self, name: object) -> str | None:
        """The set's own spelling of the name, or None."""
        for spelling in (str(name), clean(name)):
            if spelling in self._exact:
                return spelling
        near = self._folded.get(self._key(name), [])
        if len(near) > 1:
            raise InputError(f"The name {str(name)!r} could mean any of {listing(near)}. Spell it exactly.")
        return near[0] if near else None
