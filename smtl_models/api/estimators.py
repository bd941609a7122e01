"""The coefficients of other packages' fitted estimators, in the units and order of a problem's features."""

from typing import Any

import numpy as np

from smtl_models.api.matrices import positions
from smtl_models.core.errors import InputError
from smtl_models.core.problem import Problem
from smtl_models.core.validate import Array, float_array

ROWS_CHECKED = 50
AGREEMENT = 1e-5  # of the terms of a prediction; it allows for a fit in single precision


def is_estimator(given: Any) -> bool:
    return hasattr(type(given), "get_params")


def chosen_by_search(estimator: Any) -> Any:
    """The best estimator of a search such as GridSearchCV. Any other is returned as it is."""
    while hasattr(estimator, "best_estimator_") and not hasattr(estimator, "result_"):
        estimator = estimator.best_estimator_
    return estimator


def estimator_coefficients(given: Any, problem: Problem) -> Array:
    """(K, p), from one estimator for all tasks or from a list with one for each, in the order of the tasks."""
    estimators = [given] if is_estimator(given) else given
    blocks: list[Array] = []
    for estimator in estimators:
        if not is_estimator(estimator):
            raise InputError(f"A list of estimators cannot also hold a {type(estimator).__name__}.")
        task = min(sum(map(len, blocks)), problem.shape[0] - 1)
        blocks.append(_on_features(chosen_by_search(estimator), problem, task))
    coef = np.vstack(blocks)
    if len(coef) != problem.shape[0]:
        raise InputError(
            f"The problem has {problem.shape[0]} task(s), but {len(coef)} target(s) were fitted. "
            "Pass one estimator of all the targets, or a list with one for each task."
        )
    return coef


def _on_features(estimator: Any, problem: Problem, task: int) -> Array:
    """A row for each of its targets, once it has predicted the data of ``task`` as those coefficients do."""
    import pandas as pd

    title, p = f"This {type(estimator).__name__}", problem.shape[1]
    own, names = _coefficients(estimator), _input_names(estimator)
    if names is None and own.shape[1] != p:
        raise InputError(f"{title} was fitted on {own.shape[1]} unnamed features, but the problem has {p}.")
    columns = np.arange(p) if names is None else positions(title, "feature", names, problem.tasks.feature_names)
    X = problem.tasks.X[task][:ROWS_CHECKED, columns]
    predicted = np.asarray(estimator.predict(X if names is None else pd.DataFrame(X, columns=names)), dtype=float)
    predicted = predicted.reshape(len(X), -1)
    intercepts = predicted - X @ own.T
    tolerance = AGREEMENT * (np.abs(predicted) + np.abs(X) @ np.abs(own.T)).max(axis=0)
    if not (np.ptp(intercepts, axis=0) <= tolerance).all():
        raise InputError(f"{title} is not a linear regression: its predictions are not X @ coef_ plus an intercept.")
    if not problem.fit_intercept and (np.abs(intercepts[0]) > tolerance).any():
        raise InputError(f"{title} has a nonzero intercept, but the problem has none (fit_intercept=False).")
    coef = np.zeros((len(own), p))
    coef[:, columns] = own
    return coef


def _input_names(estimator: Any) -> Any:
    """The columns that it was fitted on, or None if it did not keep their names."""
    estimator = chosen_by_search(estimator)
    if (names := getattr(estimator, "feature_names_in_", None)) is not None:
        return names
    inner = _steps(estimator) if hasattr(estimator, "steps") else getattr(estimator, "estimators_", [])
    return _input_names(inner[0]) if len(inner) else None


def _steps(pipeline: Any) -> list[Any]:
    return [step for _, step in pipeline.steps if step not in (None, "passthrough")]


def _coefficients(estimator: Any) -> Array:
    """Targets by the estimator's own input columns."""
    from sklearn.feature_selection import RFE
    from sklearn.multioutput import MultiOutputRegressor

    estimator = chosen_by_search(estimator)
    kind = type(estimator).__name__
    if hasattr(estimator, "result_"):
        raise InputError(f"A {kind} is a candidate by itself or as a search's best, not in a list or a Pipeline.")
    if hasattr(estimator, "classes_"):
        raise InputError(f"This {kind} is a classifier, and a candidate must be a linear regression.")
    if hasattr(estimator, "steps") and _steps(estimator):
        *transformers, last = _steps(estimator)
        coef = _coefficients(last)
        for transformer in reversed(transformers):
            coef = _before(transformer, coef)
        return coef
    if isinstance(estimator, MultiOutputRegressor) and hasattr(estimator, "estimators_"):
        return np.vstack([_coefficients(each) for each in estimator.estimators_])
    if isinstance(estimator, RFE) and hasattr(estimator, "estimator_"):
        return _before(estimator, _coefficients(estimator.estimator_))
    if (values := getattr(estimator, "coef_", None)) is None or not hasattr(estimator, "predict"):
        raise InputError(
            f"This {kind} is not a fitted estimator of a linear regression: it has no coef_. "
            "Fit it first (a search needs refit=True), or pass coefficients."
        )
    coef = float_array(f"coef_ of this {kind}", values.toarray() if hasattr(values, "toarray") else values, (1, 2))
    from_abess = any(base.__module__.partition(".")[0] == "abess" for base in type(estimator).__mro__)
    return np.atleast_2d(coef.T if from_abess else coef)  # abess has a row for each feature


def _before(transformer: Any, coef: Array) -> Array:
    """The coefficients on a transformer's input, from those on its output. A shift changes only the intercept."""
    from sklearn.feature_selection import SelectorMixin
    from sklearn.preprocessing import MaxAbsScaler, MinMaxScaler, RobustScaler, StandardScaler

    if isinstance(transformer, SelectorMixin):
        kept = transformer.get_support()
        wide = np.zeros((len(coef), len(kept)))
        wide[:, kept] = coef
        return wide
    if isinstance(transformer, StandardScaler | RobustScaler | MaxAbsScaler | MinMaxScaler):
        if getattr(transformer, "clip", False):
            raise InputError(f"The Pipeline's {type(transformer).__name__} has clip=True, so the fit is not linear.")
        scale = 1.0 if transformer.scale_ is None else transformer.scale_
        return coef * scale if isinstance(transformer, MinMaxScaler) else coef / scale
    raise InputError(
        f"The Pipeline's step {type(transformer).__name__} cannot be undone: only feature selectors, StandardScaler, "
        "RobustScaler, MinMaxScaler and MaxAbsScaler can. Pose the problem on the transformed data, and pass the "
        "last step."
    )
