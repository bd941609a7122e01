"""Paths that take tiny problems to the bounds for many tasks and for wide data. `paths` adds them to its own."""

import math
from typing import Any

from smtl_models.solvers.branch_and_price import backends, driver
from smtl_models.solvers.branch_and_price.master import enumeration as pool_enumeration
from smtl_models.solvers.branch_and_price.master import search as master_search
from smtl_models.solvers.branch_and_price.root_bounds import disjunction
from smtl_models.solvers.branch_and_price.root_bounds.feature_dual import ascent as hull
from smtl_models.solvers.branch_and_price.root_bounds.mean_splitting import ascent as trading

Patch = tuple[Any, str, Any]


def _nothing(*_: Any, **__: Any) -> None:
    return None


def _common_start(search: Any) -> None:
    """Some common support, where the rules allow it: the first task's."""
    support = search.best.support[[0] * len(search.best.support)]
    if search.problem.rules.allow(support):
        search.offer(support)


NO_HEURISTIC: list[Patch] = [
    (driver, "try_consensus", _common_start),
    (hull, "improve_from", _nothing),
    (trading, "improve", _nothing),
]
MANY_TASKS: list[Patch] = [(driver, "MANY_TASKS", 2), (master_search, "MANY_TASKS", 2)]
HULL: list[Patch] = [
    (driver, "feature_dual_suits", hull.affordable),
    (driver, "PATIENCE", 0.0),
    (driver, "QUICK_DENSE", 100),
    (driver, "WIDE_GAP", -math.inf),
    (hull, "MAX_STEPS", 12),
]
TRADING: list[Patch] = [
    *MANY_TASKS,
    (master_search.BranchAndPrice, "price_root", _nothing),
    (trading, "WORTH_PRICING", 1e-3),
    (trading, "SMALL_MARGIN", math.inf),
    (trading, "MAX_ROUNDS", 3),
]


def paths(trees: list[Patch]) -> dict[str, list[Patch]]:
    """``trees`` makes tiny tasks branch."""
    return {
        "many tasks": [*MANY_TASKS, (pool_enumeration, "ENUMERATION_WORK", 1), (master_search, "TABU_PAYS", 0)],
        "agreement": [*MANY_TASKS, (disjunction, "agrees", lambda _: True), (master_search, "PRICING_ROUNDS", 2)],
        "hull": HULL,
        "hull beside a box": [*trees, *HULL, (backends, "needs_box", lambda problem: problem.big_m is None)],
        "trading": TRADING,
        "trading in trees": [*trees, *TRADING],
    }
