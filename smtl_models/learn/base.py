"""What the two estimators share: the final solve, prediction and scoring."""

from typing import Any, ClassVar

import numpy as np
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from smtl_models.core.errors import InputError, unknown
from smtl_models.core.result import Result, Status
from smtl_models.core.validate import Array, whole_number
from smtl_models.learn.new_task import blend
from smtl_models.learn.sample import Sample, checked, group_rows


class TaskRegressor(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """A linear model for each task. With metadata routing on, ``task`` is requested by default."""

    __metadata_request__fit: ClassVar = {"task": True}
    __metadata_request__predict: ClassVar = {"task": True}
    __metadata_request__score: ClassVar = {"task": True}

    def predict(self, X: Any, task: Any = None) -> Array:
        """Predict for the rows of X: (n,) with ``task``, one label or one for each row; else in the shape of y.

        A label that ``fit`` did not see is an error, unless ``new_task`` is set. Then such rows, and all rows if
        there are no labels, get the model for a new task.
        """
        check_is_fitted(self, "result_")
        X = checked(self, X, reset=False)
        if task is None and self._long:
            if self._blend is None and len(self.tasks_) > 1:
                raise InputError(
                    "The model was fitted with task labels, so predict needs task=. Named scorers do not pass it on: "
                    "leave scoring=None. For every task's predictions use result_.predict(X); for a task that was not "
                    "in the training data set new_task."
                )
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
        return float(r2_score(y, self.predict(X, task), sample_weight=sample_weight))

    def _model(self, label: Any) -> tuple[Array, float]:
        k = self._position.get(label, self._position.get(str(label)))
        if k is not None:
            return self.result_.coef[k], self.result_.intercept[k]
        if self._blend is None:
            error = unknown("task", label, self.result_.task_names)
            raise InputError(f"{error} To predict for a task not seen in fit, set new_task='average' or 'stack'.")
        return self._blend.coef, self._blend.intercept

    def _keep(self, result: Result, sample: Sample, new_task: str | None) -> None:
        """Set the fitted attributes. Ctrl-C is then raised again, so that it also stops a search around this fit."""
        rows = 0 if sample.flat else slice(None)
        self.result_ = result
        self.coef_, self.intercept_, self.support_ = result.coef[rows], result.intercept[rows], result.support[rows]
        self.tasks_ = np.fromiter(sample.labels, dtype=object)
        self._position = {label: k for labels in (result.task_names, sample.labels) for k, label in enumerate(labels)}
        self._long = sample.rows is not None
        self._blend = None if new_task is None else blend(new_task, sample.tasks, result.coef, result.intercept)
        self.task_weights_ = None if self._blend is None else self._blend.weights
        if result.status == Status.INTERRUPTED:
            raise KeyboardInterrupt


def seed_of(random_state: Any) -> int:
    """An integer seed from an integer, a RandomState or None."""
    if random_state is None or isinstance(random_state, np.random.RandomState):
        return int(check_random_state(random_state).randint(2**31 - 1))
    return whole_number("random_state", random_state)
