"""Running chains of units, where each unit of a chain depends on the one before, and the chains on nothing."""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, NamedTuple

from smtl_models.solvers.branch_and_price.executor import LostWorkError, current_crew
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Block

LIGHT_WORK = 2_500_000  # a unit that takes less is mostly Python, and is done on the spot


class Link(NamedTuple):
    function: Callable[[tuple[Block, ...], Any], Any]
    blocks: tuple[Block, ...]
    unit: Any
    work: float


Chain = Generator[Link, Any, None]  # it is sent each link's outcome


def run_chains(chains: Iterable[Chain]) -> None:
    """Share the links out among the crew, until every chain has ended. Lost work is done again.

    Links differ a hundredfold in length, so a long one must not hold up the other chains.
    """
    crew = current_crew()
    ready: deque[tuple[Chain, Any]] = deque((chain, None) for chain in chains)
    running: list[tuple[Chain, Link, Future[Any]]] = []
    while ready or running:
        if ready and len(running) < crew.width:
            chain, outcome = ready.popleft()
            with suppress(StopIteration):
                link = chain.send(outcome)
                if link.work < LIGHT_WORK * crew.grain:
                    ready.appendleft((chain, link.function(link.blocks, link.unit)))
                else:
                    running.append((chain, link, crew.start(link.function, link.blocks, link.unit)))
        else:
            chain, link, future = running.pop(crew.soonest([entry[2] for entry in running]))
            try:
                ready.append((chain, crew.finish(future)))
            except LostWorkError:
                running.append((chain, link, crew.start(link.function, link.blocks, link.unit)))
