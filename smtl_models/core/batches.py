"""Grouping small tasks, so that thousands of them cost a few NumPy calls and not a few each."""

from collections.abc import Iterable, Iterator

BATCH_NUMBERS = 100_000  # in one batch


def batches(shapes: Iterable[tuple[int, int]]) -> Iterator[list[int]]:
    """The positions of matrices that have one shape, a batch at a time. A large matrix is a batch by itself."""
    groups: dict[tuple[int, int], list[int]] = {}
    for position, shape in enumerate(shapes):
        groups.setdefault(shape, []).append(position)
    for (rows, columns), group in groups.items():
        count = max(1, BATCH_NUMBERS // max(rows * columns, 1))
        yield from (group[begin : begin + count] for begin in range(0, len(group), count))
