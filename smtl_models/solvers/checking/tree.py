"""The optimum of a tiny model exactly as it is written, by plain branch and bound on Clarabel.

A MIP solver counts z = 1e-6 as zero, so a large M would pass for a fault in the formulation, and cones would need an
optional solver. Here a point counts only when it was found with every integer fixed.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from smtl_models.core.errors import SolverError
from smtl_models.core.problem import Problem
from smtl_models.core.refit import Solution
from smtl_models.core.validate import Array
from smtl_models.exchange.matrix import Matrix
from smtl_models.formulations.cuts import Cut, Cutter
from smtl_models.solvers.mip.numerics.continuous import Optimum, minimise
from smtl_models.solvers.mip.numerics.scaling import TARGET, scale
from smtl_models.solvers.mip.numerics.squares import factors

MAX_NODES = 20_000
NODE_SECONDS = 10.0
PRUNE = 1e-6 * TARGET  # in scaled units, as are the next two
ZERO = 1e-6
FAR = 20.0


class UnsolvedError(SolverError):
    """A solve gave no answer, which need not be the fault of the formulation."""


@dataclass(frozen=True, eq=False)
class ModelOptimum:
    """A model's optimum, with z and beta (K, p). A master has no beta."""

    value: float
    z: Array
    beta: Array | None


def optimum_of(matrix: Matrix, problem: Problem, known: Solution) -> ModelOptimum | None:
    """None if the model is infeasible. The problem's ``known`` optimum sets the units, and is the first z tried.

    A master gains cuts until its optimum needs no more, as it does when it is solved.
    """
    if factors(matrix.squares) is None:
        raise SolverError("The model's objective is not convex, so no backend will take it.")
    scaled = scale(matrix, problem, known, limit=None, edited=True, typical=None)
    model, cutter = scaled.matrix, None if matrix.eta is None else Cutter(problem)
    while (x := _search(model, known.support)) is not None:
        if cutter is None or not (cuts := cutter.cuts(x[model.z] > 0.5)):
            beta = None if model.beta is None else (x * scaled.size)[model.beta]
            return ModelOptimum(model.value(x) * scaled.unit, x[model.z], beta)
        model = _with_cuts(model, cuts, scaled.unit)
    return None


def _search(matrix: Matrix, first: Array) -> Array | None:
    """Depth first. Where a node is not convex, as with a product of beta and z, it has no bound and is split."""
    best, least = None, math.inf
    stack = [(matrix, -math.inf), (matrix.within(matrix.z, first, first), -math.inf)]
    for _ in range(MAX_NODES):
        if not stack:
            return best
        node, inherited = stack.pop()
        if inherited >= least - PRUNE or (node.lower > node.upper).any():
            continue
        found = _relaxed(node)
        if found is not None and (found.point is None or found.bound >= least - PRUNE):
            continue
        children = _children(node, None if found is None else found.point)
        stack += [(child, inherited if found is None else found.bound) for child in children]
        if children:
            continue
        if found is None or found.point is None:
            raise UnsolvedError("With its integers fixed, the model is unbounded, not convex, or too badly scaled.")
        if (value := node.value(found.point)) < least:
            best, least = found.point, value
    raise UnsolvedError(f"The model was not solved in {MAX_NODES:,} nodes. Check it on smaller problems.")


def _relaxed(node: Matrix) -> Optimum | None:
    """The node's continuous optimum; None if it is not convex, is unbounded, or defeats Clarabel.

    Clarabel can stall on limits that are far from the optimum, such as a large M. It is then run without those, and
    the answer stands if it meets them all the same.
    """
    nothing = np.full(node.width, np.nan)
    if (found := minimise(node, nothing, NODE_SECONDS)) is not None:
        return found
    offset = node.rows @ np.where(node.fixed, node.lower, 0.0)
    near = replace(
        node,
        row_lower=np.where(node.row_lower - offset < -FAR, -np.inf, node.row_lower),
        row_upper=np.where(node.row_upper - offset > FAR, np.inf, node.row_upper),
        lower=np.where(node.lower < -FAR, -np.inf, node.lower),
        upper=np.where(node.upper > FAR, np.inf, node.upper),
    )
    found = minimise(near, nothing, NODE_SECONDS)
    if found is None or found.point is None:
        return found
    return found if replace(node, sos=()).violation(found.point) <= ZERO else None


def _children(node: Matrix, x: Array | None) -> list[Matrix]:
    """Parts that cover the node, with the most promising last; none if x is a solution with every integer fixed."""
    for members in node.sos:
        possible = members[(node.lower[members] < 0) | (node.upper[members] > 0)]
        if len(possible) > 1 and (x is None or (np.abs(x[possible]) > ZERO).sum() > 1):
            return [node.within(possible[possible != kept], 0.0, 0.0) for kept in possible]
    if not (free := np.flatnonzero(node.integer & ~node.fixed)).size:
        return []
    values = np.clip(0.0, node.lower[free], node.upper[free]) if x is None else x[free]
    nearest = np.round(values)
    i = np.abs(values - nearest).argmax()
    column, value = free[[i]], nearest[i]
    parts = [node.within(column, -np.inf, value - 1), node.within(column, value + 1, np.inf)]
    parts.append(node.within(column, value, value))
    if x is not None and abs(values[i] - value) <= ZERO and len(free) > 1:  # try all at once, before going one by one
        parts.append(node.within(free, nearest, nearest))
    return parts


def _with_cuts(master: Matrix, cuts: list[Cut], unit: float) -> Matrix:
    rows, eta = np.zeros((len(cuts), master.width)), np.asarray(master.eta)
    for row, cut in zip(rows, cuts, strict=True):
        row[eta[list(cut.tasks)]] = 1.0
        np.add.at(row, master.z[list(cut.tasks)], cut.weights / unit)
    return master.with_rows(sparse.csr_array(rows), [cut.constant / unit for cut in cuts])
