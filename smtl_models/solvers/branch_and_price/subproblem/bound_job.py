"""One try at raising a cell's floor, with no prices: by a named bound, or by finding its best support."""

import math
import time
from dataclasses import dataclass

import numpy as np

from smtl_models.core.rounding import NO_FLOOR, Floor
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.node import Cell
from smtl_models.solvers.branch_and_price.subproblem.best_columns import Collector, Priced
from smtl_models.solvers.branch_and_price.subproblem.bounds.by_name import cell_floor
from smtl_models.solvers.branch_and_price.subproblem.enumeration import greedy_support, supports_under
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Block
from smtl_models.solvers.branch_and_price.subproblem.projection import project_out

ENUMERATE = "enumerate"
MAX_EXAMINED = 20_000  # supports that may pass the enumeration's filter before it is given up


@dataclass(frozen=True, eq=False)
class Trial:
    way: str  # a bound's name, or ENUMERATE
    cell: Cell
    nu: Array
    box: float
    goal: float
    seconds: float  # left until the time limit


def do_trial(blocks: tuple[Block, ...], trial: Trial) -> tuple[Floor, Array | None]:
    """The floor, and the best support if the cell was enumerated."""
    (block,), cell, deadline = blocks, trial.cell, time.monotonic() + trial.seconds
    reduced, price = project_out(block, cell.held, trial.nu), np.zeros(block.p + 1)
    if trial.way != ENUMERATE:
        return cell_floor(trial.way, cell, reduced, price, trial.box, trial.goal, deadline), None
    sink, examined = Collector(block, Priced(price, trial.nu), math.inf, 1), 0
    sink.add(greedy_support(cell, reduced))
    for slots in supports_under(cell, reduced, price, lambda: sink.least):
        sink.add(slots)
        examined += len(slots)
        if examined > MAX_EXAMINED or time.monotonic() > deadline:
            return NO_FLOOR, None
    return sink.least, sink.kept.slots[0]
