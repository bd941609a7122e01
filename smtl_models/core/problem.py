"""The optimisation problem: tasks, a sparsity level and penalties."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

from smtl_models.core.errors import InputError
from smtl_models.core.tasks import Tasks
from smtl_models.core.validate import flag, number, whole_number
from smtl_models.core.working import WorkingData, working_data


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise over coefficients B, supports Z and unpenalised intercepts b0

        sum_k |y_k - b0_k - X_k beta_k|^2 / n_k + alpha |B|^2 + lam sum_k |beta_k - mean beta|^2
                                                              + delta sum_k |z_k - mean z|^2

    with z binary, beta_kj = 0 where z_kj = 0, and at most ``s`` features a task. ``common_support`` gives all tasks
    one z. ``standardize`` centres and scales X and y within each task (it only scales if ``fit_intercept`` is off);
    the penalties, ``big_m`` and the objective are then in those units. ``big_m`` adds |beta| <= big_m.
    """

    tasks: Tasks
    s: int
    alpha: float = 0.0
    lam: float = 0.0
    delta: float = 0.0
    common_support: bool = False
    fit_intercept: bool = True
    standardize: bool = False
    big_m: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.tasks, Tasks):
            raise InputError(f"tasks must be a Tasks object (see Tasks.from_arrays), got {type(self.tasks).__name__}.")
        clean: dict[str, Any] = {"s": whole_number("s", self.s)}
        clean |= {name: number(name, getattr(self, name)) for name in ("alpha", "lam", "delta")}
        clean |= {name: flag(name, getattr(self, name)) for name in ("common_support", "fit_intercept", "standardize")}
        if self.big_m is not None:
            clean["big_m"] = number("big_m", self.big_m, positive=True)
        for name, value in clean.items():
            object.__setattr__(self, name, value)

    @property
    def shape(self) -> tuple[int, int]:
        """(K, p), the shape of the coefficients."""
        return self.tasks.n_tasks, self.tasks.n_features

    @property
    def data(self) -> WorkingData:
        """X and y in the units of the objective, with the intercepts projected out."""
        return working_data(self.tasks, self.fit_intercept, self.standardize)


def settings(problem: Problem) -> dict[str, Any]:
    """The problem's arguments, tasks apart."""
    return {field.name: getattr(problem, field.name) for field in fields(problem) if field.name != "tasks"}
