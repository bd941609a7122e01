"""The cutoff: the bound that would close a search's gap."""

from smtl_models.core.objective import rounding
from smtl_models.solvers.search import Search

DECISIVE = 10.0  # with delta this many times the incumbent's objective, any two different supports cost far more


def cutoff_of(search: Search) -> float:
    """A bound at or above this proves the requested gap."""
    return search.upper - max((1 - 1e-9) * search.gap * search.upper, 0.9 * rounding(search.problem, search.upper))


def target_bound(search: Search) -> float:
    """A little above `cutoff_of`, so that sums of shares of it still reach that."""
    return cutoff_of(search) + 0.01 * (search.upper - cutoff_of(search))


def capped_delta(search: Search) -> float:
    """As much of delta as is worth pricing. Prices far above the objective would drown it in their rounding."""
    return min(search.problem.delta, DECISIVE * search.upper)


def run_deferred_restarts(search: Search) -> None:
    """Run the heuristic's restarts, if they were deferred in the hope of a quick proof."""
    supports, search.deferred_restarts = search.deferred_restarts, ()
    for support in supports:
        search.offer(support)
