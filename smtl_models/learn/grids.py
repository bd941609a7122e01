"""The six methods, their grids, and the stages in which the grids are searched."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from smtl_models.core.errors import InputError, unknown
from smtl_models.core.problem import Problem
from smtl_models.core.validate import Array
from smtl_models.learn.path import GridPath, GridPoint, axis, combinations
from smtl_models.learn.selection import Scores

METHODS = {
    "l0l2": ("alpha",),
    "bbar": ("lam",),
    "zbar+l2": ("alpha", "delta"),
    "zbar+bbar": ("lam", "delta"),
    "cs+l2": ("alpha",),
    "cs+bbar": ("lam",),
}
SIZES = (1, 2, 3, 5, 7, 10, 15, 20)
RELATIVE_GRIDS = {  # alpha and lam in units of a feature's variance, delta in units of the target's
    "alpha": np.geomspace(1e-8, 1, 9),
    "lam": np.geomspace(1e-7, 10, 9),
    "delta": np.geomspace(1e-6, 1, 13),
}
NEIGHBOURHOOD = np.geomspace(0.1, 10, 10)  # the paper's second stage, in units of the best value


@dataclass(frozen=True)
class Grid:
    """The values of s, alpha, lam and delta, and which of the four came from the data's scale.

    ``empty`` is the model without features, if it is tried beside them. It is one point, as no penalty changes it.
    """

    axes: dict[str, list[Any]]
    automatic: frozenset[str]
    empty: GridPoint | None = None


def method_name(method: object) -> str:
    name = str(method).lower().replace(" ", "")
    if name not in METHODS:
        raise unknown("method", method, METHODS)
    return name


def make_grid(method: str, given: Mapping[str, Any], problem: Problem) -> Grid:
    """The values given; where there are none, a grid for s and the method's penalties, and zero for the others.

    ``problem`` gives the data and the rules.
    """
    axes: dict[str, list[Any]] = {}
    automatic = set()
    for name in GridPoint._fields:
        tuned = name == "s" or name in METHODS[method]
        if given[name] is not None:
            axes[name] = axis(name, given[name])
            if not tuned and name != "alpha" and any(axes[name]):
                others = " or ".join(repr(other) for other, names in METHODS.items() if name in names)
                raise InputError(f"The method {method!r} has no {name}: leave it out, or use {others}.")
        elif tuned and (problem.shape[0] > 1 or name in ("s", "alpha")):  # lam and delta do nothing to one task
            axes[name] = _from_data(name, problem)
            automatic.add(name)
        else:
            axes[name] = [0.0]
    empty = None
    if "s" in automatic and not problem.rules.required.any():
        empty = GridPoint(0, *(0.0 if name in automatic else axes[name][0] for name in GridPoint._fields[1:]))
    return Grid(axes, frozenset(automatic), empty)


def useful_sizes(problem: Problem) -> tuple[int, int]:
    """The least s with any features, and the greatest: as many as are required, and all that are not excluded."""
    rules = problem.rules
    return max(1, int(rules.required.sum(axis=1).max())), int((~rules.excluded).sum(axis=1).max())


def stages(grid: Grid, refine: bool | None, scores: Scores) -> Iterator[GridPath]:
    """The points of each stage. The caller adds a stage's errors to ``scores`` before it asks for the next.

    As in the paper, an automatic alpha is not crossed with delta: it is tuned for each s at delta = 0, and half its
    best value is kept. The same goes for lam, unhalved. Refinement then looks closely round the best point that
    has features, since a better one near it may yet beat the empty model.
    """
    axes, and_back = grid.axes, "delta" in grid.automatic
    empty = [] if grid.empty is None else [grid.empty]
    if grid.automatic & {"alpha", "lam"} and len(axes["delta"]) > 1:
        lowest = 0.0 if "delta" in grid.automatic else axes["delta"][0]
        yield GridPath([*empty, *combinations((axes | {"delta": [lowest]}).values())])
        halve = 0.5 if "alpha" in grid.automatic else 1.0
        kept = [scores.best(sizes=[s]) for s in axes["s"]]
        points = [at._replace(alpha=halve * at.alpha, delta=delta) for at in kept for delta in axes["delta"]]
    else:
        points = [*empty, *combinations(axes.values())]
    yield GridPath(points, and_back=and_back)
    if refine is False:
        return
    if "s" in grid.automatic:
        best = scores.best(sizes=axes["s"])
        place = axes["s"].index(best.s)
        near = axes["s"][max(0, place - 1) : place + 2]
        yield GridPath([best._replace(s=s) for s in range(near[0], near[-1]) if s not in near], _approach(axes, best))
    best, points = scores.best(sizes=range(axes["s"][0], axes["s"][-1] + 1)), []
    for name in GridPoint._fields[1:]:
        if len(axes[name]) > 1 and (refine or name in grid.automatic):
            centre = getattr(best, name) or min(filter(None, axes[name]))
            points += [best._replace(**{name: value}) for value in _rounded(centre * NEIGHBOURHOOD)]
    yield GridPath(points, _approach(axes, best))


def _approach(axes: dict[str, list[Any]], best: GridPoint) -> list[GridPoint]:
    """The way down to the best point from stronger penalties, so that refinement does not start cold."""
    for name in ("delta", "alpha", "lam"):
        if len(axes[name]) > 1:
            return [best._replace(**{name: value}) for value in axes[name][::-1] if value > getattr(best, name)]
    return []


def _from_data(name: str, problem: Problem) -> list[Any]:
    data, rules = problem.data, problem.rules
    if name == "s":
        fewest, most = useful_sizes(problem)
        typical_rows = int(np.median(_row_counts(problem)) - rules.adjusted.sum())
        largest = max(fewest, min(most, typical_rows // 2, SIZES[-1] + fewest - 1))
        return sorted({fewest, *(s for s in SIZES if fewest < s < largest), largest})
    squares = data.yy if name == "delta" else data.xx[~rules.excluded]
    scale = np.median(squares[squares > 0]) if squares.any() else 1.0
    return _rounded(scale * RELATIVE_GRIDS[name])


def _row_counts(problem: Problem) -> list[int]:
    """Each task's distinct rows that have any weight: a row given twice leaves no more room for features."""
    tasks, counts = problem.tasks, []
    for X, y, weights in zip(tasks.X, tasks.y, tasks.weights or [None] * tasks.n_tasks, strict=True):
        rows = np.arange(len(y)) if weights is None else np.flatnonzero(weights)
        all_differ = len(np.unique(y[rows])) == len(rows)
        counts.append(len(rows) if all_differ else len({(y[i], hash(X[i].tobytes())) for i in rows}))
    return counts


def _rounded(values: Array) -> list[Any]:
    """Three significant digits, so that a chosen value can be typed again exactly."""
    return [float(f"{value:.3g}") for value in values]
