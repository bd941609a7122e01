"""Scoring in scikit-learn's searches, which pass on task labels only if they are routed."""

import inspect
import warnings
from typing import Any

from sklearn import get_config
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import get_scorer, get_scorer_names
from sklearn.utils.metadata_routing import MetadataRequest

from smtl_models.core.errors import DataWarning, unknown
from smtl_models.core.frames import as_pandas
from smtl_models.core.validate import refuse_masked

SCORING_MODULES = {"sklearn.metrics._scorer", "sklearn.model_selection._validation"}
SEARCH_MODULE = "sklearn.model_selection._search"
ROUTING_HINT = (
    "In a scikit-learn search, turn routing on with sklearn.set_config(enable_metadata_routing=True) and pass task= to "
    "its fit (params={'task': ...} in cross_val_score). A named scorer and cross_val_predict drop the labels even "
    "then: leave scoring=None, or give scoring=smtl_models.learn.task_scorer(name)."
)


def task_scorer(scoring: Any) -> Any:
    """A scorer that passes ``task`` on to ``predict``, from a scorer's name or from ``make_scorer(...)``.

    Give it as ``scoring=`` with metadata routing on. The metric is taken over all rows together, with their
    ``sample_weight`` if the search has one.
    """
    if not callable(scoring) and scoring not in get_scorer_names():
        raise unknown("scorer", scoring, get_scorer_names())
    return _TaskScorer(get_scorer(scoring))


def warn_if_scored_without_labels() -> None:
    """Warn if scikit-learn is scoring rows whose labels it has dropped.

    A user who leaves the labels out asks for the model for a new task, and a scorer makes the very same call. Only
    the callers tell the two apart. It is no error, because that model is right if the folds leave whole tasks out.
    """
    if _calling_modules() & SCORING_MODULES:
        _warn()


def warn_if_searched_without_routing() -> None:
    """Warn in a search's final fit too: its folds may have run in other processes, whose warnings are easily lost."""
    callers = _calling_modules()
    if SEARCH_MODULE in callers and not callers & SCORING_MODULES and not get_config()["enable_metadata_routing"]:
        _warn()


def _warn() -> None:
    warnings.warn(
        "scikit-learn scores this model without the task labels that it was fitted with, so every row is predicted as "
        f"if from a new task. That is right only if the folds leave whole tasks out. {ROUTING_HINT}",
        DataWarning,
        stacklevel=4,
    )


def _calling_modules() -> set[str]:
    modules, frame = set(), inspect.currentframe()
    while frame is not None:
        modules.add(frame.f_globals.get("__name__", ""))
        frame = frame.f_back
    return modules


class _TaskScorer:
    def __init__(self, scorer: Any) -> None:
        self.scorer = scorer

    def __repr__(self) -> str:
        return f"task_scorer({self.scorer!r})"

    def __call__(self, estimator: Any, X: Any, y: Any, task: Any = None, sample_weight: Any = None) -> float:
        refuse_masked("y", y)
        weighted = {} if sample_weight is None else {"sample_weight": as_pandas(sample_weight)}
        model = estimator if task is None else _WithLabels(estimator, task)
        return float(self.scorer(model, X, as_pandas(y), **weighted))

    def get_metadata_routing(self) -> MetadataRequest:
        request = MetadataRequest(owner=type(self).__name__)
        request.score.add_request(param="task", alias=True)
        request.score.add_request(param="sample_weight", alias=True)
        return request


class _WithLabels(RegressorMixin, BaseEstimator):
    """A fitted model whose ``predict`` knows the rows' labels already."""

    def __init__(self, model: Any, task: Any) -> None:
        self.model = model
        self.task = task

    def predict(self, X: Any) -> Any:
        return self.model.predict(X, task=self.task)
