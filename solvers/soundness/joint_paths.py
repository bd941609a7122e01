"""Paths that take tiny problems to the bounds for many tasks and for wide data. `paths` adds them to its own."""

import math
from typing import Any

from smtl_models.solvers.decomposition import backends, prove
from smtl_models.solvers.decomposition.joint import agreement, branch_and_price, counting
from smtl_models.solvers.decomposition.joint.hull import search as hull
from smtl_models.solvers.decomposition.joint.trading import search as trading

Patch = tuple[Any, str, Any]


def _nothing(*_: Any, **__: Any) -> None:
    return None


def _common_start(search: Any) -> None:
    """Some common support, where the rules allow it: the first task's."""
    support = search.best.support[[0] * len(search.best.support)]
    if search.problem.rules.allow(support):
        search.offer(support)


NO_HEURISTIC: list[Patch] = [
    (prove, "try_consensus", _common_start),
    (hull, "improve_from", _nothing),
    (trading, "improve", _nothing),
]
MANY_TASKS: list[Patch] = [(prove, "MANY_TASKS", 2), (branch_and_price, "MANY_TASKS", 2)]
HULL: list[Patch] = [
    (prove, "hull_suits", hull.affordable),
    (prove, "PATIENCE", 0.0),
    (prove, "QUICK_DENSE", 100),
    (prove, "WIDE_GAP", -math.inf),
    (hull, "MAX_STEPS", 12),
]
TRADING: list[Patch] = [
    *MANY_TASKS,
    (branch_and_price.BranchAndPrice, "price_root", _nothing),
    (trading, "WORTH_A_SCAN", 1e-3),
    (trading, "SMALL_MARGIN", math.inf),
    (trading, "MAX_ROUNDS", 3),
]


def paths(trees: list[Patch]) -> dict[str, list[Patch]]:
    """``trees`` makes tiny tasks branch."""
    return {
        "many tasks": [*MANY_TASKS, (counting, "COUNT_WORK", 1), (branch_and_price, "WALKS_PAY", 0)],
        "agreement": [*MANY_TASKS, (agreement, "agrees", lambda _: True), (branch_and_price, "PRICING_ROUNDS", 2)],
        "hull": HULL,
        "hull beside a box": [*trees, *HULL, (backends, "needs_box", lambda problem: problem.big_m is None)],
        "trading": TRADING,
        "trading in trees": [*trees, *TRADING],
    }
