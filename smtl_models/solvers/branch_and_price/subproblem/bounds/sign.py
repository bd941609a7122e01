"""The sign bound: the value on all of a node's features, with their signs. It needs no ridge and no box.

On collinear data signs rule out nearly every contrast, so that fit uses few features, and is close to the best.
"""

from contextlib import suppress

import numpy as np
from scipy.optimize import nnls

from smtl_models.core.rounding import NO_BOUND, LowerBound, round_down, sum_down
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.node import Node, cheapest
from smtl_models.solvers.branch_and_price.subproblem.bounds.perspective import as_given, root_bound
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Subproblem
from smtl_models.solvers.branch_and_price.subproblem.projection import ProjectedProblem, project_out
from smtl_models.solvers.settings import count, settings

MAX_FREE = 1500  # features


def work(subproblem: Subproblem, node: Node, box: float, branches: bool) -> float | None:
    """It needs signs on most of the free features, and costs a nonnegative least-squares fit for each task."""
    (T, rows), q = subproblem.b.shape, int(np.count_nonzero(node.free))
    if (
        not subproblem.signed
        or q > MAX_FREE
        or np.count_nonzero(subproblem.signs[:, :-1].all(axis=0) & node.free) >= q / 2
    ):
        return None
    return T * (3 * settings().node_work + 20 * q * (rows + q))


def bound(node: Node, projected: ProjectedProblem, pi: Array, box: float, cutoff: float, deadline: float) -> LowerBound:
    """Under the priced value of every support in the node.

    Each task is given, for nothing, the features that its signed fit uses. The perspective bound there then limits what
    any others can gain, which is nothing if their slopes have the wrong sign by more than its margin.
    """
    usable, free_of_charge = node.free.copy(), np.zeros(len(pi))
    usable[list(node.fixed_in)] = True
    bounds = [round_down(pi[list(node.fixed_in)].sum() + cheapest(pi[:-1][node.free], node.budget))]
    for task, nu in zip(projected.subproblem.each_task, projected.nu, strict=True):
        if (given := _used_features(task, np.flatnonzero(usable))) is None:
            return NO_BOUND
        others = usable.copy()
        others[given] = False
        wider = Node(tuple(given.tolist()), others, node.budget + int(others[list(node.fixed_in)].sum()))
        data = as_given(project_out(task, wider.fixed_in, nu[None]), np.flatnonzero(others))
        bounds.append(root_bound([data], wider, task.signs, free_of_charge, box, cutoff=-np.inf)[0])
    return sum_down(*bounds)


def _used_features(task: Subproblem, usable: Array) -> Array | None:
    """Those with no sign, and those that are not zero in the signed fit. None if that fit is not found."""
    low, high = task.signs[:, usable]
    columns = task.A[0, usable].T
    if task.alpha:
        columns = np.vstack([columns, np.sqrt(task.alpha) * np.eye(len(usable))])
    columns = columns / np.sqrt(task.diagonal + task.ridge)[0, usable]
    target = np.append(task.b[0], np.zeros(len(columns) - task.b.shape[1]))
    count("sign bound", 20 * len(usable) * (len(target) + len(usable)), calls=0)
    with suppress(RuntimeError, np.linalg.LinAlgError):
        x = nnls(np.hstack([columns[:, high > 0], -columns[:, low < 0]]), target)[0]
        return np.union1d(np.append(usable[high > 0], usable[low < 0])[x > 0], usable[(low < 0) & (high > 0)])
    return None
