"""Signs that a tuned value was limited by its grid, and not by the data."""

from collections.abc import Iterator, Sequence

import numpy as np

from smtl_models.core.problem import Problem
from smtl_models.core.validate import Array
from smtl_models.learn.grids import Grid, useful_sizes
from smtl_models.learn.path import GridPoint


def edge_cautions(chosen: Problem, support: Array, grid: Grid, tried: Sequence[GridPoint]) -> Iterator[str]:
    """A sentence for each chosen value that is the last one tried, where going on could change the model.

    That leaves out a penalty of zero; the foot of an automatic grid, which is as good as zero; a delta at which the
    tasks already share one ``support``; and an s at the limits of the problem. No penalty changes the empty model.
    """
    if not chosen.s:
        return
    tried = [point for point in tried if point != grid.empty]
    fewest, most = useful_sizes(chosen)
    for name in (name for name, values in grid.axes.items() if len(values) > 1):
        value, values = getattr(chosen, name), [getattr(point, name) for point in tried]
        halved = name == "alpha" and name in grid.automatic and 2 * value == max(values)  # see `stages`
        room_above = value < most if name == "s" else name != "delta" or not np.all(support == support[0])
        room_below = value > fewest if name == "s" else value > 0 and name not in grid.automatic
        if min(values) == max(values):
            continue
        if (value == max(values) or halved) and room_above:
            yield _caution(name, value, "upper", "larger")
        elif value == min(values) and room_below:
            yield _caution(name, value, "lower", "smaller")


def _caution(name: str, value: float, edge: str, further: str) -> str:
    return (
        f"The tuned {name} = {value:g} is at the {edge} edge of its grid, so a {further} value may be better. "
        f"Give a wider list as {name}= ({'-s' if name == 's' else f'--{name}'})."
    )
