"""Arrays, frames and lists of names, as matrices of a problem's tasks by its features."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from smtl_models.core.errors import InputError, listing
from smtl_models.core.frames import as_pandas
from smtl_models.core.problem import Problem
from smtl_models.core.tables.design import default_feature_names
from smtl_models.core.tables.labels import TaskIndex, row_labels
from smtl_models.core.tasks import Tasks
from smtl_models.core.validate import Array, float_array


def as_matrix(problem: Problem, name: str, given: Any, one_row: bool = False) -> Array:
    """A (K, p) array. A frame is matched by its labels, and features that it leaves out are zero."""
    K, p = problem.shape
    values = np.atleast_2d(float_array(name, given, (1, 2)))
    if hasattr(given, "columns"):
        rows = positions(name, "task", given.index, problem.tasks.task_names)
        columns = positions(name, "feature", given.columns, problem.tasks.feature_names)
        if one_row and len(values) == 1:
            rows = np.arange(K)
        if missing := [label for k, label in enumerate(problem.tasks.task_names) if k not in rows]:
            raise InputError(f"{name} has no row for task {listing(missing)}.")
        matrix = np.zeros((K, p))
        matrix[np.ix_(rows, columns)] = values
        return matrix
    if p != K and values.shape == (p, K):
        return values.T
    if values.shape != (K, p) and not (one_row and values.shape == (1, p)):
        raise InputError(f"{name} must have shape ({K}, {p}), tasks by features, got {values.shape}.")
    return np.broadcast_to(values, (K, p))


def tasks_by_features(name: str, given: Any, problem: Problem) -> Any:
    """A frame in any layout that a file of coefficients may have, as one with a row for each task."""
    labelled = _labelled(name, given, problem.tasks)
    if not hasattr(labelled, "columns"):
        return labelled
    from smtl_models.data.coefficients import frame_coefficients, in_other_layout

    frame = as_pandas(given)
    if frame.ndim == 1:
        frame = frame.to_frame("coef") if frame.index.nlevels > 1 else labelled
    is_other = frame.index.nlevels > 1 or in_other_layout(labelled, problem.tasks)
    return frame_coefficients(name, frame, problem) if is_other else labelled


def _labelled(name: str, given: Any, tasks: Tasks) -> Any:
    """A frame or series as a DataFrame with the tasks in its index. Arrays are returned as they are.

    Arrow and polars have no index, so the tasks may be named in a column; without one, their rows are in order.
    """
    frame = as_pandas(given)
    if not hasattr(frame, "iloc"):
        return frame
    has_index = frame is given
    if frame.ndim == 1:
        return frame.to_frame(tasks.task_names[0]).T if has_index else frame.to_numpy()
    features = set(tasks.feature_names)
    for j, (heading, dtype) in enumerate(frame.dtypes.items()):
        is_text = dtype.kind == "O" and all(isinstance(cell, str) for cell in frame.iloc[:, j])
        if str(heading) not in features and (heading in ("task", tasks.task_column) or is_text):
            labels = row_labels(frame.iloc[:, j], len(frame), f"The column {str(heading)!r} of {name}")
            return frame.iloc[:, np.arange(frame.shape[1]) != j].set_axis(labels)
    in_order = not has_index and frame.index.names == [None] and len(frame) == tasks.n_tasks
    return frame.set_axis(list(tasks.task_names)) if in_order else frame


def positions(name: str, kind: str, labels: Any, known: tuple[str, ...]) -> Array:
    """Where each label stands among the known names; in order, if either side has only default names."""
    text, found = tuple(map(str, labels)), list(map(TaskIndex(known).find, labels))
    matched = [at for at in found if at is not None]
    if len(set(text)) < len(text) or len(set(matched)) < len(matched):
        raise InputError(f"{name} repeats a {kind} name.")
    if len(matched) == len(found):
        return np.array(matched, dtype=int)
    defaults = (tuple(map(str, range(len(known)))), default_feature_names(len(known)))
    unnamed = known in defaults and matched == sorted(matched)  # shuffled names are meant as names
    if len(text) == len(known) and (text in defaults or unnamed or (kind == "task" and len(known) == 1)):
        return np.arange(len(known))
    strangers = [label for label, at in zip(text, found, strict=True) if at is None]
    raise InputError(f"{name} names the unknown {kind} {listing(strangers)}; the problem has {listing(known)}.")


def is_mask(given: Any) -> bool:
    """Whether an array, a frame or a nested list holds nothing but True and False."""
    try:
        return np.asarray(as_pandas(given)).dtype == bool
    except ValueError:  # rows of different lengths
        return False


def is_names(given: Any) -> bool:
    listed = isinstance(given, list | tuple | set | frozenset) or getattr(given, "ndim", None) == 1
    return listed and all(isinstance(item, str) for item in given)


def named_support(given: Any, problem: Problem) -> Any:
    """The mask for features' names, or for a dict of such lists by task. Anything else is returned as it is."""
    tasks = problem.tasks
    if is_names(given):
        given = dict.fromkeys(tasks.task_names, given)
    if not isinstance(given, Mapping):
        return given
    mask, column = np.zeros(problem.shape, dtype=bool), {name: j for j, name in enumerate(tasks.feature_names)}
    rows = positions("support", "task", list(given), tasks.task_names)
    if missing := [label for k, label in enumerate(tasks.task_names) if k not in rows]:
        raise InputError(f"support has no entry for task {listing(missing)}.")
    for k, names in zip(rows, given.values(), strict=True):
        if not is_names(names):
            raise InputError(f"The support of task {tasks.task_names[k]!r} must be a list of features' names.")
        if strangers := [name for name in names if name not in column]:
            raise InputError(
                f"support names the unknown feature {listing(strangers)}; the problem has {listing(column)}."
            )
        mask[k, [column[name] for name in names]] = True
    return mask
