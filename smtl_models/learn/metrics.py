"""The paper's measures of prediction, estimation and support recovery. Each is a mean over tasks."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from smtl_models.core.errors import InputError
from smtl_models.core.frames import as_pandas, column_names, in_order
from smtl_models.core.tables.labels import label_key
from smtl_models.core.tasks import Tasks
from smtl_models.core.validate import Array, float_array


class Recovery(NamedTuple):
    """Counts of features a task, and the F1 score."""

    true_positives: float
    false_positives: float
    false_negatives: float
    f1: float


def prediction_rmse(test: Tasks, coef: Any, intercept: Any = None) -> float:
    """mean_k |y_k - b0_k - X_k beta_k| / sqrt(n_k) on the ``test`` tasks, with their weights if they have any."""
    coef = _matrix("coef", _aligned(coef, test.task_names, test.feature_names), (test.n_tasks, test.n_features))
    if hasattr(intercept, "iloc") and intercept.ndim == 1:
        intercept = _aligned(intercept.to_frame(), test.task_names, []).T
    offsets = np.zeros(len(coef)) if intercept is None else _matrix("intercept", intercept, (1, len(coef)))[0]
    residuals = [y - b0 - X @ beta for X, y, beta, b0 in zip(test.X, test.y, coef, offsets, strict=True)]
    weighted = zip(residuals, test.weights or [None] * test.n_tasks, strict=True)
    return float(np.mean([np.sqrt(np.average(residual**2, weights=weights)) for residual, weights in weighted]))


def coefficient_rmse(true_coef: Any, coef: Any) -> float:
    """mean_k |beta_k - estimate_k| / sqrt(p). The paper counts the intercepts too: add them as a column for that."""
    truth = _matrix("true_coef", true_coef)
    return float(np.sqrt(np.mean((truth - _matrix("coef", _like(coef, true_coef), truth.shape)) ** 2, axis=1)).mean())


def support_recovery(true_coef: Any, coef: Any) -> Recovery:
    """Compare the nonzero entries z and zhat of two (K, p) arrays.

    TP = z'zhat, FP = (1 - z)'zhat, FN = z'(1 - zhat) and F1 = 2 TP / (2 TP + FP + FN), which is 1 if both are empty.
    """
    truth = _matrix("true_coef", true_coef) != 0
    found = _matrix("coef", _like(coef, true_coef), truth.shape) != 0
    tp, fp, fn = ((a & b).sum(axis=1) for a, b in ((truth, found), (~truth, found), (truth, ~found)))
    f1 = np.divide(2 * tp, 2 * tp + fp + fn, out=np.ones(len(tp)), where=tp + fp + fn > 0)
    return Recovery(*(float(values.mean()) for values in (tp, fp, fn, f1)))


def support_homogeneity(coef: Any, normalize: bool = True) -> float:
    """The mean number of features that two tasks share, over the mean support size: 1 if equal, 0 if disjoint.

    ``normalize=False`` divides by p as the paper prints it, so that equal supports of s features give s / p.
    """
    used = _matrix("coef", coef) != 0
    (n_tasks, p), counts = used.shape, used.sum(axis=0)
    if n_tasks < 2:
        raise InputError("Support homogeneity needs at least two tasks.")
    shared = counts @ (counts - 1) / (n_tasks * (n_tasks - 1))
    if not normalize:
        return float(shared / p)
    return float(shared * n_tasks / counts.sum()) if counts.any() else 1.0


def _aligned(coef: Any, tasks: Sequence[object], features: Sequence[str]) -> Any:
    """A frame that names these tasks or features in another order, put in this one."""
    coef = in_order("coef", _by_task(coef), features)
    if not hasattr(coef, "columns") or isinstance(coef.index, pd.RangeIndex):
        return coef
    return in_order("coef", coef.rename(index=label_key).T, list(map(label_key, tasks))).T


def _like(coef: Any, truth: Any) -> Any:
    truth = _by_task(truth)
    return coef if (features := column_names(truth)) is None else _aligned(coef, list(truth.index), features)


def _by_task(coef: Any) -> Any:
    """Arrow and polars have no index, so they name the tasks in a column of text called task."""
    coef = as_pandas(coef)
    named = (column_names(coef) or []).count("task") == 1 and coef["task"].dtype.kind == "O"
    return coef.set_index("task") if named else coef


def _matrix(name: str, values: Any, shape: tuple[int, ...] | None = None) -> Array:
    matrix = np.atleast_2d(float_array(name, _by_task(values), (0, 1, 2)))
    if shape is not None and matrix.shape != shape:
        raise InputError(f"{name} must have shape {shape}, got {matrix.shape}.")
    return matrix
