"""What the two estimators share: the final solve, prediction and scoring."""

import inspect
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from smtl_models.core.errors import DataWarning, InputError, listing, unknown
from smtl_models.core.frames import as_pandas, column_names, in_order
from smtl_models.core.result import Result
from smtl_models.core.status import Status
from smtl_models.core.tables.design import model_matrix, named_frame
from smtl_models.core.tables.labels import SiteIndex, TaskIndex, label_key
from smtl_models.core.validate import Array, refuse_disguised, whole_number
from smtl_models.learn.masks import uncovered, visible_rows
from smtl_models.learn.new_task import blend
from smtl_models.learn.sample import Sample, checked, group_rows, row_weights
from smtl_models.learn.scoring import ROUTING_HINT, warn_if_scored_without_labels, warn_if_searched_without_routing


class TaskRegressor(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """A linear model for each task. With metadata routing on, ``task`` and ``sample_weight`` are requested."""

    __metadata_request__fit: ClassVar = {"task": True, "sample_weight": True}
    __metadata_request__predict: ClassVar = {"task": True}
    __metadata_request__score: ClassVar = {"task": True, "sample_weight": True}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle from an earlier release lacks the newer parameters."""
        parameters = inspect.signature(type(self)).parameters.values()
        super().__setstate__({each.name: each.default for each in parameters if each.default is None} | state)

    def predict(self, X: Any, task: Any = None) -> Array:
        """Predict for the rows of X: (n,) with ``task``, one label or one for each row; else in the shape of y.

        A label that ``fit`` did not see is an error, unless ``new_task`` is set. Then such rows, and all rows if
        there are no labels, get the model for a new task. Where tasks are pairs of a site and a target, sites' labels
        give (n, targets).
        """
        check_is_fitted(self, "result_")
        X = self._features(as_pandas(X))
        if self.result_.pairs and task is not None:
            return self.result_.predict(X, task)
        if task is None and self._long:
            if self._blend is None and len(self.tasks_) > 1:
                raise InputError(
                    "The model was fitted with task labels, so predict needs task=. For every task's predictions use "
                    f"result_.predict(X); for a task that was not in the training data set new_task. {ROUTING_HINT}"
                )
            warn_if_scored_without_labels()
            coef, intercept = self._model(self.tasks_[0]) if self._blend is None else self._blend[1:]
            return X @ coef + intercept
        if task is None:
            return X @ self.coef_.T + self.intercept_
        prediction = np.empty(len(X))
        for label, rows in group_rows(task, len(X)).items():
            coef, intercept = self._model(label)
            prediction[rows] = X[rows] @ coef + intercept
        return prediction

    def score(self, X: Any, y: Any, sample_weight: Any = None, task: Any = None) -> float:
        """R^2 of ``predict(X, task)``: over all rows of a 1-D y, and averaged over the columns of a 2-D y."""
        prediction = self.predict(uncovered(X), task)
        pairs = self.result_.pairs
        y = in_order("y", as_pandas(y), SiteIndex(pairs).targets if pairs else self.result_.task_names)
        refuse_disguised("y", uncovered(y))
        weights, visible = row_weights(sample_weight, y), visible_rows(X, y)
        if visible is None and (weights is None or weights.ndim == 1):
            return float(r2_score(y, prediction, sample_weight=weights))
        true, predicted = (np.asarray(values).reshape(len(prediction), -1) for values in (y, prediction))
        counts = np.broadcast_to(1.0 if weights is None else weights.reshape(len(true), -1), true.shape)
        kept = np.broadcast_to(True if visible is None else visible, true.shape)
        columns = zip(true.T, predicted.T, counts.T, kept.T, strict=True)
        return float(np.mean([r2_score(a[at], b[at], sample_weight=w[at]) for a, b, w, at in columns]))

    def _features(self, X: Any) -> Array:
        """With factors, X holds their levels: by name in a frame, and otherwise where ``fit`` had them."""
        if not self.result_.factors:
            return checked(self, self._aligned(X), reset=False)
        names = column_names(X)
        by_name = names is not None and (hasattr(self, "feature_names_in_") or set(names) == set(self._columns or ()))
        if self._columns is not None and not by_name:
            X = named_frame("X", X, self._columns)
        return model_matrix(X, self.result_.feature_names, self.result_.factors)

    def _aligned(self, X: Any) -> Any:
        """Match columns whose labels are not text, such as wavelengths. scikit-learn checks only those that are."""
        names, fitted = column_names(X), self.result_.feature_names
        if names is None or all(isinstance(label, str) for label in X.columns):
            return X
        given, known = list(map(label_key, names)), list(map(label_key, fitted))
        numbered = list(map(str, range(len(given)))) in (given, known)
        if (different := set(given) ^ set(known)) and not numbered and not set(given).isdisjoint(known):
            raise InputError(f"X and the training data differ in the columns {listing(sorted(different))}.")
        return in_order("X", X.set_axis(given, axis=1), known).set_axis(range(len(given)), axis=1)

    def _model(self, label: Any) -> tuple[Array, float]:
        k = self._position.get(label)
        if k is None:
            k = TaskIndex(self.result_.task_names).find(label)
        if k is not None:
            return self.result_.coef[k], self.result_.intercept[k]
        if self._blend is None:
            error = unknown("task", label, self.result_.task_names)
            raise InputError(f"{error} To predict for a task not seen in fit, set new_task='average' or 'stack'.")
        return self._blend.coef, self._blend.intercept

    def _keep(self, result: Result, sample: Sample, new_task: str | None, cautions: Sequence[str] = ()) -> None:
        """Set the fitted attributes. Ctrl-C is then raised again, so that it also stops a search around this fit.

        The ``cautions`` are warned of, and kept in the result's notes.
        """
        rows = 0 if sample.flat else slice(None)
        self.result_ = replace(result, notes=(*cautions, *result.notes))
        self.coef_, self.intercept_, self.support_ = result.coef[rows], result.intercept[rows], result.support[rows]
        self.tasks_ = np.fromiter(sample.labels, dtype=object)
        self._position = {label: k for labels in (result.task_names, sample.labels) for k, label in enumerate(labels)}
        self._long, self._columns = sample.sites is not None, sample.columns
        self._blend = None if new_task is None else blend(new_task, sample.tasks, result.coef, result.intercept)
        self.task_weights_ = None if self._blend is None else self._blend.weights
        if self._blend is not None:
            warn_if_searched_without_routing()
        try:
            for caution in cautions:
                warnings.warn(caution, DataWarning, stacklevel=3)
        finally:
            if result.status == Status.INTERRUPTED:
                raise KeyboardInterrupt


def seed_of(random_state: Any) -> int:
    """An integer seed from an integer, a RandomState or None."""
    if random_state is None or isinstance(random_state, np.random.RandomState):
        return int(check_random_state(random_state).randint(2**31 - 1))
    return whole_number("random_state", random_state)
