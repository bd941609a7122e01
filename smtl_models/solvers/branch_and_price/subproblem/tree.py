"""Branch and bound over one block's supports at fixed prices, as a source of units of work."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from smtl_models.core.rounding import NO_FLOOR, Floor
from smtl_models.solvers.branch_and_price.node import Cell
from smtl_models.solvers.branch_and_price.node_queue import Frontier
from smtl_models.solvers.branch_and_price.subproblem.best_columns import Kept
from smtl_models.solvers.branch_and_price.subproblem.deepening import Ladder
from smtl_models.solvers.branch_and_price.subproblem.dive_setup import Advice
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Block
from smtl_models.solvers.branch_and_price.subproblem.node_job import OpenCell, Outcome, Terms, Then, Unit
from smtl_models.solvers.branch_and_price.subproblem.policy import BoundPolicy, enumeration_work

PIECE_WORK = 60_000_000  # of an enumeration, in one unit
LADDER_FROM = 90_000_000  # work in the proof, from which lower goals are proved on the side
CELL_BYTES = 700


class Sink(Protocol):
    """Takes the supports that may be under its cut."""

    cut: float
    limit: int  # supports that it wants from one unit, at most

    @property
    def floor(self) -> Floor:
        """Under every support that it has not kept, whether it was given it or the cut held it back."""

    def take(self, kept: Kept) -> bool:
        """False if it needs supports that the limit turned away. The unit is then done again."""


@dataclass(eq=False)
class _Pass:
    """One search of the root cell to one goal."""

    goal: float
    open: Frontier[OpenCell]
    max_work: float = math.inf
    work: float = 0.0
    running: list[Unit] = field(default_factory=list)

    @property
    def floor(self) -> Floor:
        return min([self.open.floor, *(unit.open.floor for unit in self.running)])

    def push(self, open_: OpenCell) -> None:
        if open_.floor >= self.goal:
            self.open.close(open_.floor)
        else:
            advice = sum(d.nbytes for d in open_.advice.diagonals.values())
            self.open.push(open_.floor, open_, CELL_BYTES + open_.cell.free.nbytes + 2 * advice)


class Tree:
    """Sends every support under ``sink.cut`` to the sink, skipping cells whose bound reaches ``goal``.

    At any moment, every support that the sink has not kept has a priced value of at least `floor`. A cell stays open
    from when its unit is handed out until its outcome is taken.
    """

    def __init__(
        self,
        blocks: tuple[Block, ...],
        root: Cell,
        terms: Terms,
        sink: Sink,
        goal: float,
        policy: BoundPolicy,
        room: int,
    ) -> None:
        """``blocks`` are as `do_unit` takes them, and ``room`` is in bytes, for the open cells."""
        self.blocks, self.goal, self.work = blocks, goal, 0.0
        self._root, self._terms, self._sink, self._policy, self._room = OpenCell(root), terms, sink, policy, room
        self._proof = _Pass(goal, Frontier(room))
        self._proof.push(self._root)
        self._ladder: Ladder | None = None
        self._rung: _Pass | None = None
        self._climbed = NO_FLOOR

    @property
    def floor(self) -> Floor:
        return min(max(self._proof.floor, self._climbed), self._sink.floor)

    @property
    def finished(self) -> bool:
        return not (self._proof.open or self._proof.running)

    def next_unit(self, affordable: float, grain: float) -> Unit | None:
        """None if there is nothing to hand out now. There is time left for about ``affordable`` work on this tree."""
        self._proof.goal = min(self.goal, self._sink.cut)
        if self._rung is None and self._ladder and self._proof.work > LADDER_FROM and not self.finished:
            self._start_rung(self._ladder.next_rung(self._proof.goal, self._proof.work, affordable))
        for search in filter(None, [None if self.finished else self._rung, self._proof]):
            while search.open:
                open_ = search.open.pop()[1]
                if open_.floor >= search.goal:
                    search.open.close(open_.floor)
                elif unit := self._unit(search, open_, grain):
                    search.running.append(unit)
                    self.work += unit.work
                    return unit
        return None

    def take(self, unit: Unit, outcome: Outcome | None) -> None:
        """With no outcome the work was lost, and the cell is open as before."""
        search = self._rung if self._rung and unit in self._rung.running else self._proof
        self.work += (0.0 if outcome is None else outcome.work) - unit.work
        if unit not in search.running:  # of a rung that was given up
            return
        if outcome is None or (outcome.kept is not None and not self._sink.take(outcome.kept)):
            search.push(unit.open)
        else:
            self._policy.record(unit.open.cell, outcome.tried)
            search.work += outcome.work
            search.open.close(min(outcome.closed, Floor(unit.cut)))
            for open_ in outcome.left:
                search.push(open_)
            if unit.open.cell is self._root.cell and outcome.advice is not None and outcome.left:
                self._learn_from_root(outcome.advice, min(open_.floor for open_ in outcome.left))
        search.running.remove(unit)
        if search is self._rung:
            self._review_rung(search)

    def _learn_from_root(self, advice: Advice, floor: Floor) -> None:
        self._root = replace(self._root, advice=advice)
        if self._ladder is None and floor > NO_FLOOR:
            self._ladder = Ladder(floor)

    def _start_rung(self, plan: tuple[float, float] | None) -> None:
        if plan is not None:
            self._rung = _Pass(plan[0], Frontier(self._room), plan[1])
            self._rung.push(self._root)

    def _review_rung(self, rung: _Pass) -> None:
        assert self._ladder is not None
        self._climbed = max(self._climbed, rung.floor)
        if not (rung.open or rung.running):
            self._ladder.climbed(rung.goal, rung.work)
            self._rung = None
        elif rung.work > rung.max_work:
            self._ladder.failed(rung.goal)
            self._rung = None

    def _unit(self, search: _Pass, open_: OpenCell, grain: float) -> Unit | None:
        """The next step on this cell, or None if it was only divided."""
        block, terms = self.blocks[0], self._terms
        plan = self._policy.plan(block, open_, bool(open_.cell.free[terms.favoured].any()))
        work = plan.work * grain if plan.then is Then.DIVE else plan.work
        if plan.then is Then.ENUMERATE and not (plan.bounds or open_.lowest) and work > 2 * PIECE_WORK * grain:
            if (piece := self._piece(search, open_, PIECE_WORK * grain)) is None:
                return None
            open_, work = piece, PIECE_WORK * grain
        cut = self._sink.cut if search is self._proof else min(self._sink.cut, search.goal)
        seconds = self._policy.deadline - time.monotonic()
        return Unit(terms, open_, search.goal, cut, self._sink.limit, plan.bounds, plan.then, work, seconds, plan.inner)

    def _piece(self, search: _Pass, open_: OpenCell, work: float) -> OpenCell | None:
        """The supports whose last feature is among the cell's last few. The others stay open, as a smaller cell."""
        cell, free = open_.cell, np.flatnonzero(open_.cell.free)
        picks = min(cell.picks, len(free))
        share = min(work / enumeration_work(self.blocks[0], cell), 1.0)
        if picks > 2 and picks / len(free) > 4 * share:  # one feature's supports are already too many
            for child in cell.split(int(free[-1])):
                search.push(replace(open_, cell=child))
            return None
        lowest = min(int(len(free) * (1 - share) ** (1 / picks)), len(free) - 1)
        if lowest:
            rest = cell.free & (np.arange(len(cell.free)) < free[lowest])
            search.push(replace(open_, cell=replace(cell, free=rest)))
        return replace(open_, lowest=lowest)
