"""Task labels: which ones are missing, and which ones mean the same task."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from smtl_models.core.errors import InputError
from smtl_models.core.frames import as_pandas
from smtl_models.core.validate import Array, refuse_masked

_AS_FLOAT = re.compile(r"(-?(?:0|[1-9]\d*))\.0+|-?\d(?:\.\d+)?[eE][+-]\d+", re.ASCII)


def label_key(label: object) -> str:
    """The label's text, with a whole number that is written as a float (1.0, 1e+16) written as an integer.

    Other spellings stay apart, since they may be codes: 01 is not 1, and 1.10 is not 1.1.
    """
    text = str(label)
    if not (found := _AS_FLOAT.fullmatch(text)):
        return text
    if found[1]:
        return "0" if found[1] == "-0" else found[1]
    return str(int(float(text))) if float(text).is_integer() else text


class TaskIndex:
    """Finds the task that a label means: by its exact text if possible, else by `label_key`."""

    def __init__(self, names: Iterable[str]) -> None:
        self._exact = {name: k for k, name in enumerate(names)}
        self._by_key = {label_key(name): k for name, k in reversed(self._exact.items())}

    def find(self, label: object) -> int | None:
        spellings = str(label), str(plain_label(label))
        exact = (self._exact[text] for text in spellings if text in self._exact)
        return next(exact, self._by_key.get(label_key(spellings[1])))


class SiteIndex:
    """Finds the tasks of a site, where each task is a (site, target) pair."""

    def __init__(self, pairs: Iterable[tuple[str, str]]) -> None:
        self._task = {pair: k for k, pair in enumerate(pairs)}
        by_site: dict[str, list[str]] = {}
        for site, target in self._task:
            by_site.setdefault(site, []).append(target)
        self.sites, self.targets = list(by_site), _merged(list(by_site.values()))
        self._index = TaskIndex(self.sites)

    def find(self, label: object) -> list[int | None] | None:
        """The site's task for each of ``targets``, with None where it has none; or None for an unknown site."""
        at = self._index.find(label)
        return None if at is None else [self._task.get((self.sites[at], target)) for target in self.targets]


def _merged(orders: list[list[str]]) -> list[str]:
    """One order of all names that keeps each of the given ones, which are parts of the same."""
    merged: list[str] = []
    while orders := [order for order in orders if order]:
        waiting = {name for order in orders for name in order[1:]}
        merged.append(next((order[0] for order in orders if order[0] not in waiting), orders[0][0]))
        orders = [[name for name in order if name != merged[-1]] for order in orders]
    return merged


def plain_label(label: Any) -> Any:
    """A NumPy or Arrow scalar as the value that a pandas column of them would give."""
    if isinstance(label, np.datetime64 | np.timedelta64):
        import pandas as pd

        return pd.Timestamp(label) if isinstance(label, np.datetime64) else pd.Timedelta(label)
    if isinstance(label, np.generic):
        return label.item()
    return label.as_py() if hasattr(label, "as_py") else label


def row_labels(task: Any, n: int, name: str = "task") -> list[Any]:
    """A label for each of n rows, from a column of labels or from a single one. None may be missing."""
    import pandas as pd

    task = as_pandas(task)
    refuse_masked(name, task)
    if getattr(task, "ndim", 1) == 2 and task.shape[1] == 1:
        task = task.iloc[:, 0] if hasattr(task, "iloc") else np.asarray(task)[:, 0]
    if getattr(task, "ndim", 1) > 1:
        raise InputError(f"{name} must hold one hashable label for each row, got shape {task.shape}.")
    if isinstance(task, np.ndarray) and not task.ndim:
        task = task[()]
    column = task if pd.api.types.is_list_like(task) else [task] * n
    labels = [label.as_py() if hasattr(label, "as_py") else label for label in column]
    if len(labels) != n:
        raise InputError(f"X has {n} rows but {name} has {len(labels)} labels.")
    for row in np.flatnonzero(pd.isna(np.fromiter(labels, dtype=object, count=n)))[:1]:
        raise InputError(f"{name} has a missing label at row {task.index[row] if hasattr(task, 'iloc') else row}.")
    return labels


def rows_by_label(labels: Iterable[object]) -> dict[str, Array]:
    """The row numbers of each task, in `label_order`. A task is named by the shortest spelling of its label."""
    rows: dict[str, list[int]] = {}
    for row, label in enumerate(labels):
        rows.setdefault(str(label), []).append(row)
    spellings: dict[str, list[str]] = {}
    for text in sorted(rows, key=lambda text: (len(text), text)):
        spellings.setdefault(label_key(text), []).append(text)
    merged = {texts[0]: np.sort(np.concatenate([rows[text] for text in texts])) for texts in spellings.values()}
    return {name: merged[name] for name in label_order(merged)}


def label_order(names: Iterable[str]) -> list[str]:
    """The names sorted: as numbers if all are numbers."""
    order = sorted(names)
    try:
        if np.isfinite([float(name) for name in order]).all():
            order.sort(key=float)
    except ValueError:
        pass
    return order
