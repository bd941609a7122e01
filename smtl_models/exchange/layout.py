"""Which entry of a user's ``beta`` or ``z`` belongs to which task and feature. What is unclear is refused."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np

from smtl_models.core.errors import InputError, listing
from smtl_models.core.problem import Problem
from smtl_models.core.validate import Array


def arranged(name: str, entries: Array, problem: Problem) -> Array:
    """``entries`` by task and feature: (K, p), or (K,) for eta. A z that all tasks share is repeated."""
    K, p = problem.shape
    if name == "eta" and entries.shape == (K,):
        return entries
    if entries.shape == (K, p):
        return entries
    if entries.shape == (p, K):
        return entries.T
    if entries.shape in ((p,), (1, p), (p, 1)) and (name == "z" or K == 1):
        return np.tile(entries.ravel(), (K, 1))
    shared = f", or ({p},) if the tasks share it" if name == "z" and K > 1 else ""
    raise InputError(
        f"{name} has the shape {entries.shape}, but the problem has {K} tasks and {p} features, so it must have the "
        f"shape {(K,) if name == 'eta' else (K, p)}{shared}."
    )


def stacked(name: str, parts: Sequence[Array]) -> Array:
    """One array from a list of variables, such as one for each task."""
    if len({part.shape for part in parts}) != 1:
        raise InputError(f"{name} is a list, so it must hold variables of one shape, such as one for each task.")
    return np.array(parts)


def by_index(name: str, keys: Sequence[Any], problem: Problem) -> Array:
    """The positions in ``keys``, a variable's indices, laid out with an axis for each part of the index.

    An axis is whole numbers that count up from 0 or 1, or the names of the tasks or of the features in any order.
    """
    tuples = [key if isinstance(key, tuple) else (key,) for key in keys]
    if len({len(key) for key in tuples}) != 1:
        raise InputError(f"{name} must be indexed by task and feature.")
    labels = [_axis(name, set(axis), problem, first=i == 0) for i, axis in enumerate(zip(*tuples, strict=True))]
    places = [{label: i for i, label in enumerate(axis)} for axis in labels]
    grid = np.full([len(axis) for axis in labels], -1)
    for position, key in enumerate(tuples):
        grid[tuple(place[label] for place, label in zip(places, key, strict=True))] = position
    if (grid < 0).any():
        raise InputError(f"{name} must have an entry for every task and feature. Fix those that you do not use at 0.")
    tasks, features = list(problem.tasks.task_names), list(problem.tasks.feature_names)
    features_first = len(labels) == 2 and tasks != features and (labels[0] == features or labels[1] == tasks)
    return grid.T if features_first else grid


def _axis(name: str, labels: set[Any], problem: Problem, first: bool) -> list[Any]:
    if all(isinstance(label, Integral) for label in labels):
        ordered = sorted(labels)
        if ordered[0] in (0, 1) and ordered[-1] - ordered[0] == len(ordered) - 1:
            return ordered
    choices = problem.tasks.task_names, problem.tasks.feature_names
    for names in choices if first else choices[::-1]:
        if labels == set(names):
            return list(names)
    raise InputError(
        f"{name} is indexed by {listing(sorted(map(str, labels)))}. Index it by positions that count from 0 or 1, or "
        "by the names of all the problem's tasks and features."
    )
