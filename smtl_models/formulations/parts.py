"""A problem on some of its tasks."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from smtl_models.core.problem import Problem


def on_tasks(problem: Problem, tasks: Sequence[int]) -> Problem:
    """The problem on these tasks, without Zbar.

    Its objective is at most their terms in the whole problem, since they are nearer their own mean than any other.
    """
    whole = problem.tasks
    parts: dict[str, Any] = {field: getattr(whole, field) for field in ("X", "y", "task_names", "weights")}
    parts = {field: part and tuple(part[k] for k in tasks) for field, part in parts.items()}
    some = replace(whole, **parts)
    by_task: dict[str, Any] = {
        rule: {task: features for task, features in given.items() if task in some.task_names}
        for rule in ("require", "exclude")
        if isinstance(given := getattr(problem, rule), dict)
    }
    return replace(problem, tasks=some, delta=0.0, **by_task)
