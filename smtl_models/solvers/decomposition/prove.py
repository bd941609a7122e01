"""The entry point: set up the blocks and run the search that fits the problem."""

import numpy as np

from smtl_models.core.refit import support_floor
from smtl_models.core.rounding import DEPENDENT, UNIT, Floor, added, lowered
from smtl_models.solvers.decomposition.block import Block, blocks_of
from smtl_models.solvers.decomposition.cell import Cell, reduce, subset_count
from smtl_models.solvers.decomposition.columns import padded
from smtl_models.solvers.decomposition.common import prove_common
from smtl_models.solvers.decomposition.goal import report
from smtl_models.solvers.decomposition.joint import CHEAP_SCAN, Joint
from smtl_models.solvers.decomposition.master import approximate
from smtl_models.solvers.decomposition.strategy import CELL_WORK, Strategy
from smtl_models.solvers.search import Search

FEW_SUPPORTS = 2e7  # of one task: up to here a scan is quicker than an outer approximation
OPEN_BYTES = 300_000_000  # for the open nodes of the joint search, and as much for the open cells of the trees


def prove(search: Search, splits: bool, assumed_big_m: float | None = None) -> None:
    """Raise the search's bound until its gap closes or its time is up. Cuts may rely on ``assumed_big_m``."""
    problem, (K, p) = search.problem, search.problem.shape
    if not 0 < problem.s < p:  # one support is best: none, or all features in every task
        report(search, support_floor(problem, search.offer(np.full(p, problem.s > 0)).support))
        return
    blocks = blocks_of(problem)
    strategy = Strategy(splits, assumed_big_m or blocks[0].box, search.deadline)
    if subset_count(p, problem.s) > CHEAP_SCAN or (problem.lam and problem.big_m):
        _bound_blocks_alone(search, blocks, strategy, assumed_big_m)
    if problem.common_support or K == 1:
        prove_common(search, blocks[0], strategy, assumed_big_m, OPEN_BYTES)
        return
    if splits and problem.delta and subset_count(p, problem.s) > FEW_SUPPORTS:
        approximate(search, blocks, strategy, assumed_big_m, OPEN_BYTES)
    if not search.done:
        Joint(search, blocks, strategy, assumed_big_m, OPEN_BYTES).run()


def explain_open_gap(search: Search) -> None:
    """Call it when the search is over. If that was before the time limit, only margins can have left a gap."""
    if not search.done:
        search.note(
            "Every support was searched, and the gap that is left is the margin for rounding: the best fits are small "
            "differences of large terms. Ask for a wider gap, or drop nearly dependent features."
        )


def _bound_blocks_alone(search: Search, blocks: list[Block], strategy: Strategy, assumed: float | None) -> None:
    """A first, quick bound that leaves out Zbar and Bbar, in case time runs out before a better one is complete."""
    floors, zero = [], np.zeros((len(blocks[0].b), blocks[0].p + 1))
    for block, slots in zip(blocks, padded(search.best.support, blocks[0].s), strict=False):
        if search.remaining:
            root, goal = Cell.whole(block), block.factors(slots[None]).rss[0]
            affordable = 1000 * CELL_WORK + 10 * block.A.size
            kinds = [kind for kind, cost in strategy.costs(block, root) if cost < affordable and kind != "coherence"]
            reduced = reduce(block, (), zero)
            bounds = [strategy.apply(kind, root, reduced, zero[0], goal) for kind in kinds]
            floors.append(max([_unexplained(block), *bounds]))
    report(search, added(*floors), assumed)


def _unexplained(block: Block) -> Floor:
    """The loss in rows where every feature is zero. Compressing the data may have moved as much into those rows as
    UNIT times the terms of a fit, which are at most 1 / DEPENDENT times the target.
    """
    length = np.linalg.norm(block.b * ~block.A.any(axis=1))
    return lowered(max(length - UNIT / DEPENDENT * np.linalg.norm(block.b), 0.0) ** 2)
