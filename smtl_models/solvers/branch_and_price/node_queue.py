"""The open nodes of a search, within a memory cap, and the lower bound on all that it has pruned."""

import heapq
import itertools
from typing import Generic, TypeVar

from smtl_models.core.rounding import INFEASIBLE, LowerBound

Item = TypeVar("Item")


class NodeQueue(Generic[Item]):
    """Hands out the item with the lowest lower bound. Past ``max_bytes`` it goes depth first, and so stops growing.

    Whatever is popped must come back, in parts if need be, through `push` or `prune`.
    """

    def __init__(self, max_bytes: int) -> None:
        self._heap: list[tuple[LowerBound, int, int, Item]] = []
        self._stack: list[tuple[LowerBound, int, int, Item]] = []
        self._room = max_bytes
        self._ticket = itertools.count(0, -1)  # the newest wins a tie
        self._pruned = INFEASIBLE

    def __bool__(self) -> bool:
        return bool(self._heap or self._stack)

    @property
    def full(self) -> bool:
        return self._room < 0

    @property
    def bound(self) -> LowerBound:
        """A lower bound on everything open or pruned. What is pruned may include the best solution."""
        return min([self._pruned, *(entry[0] for entry in (*self._heap[:1], *self._stack))])

    def push(self, bound: LowerBound, item: Item, size: int) -> None:
        entry = (bound, next(self._ticket), size, item)
        self._room -= size
        if self.full:
            self._stack.append(entry)
        else:
            heapq.heappush(self._heap, entry)

    def pop(self) -> tuple[LowerBound, Item]:
        bound, _, size, item = self._stack.pop() if self._stack else heapq.heappop(self._heap)
        self._room += size
        return bound, item

    def prune(self, bound: LowerBound) -> None:
        """Set aside for good something that has this lower bound."""
        self._pruned = min(self._pruned, bound)
