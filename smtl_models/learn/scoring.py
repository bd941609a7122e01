"""Scoring in scikit-learn's searches, which pass on task labels only if they are routed."""

import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import get_scorer, get_scorer_names, r2_score
from sklearn.utils.metadata_routing import MetadataRequest, get_routing_for_object

from smtl_models.core.errors import DataWarning, InputError, listing, unknown
from smtl_models.core.frames import as_pandas
from smtl_models.core.validate import Array, refuse_masked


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
