"""The order of a proof: set up the blocks, bound them quickly, and run the searches that fit the problem."""

from dataclasses import replace

import numpy as np

from smtl_models.core.problem import evident_support
from smtl_models.core.refit import support_floor
from smtl_models.core.rounding import DEPENDENT, UNIT, Floor, added, lowered
from smtl_models.solvers.decomposition.attempt import Attempt, note_root_bound
from smtl_models.solvers.decomposition.joint.branch_and_price import CHEAP_SCAN, BranchAndPrice
from smtl_models.solvers.decomposition.joint.common_support import search_common_support
from smtl_models.solvers.decomposition.joint.pattern_tree import search_patterns
from smtl_models.solvers.decomposition.joint.pool import padded
from smtl_models.solvers.decomposition.one_task.block import Block, blocks_of
from smtl_models.solvers.decomposition.one_task.policy import CELL_WORK, COHERENCE_WORK, BoundPolicy
from smtl_models.solvers.decomposition.one_task.reduced import project_out
from smtl_models.solvers.search import Search

FEW_SUPPORTS = 2e7  # of one task: up to here a scan is quicker than an outer approximation
OPEN_BYTES = 300_000_000  # for the open nodes of the joint search, and as much for the open cells of the trees
BOX_FACTOR = 1.25  # an assumed box is this many times the largest coefficient found
RETRY_SHARE = 0.25  # of the time left after a proof in a box, to look for one without it,
RETRY_SECONDS = 60.0  # up to this
MARGIN_LEFT = (
    "Every support was searched, and the gap that is left is the margin for rounding: the best fits are small "
    "differences of large terms. Ask for a wider gap, or drop nearly dependent features."
)


def prove(search: Search, branches: bool, assume_box: bool = False) -> None:
    """Raise the search's bound until its gap closes or its time is up.

    Without ``branches`` each task is enumerated. With ``assume_box`` cuts rely on a box around the best solution.
    """
    problem = search.problem
    search.tally(nodes=search.statistics.get("nodes", 0))
    if (support := evident_support(problem)) is not None:
        search.prove(support_floor(problem, search.offer(support).support))
    else:
        blocks = blocks_of(problem)
        assumed_box = _box_around(search) if assume_box and search.best.beta.any() else None
        policy = BoundPolicy(branches, assumed_box or blocks[0].box, search.deadline)
        attempt = Attempt(search, blocks, policy, assumed_box, OPEN_BYTES)
        if _most_supports(blocks) > CHEAP_SCAN or (problem.lam and blocks[0].limited):
            _bound_blocks_alone(attempt)
        _run(attempt)
        if assumed_box is not None:
            _go_beyond_box(attempt, assumed_box)
    note_root_bound(search)
    if not search.done:
        search.note(MARGIN_LEFT)


def _run(attempt: Attempt) -> None:
    """Run the searches that fit the problem."""
    search = attempt.search
    if len(attempt.blocks) == 1:
        search_common_support(attempt)
        return
    if attempt.policy.branches and search.problem.delta and _most_supports(attempt.blocks) > FEW_SUPPORTS:
        search_patterns(attempt)
    if not search.done:
        BranchAndPrice(attempt).run()


def _go_beyond_box(attempt: Attempt, box: float) -> None:
    """Widen the box for as long as better solutions leave it. Then look for a proof that needs none."""
    search, policy = attempt.search, attempt.policy
    while search.remaining and np.abs(search.best.beta).max() >= box:
        box = _box_around(search)
        _run(replace(attempt, policy=policy.renewed(box, search.deadline), assumed_box=box))
    if search.remaining and search.problem.s <= max(COHERENCE_WORK):
        unboxed = Search(search.problem, search.gap, min(RETRY_SHARE * search.remaining, RETRY_SECONDS))
        unboxed.accept(search.best)
        unboxed.statistics = search.statistics
        _run(replace(attempt, search=unboxed, policy=policy.renewed(np.inf, unboxed.deadline), assumed_box=None))
        search.accept(unboxed.best)
        search.prove(unboxed.lower)


def _most_supports(blocks: list[Block]) -> float:
    return max(block.root.size for block in blocks)


def _box_around(search: Search) -> float:
    return BOX_FACTOR * float(np.abs(search.best.beta).max())


def _bound_blocks_alone(attempt: Attempt) -> None:
    """A first, quick bound that leaves out Zbar and Bbar, in case time runs out before a better one is complete."""
    search, blocks, policy = attempt.search, attempt.blocks, attempt.policy
    floors, zero = [], np.zeros((len(blocks[0].b), blocks[0].p + 1))
    for block, slots in zip(blocks, padded(search.best.support, blocks[0].s), strict=False):
        if search.remaining:
            root, goal = block.root, block.factors(slots[None]).rss[0]
            affordable = 1000 * CELL_WORK + 10 * block.A.size
            kinds = [kind for kind, cost in policy.costs(block, root) if cost < affordable and kind != "coherence"]
            reduced = project_out(block, root.held, zero)
            bounds = [policy.apply(kind, root, reduced, zero[0], goal) for kind in kinds]
            floors.append(max([_unexplained(block), *bounds]))
    attempt.report(added(*floors))


def _unexplained(block: Block) -> Floor:
    """The loss in rows where every feature is zero. Compressing the data may have moved as much into those rows as
    UNIT times the terms of a fit, which are at most 1 / DEPENDENT times the target.
    """
    length = np.linalg.norm(block.b * ~block.A.any(axis=1))
    return lowered(max(length - UNIT / DEPENDENT * np.linalg.norm(block.b), 0.0) ** 2)
