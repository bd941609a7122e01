"""Putting a solution into a model's own variables."""

import numpy as np

from smtl_models.core.errors import SolverError
from smtl_models.core.refit import Solution
from smtl_models.exchange.adapter import load_checked
from smtl_models.exchange.box_rows import box_rows, with_box
from smtl_models.exchange.origin import Compiled
from smtl_models.solvers.mip.polish import SolutionPolisher
from smtl_models.solvers.mip.validation import ModelSolution
from smtl_models.solvers.search import BOUND_TOLERANCE, Search

OUTSIDE = "The solution lies outside the box M = {:g} that the model was written with, so it breaks those rows."


def load_plain(search: Search, model: Compiled) -> None:
    """Load the Problem's best solution into a model that equals it, with the other variables at their best."""
    best, matrix = search.best, model.matrix
    if _outside(search, model, best):
        matrix = with_box(matrix, model.origin.M or 1.0, np.full(best.beta.shape, np.abs(best.beta).max()))
    polisher = SolutionPolisher(search, matrix, False)
    polisher.cut(best.support)
    fixed = polisher.at_support(best.support)
    if matrix.beta is not None:
        fixed[matrix.beta] = best.beta / polisher.scaled.size[matrix.beta]
    optimum = polisher.minimise(fixed)
    x = (fixed if optimum is None or optimum.point is None else optimum.point) * polisher.scaled.size
    if matrix.beta is not None:
        x[matrix.beta] = best.beta
    model.adapter.load(x, search.closed)


def load_point(search: Search, model: Compiled, point: ModelSolution, grown: bool, optimal: bool) -> float:
    """Load a point of an edited model and check it there. Returns the objective in the model's own language.

    If our box may have ``grown``, its rows are left out of the check, since they still hold the old M.
    """
    exempt = None
    if grown and _outside(search, model, point):
        exempt = model.adapter.box(box_rows(model.matrix, model.origin.M or 1.0).rows, model.origin.signature)
    value = load_checked(model.adapter, point.x, point.objective, point.size, exempt, optimal)
    if value < search.lower - BOUND_TOLERANCE * max(abs(value), float(search.problem.data.yy.sum())):
        raise SolverError(
            f"The model's own objective at the solution is {value:.9g}, below the bound {search.lower:.9g}, so the "
            "model that was solved is not the one that was written."
        )
    return value


def _outside(search: Search, model: Compiled, solution: Solution) -> bool:
    M = model.origin.M
    if outside := M is not None and model.origin.unasked and bool(np.abs(solution.beta).max() > M):
        search.note(OUTSIDE.format(M))
    return outside
