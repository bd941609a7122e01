"""Which bounds the compiled tree uses on a cell, and their data. Each is first tried on the cell as a whole."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from smtl_models.core.rounding import Floor
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.node import Cell
from smtl_models.solvers.branch_and_price.subproblem.bounds.perspective import (
    Squares,
    as_given,
    root_floor,
    shared_diagonal,
    shifted,
)
from smtl_models.solvers.branch_and_price.subproblem.bounds.subset import FullFit, full_fit, joined_fits
from smtl_models.solvers.branch_and_price.subproblem.diagonal import improved_diagonal
from smtl_models.solvers.branch_and_price.subproblem.normal_equations import Normal, normal_equations
from smtl_models.solvers.branch_and_price.subproblem.projection import Reduced

MAX_TABLEAU = 15_000_000  # numbers in the Gram matrices of all levels, and as many in their inverses
WIDE_GRAM = 400  # features, up to which a cell with no more rows than that has its last picks enumerated
# By the distance from the cut to the goal, as a share of that from the drop bound:
CUT_PAYS = 0.7  # below this, cuts save more nodes than they cost;
DROP_PAYS = 0.2  # below this, the drop bound does not;
CUT_HOPELESS = 2.0  # and above this, cuts are not tried again on parts of the cell.
EVEN_SHARE = 0.35  # of the weights in choosing a diagonal, for the features that have not mattered yet
NEWTON_SHARE = 0.15  # of a dive's work, for improving the diagonal
FIRST_STEPS, LATER_STEPS = 8, 2


@dataclass(frozen=True, eq=False)
class Advice:
    """What the search of a cell learnt, for the searches of its parts. It changes their speed, never their validity."""

    cuts_pay: bool = True
    always_dive: bool = False  # enumeration would pass every support that holds dependent features
    diagonals: dict[int, Array] = field(default_factory=dict)  # by part: (U, p), and it fits the cell
    stake: Array | None = None  # (U, p) what a larger diagonal would have been worth


@dataclass(eq=False)
class Prepared:
    """A cell, whose value is the sum of its ``parts``. Of several parts, each is a sum of squares."""

    cell: Cell
    parts: list[Reduced]
    price: Array
    box: float
    floor: Floor
    advice: Advice
    clear: bool = False  # whether only dependent features can have pivots that are not positive
    normals: list[Normal] = field(default_factory=list)
    squares: list[Squares] = field(default_factory=list)
    fit: FullFit | None = None
    order: Array = field(init=False)  # of the free features, the strongest last

    @property
    def picks(self) -> int:
        return min(self.cell.picks, len(self.order))

    def state(self, rule: str, cell: Cell, floor: float, spared: Array | None = None) -> None:
        self.parts[0].block.state(rule, cell, self.price, self.parts[0].nu, self.box, floor, spared)

    def raise_floor(self, rule: str, floor: Floor) -> None:
        self.state(rule, self.cell, floor)
        self.floor = max(self.floor, floor)


def prepare(prepared: Prepared, kinds: tuple[str, ...], goal: float, work: float) -> None:
    """Fill in the data of those ``kinds`` of bound that pay, unless one of them lifts the floor to the goal at once."""
    cell, parts = prepared.cell, prepared.parts
    free, tall = np.flatnonzero(cell.free), parts[0].block.is_tall(cell)
    numbers = (min(cell.picks, len(free)) + 1) * sum(len(part.block.A) for part in parts) * len(free) ** 2
    normals = [normal_equations(part, free) for part in parts] if tall or len(free) <= WIDE_GRAM else []
    prepared.normals = normals if numbers <= MAX_TABLEAU else []
    prepared.order = np.argsort(sum(part.gains(free) for part in parts) - prepared.price[free])

    cut, stake, diagonals = -np.inf, np.empty(0), _diagonals(prepared) if tall else {}
    if "cut" in kinds and prepared.advice.cuts_pay and (squares := _squares(prepared, normals, diagonals)):
        cut, stake = root_floor(squares, cell, parts[0].block.signs, prepared.price, prepared.box, goal)
        prepared.squares = squares
        prepared.raise_floor("cut", cut)
    if prepared.floor < goal and "drop" in kinds and tall and prepared.normals:
        _try_dropping(prepared, goal, cut)
    if prepared.floor < goal and len(prepared.squares) == len(diagonals) == len(parts):
        _improve_diagonals(prepared, normals, diagonals, stake, work)


def _diagonals(prepared: Prepared) -> dict[int, Array]:
    if not prepared.advice.cuts_pay:
        return {}
    found = {i: shared_diagonal(part.block) for i, part in enumerate(prepared.parts)}
    return {i: d for i, d in found.items() if d is not None} | prepared.advice.diagonals


def _squares(prepared: Prepared, normals: list[Normal], diagonals: dict[int, Array]) -> list[Squares]:
    """Of the parts that a cut can bound. The others are worth at least 0."""
    free, squares = np.flatnonzero(prepared.cell.free), []
    for i, part in enumerate(prepared.parts):
        own = shifted(normals[i], diagonals[i][:, free]) if i in diagonals else None
        if own is not None or part.block.alpha or prepared.box < np.inf:
            squares.append(own or as_given(part, free))
    return squares


def _try_dropping(prepared: Prepared, goal: float, cut: float) -> None:
    """Keep the drop bound, the cut, or both."""
    fits = [full_fit(prepared.cell, *pair) for pair in zip(prepared.parts, prepared.normals, strict=True)]
    if not any(fits):
        return
    fit = joined_fits([fit for fit in fits if fit is not None])
    prepared.raise_floor("drop", drop := fit.floor(prepared.cell, prepared.price))
    if goal - cut > CUT_HOPELESS * (goal - drop):
        prepared.advice = replace(prepared.advice, cuts_pay=False)
    if goal - cut > CUT_PAYS * (goal - drop):
        prepared.squares, prepared.order = [], np.argsort(fit.costs())
    if goal - cut > DROP_PAYS * (goal - drop):
        prepared.fit = fit


def _improve_diagonals(
    prepared: Prepared, normals: list[Normal], diagonals: dict[int, Array], stake: Array, work: float
) -> None:
    free, advice = np.flatnonzero(prepared.cell.free), prepared.advice
    affordable = NEWTON_SHARE * work / (len(stake) * (len(free) ** 3 / 2 + 100_000))
    if (steps := min(int(affordable), LATER_STEPS if advice.diagonals else FIRST_STEPS)) < 1:
        return
    worth = _shares(stake) if advice.stake is None else _shares(_shares(stake) / 4 + _shares(advice.stake[:, free]))
    weights, better = iter(EVEN_SHARE + (1 - EVEN_SHARE) * worth), {i: d.copy() for i, d in diagonals.items()}
    for i, normal in enumerate(normals):
        for G, d in zip(normal.G, better[i], strict=True):
            d[free] = improved_diagonal(G, d[free], next(weights), steps)
    prepared.squares, prepared.advice = _squares(prepared, normals, better), replace(advice, diagonals=better)


def _shares(stake: Array) -> Array:
    """Each row with a mean of 1."""
    mean = stake.mean(axis=1, keepdims=True)
    return np.divide(stake, mean, out=np.ones(stake.shape), where=(mean > 0) & (mean < np.inf))
