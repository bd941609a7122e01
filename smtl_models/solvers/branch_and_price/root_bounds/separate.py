"""The separate bound: each subproblem's cheap bounds on its root, with Zbar and Bbar left out.

It is quick, and is there in case time runs out before a better bound is complete.
"""

import numpy as np

from smtl_models.core.rounding import DEPENDENT, LowerBound, round_down, sum_down
from smtl_models.solvers.branch_and_price.context import SolveContext
from smtl_models.solvers.branch_and_price.node import padded
from smtl_models.solvers.branch_and_price.subproblem.bounds.by_name import applicable, node_bound
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Subproblem
from smtl_models.solvers.branch_and_price.subproblem.projection import project_out
from smtl_models.solvers.settings import count

MAX_WORK, MAX_PASSES = 200_000_000, 10  # that one bound may cost: this much, and so many passes over the data


def separate_bound(context: SolveContext, subproblems: list[Subproblem]) -> LowerBound:
    search, pricer, bounds = context.search, context.pricers[0], []
    zero = np.zeros((len(subproblems[0].b), pricer.p + 1))
    for subproblem, indices in zip(subproblems, padded(search.best.support, pricer.s), strict=False):
        if not search.remaining:
            break
        root, cutoff = subproblem.root, subproblem.factors(indices[None]).rss[0]
        projected, bound = project_out(subproblem, root.fixed_in, zero), _unexplained(subproblem)
        for name, work in applicable(subproblem, root, pricer.box, pricer.branches):
            if work < MAX_WORK + MAX_PASSES * subproblem.A.size and name != "coherence":
                count("separate bound")
                bound = max(bound, node_bound(name, root, projected, zero[0], pricer.box, cutoff, search.deadline))
        bounds.append(bound)
    return sum_down(*bounds)


def _unexplained(subproblem: Subproblem) -> LowerBound:
    """The loss in rows where every feature is zero. Compressing the data may have moved as much into those rows as
    its roundoff times the terms of a fit, which are at most 1 / DEPENDENT times the target.
    """
    length = np.linalg.norm(subproblem.b * ~subproblem.A.any(axis=1))
    return round_down(max(length - subproblem.roundoff / DEPENDENT * np.linalg.norm(subproblem.b), 0.0) ** 2)
