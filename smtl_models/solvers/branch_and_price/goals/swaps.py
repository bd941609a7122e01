"""Good solutions one swap from those listed, for when Bbar leaves the multipliers too weak to find them."""

from collections.abc import Iterator

import numpy as np

from smtl_models.core.objective import heterogeneity
from smtl_models.core.problem import Problem
from smtl_models.core.rounding import ROUNDOFF, LowerBound
from smtl_models.core.validate import Array
from smtl_models.heuristics.fit import to_support
from smtl_models.solvers.branch_and_price.bbar_exact import joint_bounds
from smtl_models.solvers.branch_and_price.goals.k_best import SolutionPool
from smtl_models.solvers.branch_and_price.node import padded
from smtl_models.solvers.branch_and_price.pricer import Pricer
from smtl_models.solvers.search import Search

CANDIDATES = 5000  # that are ranked together before any is refitted
BATCH_NUMBERS = 1_000_000  # in the mean forms of the swaps that are bounded at a time


def try_swaps(pricers: list[Pricer], solution_pool: SolutionPool, search: Search, centres: int) -> None:
    """Until each of the best few listed solutions has had all its swaps tried, or the search's time is up."""
    tried: set[bytes] = set()
    while search.remaining:
        listed = (padded(solution.support, pricers[0].s) for solution in solution_pool.solutions[:centres])
        if (centre := next((indices for indices in listed if indices.tobytes() not in tried), None)) is None:
            return
        tried.add(centre.tobytes())
        found: list[tuple[float, Array]] = []
        for choices, bounds in _bounded_swaps(search.problem, pricers, centre):
            found += [(float(bounds[n]), choices[n]) for n in np.flatnonzero(bounds < solution_pool.cutoff)]
            if not search.remaining or len(found) > CANDIDATES:
                break
        for bound, indices in sorted(found, key=lambda pair: pair[0]):
            if bound < solution_pool.cutoff and search.remaining:
                solution_pool.examine(to_support(indices, pricers[0].p), LowerBound(bound))


def _bounded_swaps(problem: Problem, pricers: list[Pricer], centre: Array) -> Iterator[tuple[Array, Array]]:
    """Batches of choices (N, K, s) and their bounds. A feature gives way in all tasks that have it, or in one."""
    (K, s), p, lam = centre.shape, pricers[0].p, problem.lam
    own = [pricer.values(row[None]).mean_forms(lam) for pricer, row in zip(pricers, centre, strict=True)]
    free, batch = np.array([np.append(pricer.root.free, True) for pricer in pricers]), BATCH_NUMBERS // (K * s * s) + 1
    users = np.bincount(centre.ravel(), minlength=p + 1)
    for leaving in np.unique(centre).tolist():
        holders = np.flatnonzero((centre == leaving).any(axis=1) & free[:, leaving]).tolist()
        alone = [[k] for k in holders]
        for tasks in [holders, *alone] if len(holders) > 1 else alone:
            entering = np.setdiff1d(np.flatnonzero(free[tasks].all(axis=0)), centre[tasks][centre[tasks] < p])
            left = np.where(np.arange(p + 1) < p, users - len(tasks) * (np.arange(p + 1) == leaving), 0)
            before, after = heterogeneity(left, K), heterogeneity(left + len(tasks) * (np.arange(p + 1) < p), K)
            for part in np.split(entering, range(batch, len(entering), batch)) if len(entering) else ():
                choices, rows, forms = np.tile(centre, (len(part), 1, 1)), np.tile(np.arange(K), (len(part), 1)), own[:]
                for place, k in enumerate(tasks):
                    choices[:, k, np.argmax(centre[k] == leaving)] = part
                    choices[:, k].sort(axis=1)
                    forms.append(pricers[k].values(np.ascontiguousarray(choices[:, k])).mean_forms(lam))
                    rows[:, k] = K + place * len(part) + np.arange(len(part))
                supports = np.concatenate([centre, *(choices[:, k] for k in tasks)])
                zbar = (1 - 4 * ROUNDOFF) * (before.sum() + after[part]) - before[part]
                yield (
                    choices,
                    (1 - 4 * ROUNDOFF)
                    * (joint_bounds(np.concatenate(forms), supports, rows, lam, p) + problem.delta * zbar),
                )
