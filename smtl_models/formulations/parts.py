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
    rules = problem.rules  # under common support, these masks also hold what the other tasks impose
    by_task: dict[str, Any] = {
        rule: {place: mask[k].nonzero()[0].tolist() for place, k in enumerate(tasks)}
        for rule, mask in (("require", rules.required), ("exclude", rules.excluded & ~rules.adjusted))
        if isinstance(getattr(problem, rule), dict)
    }
    return replace(problem, tasks=some, delta=0.0, **by_task)
