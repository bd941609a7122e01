"""What a solver returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from smtl_models.core import result_file
from smtl_models.core.errors import InputError
from smtl_models.core.files import PathLike
from smtl_models.core.history import with_box
from smtl_models.core.prediction import predict_labelled, predict_tasks
from smtl_models.core.printing.result import result_html, result_text
from smtl_models.core.records import ResultRecord
from smtl_models.core.status import Status, Step
from smtl_models.core.tasks import is_matrix_list

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Result", "Status", "Step"]  # pickles from the first release look for all three here


@dataclass(frozen=True, eq=False, repr=False)
class Result(ResultRecord):
    """A solution in the user's units, with what was proved about it.

    ``coef`` and ``support`` are (K, p) and ``intercept`` is (K,). ``lower_bound`` holds for the problem as posed if
    ``assumed_big_m`` is None, and only for coefficients within that box otherwise. ``reason`` says why ``auto``
    chose ``solver``; ``settings`` holds the problem's arguments; ``notes`` are cautions for the reader.
    ``factors`` and ``pairs`` are those of the tasks, and ``weighted`` says whether they had weights.
    ``standardized_coef`` is ``coef`` in standard deviations of X and y, if the problem was standardised.
    ``radius`` is None, or a proved r: no solution that brings at most r new features into each task, and drops any,
    is better than this one by more than 1e-8 of the objective. It assumes no box.
    ``new_task`` is the model for a task that was not fitted, if an estimator was asked for one.
    """

    def __post_init__(self) -> None:
        object.__setattr__(self, "history", with_box(self.history, self.assumed_big_m))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle from an earlier release lacks the newer fields. The others' defaults are on the class."""
        vars(self).update({"statistics": {}} | state)
        self.__post_init__()

    def __repr__(self) -> str:
        return result_text(self)

    def _repr_html_(self) -> str:
        return result_html(self)

    def to_frame(self) -> pd.DataFrame:
        """The coefficients, with a row for each task and a column for each feature."""
        import pandas as pd

        index = pd.Index(self.task_names, name="task")
        return pd.DataFrame(self.coef, index=index, columns=list(self.feature_names), copy=True)

    def predict(self, X: Any, task: Any = None) -> Any:
        """Predict for the rows of X. The columns of a pandas, Arrow or polars frame are matched by name.

        With ``task`` (one label, or one for each row) the result is (n,). Without, it is (n, K), or (n,) if there is
        one task. A list of K matrices gives a list of K vectors. Where tasks are pairs of a site and a target, sites'
        labels give (n, targets), with NaN for a pair that had no data. A frame holds a factor as its raw column.
        Only the columns with a nonzero coefficient are read. An unknown label gets the ``new_task`` model, if any.
        """
        if is_matrix_list(X):
            if task is not None or len(X) != len(self.task_names):
                raise InputError(
                    f"A list of matrices needs one for each of {len(self.task_names)} tasks, and no task=."
                )
            return [predict_tasks(self, block, [k])[:, 0] for k, block in enumerate(X)]
        if task is not None:
            return predict_labelled(self, X, task)
        every = predict_tasks(self, X, list(range(len(self.task_names))))
        return every[:, 0] if len(self.task_names) == 1 else every

    def save(self, path: PathLike) -> None:
        """Write the result as JSON, atomically."""
        result_file.save(self, path)

    @staticmethod
    def load(path: PathLike) -> Result:
        """Read a file written by `save`."""
        return Result(**result_file.read_fields(path))
