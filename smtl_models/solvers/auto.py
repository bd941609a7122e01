"""Which exact solver suits a problem, and why."""

from smtl_models.core.problem import Problem
from smtl_models.solvers.registry import Solver, get_solver


def choose(problem: Problem) -> tuple[Solver, str]:
    """A solver that will take the problem, and the reason for the choice."""
    pool = get_solver("pool")
    if refusal := pool.refusal(problem):
        return get_solver("oa-tree"), refusal
    return pool, "every task's supports can be enumerated"
