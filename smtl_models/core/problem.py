"""The optimisation problem: tasks, a sparsity level and penalties."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from smtl_models.core.errors import InputError
from smtl_models.core.rules import RULES, Rules, in_names, rules_of
from smtl_models.core.tasks import Tasks
from smtl_models.core.validate import Array, flag, number, whole_number
from smtl_models.core.working import WorkingData, working_data


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise over coefficients B, supports Z and unpenalised intercepts b0

        sum_k |y_k - b0_k - X_k beta_k|^2 / n_k + alpha |B|^2 + lam sum_k |beta_k - mean beta|^2
                                                              + delta sum_k |z_k - mean z|^2

    with z binary, beta_kj = 0 where z_kj = 0, and at most ``s`` features a task. ``common_support`` gives all tasks
    one z. ``standardize`` centres and scales X and y within each task (it only scales if ``fit_intercept`` is off);
    the penalties, ``big_m`` and the objective are then in those units. ``big_m`` adds |beta| <= big_m.

    Features in ``adjust`` are in every model like the intercept: unpenalised, unboxed, and not counted in s or Zbar.
    ``require`` fixes z = 1 and ``exclude`` z = 0; each takes a list, or a dict of lists by task. ``positive`` and
    ``negative`` give signs, which allow zero; True means every feature that is not adjusted for. Features and tasks
    are given by name, or by position as an int.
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
    _: KW_ONLY
    adjust: Any = None
    require: Any = None
    exclude: Any = None
    positive: Any = None
    negative: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.tasks, Tasks):
            raise InputError(f"tasks must be a Tasks object (see Tasks.from_arrays), got {type(self.tasks).__name__}.")
        clean: dict[str, Any] = {"s": whole_number("s", self.s)}
        clean |= {name: number(name, getattr(self, name)) for name in ("alpha", "lam", "delta")}
        clean |= {name: flag(name, getattr(self, name)) for name in ("common_support", "fit_intercept", "standardize")}
        if self.big_m is not None:
            clean["big_m"] = number("big_m", self.big_m, positive=True)
        clean |= {rule: in_names(rule, getattr(self, rule), self.tasks) for rule in RULES}
        for name, value in clean.items():
            object.__setattr__(self, name, value)
        if any(clean[rule] for rule in RULES):
            _ = self.rules  # contradictions show now, not in the first solve

    @cached_property
    def rules(self) -> Rules:
        named = {rule: getattr(self, rule) for rule in RULES}
        return rules_of(self.tasks, named, self.s, self.common_support, self.big_m)

    @property
    def shape(self) -> tuple[int, int]:
        """(K, p), the shape of the coefficients."""
        return self.tasks.n_tasks, self.tasks.n_features

    @cached_property
    def data(self) -> WorkingData:
        """X and y in the units of the objective, with the weights applied and all that is unpenalised projected out."""
        return working_data(self.tasks, self.fit_intercept, self.standardize, self.rules.adjusted)

    def __getstate__(self) -> dict[str, Any]:
        """Copies and pickles leave what is cached behind."""
        return {field.name: getattr(self, field.name) for field in fields(self)}


def settings(problem: Problem) -> dict[str, Any]:
    """The problem's arguments as JSON would hold them, but for its tasks and the rules that it does not use."""
    given = {field.name: getattr(problem, field.name) for field in fields(problem) if field.name != "tasks"}
    return {name: _as_lists(value) for name, value in given.items() if value or name not in RULES}


def trivial_support(problem: Problem) -> Array | None:
    """The best support, if there is nothing to choose: no room beyond the required features, or room for all."""
    required, allowed = problem.rules.required, ~problem.rules.excluded
    if (required.sum(axis=1) == np.minimum(problem.s, allowed.sum(axis=1))).all():
        return required
    harmless = not problem.delta or (allowed == allowed[0]).all()  # one more feature never fits worse
    return allowed if harmless and allowed.sum(axis=1).max() <= problem.s else None


def options_in_use(problem: Problem) -> list[str]:
    """What a solver has to know of to solve this problem: the rules that it uses, and "weights" if it has them."""
    return [rule for rule in RULES if getattr(problem, rule)] + ["weights"] * (problem.tasks.weights is not None)


def _as_lists(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: list(item) for key, item in value.items()}
    return list(value) if isinstance(value, tuple) else value
