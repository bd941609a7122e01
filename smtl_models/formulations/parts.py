"""A problem on some of its tasks."""

from collections.abc import Sequence
from dataclasses import replace

from smtl_models.core.problem import Problem
from smtl_models.core.tasks import Tasks


def on_tasks(problem: Problem, tasks: Sequence[int]) -> Problem:
    """The problem on these tasks, without Zbar.

    Its objective is at most their terms in the whole problem, since they are nearer their own mean than any other.
    """
    whole = problem.tasks
    X, y = tuple(whole.X[k] for k in tasks), tuple(whole.y[k] for k in tasks)
    names = tuple(whole.task_names[k] for k in tasks)
    return replace(problem, tasks=Tasks(X, y, whole.feature_names, names), delta=0.0)
