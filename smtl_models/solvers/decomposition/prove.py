"""The entry point: set up the blocks and run the search that fits the problem."""

import numpy as np

from smtl_models.solvers.decomposition.block import blocks_of
from smtl_models.solvers.decomposition.cell import subset_count
from smtl_models.solvers.decomposition.common import prove_common
from smtl_models.solvers.decomposition.joint import Joint
from smtl_models.solvers.decomposition.master import approximate
from smtl_models.solvers.decomposition.strategy import Strategy
from smtl_models.solvers.search import Search

FEW_SUPPORTS = 2e7  # of one task: up to here a scan is quicker than an outer approximation
OPEN_BYTES = 300_000_000  # for the open nodes of the joint search, and as much for the open cells of the trees


def prove(search: Search, splits: bool, assumed_big_m: float | None = None) -> None:
    """Raise the search's bound until its gap closes or its time is up. Cuts may rely on ``assumed_big_m``."""
    problem, (K, p) = search.problem, search.problem.shape
    if not 0 < problem.s < p:  # one support is best: none, or all features in every task
        search.prove(search.offer(np.full(p, problem.s > 0)).objective)
        return
    blocks = blocks_of(problem)
    strategy = Strategy(splits, assumed_big_m or blocks[0].box, search.deadline)
    if problem.common_support or K == 1:
        prove_common(search, blocks[0], strategy, assumed_big_m, OPEN_BYTES)
        return
    if splits and problem.delta and subset_count(p, problem.s) > FEW_SUPPORTS:
        approximate(search, blocks, strategy, assumed_big_m, OPEN_BYTES)
    if not search.done:
        Joint(search, blocks, strategy, assumed_big_m, OPEN_BYTES).run()
