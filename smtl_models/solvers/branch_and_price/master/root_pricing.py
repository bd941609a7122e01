"""Settling the root's multipliers with heuristic pricing and small rounds, before any pool is completed."""

import math

import numpy as np

from smtl_models.core.rounding import NO_BOUND
from smtl_models.solvers.branch_and_price.master.pricing import Reach
from smtl_models.solvers.branch_and_price.master.restricted_master import CONFIRMED, RestrictedMaster
from smtl_models.solvers.schedule import Steps
from smtl_models.solvers.settings import count, uses

MAX_ROUNDS = 12
KEPT = 200  # columns of each task, from one round to the next
FOUND = 16  # that a round adds
NEAR = 2.0  # times a task's share of the gap: the largest reduced cost of a column that a round adds
TABU_PAYS = 1e9  # work in one task's enumeration, from which exact pricing is far more expensive than a tabu search
TABU_ROUNDS = 10
TABU_SETTLED = 0.1  # of what its rounds have gained: tabu pricing ends once it lowers the pool's bound by less


def price_root(root: RestrictedMaster) -> Steps[None]:
    """It stops early if the pool shows that the dual cannot beat the bound that the search has from elsewhere."""
    master, search, cost = root.master, root.master.context.search, root.cost
    by_tabu = cost.tied and uses("tabu pricing", cost.work > TABU_PAYS)
    count("root pricing")
    for turn in range(MAX_ROUNDS):
        if turn or not cost.tied:
            yield from root.ascend_and_look()
        if cost.tied and (not turn or (cost.expensive and not by_tabu)):
            yield from root.price_by_swaps(KEPT)
        if by_tabu and (turn or root.value.bound < master.goal.cutoff):
            yield from _price_by_tabu(root)
        if master.stopped or (before := root.value.bound) < search.lower:
            return
        yield from root.price_exactly(
            reach_of_minima(len(root.roots), search.upper - before, before - master.goal.target)
        )
        if master.stopped or before - root.bound < CONFIRMED * (search.upper - root.bound):
            return


def reach_of_minima(K: int, gap: float, slack: float = 0.0) -> Reach:
    """For each task's few best columns, which is far cheaper than a complete pool. A wider ``gap`` keeps more of them.

    The bound may fall ``slack`` short of what the multipliers allow.
    """
    return Reach(-max(slack, 0.0) / K, NEAR * max(gap, 0.0) / K, FOUND, math.inf)


def _price_by_tabu(root: RestrictedMaster) -> Steps[None]:
    """Add the distant columns that the multipliers favour. Nothing is forgotten, or the multipliers would cycle.

    Multipliers that were set on neighbours alone overlook them, and an expensive round would be spent on finding that.
    """
    context, search, lowest = root.master.context, root.master.context.search, math.inf
    rng = np.random.default_rng([search.seed, len(root.value.priced)])
    for _ in range(TABU_ROUNDS):
        if root.master.stopped or (value := root.value).bound < search.lower:
            return
        found = []
        for k, pricer in enumerate(context.pricers):
            rows = value.pool.rows_of(k)
            known = value.pool.indices[rows][np.argsort(value.priced[rows])]
            found.append(pricer.distant(value.dual.of_task(k), known, value.minima[k], rng))
            yield
        root.value = value.with_columns(context.pricers, found)
        lowest = min(lowest, bound := root.value.bound)
        small = max(CONFIRMED * (search.upper - bound), TABU_SETTLED * (bound - lowest), 0.0)
        if lowest > NO_BOUND and value.bound - bound <= small:
            return
        yield from root.ascend_and_look()
