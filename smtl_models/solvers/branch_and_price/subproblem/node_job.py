"""A unit of work: one open cell, bounded and then searched or split. It shares nothing, so it can run anywhere."""

from __future__ import annotations

import time
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cache, partial

import numpy as np

from smtl_models.core.clock import overdue
from smtl_models.core.rounding import NO_FLOOR, NOTHING_LEFT, Floor
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.node import Cell
from smtl_models.solvers.branch_and_price.subproblem.best_columns import Collector, Kept, Valuer
from smtl_models.solvers.branch_and_price.subproblem.bounds.by_name import cell_floor
from smtl_models.solvers.branch_and_price.subproblem.bounds.perspective import shared_diagonal
from smtl_models.solvers.branch_and_price.subproblem.dependence import known_dependence
from smtl_models.solvers.branch_and_price.subproblem.dive import dive
from smtl_models.solvers.branch_and_price.subproblem.dive_setup import Advice, Prepared, prepare
from smtl_models.solvers.branch_and_price.subproblem.enumeration import supports_under
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Block
from smtl_models.solvers.branch_and_price.subproblem.projection import Reduced, project_out

PIVOT_ROOM = 10  # times the deflation, which then cannot make the pivot of an independent feature negative

Then = Enum("Then", ["WAIT", "SPLIT", "ENUMERATE", "DIVE"])  # what is done with a cell that no bound closes


@dataclass(frozen=True, eq=False)
class OpenCell:
    cell: Cell
    floor: Floor = NO_FLOOR
    bounded: bool = False  # whether the bounds have been tried on it
    advice: Advice = field(default_factory=Advice)
    lowest: int = 0  # if positive, only the supports with a free feature of this rank or later are open


@dataclass(frozen=True, eq=False)
class Terms:
    """What all units of one tree have in common."""

    price: Array
    nu: Array
    box: float
    valuer: Valuer
    favoured: Array  # features that splits go on first


@dataclass(frozen=True, eq=False)
class Unit:
    terms: Terms
    open: OpenCell
    goal: float  # at which cells are closed
    cut: float  # under which supports are wanted,
    limit: int  # and how many
    bounds: tuple[str, ...]  # to try on the whole cell
    then: Then
    work: float  # about how much it takes, or, for a dive, may take
    seconds: float  # left until the time limit
    inner_bounds: tuple[str, ...] = ()  # that a dive may use


@dataclass(eq=False)
class Outcome:
    """Each support of the unit's cell is kept, in a cell that is left, or worth at least ``closed`` or the cut."""

    work: float
    left: list[OpenCell] = field(default_factory=list)
    closed: Floor = NOTHING_LEFT
    kept: Kept | None = None
    tried: list[tuple[str, bool]] = field(default_factory=list)  # bounds, and whether they closed the cell
    nodes: int = 1
    advice: Advice | None = None


def do_unit(blocks: tuple[Block, ...], unit: Unit) -> Outcome:
    """The cell belongs to the first block. If more follow, their sum is a closer floor on its values, for dives."""
    block, terms, cell, floor = blocks[0], unit.terms, unit.open.cell, unit.open.floor
    deadline, outcome = time.monotonic() + unit.seconds, Outcome(unit.work)

    def stop() -> bool:
        return time.monotonic() > deadline or overdue()

    reduced = cache(partial(project_out, block, cell.held, terms.nu))
    for kind in unit.bounds:
        floor = max(floor, cell_floor(kind, cell, reduced(), terms.price, terms.box, unit.goal, deadline))
        outcome.tried.append((kind, floor >= unit.goal))
        if floor >= unit.goal:
            break
    bounded, collector = (
        replace(unit.open, floor=floor, bounded=True),
        Collector(block, terms.valuer, unit.cut, unit.limit),
    )
    if floor >= unit.goal or unit.then is Then.WAIT:
        outcome.left = [bounded]
    elif unit.then is Then.SPLIT:
        feature = strongest_feature(cell, reduced(), terms.price, terms.favoured)
        outcome.left = [OpenCell(child, floor) for child in cell.split(feature)]
    elif unit.then is Then.ENUMERATE:
        for slots in supports_under(cell, reduced(), terms.price, lambda: collector.cut, unit.open.lowest):
            collector.add(slots)
            outcome.work += collector.work(len(slots))
            if stop():
                outcome.left = [bounded]
                break
    else:
        prepared = _prepared(blocks, unit, floor)
        dived = dive(prepared, unit.goal, collector, unit.work, stop)
        advice = outcome.advice = _advice(prepared, dived.stake)
        outcome.left = [OpenCell(part, own, advice=advice) for own, part in dived.left]
        outcome.closed, outcome.nodes, outcome.work = dived.closed, 1 + dived.nodes, dived.work
    outcome.kept = collector.kept
    return outcome


def strongest_feature(cell: Cell, reduced: Reduced, price: Array, favoured: Array) -> int:
    """The free feature, a favoured one if any is left, that gains most by itself."""
    among = favoured[cell.free[favoured]]
    among = among if len(among) else np.flatnonzero(cell.free)
    return int(among[np.argmax(reduced.gains(among) - price[among])])


def _prepared(blocks: tuple[Block, ...], unit: Unit, floor: Floor) -> Prepared:
    block, cell, terms, advice = blocks[0], unit.open.cell, unit.terms, unit.open.advice
    if len(blocks) > 1:  # their coefficients are not the problem's, so its prices and box say nothing about them
        parts = [project_out(part, cell.held, np.zeros((len(part.b), block.p + 1))) for part in blocks[1:]]
        prepared = Prepared(cell, parts, np.zeros(block.p + 1), np.inf, floor, advice)
    else:
        singular = len(block.A) == 1 and shared_diagonal(block) is None
        known = known_dependence(block, 0, terms.nu) if singular else None
        reduced = project_out(block, known.independent(cell.held) if known else cell.held, terms.nu)
        if known:
            reduced = replace(reduced, offset=reduced.offset - known.margin(block))
            advice = replace(advice, always_dive=True)
        clear = known is not None and known.least_pivot > PIVOT_ROOM * reduced.doubt * (block.p + 1)
        prepared = Prepared(cell, [reduced], terms.price, terms.box, floor, advice, clear)
    prepare(prepared, unit.inner_bounds, unit.goal, unit.work)
    return prepared


def _advice(prepared: Prepared, stake: Array) -> Advice:
    if not (prepared.advice.diagonals and stake.any()):
        return prepared.advice
    spread = np.zeros((len(stake), len(prepared.cell.free)))
    spread[:, prepared.cell.free] = stake
    return replace(prepared.advice, stake=spread)
