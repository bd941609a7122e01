"""How far a solver's bound on an edited model can be trusted, and which box the result must then disclose.

The rule is the one for Problems (see `usable`): a bound counts only if the coefficients are held within a usable box,
by the model's own constraints or by the curvature of the data.
"""

from dataclasses import dataclass, replace

import numpy as np

from smtl_models.core.problem import Problem
from smtl_models.core.refit import Solution
from smtl_models.core.validate import Array
from smtl_models.exchange.box_rows import can_enlarge
from smtl_models.exchange.matrix import Matrix
from smtl_models.formulations.box import USABLE, natural_size, proved_box, round_up, usable

PASSES = 4
ROOM = 100.0  # a box that is added is this many times the incumbent, or the natural size, if that is usable
INSIDE = 0.9  # of the widest usable box, so that rounding up to two digits stays within it


@dataclass(frozen=True, eq=False)
class Terms:
    """The ``matrix`` to solve, and the ``limit`` (K, p) on the coefficients that its bounds speak of; None in a master.

    ``box`` is the M to disclose, if any. It ``grows`` if it is ours and can be moved, and is ``imposed`` if it was
    added here. If the model is not ``trusted``, no bound on it counts.
    """

    matrix: Matrix
    limit: Array | None
    box: float | None
    grows: bool = False
    imposed: bool = False
    trusted: bool = True


def terms_for(problem: Problem, matrix: Matrix, M: float | None, best: Solution | None) -> Terms:
    """``M`` is the box that we wrote into the model unasked, if any, and ``best`` is the incumbent."""
    if matrix.beta is None:
        return Terms(matrix, None, M)
    limit = trusted_limit(problem, matrix)
    if usable(problem, limit):
        return Terms(matrix, limit, M, grows=M is not None and not matrix.relaxed and can_enlarge(matrix, M))
    widest = USABLE * natural_size(problem)
    largest = 0.0 if best is None else np.abs(best.beta).max()
    box = round_up(min(INSIDE * widest[limit > widest].min(), ROOM * max(largest, natural_size(problem).max())))
    if largest > box:
        return Terms(matrix, None, M, trusted=False)
    boxed = matrix.within(matrix.beta, -box, box)
    return Terms(boxed, np.minimum(limit, box), min(box, M or np.inf), imposed=True)


def trusted_limit(problem: Problem, matrix: Matrix) -> Array:
    """What the model's constraints allow each |beta|; or, if that is not usable, what a good fit can need.

    The second is a measure of the data alone, since the model need not keep the Problem's rules. It only sizes the
    margins and tells whether the curvature is within a solver's sight. It is never put into the model.
    """
    limit = _implied(matrix)[matrix.beta]
    if usable(problem, limit):
        return limit
    return np.minimum(limit, proved_box(replace(problem, big_m=None, exclude=None)))


def _implied(matrix: Matrix) -> Array:
    """A limit on each |x|, from the bounds carried through the linear rows a few times."""
    linear = np.setdiff1d(np.arange(len(matrix.row_lower)), matrix.products.row)
    A, lower, upper = matrix.rows[linear].tocoo(), matrix.lower.copy(), matrix.upper.copy()
    row, column = np.append(A.row, A.row + len(linear)), np.tile(A.col, 2)  # as rows a'x <= side
    a, side = np.append(A.data, -A.data), np.append(matrix.row_upper[linear], -matrix.row_lower[linear])
    for _ in range(PASSES):
        least = a * np.where(a > 0, lower[column], upper[column])
        open_ = np.isinf(least)
        least[open_] = 0.0
        alone = np.bincount(row, open_, len(side))[row] == open_  # no other term of the row is unbounded
        end = (side[row] - np.bincount(row, least, len(side))[row] + least) / a
        np.minimum.at(upper, column[alone & (a > 0)], end[alone & (a > 0)])
        np.maximum.at(lower, column[alone & (a < 0)], end[alone & (a < 0)])
    return np.maximum(np.abs(lower), np.abs(upper))
