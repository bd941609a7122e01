"""The result file: one JSON object with Result's field names and a ``format_version``."""

import copy
import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, fields
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from smtl_models.core.errors import InputError
from smtl_models.core.files import PathLike, atomic_path
from smtl_models.core.new_task_model import NEW_TASK_RULES, NewTaskModel
from smtl_models.core.records import ResultRecord
from smtl_models.core.status import Status, Step
from smtl_models.core.tables.factors import Factor
from smtl_models.core.validate import Array, float_array, unique_names

FORMAT_VERSION = 4
ADDED_IN: dict[int, dict[str, Any]] = {  # each format's new fields, with their values for an earlier file
    2: {"statistics": {}, "factors": [], "pairs": [], "weighted": False},
    3: {"standardized_coef": None, "radius": None},
    4: {"new_task": None},
}
MAX_BYTES = 1 << 30


def to_document(result: ResultRecord) -> dict[str, Any]:
    """The result as plain JSON values. A bound or gap that is not finite becomes null."""
    return {"format_version": FORMAT_VERSION} | {f.name: plain(getattr(result, f.name)) for f in fields(result)}


def save(result: ResultRecord, path: PathLike) -> None:
    write_document(to_document(result), path)


def write_document(document: dict[str, Any], path: PathLike) -> None:
    with atomic_path(path) as scratch:
        scratch.write_text(json.dumps(document, allow_nan=False) + "\n", encoding="utf-8")


def read_fields(path: PathLike) -> dict[str, Any]:
    """The arguments of the Result that the file holds."""
    return fields_of(read_document(path, "result"), path)


def fields_of(document: Any, place: PathLike) -> dict[str, Any]:
    """The same for a document that has been read. Messages call it ``place``."""
    check_version(document, place, "result", "format_version", FORMAT_VERSION)
    with reporting_damage(place, "result"):
        return _from_document(_migrated(document))


def read_document(path: PathLike, kind: str) -> Any:
    try:
        if Path(path).stat().st_size > MAX_BYTES:
            raise InputError(f"{path} is larger than the limit for {kind} files, {MAX_BYTES:,} bytes.")
        content = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    try:
        return json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is truncated or is not a {kind} file: it is not valid JSON ({error}).") from error


def check_version(document: Any, place: PathLike, kind: str, field: str, newest: int) -> None:
    version = document.get(field) if isinstance(document, dict) else None
    if type(version) is not int or version < 1:
        raise InputError(f"{place} is not an smtl-models {kind} file: it has no valid {field}.")
    if version > newest:
        raise InputError(
            f"{place} has {field} {version}, newer than this release reads ({newest}). Upgrade smtl-models."
        )


@contextmanager
def reporting_damage(place: PathLike, kind: str) -> Iterator[None]:
    try:
        yield
    except KeyError as error:
        raise InputError(f"{place} is damaged or is not a {kind} file: the field {error} is missing.") from error
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{place} is a damaged {kind} file: {error}") from error


def typed_field(document: dict[str, Any], name: str, *kinds: type, optional: bool = False) -> Any:
    value = document[name]
    if not (type(value) in kinds or (optional and value is None)) or plain(value) != value:
        raise ValueError(f"the field {name!r} has the wrong type or is not finite.")
    return value


def _migrated(document: dict[str, Any]) -> dict[str, Any]:
    """A document of an earlier format, brought up to date."""
    for version in range(document["format_version"] + 1, FORMAT_VERSION + 1):
        document = document | copy.deepcopy(ADDED_IN[version])
    return document


def plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, np.generic):
        return plain(value.item())
    if isinstance(value, Factor):
        return plain(asdict(value))
    if isinstance(value, NewTaskModel):
        return plain(value._asdict())
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _from_document(document: dict[str, Any]) -> dict[str, Any]:
    typed = partial(typed_field, document)
    coef, intercept = float_array("coef", document["coef"], (2,)), float_array("intercept", document["intercept"], (1,))
    support = float_array("support", document["support"], (2,)) != 0
    if support.shape != coef.shape or len(intercept) != len(coef) or coef[~support].any():
        raise ValueError("coef, intercept and support do not agree.")
    features = unique_names("feature", typed("feature_names", list), coef.shape[1])
    return {
        "coef": coef.copy(),
        "intercept": intercept.copy(),
        "support": support,
        "objective": typed("objective", int, float),
        "lower_bound": typed("lower_bound", int, float, optional=True),
        "gap": typed("gap", int, float, optional=True),
        "status": Status(document["status"]),
        "assumed_big_m": typed("assumed_big_m", int, float, optional=True),
        "solver": typed("solver", str),
        "runtime": typed("runtime", int, float),
        "history": tuple(
            Step(float(time), float(upper), None if lower is None else float(lower))
            for time, upper, lower in typed("history", list)
        ),
        "feature_names": features,
        "task_names": unique_names("task", typed("task_names", list), len(coef)),
        "task_column": typed("task_column", str, optional=True),
        "settings": typed("settings", dict),
        "reason": typed("reason", str, optional=True),
        "notes": tuple(map(str, typed("notes", list))),
        "statistics": typed("statistics", dict),
        "factors": _factors(typed("factors", list), features),
        "pairs": _pairs(typed("pairs", list), len(coef)),
        "weighted": typed("weighted", bool),
        "standardized_coef": _standardized(typed("standardized_coef", list, optional=True), support),
        "radius": _radius(typed("radius", int, optional=True)),
        "new_task": _new_task_model(typed("new_task", dict, optional=True), support),
    }


def _new_task_model(entry: dict[str, Any] | None, support: Array) -> NewTaskModel | None:
    if entry is None:
        return None
    weights, coef = (float_array(f"new_task's {name}", entry[name], (1,)) for name in ("weights", "coef"))
    if entry["rule"] not in NEW_TASK_RULES or (len(weights), len(coef)) != support.shape or coef[~support.any(0)].any():
        raise ValueError("the field 'new_task' does not hold a blend of the tasks' models.")
    intercept = float(float_array("new_task's intercept", entry["intercept"], (0,)))
    return NewTaskModel(weights.copy(), coef.copy(), intercept, entry["rule"])


def _radius(radius: int | None) -> int | None:
    if radius is not None and radius < 1:
        raise ValueError("the field 'radius' is not positive.")
    return radius


def _standardized(rows: list[Any] | None, support: Array) -> Array | None:
    if rows is None:
        return None
    values = float_array("standardized_coef", rows, (2,))
    if values.shape != support.shape or values[~support].any():
        raise ValueError("standardized_coef and support do not agree.")
    return values.copy()


def _factors(entries: list[Any], features: tuple[str, ...]) -> tuple[Factor, ...]:
    """Each has distinct levels, and for each level a feature of the result that no other level has."""
    factors = tuple(map(_factor, entries))
    indicators = [feature for factor in factors for feature in factor.features]
    if (
        len({factor.name for factor in factors} - set(features)) < len(factors)
        or len(set(indicators) & set(features)) < len(indicators)
        or any(not len({f.reference, *f.levels}) - 1 == len(f.levels) == len(f.features) for f in factors)
    ):
        raise ValueError("the factors' levels and the features do not agree.")
    return factors


def _factor(entry: dict[str, Any]) -> Factor:
    name, reference = texts("factors", [entry["name"], entry["reference"]])
    return Factor(name, reference, texts("factors", entry["levels"]), texts("factors", entry["features"]))


def _pairs(entries: list[Any], n_tasks: int) -> tuple[tuple[str, ...], ...]:
    pairs = tuple(texts("pairs", each) for each in entries)
    if pairs and (not len(set(pairs)) == len(pairs) == n_tasks or set(map(len, pairs)) != {2}):
        raise ValueError("the field 'pairs' does not hold a site and a target for each task.")
    return pairs


def texts(name: str, values: Any) -> tuple[str, ...]:
    if type(values) is not list or not all(type(value) is str for value in values):
        raise ValueError(f"the field {name!r} has the wrong type.")
    return tuple(values)
