"""Which bounds the compiled tree uses on a node, and their data. Each is first tried on the node as a whole."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from smtl_models.core.rounding import LowerBound
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.node import Node
from smtl_models.solvers.branch_and_price.subproblem.bounds.perspective import (
    PerspectiveData,
    as_given,
    root_bound,
    shared_diagonal,
    shifted,
)
from smtl_models.solvers.branch_and_price.subproblem.bounds.subset import FullFit, full_fit, joined_fits
from smtl_models.solvers.branch_and_price.subproblem.diagonal import improved_diagonal
from smtl_models.solvers.branch_and_price.subproblem.normal_equations import NormalEquations, normal_equations
from smtl_models.solvers.branch_and_price.subproblem.projection import ProjectedProblem
from smtl_models.solvers.settings import count, forced, settings, uses

DIVE_BOUNDS = ("subset", "perspective")  # the bounds that the compiled tree has
WIDE_GRAM = 400  # features, up to which a node with no more rows than that has its last two features enumerated
# By the distance from the perspective bound to the cutoff, as a share of that from the subset bound:
PERSPECTIVE_PAYS = 0.7  # below this, the perspective bound saves more nodes than it costs;
SUBSET_PAYS = 0.2  # below this, the subset bound does not;
PERSPECTIVE_HOPELESS = 2.0  # and above this, the perspective bound is not tried again on parts of the node.
EVEN_SHARE = 0.35  # of the weights in choosing a diagonal, for the features that have not mattered yet
NEWTON_SHARE = 0.15  # of a dive's work, for improving the diagonal
FIRST_STEPS, LATER_STEPS = 8, 2


@dataclass(frozen=True, eq=False)
class WarmStart:
    """What the search of a node learnt, for the searches of its parts. It changes their speed, never their validity."""

    perspective_pays: bool = True
    always_dive: bool = False  # enumeration would pass every support that holds dependent features
    diagonals: dict[int, Array] = field(default_factory=dict)  # by part: (U, p), and it fits the node
    sensitivity: Array | None = None  # (U, p) what a larger diagonal would have been worth


@dataclass(eq=False)
class DiveSetup:
    """A node, whose value is the sum of its ``parts``. Of several parts, each is a sum of squares."""

    node: Node
    parts: list[ProjectedProblem]
    pi: Array
    box: float
    bound: LowerBound
    warm_start: WarmStart
    clear: bool = False  # whether only dependent features can have pivots that are not positive
    normals: list[NormalEquations] = field(default_factory=list)
    relaxations: list[PerspectiveData] = field(default_factory=list)
    fit: FullFit | None = None
    order: Array = field(init=False)  # of the free features, the strongest last

    @property
    def budget(self) -> int:
        return min(self.node.budget, len(self.order))

    def log_claim(self, rule: str, node: Node, bound: float, spared: Array | None = None) -> None:
        self.parts[0].subproblem.log_claim(rule, node, self.pi, self.parts[0].nu, self.box, bound, spared)

    def raise_bound(self, rule: str, bound: LowerBound) -> None:
        count(f"{rule} bound")
        self.log_claim(rule, self.node, bound)
        self.bound = max(self.bound, bound)


def set_up_dive(setup: DiveSetup, cutoff: float, work: float) -> None:
    """Fill in the data of the bounds that pay, unless one of them lifts its bound to the cutoff at once."""
    node, parts = setup.node, setup.parts
    free, tall = np.flatnonzero(node.free), parts[0].subproblem.is_tall(node)
    numbers = (min(node.budget, len(free)) + 1) * sum(len(part.subproblem.A) for part in parts) * len(free) ** 2
    normals = [normal_equations(part, free) for part in parts] if tall or len(free) <= WIDE_GRAM else []
    setup.normals = normals if numbers <= settings().tableau_numbers else []
    setup.order = np.argsort(sum(part.gains(free) for part in parts) - setup.pi[free])

    by_perspective, sensitivity, diagonals = -np.inf, np.empty(0), _diagonals(setup) if tall else {}
    if (
        uses("perspective bound")
        and setup.warm_start.perspective_pays
        and (relaxations := _relaxations(setup, normals, diagonals))
    ):
        by_perspective, sensitivity = root_bound(
            relaxations, node, parts[0].subproblem.signs, setup.pi, setup.box, cutoff
        )
        setup.relaxations = relaxations
        setup.raise_bound("perspective", by_perspective)
    if setup.bound < cutoff and uses("subset bound") and tall and setup.normals:
        _try_subset_bound(setup, cutoff, by_perspective)
    if setup.bound < cutoff and len(setup.relaxations) == len(diagonals) == len(parts):
        _improve_diagonals(setup, normals, diagonals, sensitivity, work)


def _diagonals(setup: DiveSetup) -> dict[int, Array]:
    if not setup.warm_start.perspective_pays:
        return {}
    found = {i: shared_diagonal(part.subproblem) for i, part in enumerate(setup.parts)}
    return {i: d for i, d in found.items() if d is not None} | setup.warm_start.diagonals


def _relaxations(
    setup: DiveSetup, normals: list[NormalEquations], diagonals: dict[int, Array]
) -> list[PerspectiveData]:
    """Of the parts that have a perspective bound. The others are worth at least 0."""
    free, relaxations = np.flatnonzero(setup.node.free), []
    for i, part in enumerate(setup.parts):
        own = shifted(normals[i], diagonals[i][:, free]) if i in diagonals else None
        if own is not None or part.subproblem.alpha or setup.box < np.inf:
            relaxations.append(own or as_given(part, free))
    return relaxations


def _try_subset_bound(setup: DiveSetup, cutoff: float, by_perspective: float) -> None:
    """Keep the subset bound, the perspective bound, or both."""
    fits = [full_fit(setup.node, *pair) for pair in zip(setup.parts, setup.normals, strict=True)]
    if not any(fits):
        return
    fit = joined_fits([fit for fit in fits if fit is not None])
    setup.raise_bound("subset", by_subset := fit.bound(setup.node, setup.pi))
    if cutoff - by_perspective > PERSPECTIVE_HOPELESS * (cutoff - by_subset):
        setup.warm_start = replace(setup.warm_start, perspective_pays=False)
    if not uses("perspective bound", cutoff - by_perspective <= PERSPECTIVE_PAYS * (cutoff - by_subset)):
        setup.relaxations, setup.order = [], np.argsort(fit.costs())
    if uses("subset bound", cutoff - by_perspective > SUBSET_PAYS * (cutoff - by_subset)):
        setup.fit = fit


def _improve_diagonals(
    setup: DiveSetup, normals: list[NormalEquations], diagonals: dict[int, Array], sensitivity: Array, work: float
) -> None:
    free, warm_start = np.flatnonzero(setup.node.free), setup.warm_start
    affordable = (
        (1e9 if forced("diagonal") else NEWTON_SHARE) * work / (len(sensitivity) * (len(free) ** 3 / 2 + 100_000))
    )
    if (steps := min(int(affordable), LATER_STEPS if warm_start.diagonals else FIRST_STEPS)) < 1:
        return
    worth = (
        _shares(sensitivity)
        if warm_start.sensitivity is None
        else _shares(_shares(sensitivity) / 4 + _shares(warm_start.sensitivity[:, free]))
    )
    weights, better = iter(EVEN_SHARE + (1 - EVEN_SHARE) * worth), {i: d.copy() for i, d in diagonals.items()}
    for i, normal in enumerate(normals):
        for G, d in zip(normal.G, better[i], strict=True):
            d[free] = improved_diagonal(G, d[free], next(weights), steps)
    setup.relaxations, setup.warm_start = _relaxations(setup, normals, better), replace(warm_start, diagonals=better)


def _shares(sensitivity: Array) -> Array:
    """Each row with a mean of 1."""
    mean = sensitivity.mean(axis=1, keepdims=True)
    return np.divide(sensitivity, mean, out=np.ones(sensitivity.shape), where=(mean > 0) & (mean < np.inf))
