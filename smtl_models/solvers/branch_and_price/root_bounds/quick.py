"""Quick bounds that leave out Zbar, in case time runs out before a better one is complete."""

import numpy as np

from smtl_models.core.rounding import DEPENDENT, ZERO_BOUND, LowerBound, round_down, sum_down
from smtl_models.solvers.branch_and_price.context import SolveContext
from smtl_models.solvers.branch_and_price.master.columns import padded
from smtl_models.solvers.branch_and_price.root_bounds.feature_dual.ascent import bound_within
from smtl_models.solvers.branch_and_price.root_bounds.feature_dual.dual import FeatureDual
from smtl_models.solvers.branch_and_price.root_bounds.feature_dual.unconstrained import (
    affordable,
    fits_exactly,
    unconstrained_residuals,
)
from smtl_models.solvers.branch_and_price.root_bounds.stacked_data import StackedData
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Subproblem
from smtl_models.solvers.branch_and_price.subproblem.policy import NODE_WORK
from smtl_models.solvers.branch_and_price.subproblem.projection import project_out


def unconstrained_bound(design: StackedData) -> LowerBound:
    """The unconstrained relaxation, with the margins of `FeatureDual`. It needs no box."""
    if not affordable(design) or fits_exactly(design):
        return ZERO_BOUND
    feature_dual = FeatureDual(design, unconstrained_residuals(design), np.zeros(len(design.b)))
    return max(bound_within(feature_dual, design.mean_limits, "dense"), ZERO_BOUND)


def subproblems_alone_bound(context: SolveContext) -> LowerBound:
    """Each subproblem's cheap bounds on its root node, without Bbar."""
    search, subproblems, policy = context.search, context.subproblems, context.policy
    bounds, zero = [], np.zeros((len(subproblems[0].b), subproblems[0].p + 1))
    for subproblem, indices in zip(subproblems, padded(search.best.support, subproblems[0].s), strict=False):
        if search.remaining:
            root, cutoff = subproblem.root, subproblem.factors(indices[None]).rss[0]
            affordable = 1000 * NODE_WORK + 10 * subproblem.A.size
            kinds = [kind for kind, cost in policy.costs(subproblem, root) if cost < affordable and kind != "coherence"]
            reduced = project_out(subproblem, root.fixed_in, zero)
            found = [policy.apply(kind, root, reduced, zero[0], cutoff) for kind in kinds]
            bounds.append(max([_unexplained(subproblem), *found]))
    return sum_down(*bounds)


def _unexplained(subproblem: Subproblem) -> LowerBound:
    """The loss in rows where every feature is zero. Compressing the data may have moved as much into those rows as
    its roundoff times the terms of a fit, which are at most 1 / DEPENDENT times the target.
    """
    length = np.linalg.norm(subproblem.b * ~subproblem.A.any(axis=1))
    return round_down(max(length - subproblem.roundoff / DEPENDENT * np.linalg.norm(subproblem.b), 0.0) ** 2)
