"""What a problem says about single features: adjusted for, required, excluded, or of a given sign."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np

from smtl_models.core.errors import InputError, listing, unknown
from smtl_models.core.tables.factors import indicator_named
from smtl_models.core.tables.wildcards import as_list, unflagged
from smtl_models.core.tasks import Tasks
from smtl_models.core.validate import Array

Names: TypeAlias = tuple[str, ...]
RULES = ("adjust", "require", "exclude", "positive", "negative")


@dataclass(frozen=True, eq=False)
class Rules:
    """The rules as masks. Solvers never select an adjusted feature, so ``excluded`` includes those.

    Under common support every task has the rules of all. ``lower`` and ``upper`` hold the signs and big_m together.
    """

    adjusted: Array  # (p,) bool
    required: Array  # (K, p) bool
    excluded: Array  # (K, p) bool
    sign: Array  # (p,) 1, -1, or 0 for either
    lower: Array  # (p,)
    upper: Array  # (p,)
    signed: bool
    restricted: bool  # whether any feature is required or excluded

    def allow(self, support: Array) -> bool:
        return not ((self.required & ~support) | (self.excluded & support)).any()


def in_names(rule: str, given: Any, tasks: Tasks) -> Names | dict[str, Names] | bool | None:
    """One of Problem's arguments with features and tasks by name; None if it names none."""
    if given is None:
        return None
    if isinstance(given, bool | np.bool_) and rule in ("positive", "negative"):
        return True if given else None
    if not isinstance(given, Mapping):
        return _features(rule, given, tasks) or None
    if rule not in ("require", "exclude"):
        raise InputError(f"{rule} is the same for all tasks, so it takes a list of features and not a dict.")
    by_task: dict[str, Names] = {}
    for task, features in given.items():
        for name in _tasks(rule, task, tasks):
            by_task[name] = tuple(dict.fromkeys(by_task.get(name, ()) + _features(rule, features, tasks)))
    return {task: features for task, features in by_task.items() if features} or None


def rules_of(tasks: Tasks, named: dict[str, Any], s: int, common_support: bool, big_m: float | None) -> Rules:
    """The masks for arguments that `in_names` has cleaned. Rules that contradict each other are an InputError."""
    masks = {rule: _mask(named[rule], tasks) for rule in RULES}
    adjusted = masks["adjust"][0]
    for rule in ("positive", "negative"):
        masks[rule] = masks[rule] & ~adjusted if named[rule] is True else masks[rule]
    for first, second in (*(("adjust", rule) for rule in RULES[1:]), ("require", "exclude"), ("positive", "negative")):
        _refuse_overlap(tasks, masks[first] & masks[second], f"in both {first} and {second}")
    required, excluded = masks["require"], masks["exclude"] | adjusted
    if common_support:
        required, excluded = (np.broadcast_to(mask.any(axis=0), mask.shape) for mask in (required, excluded))
        _refuse_overlap(tasks, required & excluded, "required in one task and excluded in another, with one support")
    for k in np.flatnonzero(required.sum(axis=1) > s)[:1]:
        who = "The tasks are" if (required == required[k]).all() else f"Task {tasks.task_names[k]!r} is"
        raise InputError(
            f"{who} required to use {required[k].sum()} features, more than s = {s}: {_listed(tasks, required[k])}. "
            "Raise s, or adjust for features that should not count toward it."
        )
    sign, box = masks["positive"][0].astype(int) - masks["negative"][0], big_m or np.inf
    lower, upper = np.where(sign > 0, 0.0, -box), np.where(sign < 0, 0.0, box)
    return Rules(adjusted, required, excluded, sign, lower, upper, bool(sign.any()), bool((required | excluded).any()))


def _tasks(rule: str, given: Any, tasks: Tasks) -> list[str]:
    """Where each task is a pair of a site and a target, either of those stands for all its tasks."""
    if isinstance(given, str) and given not in tasks.task_names:
        pairs = zip(tasks.task_names, tasks.pairs, strict=False)
        if among := [name for name, pair in pairs if given in pair]:
            return among
    return [_name(rule, "task", given, tasks.task_names)]


def _features(rule: str, given: Any, tasks: Tasks) -> Names:
    """A factor's name is kept as it is, and stands for all its indicators."""
    items = [given] if given is None else as_list(unflagged(rule, given, tasks.feature_names))
    known = {*tasks.feature_names, *(factor.name for factor in tasks.factors)}

    def name_of(item: Any) -> str:
        if isinstance(item, str) and item in known:
            return str(item)
        respelled = indicator_named(item, tasks.factors) if isinstance(item, str) else None
        return respelled or _name(rule, "feature", item, tasks.feature_names)

    return tuple(dict.fromkeys(map(name_of, items)))


def _name(rule: str, kind: str, given: Any, known: Names) -> str:
    if isinstance(given, str):
        if given not in known:
            raise unknown(f"{kind} in {rule}:", given, known)
        return str(given)
    if isinstance(given, bool) or not isinstance(given, Integral):
        raise InputError(f"{rule} takes a {kind} by its name, or by its position as an int, but got {given!r}.")
    if not 0 <= int(given) < len(known):
        hint = f" For the {kind} of that name, give the text {str(given)!r}." if str(given) in known else ""
        raise InputError(f"{rule} names the {kind} at position {given}, but they run from 0 to {len(known) - 1}.{hint}")
    return known[int(given)]


def _mask(named: Any, tasks: Tasks) -> Array:
    """(K, p)."""
    shape = (tasks.n_tasks, tasks.n_features)
    if not named or named is True:
        return np.broadcast_to(bool(named), shape)
    places = {name: [j] for j, name in enumerate(tasks.feature_names)}
    for factor in tasks.factors:
        places.setdefault(factor.name, [places[feature][0] for feature in factor.features])
    mask = np.zeros(shape, dtype=bool)
    for row, task in zip(mask, tasks.task_names, strict=True):
        row[[j for name in (named.get(task, ()) if isinstance(named, dict) else named) for j in places[name]]] = True
    return mask


def _refuse_overlap(tasks: Tasks, both: Array, what: str) -> None:
    for k in np.flatnonzero(both.any(axis=1))[:1]:
        where = "" if (both == both[k]).all() else f" in task {tasks.task_names[k]!r}"
        raise InputError(f"{_listed(tasks, both[k])} cannot be {what}{where}.")


def _listed(tasks: Tasks, mask: Array) -> str:
    return listing(tasks.feature_names[j] for j in np.flatnonzero(mask))
