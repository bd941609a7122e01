"""The rows so far: those of an earlier call with the same settings, and each new one as it finishes."""

import hashlib
import inspect
import json
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from smtl_models.api.comparison.configurations import SolverConfig
from smtl_models.api.comparison.conflicts import new_conflicts
from smtl_models.api.comparison.instances import Instance
from smtl_models.api.comparison.row import UNFINISHED, Key, Row
from smtl_models.api.comparison.run import RunSettings
from smtl_models.api.comparison.saved import Line, SavedRuns
from smtl_models.core.errors import InputError
from smtl_models.core.run_table import CONFLICT
from smtl_models.core.validate import Array

SHARED = ("gap", "time_limit", "effort", "seed", "threads", "cold", "safeguards")  # these can change an outcome
OWN = ("params", "options", "formulation's code")


class RunLog:
    """Rows by instance. Every change is checked for conflicts and, if there is a file, saved."""

    def __init__(
        self,
        instances: Sequence[Instance],
        configs: Sequence[SolverConfig],
        terms: RunSettings,
        warm_starts: Mapping[str, Array],
        file: SavedRuns | None,
    ) -> None:
        self._file = file
        self._rows: dict[str, dict[Key, Row]] = defaultdict(dict)
        self._witnesses: dict[str, list[Row]] = defaultdict(list)
        if file is None:
            return
        self._fingerprints = {instance.name: instance.fingerprint() for instance in instances}
        self._shared = {each.name: _shared_settings(terms, warm_starts.get(each.name)) for each in instances}
        self._own = {config.key: _own_settings(config) for config in configs}
        for line in file.lines.values():
            asked_for = line.row.instance in self._fingerprints and line.row.key[1:] in self._own
            if line.row.final or not asked_for:  # any other line is about to be replaced
                self._check(line, file)
            if line.row.final:
                self._rows[line.row.instance][line.row.key] = line.row
        for instance in instances:
            self._settle(instance, [])

    def row(self, instance: Instance, config: SolverConfig) -> Row | None:
        return self._rows[instance.name].get((instance.name, *config.key))

    def add(self, instance: Instance, row: Row) -> None:
        self._rows[instance.name][row.key] = row
        self._settle(instance, [row])

    def add_witness(self, instance: Instance, row: Row) -> None:
        """Hold the instance's bounds against a solution that gets no row of its own."""
        self._witnesses[instance.name].append(row)
        self._settle(instance, [])

    def conflicts(self, instance: Instance) -> list[str]:
        """Also those of saved runs that this call did not ask for."""
        return [row.reason for row in self._rows[instance.name].values() if row.status == CONFLICT]

    def _settle(self, instance: Instance, changed: list[Row]) -> None:
        rows = self._rows[instance.name]
        marked = new_conflicts(list(rows.values()), self._witnesses[instance.name], instance.problem)
        rows |= {row.key: row for row in marked}
        to_save = [row for row in (*changed, *marked) if row.status not in UNFINISHED]
        if self._file is not None and to_save:
            self._file.add([self._line(row, self._file) for row in to_save])

    def _line(self, row: Row, file: SavedRuns) -> Line:
        if row.key[1:] not in self._own:
            return replace(file.lines[row.key], row=row)
        return Line(row, self._fingerprints[row.instance], self._shared[row.instance] | self._own[row.key[1:]])

    def _check(self, line: Line, file: SavedRuns) -> None:
        """Within a file, a name means one instance with the same settings, and a label means one configuration."""
        row, differences = line.row, []
        if row.instance in self._fingerprints:
            if line.fingerprint != self._fingerprints[row.instance]:
                differences.append("other data, or another problem or model")
            differences += _differences(line.settings, self._shared[row.instance], (*SHARED, "warm_start"))
        if row.key[1:] in self._own:
            differences += _differences(line.settings, self._own[row.key[1:]], OWN)
        if differences:
            raise InputError(
                f"{file.path} holds a run of {row.label} on the instance {row.instance!r} that was made with "
                f"{'; '.join(differences)}. Save to another file, or delete the lines of those runs."
            )


def _differences(saved: dict[str, Any], now: dict[str, Any], names: Sequence[str]) -> list[str]:
    changed = [name for name in names if saved.get(name) != now.get(name)]
    return [f"{name} = {saved.get(name)}, and not {now.get(name)}" for name in changed]


def _shared_settings(terms: RunSettings, warm_start: Array | None) -> dict[str, Any]:
    start = None if warm_start is None else _digest(np.packbits(warm_start).tobytes())
    return _as_saved({name: getattr(terms, name) for name in SHARED} | {"warm_start": start})


def _own_settings(config: SolverConfig) -> dict[str, Any]:
    code = None if config.build is None else _digest(_source(config.build).encode(errors="backslashreplace"))
    return _as_saved(dict(zip(OWN, (config.params or None, config.options or None, code), strict=True)))


def _as_saved(settings: dict[str, Any]) -> dict[str, Any]:
    """As they would come back from the file, less those that are not set."""

    def plain(value: Any) -> Any:
        return value.tolist() if isinstance(value, np.ndarray | np.generic) else repr(value)

    given = {name: value for name, value in settings.items() if value is not None}
    return dict(json.loads(json.dumps(given, default=plain)))


def _source(function: Callable[..., Any]) -> str:
    """The function's own text, with the plain values that are bound to it. What it calls is not followed."""

    def plain(values: Any) -> list[Any]:
        return [value for value in values if isinstance(value, str | int | float | None)]

    if isinstance(function, partial):
        return f"{_source(function.func)}{plain(function.args)}{plain(sum(sorted(function.keywords.items()), ()))}"
    try:
        bound = inspect.getclosurevars(function).nonlocals.values()
        return f"{inspect.getsource(function)}{plain(bound)}{plain(function.__defaults__ or ())}"
    except (OSError, TypeError, ValueError):  # typed at a prompt, or not a function
        return getattr(function, "__qualname__", type(function).__qualname__)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]
