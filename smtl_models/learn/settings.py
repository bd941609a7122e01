"""Problem's keywords for a series of fits, some of them to fewer tasks."""

import warnings
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from smtl_models.core.errors import DataWarning, InputError
from smtl_models.core.rules import RULES, in_names
from smtl_models.core.tables.wildcards import as_list, unflagged
from smtl_models.core.tasks import Tasks
from smtl_models.learn.sample import Sample


def named_settings(tasks: Tasks, settings: Mapping[str, Any]) -> dict[str, Any]:
    """With the rules checked and by name, so that they mean the same in every fit."""
    return {name: in_names(name, value, tasks) if name in RULES else value for name, value in settings.items()}


def estimator_rules(estimator: Any, sample: Sample) -> dict[str, Any]:
    """The estimator's rules by name. Its positions are those of X's columns, and its tasks may go by their labels."""
    names = dict(zip(sample.labels, sample.tasks.task_names, strict=True))

    def named(rule: str, given: Any) -> Any:
        if isinstance(given, Mapping):
            return {_task(label, names): named(rule, own) for label, own in given.items()}
        if sample.columns is None or given is None or isinstance(given, bool | np.bool_):
            return given
        return [_column(item, sample.columns) for item in as_list(unflagged(rule, given, sample.columns))]

    return named_settings(sample.tasks, {rule: named(rule, getattr(estimator, rule)) for rule in RULES})


def for_tasks(settings: Mapping[str, Any], tasks: Tasks) -> dict[str, Any]:
    """`named_settings` for some of the tasks. One support obeys the rules of those that are absent too."""

    def own(by_task: dict[str, Sequence[str]]) -> Any:
        if settings.get("common_support"):
            return [feature for features in by_task.values() for feature in features]
        return {task: features for task, features in by_task.items() if task in tasks.task_names}

    return {name: own(value) if isinstance(value, dict) else value for name, value in settings.items()}


def _task(key: Any, names: dict[Any, str]) -> Any:
    """An int is a position, as in Problem, if it can be one."""
    if not _is_position(key) or not 0 <= key < len(names):
        return names.get(key, key)
    if names.get(key, at_position := list(names.values())[key]) != at_position:
        warnings.warn(
            f"The task {key} in a rule is taken as a position, which is task {at_position!r}. "
            f"For the task with the label {key}, give its name as text: {names[key]!r}.",
            DataWarning,
            stacklevel=2,
        )
    return key


def _is_position(item: Any) -> bool:
    return isinstance(item, Integral) and not isinstance(item, bool)


def _column(item: Any, columns: tuple[str, ...]) -> Any:
    if _is_position(item) and not 0 <= item < len(columns):
        raise InputError(f"There is no column at position {item}: those of X run from 0 to {len(columns) - 1}.")
    return columns[item] if _is_position(item) else item
