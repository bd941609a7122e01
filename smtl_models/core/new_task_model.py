"""The model for a task that was not in the training data, as a Result holds it."""

from typing import NamedTuple

from smtl_models.core.validate import Array

NEW_TASK_RULES = ("average", "stack")


class NewTaskModel(NamedTuple):
    """The tasks' ``weights`` (K,) under ``rule``, and the model they give: ``coef`` (p,) and ``intercept``."""

    weights: Array
    coef: Array
    intercept: float
    rule: str = "average"
