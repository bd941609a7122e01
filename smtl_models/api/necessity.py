"""`necessity`: what it costs to do without each selected feature."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from smtl_models.api.post_optimal import PostOptimalRun
from smtl_models.core.errors import DataWarning
from smtl_models.core.necessity import COLUMNS, NecessityTable
from smtl_models.core.objective import rounding
from smtl_models.core.printing.progress import reporting
from smtl_models.core.problem import Problem
from smtl_models.core.status import Step
from smtl_models.core.validate import number
from smtl_models.solvers.branch_and_price.goals.collecting import TIE, reach
from smtl_models.solvers.branch_and_price.goals.necessity import ExclusionProblem, ExclusionProblems
from smtl_models.solvers.branch_and_price.goals.post_optimal import settle_exclusions
from smtl_models.solvers.search import Search


def necessity(
    problem: Problem,
    time_limit: float | None = 60,
    *,
    within: float = 0.01,
    threads: int | None = None,
    progress: Callable[[Step], None] | bool | None = None,
) -> pd.DataFrame:
    """For each (task, feature) of the optimum, the best ``objective`` if that task may not use that feature.

    ``lower_bound`` is proved under that value, with no assumed box, and ``increase`` is the fraction by which it is
    above the optimum. ``replaced_by`` and ``dropped_with`` name the task's other features that then enter and leave.
    The ``verdict`` is "needed" if the bound is more than ``within`` above the optimum, "interchangeable" or (with
    nothing in its place) "dispensable" if the objective is not, and otherwise "undecided".

    Under common support a feature leaves all tasks. A "required" one cannot leave, so its values are infinite.
    Adjusted features have no rows. The table's attribute ``best`` is the optimum, a Result. The time limit and Ctrl-C
    both return what is known so far. ``progress`` follows the first solve, as in `solve`.
    """
    within = number("within", within)
    with reporting(progress) as report:
        run = PostOptimalRun(problem, TIE, time_limit, threads, report)
        exclusions = ExclusionProblems(problem, run.search.best, run.bound)
        with run.stoppable():
            if not run.interrupted:
                near = sum(reach(problem, exclusions.best.objective, within))
                settle_exclusions(run.search, exclusions, near, run.branches, partial(_solve_alone, run))
    places, tasks = np.argwhere(exclusions.best.support).tolist(), problem.tasks
    labels = [tasks.task_names[k] for k, _ in places], [tasks.feature_names[j] for _, j in places]
    # Levels in the order of the rows, and not sorted, so that pandas can look rows up without a warning.
    codes, levels = zip(*(pd.Index(names, dtype=str).factorize() for names in labels), strict=True)
    index = pd.MultiIndex(levels, codes, names=["task", "feature"])
    rows = pd.DataFrame([_row(exclusions, k, j, within) for k, j in places], index=index, columns=COLUMNS)
    table = NecessityTable(rows.astype(dict.fromkeys(("objective", "lower_bound", "increase"), float)))
    table.best = run.results([exclusions.best], exclusions.optimum_bound)[0]
    table.within, table.interrupted = within, run.interrupted
    return table


def _solve_alone(run: PostOptimalRun, exclusion: ExclusionProblem, seconds: float) -> None:
    problem = exclusion.problem
    excluded = (problem.rules.excluded & ~problem.rules.adjusted) | exclusion.banned
    without = replace(problem, exclude={k: np.flatnonzero(row).tolist() for k, row in enumerate(excluded)})
    search = Search(without, TIE, seconds)
    search.accept(exclusion.best)
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # the first solve gave them
        exclusion.prove(run.solve(search, problem.data.to_user(exclusion.best.beta)[0] * exclusion.best.support))
    exclusion.examine(search.best.support, exclusion.unseen)
    if run.interrupted:
        raise KeyboardInterrupt


def _row(exclusions: ExclusionProblems, k: int, j: int, within: float) -> tuple[Any, ...]:
    problem, best = exclusions.problem, exclusions.best
    if problem.rules.required[k, j]:
        return math.inf, math.inf, (), (), math.inf, "required"
    exclusion, names = exclusions.of(k, j), problem.tasks.feature_names
    value, support = exclusion.best.objective, exclusion.best.support[k]
    entering = tuple(names[i] for i in np.flatnonzero(support & ~best.support[k]))
    leaving = tuple(names[i] for i in np.flatnonzero(best.support[k] & ~support) if i != j)
    near = sum(reach(problem, best.objective, within))
    if value <= near:
        verdict = "interchangeable" if entering else "dispensable"
    else:
        verdict = "needed" if exclusion.bound > near else "undecided"
    rise, noise = value - best.objective, rounding(problem, best.objective)
    increase = 0.0 if rise <= noise else rise / best.objective if best.objective > noise else math.inf
    return value, float(exclusion.bound), entering, leaving, increase, verdict
