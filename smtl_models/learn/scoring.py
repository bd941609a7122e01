"""Scoring in scikit-learn's searches, which pass on task labels only if they are routed."""

import inspect
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from sklearn import get_config
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.feature_selection import RFE
from sklearn.metrics import get_scorer, get_scorer_names, r2_score
from sklearn.model_selection import GridSearchCV, cross_validate
from sklearn.utils.metadata_routing import MetadataRequest, get_routing_for_object

from smtl_models.core.errors import DataWarning, InputError, listing, unknown
from smtl_models.core.frames import as_pandas
from smtl_models.core.validate import Array, refuse_masked

# scikit-learn may rename these modules, so they are found from public names.
SCORING_MODULES = {type(get_scorer("r2")).__module__, cross_validate.__module__}
SEARCH_MODULE = GridSearchCV.__module__
SELECTOR_PACKAGE = "sklearn.feature_selection"
ELIMINATION_MODULE = RFE.__module__
ROUTING_HINT = (
    "In a scikit-learn search, turn routing on with sklearn.set_config(enable_metadata_routing=True) and pass task= to "
    "its fit (params={'task': ...} in cross_val_score). A named scorer and cross_val_predict drop the labels even "
    "then: leave scoring=None, or give scoring=smtl_models.learn.task_scorer(name)."
)


def task_scorer(scoring: Any) -> Any:
    """A scorer that passes ``task`` on to ``predict``, from a scorer's name or from ``make_scorer(...)``.

    Give it as ``scoring=`` with metadata routing on. The metric is taken over all rows together, with their
    ``sample_weight`` if the search has one. What the scorer asks for with ``set_score_request`` holds as it does alone.
    """
    if not callable(scoring) and scoring not in get_scorer_names():
        raise unknown("scorer", scoring, get_scorer_names())
    return _TaskScorer(get_scorer(scoring))


def mean_r2(true: Array, prediction: Array, weights: Array | None, targets: Sequence[str]) -> float:
    """The mean over the ``targets`` of R^2 on the rows that have each. ``true`` is (n, targets), with NaN for a gap."""
    predicted = prediction.reshape(len(prediction), len(targets))
    if true.shape != predicted.shape:
        raise InputError(f"y must have the shape of the predictions, {prediction.shape}; got {true.shape}.")
    counts = np.broadcast_to(1.0 if weights is None else weights.reshape(len(true), -1), true.shape)
    seen = ~np.isnan(true) & (counts > 0)
    for row, t in np.argwhere(seen & np.isnan(predicted))[:1]:
        raise InputError(f"y has a value of {targets[t]!r} in row {row}, whose site has no model for that target.")
    if lost := [name for name, at in zip(targets, seen.T, strict=True) if not at.any()]:
        if len(lost) == len(targets):
            raise InputError("Every row with a value of y has the weight zero, so there is nothing to score.")
        warnings.warn(f"y has no values of {listing(lost)}, so the score is of the other targets.", DataWarning, 3)
    columns = zip(true.T, predicted.T, counts.T, seen.T, strict=True)
    return float(np.mean([r2_score(a[at], b[at], sample_weight=w[at]) for a, b, w, at in columns if at.any()]))


def is_read_by_selector() -> bool:
    """Whether one of scikit-learn's feature selectors is itself reading the attribute that calls this."""
    reader = _calling_modules()[3]  # after those of that function, this one and the attribute
    if not reader.startswith(SELECTOR_PACKAGE):
        return False
    if ELIMINATION_MODULE in _calling_modules():
        raise InputError(
            "Recursive feature elimination renumbers the columns of X, so it would lose track of the factors. "
            "Use SelectFromModel, or choose s."
        )
    return True


def warn_if_scored_without_labels() -> None:
    """Warn if scikit-learn is scoring rows whose labels it has dropped.

    A user who leaves the labels out asks for the model for a new task, and a scorer makes the very same call. Only
    the callers tell the two apart. It is no error, because that model is right if the folds leave whole tasks out.
    """
    if SCORING_MODULES.intersection(_calling_modules()):
        _warn()


def warn_if_searched_without_routing() -> None:
    """Warn in a search's final fit too: its folds may have run in other processes, whose warnings are easily lost."""
    callers = set(_calling_modules())
    if SEARCH_MODULE in callers and not callers & SCORING_MODULES and not get_config()["enable_metadata_routing"]:
        _warn()


def _warn() -> None:
    warnings.warn(
        "scikit-learn scores this model without the task labels that it was fitted with, so every row is predicted as "
        f"if from a new task. That is right only if the folds leave whole tasks out. {ROUTING_HINT}",
        DataWarning,
        stacklevel=4,
    )


def _calling_modules() -> list[str]:
    """The module of each call in progress, from this one outwards."""
    modules, frame = [], inspect.currentframe()
    while frame is not None:
        modules.append(frame.f_globals.get("__name__", ""))
        frame = frame.f_back
    return modules


class _TaskScorer:
    def __init__(self, scorer: Any) -> None:
        self.scorer = scorer

    def __repr__(self) -> str:
        return f"task_scorer({self.scorer!r})"

    def __call__(
        self, estimator: Any, X: Any, y: Any, task: Any = None, sample_weight: Any = None, **more: Any
    ) -> float:
        refuse_masked("y", y)
        score = partial(
            self.scorer, estimator if task is None else _WithLabels(estimator, task), X, as_pandas(y), **more
        )
        if sample_weight is not None:
            try:
                return float(score(sample_weight=as_pandas(sample_weight)))
            except TypeError as error:  # a scorer has no public way to say whether its metric takes weights
                if "unexpected keyword argument 'sample_weight'" not in str(error):
                    raise
            warnings.warn(f"{self.scorer!r} takes no sample_weight, so its score is unweighted.", DataWarning, 2)
        return float(score())

    def get_metadata_routing(self) -> MetadataRequest:
        """What the scorer has asked for or declined; the labels; and the weights if it has said nothing of them."""
        own = getattr(get_routing_for_object(self.scorer), "score", None)
        stated = {name: alias for name, alias in getattr(own, "requests", {}).items() if alias is not None}
        request = MetadataRequest(owner=type(self).__name__)
        for name, alias in ({"sample_weight": True} | stated | {"task": True}).items():
            request.score.add_request(param=name, alias=alias)
        return request


class _WithLabels(RegressorMixin, BaseEstimator):
    """A fitted model whose ``predict`` knows the rows' labels already."""

    def __init__(self, model: Any, task: Any) -> None:
        self.model = model
        self.task = task

    def predict(self, X: Any) -> Any:
        return self.model.predict(X, task=self.task)
