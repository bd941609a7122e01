"""How the flags for rules on features are spelled: names, lists, patterns, and ``TASK:FEATURE``."""

from collections.abc import Sequence
from typing import Any

from smtl_models.core.errors import InputError, unknown
from smtl_models.core.tables.factors import indicator_named
from smtl_models.core.tables.wildcards import is_pattern, matches
from smtl_models.core.tasks import Tasks
from smtl_models.data.tabular.names import Names, fold, fold_label

EVERY_FEATURE = ("all", "*")


def rule_keywords(flags: dict[str, Sequence[str] | None], tasks: Tasks) -> dict[str, Any]:
    """Problem's arguments from the values of each rule's flag. A feature with that very name always wins."""
    spelling = _Spelling(tasks)
    keywords: dict[str, Any] = {}
    for rule, texts in flags.items():
        if not texts:
            continue
        if rule in ("positive", "negative") and any(map(spelling.means_all, texts)):
            keywords[rule] = True
            continue
        asked = [spelling.split(rule, text) for text in texts]
        if all(among is None for among, _ in asked):
            keywords[rule] = [name for _, names in asked for name in names]
        elif rule in ("require", "exclude"):
            keywords[rule] = {
                task: [name for among, names in asked if among is None or task in among for name in names]
                for task in tasks.task_names
            }
        else:
            raise InputError(f"--{rule} is the same for all tasks, so it takes no TASK: before the feature.")
        if rule == "adjust":
            spelling.pass_over(keywords[rule])
    return keywords


def mentioned_names(flags: dict[str, Sequence[str] | None]) -> list[str]:
    """Every column's name or pattern that the flags' values may hold, before the tasks and features are known."""
    texts = [text for given in flags.values() for text in given or () if text not in EVERY_FEATURE]
    texts += [text[at + 1 :] for text in texts for at, mark in enumerate(text) if mark == ":"]
    texts += [part for text in texts for part in text.split(",")]
    return list(dict.fromkeys(filter(None, [*texts, *(text.partition("=")[0] for text in texts)])))


class _Spelling:
    def __init__(self, tasks: Tasks) -> None:
        self._tasks = tasks
        self._names = Names([*tasks.feature_names, *(factor.name for factor in tasks.factors)])
        self._indicators = {factor.name: factor.features for factor in tasks.factors}
        self._passed_over: set[str] = set()

    def means_all(self, text: str) -> bool:
        return text in EVERY_FEATURE and self._names.find(text) != text

    def pass_over(self, names: list[str]) -> None:
        """Keep the adjusted features out of later patterns, since no other rule can apply to them."""
        self._passed_over = {feature for name in names for feature in self._indicators.get(name, [name])}

    def split(self, rule: str, text: str) -> tuple[list[str] | None, list[str]]:
        """The tasks that the text is about, or None for all, and its features."""
        if (features := self._features(text)) is not None:
            return None, features
        rest = text
        for at in (at for at, mark in enumerate(text) if mark == ":"):
            if among := self._tasks_of(text[:at]):
                rest = text[at + 1 :]
                if (features := self._features(rest)) is not None:
                    return among, features
            elif rest == text and self._features(text[at + 1 :]) is not None:
                raise unknown(f"task in --{rule}:", text[:at], self._tasks.task_names)
        stranger = next((part for part in rest.split(",") if self._features(part) is None), rest)
        raise unknown(f"feature in --{rule}:", stranger, [*self._indicators, *self._tasks.feature_names])

    def _features(self, text: str) -> list[str] | None:
        if (name := self._names.find(text)) is not None or (name := indicator_named(text, self._tasks.factors)):
            return [name]
        found = matches(text, self._tasks.feature_names, fold) if is_pattern(text) else []
        if found:
            return [name for name in found if name not in self._passed_over]
        parts = list(map(self._features, text.split(","))) if "," in text else [None]
        return None if None in parts else [name for part in parts for name in part or ()]

    def _tasks_of(self, label: str) -> list[str]:
        """A task; or, where tasks are pairs, all those of a site or of a target."""
        names = self._tasks.task_names
        for labels in (names, *zip(*self._tasks.pairs, strict=True)):
            if (found := Names(labels, fold_label).find(label)) is not None:
                return [name for name, own in zip(names, labels, strict=True) if own == found]
        return []
