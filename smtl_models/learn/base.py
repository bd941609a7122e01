"""What the two estimators share: the final solve, prediction and scoring."""

import inspect
import warnings
from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any, ClassVar

import numpy as np
from pandas.api.types import is_list_like
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted

from smtl_models.core.errors import DataWarning, InputError, listing
from smtl_models.core.frames import as_pandas, column_names, in_order
from smtl_models.core.prediction import predict_labelled, predict_new_task, predict_tasks
from smtl_models.core.result import Result
from smtl_models.core.status import Status
from smtl_models.core.tables.design import named_frame
from smtl_models.core.tables.factors import raw_columns
from smtl_models.core.tables.labels import SiteIndex, label_key
from smtl_models.core.validate import Array, target_array, whole_number
from smtl_models.learn.callers import (
    ROUTING_HINT,
    is_read_by_selector,
    warn_if_scored_without_labels,
    warn_if_searched_without_routing,
)
from smtl_models.learn.masks import uncovered, visible_rows
from smtl_models.learn.new_task import with_new_task
from smtl_models.learn.sample import Sample, checked, row_weights, warn_if_reordered
from smtl_models.learn.scoring import mean_r2


class TaskRegressor(RegressorMixin, BaseEstimator):
    """A linear model for each task. With metadata routing on, ``task`` and ``sample_weight`` are requested."""

    __metadata_request__fit: ClassVar = {"task": True, "sample_weight": True}
    __metadata_request__predict: ClassVar = {"task": True}
    __metadata_request__score: ClassVar = {"task": True, "sample_weight": True}

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle from an earlier release lacks the newer parameters, and has the new task's model apart."""
        parameters = inspect.signature(type(self)).parameters.values()
        state = {each.name: each.default for each in parameters if each.default is None} | state
        if (blend := state.pop("_blend", None)) is not None:
            state["result_"] = replace(state["result_"], new_task=blend._replace(rule=state["new_task"] or "average"))
        super().__setstate__(state)

    @property
    def coef_(self) -> Array:
        """A factor makes this wider than X. scikit-learn's selectors need X's width, so they get it by column."""
        if "coef_" not in vars(self):
            raise AttributeError(f"{type(self).__name__} has no coef_ until it is fitted.")
        if getattr(self, "result_", None) is not None and self.result_.factors and is_read_by_selector():
            return self.feature_importances_
        return vars(self)["coef_"]

    @coef_.setter
    def coef_(self, coef: Array) -> None:
        self.__dict__["coef_"] = coef

    @property
    def feature_importances_(self) -> Array:
        """For each column of X, the sum of its coefficients' sizes over the tasks, and over a factor's levels."""
        check_is_fitted(self, "result_")
        names, factors = self.result_.feature_names, self.result_.factors
        sizes = dict(zip(names, np.abs(self.result_.coef).sum(axis=0), strict=True))
        sizes |= {factor.name: sum(sizes[name] for name in factor.features) for factor in factors}
        return np.array([sizes[name] for name in self._columns or raw_columns(names, factors)])

    def predict(self, X: Any, task: Any = None) -> Array:
        """Predict for the rows of X: (n,) with ``task``, one label or one for each row; else in the shape of y.

        A label that ``fit`` did not see is an error, unless ``new_task`` is set. Then such rows, and all rows if
        there are no labels, get the model for a new task. Where tasks are pairs of a site and a target, sites' labels
        give (n, targets).
        """
        check_is_fitted(self, "result_")
        X, result = self._features(as_pandas(X)), self.result_
        if task is not None:
            return predict_labelled(result, X, task, self._fitted_task)
        if not self._long:
            own = replace(result, coef=np.atleast_2d(self.coef_), intercept=np.atleast_1d(self.intercept_))
            every = predict_tasks(own, X, list(range(len(self.tasks_))))
            return every if np.ndim(self.coef_) == 2 else every[:, 0]
        if result.new_task is None and len(self.tasks_) > 1:
            raise InputError(
                "The model was fitted with task labels, so predict needs task=. For every task's predictions use "
                f"result_.predict(X); for a task that was not in the training data set new_task. {ROUTING_HINT}"
            )
        warn_if_scored_without_labels()
        return result.predict(X) if result.new_task is None else predict_new_task(result, X)

    def score(self, X: Any, y: Any, sample_weight: Any = None, task: Any = None) -> float:
        """R^2 of ``predict(X, task)``: over all rows of a 1-D y, and averaged over the columns of a 2-D y.

        An outcome that is missing or masked counts for nothing, and a row without any outcome is not read.
        """
        X, y, task = as_pandas(X), as_pandas(y), as_pandas(task)
        check_is_fitted(self, "result_")
        warn_if_reordered(X, y=y, task=task, sample_weight=sample_weight)
        targets = SiteIndex(self.result_.pairs).targets if self.result_.pairs else self.result_.task_names
        y = in_order("y", y, targets)
        weights, visible = row_weights(sample_weight, y), visible_rows(X, y)
        true = target_array("y", uncovered(y))
        true = true if visible is None else np.where(visible, true, np.nan)
        scored = np.any(~np.isnan(true), axis=1)
        if not scored.any():
            raise InputError("y has no values to score: all are missing.")
        part = self.predict(_rows_of("X", uncovered(X), scored), _rows_of("task", task, scored))
        prediction = np.full((len(true), *part.shape[1:]), np.nan)
        if len(part) != scored.sum():
            raise InputError(f"X has {len(part)} rows but y has {len(true)}.")
        prediction[scored] = part
        return mean_r2(true, prediction, weights, targets if prediction.ndim == 2 else ["y"])

    def _features(self, X: Any) -> Any:
        """With factors, X holds their levels: by name in a frame, and otherwise where ``fit`` had them."""
        if not self.result_.factors:
            return checked(self, self._aligned(X), reset=False)
        names = column_names(X)
        by_name = names is not None and (hasattr(self, "feature_names_in_") or set(names) == set(self._columns or ()))
        return X if self._columns is None or by_name else named_frame("X", X, self._columns)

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

    def _fitted_task(self, label: Any) -> int | None:
        return self._position.get(label) if isinstance(label, Hashable) else None

    def _keep(self, result: Result, sample: Sample, new_task: str | None, cautions: Sequence[str] = ()) -> None:
        """Set the fitted attributes. Ctrl-C is then raised again, so that it also stops a search around this fit.

        The ``cautions`` are warned of, and kept in the result's notes.
        """
        rows = 0 if sample.flat else slice(None)
        self.result_ = with_new_task(replace(result, notes=(*cautions, *result.notes)), new_task, sample.tasks)
        self.coef_, self.intercept_, self.support_ = result.coef[rows], result.intercept[rows], result.support[rows]
        self.tasks_ = np.fromiter(sample.labels, dtype=object)
        self._position = {label: k for labels in (result.task_names, sample.labels) for k, label in enumerate(labels)}
        self._long, self._columns = sample.tasks.layout.site is not None, sample.columns
        self.task_weights_ = None if self.result_.new_task is None else self.result_.new_task.weights
        if new_task is not None:
            warn_if_searched_without_routing()
        try:
            for caution in cautions:
                warnings.warn(caution, DataWarning, stacklevel=3)
        finally:
            if result.status == Status.INTERRUPTED:
                raise KeyboardInterrupt


def _rows_of(name: str, values: Any, flags: Array) -> Any:
    """The flagged rows. A single label stands for them all."""
    if flags.all() or not is_list_like(values):
        return values
    if (n := values.shape[0] if hasattr(values, "shape") else len(values)) != len(flags):
        raise InputError(f"{name} has {n} rows but y has {len(flags)}.")
    return values[flags] if hasattr(values, "shape") else list(compress(values, flags))


def seed_of(random_state: Any) -> int:
    """An integer seed from an integer, a RandomState or None."""
    if random_state is None or isinstance(random_state, np.random.RandomState):
        return int(check_random_state(random_state).randint(2**31 - 1))
    return whole_number("random_state", random_state)
