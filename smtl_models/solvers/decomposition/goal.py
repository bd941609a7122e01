"""The bound that would close a search's gap."""

from smtl_models.core.objective import rounding
from smtl_models.solvers.search import Search


def enough(search: Search) -> float:
    """A bound at or above this proves the requested gap."""
    return search.upper - max((1 - 1e-9) * search.gap * search.upper, 0.9 * rounding(search.problem, search.upper))


def aim(search: Search) -> float:
    """A little above `enough`, so that sums of shares of it still reach that."""
    return enough(search) + 0.01 * (search.upper - enough(search))
