"""Which exact solver suits a problem, and why. The bench's `choice` suite has the measurements behind the rule."""

import numpy as np

from smtl_models.core.problem import Problem, trivial_support
from smtl_models.solvers.branch_and_price.backends import ENUMERABLE
from smtl_models.solvers.branch_and_price.node import Node, enumeration_steps, support_count
from smtl_models.solvers.registry import get_solver
from smtl_models.solvers.solver import Solver

FEW = 1e6  # supports, up to which signs and a box do not matter to the choice
MANY = 3e7  # supports, from which bounds pay for themselves,
LONG = 5e7  # as they do from this many steps in one task
COLLINEAR = 0.95  # a typical feature's correlation with its nearest one, above which bounds close little
SAMPLE = 40  # features looked at for that


def choose(problem: Problem) -> tuple[Solver, str]:
    """A solver that will take the problem, and the reason for the choice."""
    count = support_count(problem)
    if count > FEW and problem.rules.signed:
        return get_solver("oa-tree"), "enumeration is blind to most signs, while bounds gain from them"
    # A collinear feature, fitted alone, takes on its neighbours' coefficients too, so the box only seems to bind.
    if count > FEW and _box_binds(problem) and not _collinear(problem):
        return get_solver("oa-tree"), "big_m holds back most coefficients, which bounds can use and enumeration cannot"
    if count <= MANY and _longest_enumeration(problem) <= LONG:
        return get_solver("pool"), f"the tasks' {count:,.0f} supports are quick to enumerate"
    if count <= ENUMERABLE and _collinear(problem):
        return get_solver("pool"), f"the features are nearly collinear, and {count:.1e} supports can be enumerated"
    return get_solver("oa-tree"), "there are too many supports to enumerate quickly, so bounds must rule most out"


def _longest_enumeration(problem: Problem) -> float:
    if trivial_support(problem) is not None:
        return 0.0
    required, excluded = problem.rules.required, problem.rules.excluded
    counts = np.column_stack([required.sum(axis=1), excluded.sum(axis=1)])  # on which alone a task's steps depend
    roots = (Node.root(problem, k) for k in np.unique(counts, axis=0, return_index=True)[1])
    return max(enumeration_steps(int(root.free.sum()), root.budget) for root in roots)


def _box_binds(problem: Problem) -> bool:
    """Whether a typical task has s features whose coefficients alone would pass big_m."""
    if problem.big_m is None:
        return False
    passing = np.abs(problem.data.xy) > problem.big_m * (problem.data.xx + problem.alpha)
    return bool(np.median(passing.sum(axis=1)) >= problem.s)


def _collinear(problem: Problem) -> bool:
    """Judged on the first task."""
    gram, p = problem.data.grams[0], problem.shape[1]
    sample, scale = np.arange(0, p, max(1, p // SAMPLE)), np.sqrt(gram.diagonal + problem.alpha)
    scale[scale == 0] = 1.0
    correlation = np.abs(gram.rows(sample)) / scale / scale[sample, None]
    correlation[np.arange(len(sample)), sample] = 0.0
    return bool(np.median(correlation.max(axis=1)) > COLLINEAR)
