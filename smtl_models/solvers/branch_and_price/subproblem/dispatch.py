"""Searching several trees at once, with their units of work shared out among the crew."""

import math
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future

from smtl_models.solvers.branch_and_price.executor import LostWorkError, current_crew
from smtl_models.solvers.branch_and_price.node import Cell
from smtl_models.solvers.branch_and_price.subproblem.job_sequences import LIGHT_WORK
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Block
from smtl_models.solvers.branch_and_price.subproblem.node_job import Outcome, Unit, do_unit
from smtl_models.solvers.branch_and_price.subproblem.policy import MAX_WORKSPACE
from smtl_models.solvers.branch_and_price.subproblem.tree import Tree

MAX_NUMBERS = 80_000_000  # in the units under way, past which no more are begun


def search_trees(trees: list[Tree], deadline: float, progress: Callable[[int, int], bool]) -> None:
    """Search until the trees are finished, the deadline passes, or ``progress(tree's index, nodes)`` returns False.

    The tree that has had least work goes next. Outcomes are taken in the order in which their units began, so a run
    does not depend on which thread was quicker.
    """
    crew, started, going = current_crew(), time.monotonic(), True
    running: deque[tuple[int, Unit, Future[Outcome]]] = deque()
    waiting = set(range(len(trees)))  # those that may have a unit to hand out

    def take(k: int, unit: Unit, outcome: Outcome | None) -> bool:
        trees[k].take(unit, outcome)
        waiting.add(k)
        return progress(k, 0 if outcome is None else outcome.nodes)

    def has_room() -> bool:
        workspace = sum(_workspace(trees[k].blocks[0], unit.open.cell) for k, unit, _ in running)
        return len(running) < crew.width and workspace < MAX_NUMBERS

    while True:
        while going and waiting and has_room() and (now := time.monotonic()) < deadline:
            k = min(waiting, key=lambda index: trees[index].work)
            under_way = sum(entry[1].work for entry in running)
            unit = trees[k].next_unit(_affordable(trees, under_way, now - started, deadline - now), crew.grain)
            if unit is None:
                waiting.remove(k)
                going = progress(k, 0)
            elif unit.work < LIGHT_WORK * crew.grain:
                going = take(k, unit, do_unit(trees[k].blocks, unit))
            else:
                running.append((k, unit, crew.start(do_unit, trees[k].blocks, unit)))
        if not running:
            return
        k, unit, future = running.popleft()
        try:
            outcome = crew.finish(future)
        except LostWorkError:
            outcome = None
        going = take(k, unit, outcome) and going


def _workspace(block: Block, cell: Cell) -> float:
    """About the most numbers that a unit on this cell holds: copies of the data, and a matrix or two for each pick."""
    matrices = 2 * (cell.picks + 1) * len(block.A) * int(cell.free.sum()) ** 2
    return 2 * block.A.size + min(matrices, MAX_WORKSPACE)


def _affordable(trees: list[Tree], under_way: float, elapsed: float, remaining: float) -> float:
    """The work that each unfinished tree has time for, at the pace so far."""
    done = sum(tree.work for tree in trees) - under_way
    if done <= 0 or elapsed <= 0:
        return math.inf
    return done / elapsed * remaining / max(sum(not tree.finished for tree in trees), 1)
