"""The sign bound: the value on all of a cell's features, with their signs. It needs no ridge and no box.

On collinear data signs rule out nearly every contrast, so that fit uses few features, and is close to the best.
"""

from contextlib import suppress

import numpy as np
from scipy.optimize import nnls

from smtl_models.core.rounding import NO_FLOOR, Floor, added, lowered
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.node import Cell, cheapest
from smtl_models.solvers.branch_and_price.subproblem.bounds.perspective import as_given, root_floor
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Block
from smtl_models.solvers.branch_and_price.subproblem.projection import Reduced, project_out


def sign_floor(cell: Cell, reduced: Reduced, price: Array, box: float) -> Floor:
    """Under the priced value of every support in the cell.

    Each task is given, for nothing, the features that its signed fit uses. The cut at what they leave then bounds what
    any others can gain, which is nothing if their slopes have the wrong sign by more than the cut's margin.
    """
    usable, free_of_charge = cell.free.copy(), np.zeros(len(price))
    usable[list(cell.held)] = True
    floors = [lowered(price[list(cell.held)].sum() + cheapest(price[:-1][cell.free], cell.picks))]
    for task, nu in zip(reduced.block.each_task, reduced.nu, strict=True):
        if (given := _used_features(task, np.flatnonzero(usable))) is None:
            return NO_FLOOR
        others = usable.copy()
        others[given] = False
        wider = Cell(tuple(given.tolist()), others, cell.picks + int(others[list(cell.held)].sum()))
        squares = as_given(project_out(task, wider.held, nu[None]), np.flatnonzero(others))
        floors.append(root_floor([squares], wider, task.signs, free_of_charge, box, goal=-np.inf)[0])
    return added(*floors)


def _used_features(task: Block, usable: Array) -> Array | None:
    """Those with no sign, and those that are not zero in the signed fit. None if that fit is not found."""
    low, high = task.signs[:, usable]
    columns = task.A[0, usable].T
    if task.alpha:
        columns = np.vstack([columns, np.sqrt(task.alpha) * np.eye(len(usable))])
    columns = columns / np.sqrt(task.diagonal + task.ridge)[0, usable]
    target = np.append(task.b[0], np.zeros(len(columns) - task.b.shape[1]))
    with suppress(RuntimeError, np.linalg.LinAlgError):
        x = nnls(np.hstack([columns[:, high > 0], -columns[:, low < 0]]), target)[0]
        return np.union1d(np.append(usable[high > 0], usable[low < 0])[x > 0], usable[(low < 0) & (high > 0)])
    return None
