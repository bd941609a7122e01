"""The open nodes of a search, within a memory cap."""

import heapq
import itertools
import math
from typing import Generic, TypeVar

Item = TypeVar("Item")


class Frontier(Generic[Item]):
    """Hands out the item with the lowest bound. Past ``max_bytes`` it goes depth first, and so stops growing."""

    def __init__(self, max_bytes: int) -> None:
        self._heap: list[tuple[float, int, int, Item]] = []
        self._stack: list[tuple[float, int, int, Item]] = []
        self._room = max_bytes
        self._ticket = itertools.count(0, -1)  # the newest wins a tie

    def __bool__(self) -> bool:
        return bool(self._heap or self._stack)

    @property
    def full(self) -> bool:
        return self._room < 0

    @property
    def bound(self) -> float:
        """The lowest bound among the open items."""
        return min((entry[0] for entry in (*self._heap[:1], *self._stack)), default=math.inf)

    def push(self, bound: float, item: Item, size: int) -> None:
        entry = (bound, next(self._ticket), size, item)
        self._room -= size
        if self.full:
            self._stack.append(entry)
        else:
            heapq.heappush(self._heap, entry)

    def pop(self) -> tuple[float, Item]:
        bound, _, size, item = self._stack.pop() if self._stack else heapq.heappop(self._heap)
        self._room += size
        return bound, item
