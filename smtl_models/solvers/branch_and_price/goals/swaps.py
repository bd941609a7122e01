"""Good solutions one swap from those listed, for when Bbar leaves the prices too weak to find them."""

from collections.abc import Iterator

import numpy as np

from smtl_models.core.rounding import LowerBound
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.goals.bbar_multipliers import batch_size, bbar_bounds
from smtl_models.solvers.branch_and_price.goals.k_best import SolutionPool
from smtl_models.solvers.branch_and_price.goals.shared_context import SharedContext
from smtl_models.solvers.branch_and_price.master.columns import padded
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Factors
from smtl_models.solvers.search import Search

CANDIDATES = 5000  # that are ranked together before any is refitted


def try_swaps(context: SharedContext, solution_pool: SolutionPool, search: Search, centres: int) -> None:
    """Until each of the best few listed solutions has had all its swaps tried, or the search's time is up."""
    tried: set[bytes] = set()
    while search.remaining:
        listed = (padded(solution.support, context.subproblems[0].s) for solution in solution_pool.solutions[:centres])
        if (centre := next((indices for indices in listed if indices.tobytes() not in tried), None)) is None:
            return
        tried.add(centre.tobytes())
        found: list[tuple[float, Array]] = []
        for choices, bounds in _valued_swaps(context, centre):
            found += [(float(bounds[n]), choices[n]) for n in np.flatnonzero(bounds < solution_pool.cutoff)]
            if not search.remaining or len(found) > CANDIDATES:
                break
        for bound, indices in sorted(found, key=lambda pair: pair[0]):
            if bound < solution_pool.cutoff and search.remaining:
                solution_pool.examine(context.support(indices), LowerBound(bound))


def _valued_swaps(context: SharedContext, centre: Array) -> Iterator[tuple[Array, Array]]:
    """Batches of indices (N, K, s) and their lower bounds. A feature gives way in all tasks that have it, or in one."""
    problem, K, p = context.problem, len(centre), context.subproblems[0].p
    own = [subproblem.factors(centre[k, None]) for k, subproblem in enumerate(context.subproblems)]
    free, step = np.array([np.append(root.free, True) for root in context.roots]), batch_size(problem)
    for leaving in np.unique(centre).tolist():
        holders = np.flatnonzero((centre == leaving).any(axis=1) & free[:, leaving]).tolist()
        for tasks in [holders] * bool(holders) + [[k] for k in holders if len(holders) > 1]:
            entering = np.setdiff1d(np.flatnonzero(free[tasks].all(axis=0)), centre[tasks][centre[tasks] < p])
            for begin in range(0, len(entering), step):
                part = entering[begin : begin + step]
                choices, rows, parts = np.tile(centre, (len(part), 1, 1)), np.tile(np.arange(K), (len(part), 1)), own[:]
                for place, k in enumerate(tasks):
                    choices[:, k, np.argmax(centre[k] == leaving)] = part
                    parts.append(context.subproblems[k].factors(np.sort(choices[:, k], axis=1)))
                    rows[:, k] = K + place * len(part) + np.arange(len(part))
                yield choices, bbar_bounds(problem, Factors.joined(parts), rows)
