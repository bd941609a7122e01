"""Reduced-cost fixing: removing the columns that no solution under the cutoff can use."""

import numpy as np

from smtl_models.core.rounding import INFEASIBLE, NO_BOUND, LowerBound, sum_down
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.master.lagrangian import DualValue


def fix_by_reduced_cost(value: DualValue, cutoff: float) -> tuple[Array, LowerBound]:
    """A mask of the columns to keep, and a bound on the pool's solutions that use any of the others.

    A solution is above the dual bound by at least the reduced cost of each of its columns. The bound that is returned
    is that sum rounded down, so it holds whatever rounding did to the comparison. Each task keeps its lowest column.
    """
    if not NO_BOUND < value.bound < cutoff:
        return np.ones(len(value.priced), dtype=bool), INFEASIBLE
    reduced_costs = value.reduced_costs
    keep = (value.bound + reduced_costs < cutoff) | (reduced_costs == 0)
    return keep, sum_down(value.bound, LowerBound(reduced_costs.min(where=~keep, initial=np.inf)))
