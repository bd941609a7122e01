"""Setting up the compiled tree on one cell, running it for a while, and reading back the cells that are left."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from smtl_models.core.rounding import Floor, lowered
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price import audit
from smtl_models.solvers.branch_and_price.node import Cell
from smtl_models.solvers.branch_and_price.subproblem.best_columns import Collector
from smtl_models.solvers.branch_and_price.subproblem.bounds.perspective import relaxation_of
from smtl_models.solvers.branch_and_price.subproblem.dive_setup import Prepared
from smtl_models.solvers.branch_and_price.subproblem.enumeration import slots_of
from smtl_models.solvers.branch_and_price.subproblem.kernels import stack as marks
from smtl_models.solvers.branch_and_price.subproblem.kernels.descent import descend
from smtl_models.solvers.branch_and_price.subproblem.kernels.elimination import new_tableau, no_tableau
from smtl_models.solvers.branch_and_price.subproblem.kernels.leaves import Leaves, new_leaves
from smtl_models.solvers.branch_and_price.subproblem.kernels.perspective_bound import no_relaxation
from smtl_models.solvers.branch_and_price.subproblem.kernels.subset_bound import Inverse, new_inverse, no_inverse

SLICE_WORK = 10_000_000  # between looks at the clock
FIRST_BATCH, MAX_BATCH = 1, 2048  # supports handed over at a time: the first few lower the cut most
LEAF_PICKS, FEW_LEAVES = 2, 30.0
AUDITED_CLAIMS = 12  # of each dive
RULES = {marks.CLOSED: "node", marks.FIXED: "fixing", marks.FILTERED: "leaf"}


@dataclass(frozen=True, eq=False)
class Dive:
    """The cells that are still open with their floors, and the floor under all that was closed."""

    left: list[tuple[Floor, Cell]]
    closed: Floor
    nodes: int
    work: int
    stake: Array  # (U, q) what a larger diagonal would have been worth


def dive(prepared: Prepared, goal: float, collector: Collector, work: float, stop: Callable[[], bool]) -> Dive:
    """Search the cell for about ``work``, and hand the collector the supports that may be under its cut.

    Past that work it stops only at ever deeper levels, so that it seldom leaves cells too small to repay their setup.
    """
    cell, order, block = prepared.cell, prepared.order, prepared.parts[0].block
    features, levels = np.append(np.flatnonzero(cell.free)[order], block.p), prepared.picks + 1
    paid, claims = prepared.price[list(cell.held)], AUDITED_CLAIMS * audit.listening()
    price = prepared.price[features[:-1]]
    stack = marks.new_stack(price, prepared.picks, levels, lowered(paid.sum(), paid), prepared.floor, claims)
    inverse, leaves, relaxation = _inverse(prepared), _leaves(prepared), no_relaxation()
    if prepared.squares:
        relaxation = relaxation_of(prepared.squares, block.signs[:, :-1][:, cell.free], prepared.box, order, levels)
    tally, batch, handed = stack.tally, FIRST_BATCH, [np.empty((0, block.s), dtype=np.int32)]
    while tally[marks.DEPTH] >= 0:
        spent = int(tally[marks.WORK])
        shallow = int(levels * (spent / work - 1)) if spent > work else -1
        if tally[marks.DEPTH] <= shallow or (spent and stop()):
            break
        until = spent + int(min(SLICE_WORK, work / 4)) + 1
        descend(stack, inverse, relaxation, leaves, min(goal, collector.cut), collector.cut, batch, until, shallow)
        if found := tally[marks.FOUND]:
            slots = slots_of(cell, block.s, block.p, features[leaves.found[:found]])
            collector.add(slots)
            handed += [slots] if claims else []
            tally[marks.FOUND], tally[marks.WORK] = 0, tally[marks.WORK] + collector.work(found)
            batch = min(batch + batch // 4 + 1, MAX_BATCH)
    left = [(Floor(float(stack.floor[h])), _cell_at(cell, features, stack, h)) for h in range(tally[marks.DEPTH] + 1)]
    if claims:
        _state_claims(prepared, features, stack, left, np.concatenate(handed))
    stake = relaxation.stake.T[:, np.argsort(order)] if prepared.squares else np.empty((0, len(order)))
    return Dive(left, Floor(float(stack.closed[0])), int(tally[marks.NODES]), int(tally[marks.WORK]), stake)


def _inverse(prepared: Prepared) -> Inverse:
    fit, order = prepared.fit, prepared.order
    if fit is None:
        return no_inverse()
    tableau = new_tableau(fit.H[:, order][:, :, order], fit.b[:, order], fit.value, prepared.picks + 1)
    return new_inverse(tableau, fit.null[:, :, order])


def _leaves(prepared: Prepared) -> Leaves:
    normals, order, tableau = prepared.normals, prepared.order, no_tableau()
    if normals:
        G, c = np.concatenate([normal.G for normal in normals]), np.concatenate([normal.c for normal in normals])
        values = [normal.value for normal in normals]
        value = lowered(sum(values), *values)
        tableau = new_tableau(G[:, order][:, :, order], c[:, order], value, prepared.picks + 1)
    return new_leaves(tableau, len(order), prepared.picks, MAX_BATCH, LEAF_PICKS, FEW_LEAVES, prepared.clear)


def _cell_at(root: Cell, features: Array, stack: marks.Stack, h: int) -> Cell:
    return _within(root, features[stack.chosen[:h]], features[stack.members[h, : stack.free[h]]])


def _within(root: Cell, held: Array, free: Array) -> Cell:
    mask = np.zeros_like(root.free)
    mask[free] = True
    return Cell((*root.held, *held.tolist()), mask, root.picks - len(held))


def _state_claims(
    prepared: Prepared, features: Array, stack: marks.Stack, left: list[tuple[Floor, Cell]], handed: Array
) -> None:
    """For an audit: the kernel's sample of what it closed, and the floors of what it left."""
    for claim, floor in zip(stack.claims[: stack.tally[marks.CLAIMS]], stack.claimed, strict=False):
        cell = _within(prepared.cell, *(features[:-1][claim[:-1] == mark] for mark in (marks.HELD, marks.FREE)))
        prepared.state(RULES[claim[-1]], cell, floor, handed if claim[-1] == marks.FILTERED else None)
    for floor, cell in left:
        if floor > prepared.floor:
            prepared.state("node", cell, floor)
