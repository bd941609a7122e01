"""Listing the low supports of neighbourhoods, cell by cell, with the cells shared out among the crew."""

from __future__ import annotations

import itertools
import time
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass, replace

import numpy as np

from smtl_models.core.clock import OutOfTimeError, overdue
from smtl_models.core.rounding import Floor, lowered
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.executor import LostWorkError, current_crew
from smtl_models.solvers.branch_and_price.node import Cell
from smtl_models.solvers.branch_and_price.radius.neighbourhood import Kept, Neighbourhood
from smtl_models.solvers.branch_and_price.radius.ridged import with_ridges
from smtl_models.solvers.branch_and_price.subproblem import best_columns
from smtl_models.solvers.branch_and_price.subproblem.best_columns import Collector, Valuer
from smtl_models.solvers.branch_and_price.subproblem.enumeration import supports_under
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Block
from smtl_models.solvers.branch_and_price.subproblem.policy import enumeration_work
from smtl_models.solvers.branch_and_price.subproblem.projection import Reduced, project_out

LIGHT_WORK = 1_500_000  # a cell that takes less is mostly Python, and is done on the spot
RESERVE_SHARES = (1.0, 0.3)  # of the reserve that a cell's floor is tried at
MAX_HEIRS = 60_000  # cells that keep one feature fewer, counted once for each parent
FEW_PASSING = 300  # supports, past which it is given up


@dataclass(frozen=True, eq=False)
class Sieve:
    """A support's value is at least ``constant`` plus its block's with these terms. ``valuer`` gives closer floors."""

    valuer: Valuer
    price: Array
    nu: Array
    ridges: Array | None = None  # (1, p) in place of alpha; they may be negative on features that no cell holds
    constant: float = 0.0


@dataclass(frozen=True, eq=False)
class _Unit:
    sieve: Sieve
    cell: Cell
    cut: float
    limit: int
    reserve: float  # how far above the cut a floor under the whole cell is of use
    seconds: float


_Outcome = tuple[best_columns.Kept, Floor]


def sweep(
    blocks: tuple[Block, Block], near: Neighbourhood, sieve: Sieve, sink: Collector, subsets: bool, deadline: float
) -> Generator[None, None, bool]:
    """Give the sink every support under its cut. The first block is enumerated, and the second is the valuer's.
    False if it gave up, because too many cells were open at once.

    Without ``subsets`` only full cells are searched, which is enough where no feature costs anything to hold.
    Otherwise: putting a dropped feature back cannot raise the least-squares value, so a cell's floor is at least that
    of a cell that keeps one more, less that feature's price.
    """
    charges = np.maximum(sieve.price, 0.0) * subsets

    def unit_of(kept: Kept) -> _Unit:
        reserve = (1 + 1e-9) * float(charges[list(kept)].sum())
        return _Unit(sieve, near.cell(kept), sink.cut, sink.limit, reserve, deadline - time.monotonic())

    def covers_subsets(kept: Kept, floor: Floor) -> bool:
        return lowered(floor - charges[list(kept)].sum(), floor, charges[list(kept)]) >= sink.cut

    cells: Iterable[Kept] = near.full_cells()
    floors: dict[Kept, Floor] = {}
    while True:
        queue, keys = itertools.tee(cells)
        for kept, (found, floor) in zip(keys, _outcomes(blocks, map(unit_of, queue)), strict=True):
            sink.take(found)
            floors[kept] = floor
            yield
        size = min(map(len, floors), default=0)
        if not (subsets and size):
            return True
        parents = {kept: f for kept, f in floors.items() if len(kept) == size and not covers_subsets(kept, f)}
        if len(parents) * size > MAX_HEIRS:
            return False
        children = _inherited(parents, near.own, sieve.price)
        floors = {kept: floor for kept, floor in children.items() if floor >= sink.cut}
        cells = [kept for kept in children if kept not in floors]
        yield


def _inherited(parents: dict[Kept, Floor], own: Kept, price: Array) -> dict[Kept, Floor]:
    """Floors for the cells that keep one feature fewer, but for those with a parent that is missing, and so closed."""
    heirs: dict[Kept, list[Floor]] = {}
    for kept, floor in parents.items():
        for at, j in enumerate(kept):
            heirs.setdefault(kept[:at] + kept[at + 1 :], []).append(lowered(floor - price[j], floor, price[j]))
    return {kept: max(floors) for kept, floors in heirs.items() if len(floors) == len(own) - len(kept)}


def _outcomes(blocks: tuple[Block, Block], units: Iterator[_Unit]) -> Iterator[_Outcome]:
    """In the units' order. A unit is made only when it can start, so that it has the latest cut."""
    crew = current_crew()
    running: deque[tuple[_Unit, Future[_Outcome]]] = deque()

    def oldest() -> _Outcome:
        unit, started = running.popleft()
        try:
            return crew.finish(started)
        except LostWorkError:
            return search_cell(blocks, unit)

    for unit in units:
        if not running and enumeration_work(blocks[0], unit.cell) < LIGHT_WORK * crew.grain:
            yield search_cell(blocks, unit)
            continue
        running.append((unit, crew.start(search_cell, blocks, unit)))
        while running and len(running) >= crew.width:
            yield oldest()
    while running:
        yield oldest()


def search_cell(blocks: tuple[Block, Block], unit: _Unit) -> _Outcome:
    """The cell's supports under the cut, and a floor under all its supports."""
    reduced, deadline = _reduced(blocks[0], unit), time.monotonic() + unit.seconds
    for reserve in [share * unit.reserve for share in RESERVE_SHARES if unit.reserve] + [0.0]:
        sink = Collector(blocks[1], unit.sieve.valuer, unit.cut + reserve, unit.limit)
        if _collect(unit, reduced, sink, FEW_PASSING if reserve else np.inf, deadline):
            break
    return sink.kept, min(sink.least, sink.floor)


def _collect(unit: _Unit, reduced: Reduced, sink: Collector, most: float, deadline: float) -> bool:
    """False if more than ``most`` supports pass the filter."""
    constant = unit.sieve.constant

    def cut() -> float:
        return -lowered(constant - sink.cut, sink.cut, constant)

    for slots in supports_under(unit.cell, reduced, unit.sieve.price, cut):
        if (most := most - len(slots)) < 0:
            return False
        sink.add(slots)
        if time.monotonic() > deadline or overdue():
            raise OutOfTimeError
    return True


def _reduced(block: Block, unit: _Unit) -> Reduced:
    """A negative ridge comes off the Gram diagonal, with room for its rounding. A held feature may not have one."""
    if (ridges := unit.sieve.ridges) is None:
        return project_out(block, unit.cell.held, unit.sieve.nu)
    reduced = project_out(with_ridges(block, np.maximum(ridges, 0.0)), unit.cell.held, unit.sieve.nu)
    offset = -np.inf if (ridges[:, list(unit.cell.held)] < 0).any() else reduced.offset
    return replace(reduced, left=reduced.left + (1 + 1e-12) * np.minimum(ridges, 0.0), offset=offset)
