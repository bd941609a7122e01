"""The instances of a comparison: Problems or models, each with a name."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Hashable, Iterator, Mapping, ValuesView
from dataclasses import dataclass
from typing import Any

import numpy as np

from smtl_models.core.errors import InputError
from smtl_models.core.problem import Problem, settings
from smtl_models.exchange.origin import Compiled, compile_model


@dataclass(frozen=True, eq=False)
class Instance:
    """``key`` is the user's name for it, and ``name`` is that as text. ``given`` is the Problem or the model itself,
    and ``model`` is that as it was read, or None for a Problem.
    """

    key: Hashable
    name: str
    given: Any
    problem: Problem
    model: Compiled | None

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker reads its own copy of a model. The key stays behind, since it may be any object."""
        return _instance, (self.name, self.given)

    @property
    def is_its_problem(self) -> bool:
        """Whether any solution of the Problem is one of this instance, with the same objective."""
        return self.model is None or not self.model.edited

    def fingerprint(self) -> str:
        """Equal for two instances only if their data, their settings and their models are."""
        tasks = self.problem.tasks
        facts = settings(self.problem), tasks.feature_names, tasks.task_names, tasks.n_samples
        digest = hashlib.sha256(json.dumps(facts, sort_keys=True).encode())
        for array in (*tasks.X, *tasks.y, *(tasks.weights or ())):
            digest.update(np.ascontiguousarray(array, dtype="<f8").data)
        if self.model is not None:
            digest.update(self.model.matrix.fingerprint())
        return f"x{digest.hexdigest()[:16]}"  # the letter keeps a spreadsheet from reading it as a number


def is_collection(given: Any) -> bool:
    return isinstance(given, Mapping | list | tuple | Iterator | ValuesView)


def read_instances(given: Any) -> list[Instance]:
    """A dict's keys name its instances. Those of a list, and a single one, are numbered from 0."""
    if not is_collection(given):
        return [_instance(0, given)]
    instances: dict[str, Instance] = {}
    for key, item in given.items() if isinstance(given, Mapping) else enumerate(given):
        try:
            instance = _instance(key, item)
        except InputError as error:
            raise InputError(f"Instance {key!r}: {error}") from error
        if instance.name in instances:
            raise InputError(f"The instances {instances[instance.name].key!r} and {key!r} have the same name as text.")
        instances[instance.name] = instance
    if not instances:
        raise InputError("There is no instance to compare on: give at least one Problem or model.")
    return list(instances.values())


def _instance(key: Hashable, item: Any) -> Instance:
    name = str(key).encode(errors="backslashreplace").decode()  # as a file would hold it
    if isinstance(item, Problem):
        return Instance(key, name, item, item, None)
    model = compile_model(item)
    return Instance(key, name, item, model.origin.problem, model)
