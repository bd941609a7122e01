"""`pool`: enumerate every task's supports, keep those that can be optimal, and choose among them jointly."""

import math

from smtl_models.core.problem import Problem
from smtl_models.solvers.decomposition import ready
from smtl_models.solvers.search import Search

MAX_SUPPORTS = 1e11  # in all tasks together: minutes for each pass


def support_count(problem: Problem) -> int:
    """The supports that one pass enumerates, in all tasks together."""
    K, p = problem.shape
    return K * sum(math.comb(p, size) for size in range(min(problem.s, 64) + 1)) if problem.s < p else K


def refuses(problem: Problem) -> str | None:
    if support_count(problem) > MAX_SUPPORTS:
        return f"the tasks have more than {MAX_SUPPORTS:.0e} supports, too many to enumerate"
    return None


def run(search: Search) -> None:
    if ready(search):
        from smtl_models.solvers.decomposition.prove import explain_open_gap, prove

        prove(search, splits=False)
        explain_open_gap(search)
