"""Quick bounds that leave out Zbar, in case time runs out before a better one is complete."""

import numpy as np

from smtl_models.core.rounding import DEPENDENT, SQUARES, Floor, added, lowered
from smtl_models.solvers.branch_and_price.context import Attempt
from smtl_models.solvers.branch_and_price.master.columns import padded
from smtl_models.solvers.branch_and_price.root_bounds.feature_dual.ascent import floor_within
from smtl_models.solvers.branch_and_price.root_bounds.feature_dual.dual import Tangent
from smtl_models.solvers.branch_and_price.root_bounds.feature_dual.unconstrained import (
    affordable,
    dense_residuals,
    fits_exactly,
)
from smtl_models.solvers.branch_and_price.root_bounds.stacked_data import Design
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Block
from smtl_models.solvers.branch_and_price.subproblem.policy import CELL_WORK
from smtl_models.solvers.branch_and_price.subproblem.projection import project_out


def dense_floor(design: Design) -> Floor:
    """The dense fit, with the margins of `Tangent`. It needs no box."""
    if not affordable(design) or fits_exactly(design):
        return SQUARES
    tangent = Tangent(design, dense_residuals(design), np.zeros(len(design.b)))
    return max(floor_within(tangent, design.mean_limits, "dense"), SQUARES)


def blocks_alone_floor(attempt: Attempt) -> Floor:
    """Each block's cheap bounds on its root cell, without Bbar."""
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
    return added(*floors)


def _unexplained(block: Block) -> Floor:
    """The loss in rows where every feature is zero. Compressing the data may have moved as much into those rows as
    its roundoff times the terms of a fit, which are at most 1 / DEPENDENT times the target.
    """
    length = np.linalg.norm(block.b * ~block.A.any(axis=1))
    return lowered(max(length - block.roundoff / DEPENDENT * np.linalg.norm(block.b), 0.0) ** 2)
