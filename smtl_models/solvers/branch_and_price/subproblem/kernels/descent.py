"""Branch and bound over one node's supports, depth first."""

import numpy as np
from numba import float64, int64, typeof

from smtl_models.core.rounding import ROUNDOFF
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.subproblem.kernels.elimination import no_tableau
from smtl_models.solvers.branch_and_price.subproblem.kernels.leaves import Leaves, new_leaves, search_leaf, write
from smtl_models.solvers.branch_and_price.subproblem.kernels.perspective_bound import (
    Relaxation,
    bound_by_perspective,
    inherit,
    move,
    no_relaxation,
)
from smtl_models.solvers.branch_and_price.subproblem.kernels.stack import (
    DEPTH,
    FOUND,
    NODES,
    PRUNED,
    WORK,
    Stack,
    largest,
    no_stack,
    prune,
    take_out,
)
from smtl_models.solvers.branch_and_price.subproblem.kernels.subset_bound import Inverse, bound_by_subset, no_inverse
from smtl_models.solvers.runtime.jit import kernel, step


@step
def _most(values: Array, members: Array) -> int:
    """Where among the members the largest value is; the last of them in a tie."""
    best = len(members) - 1
    for i in range(best - 1, -1, -1):
        if values[members[i]] > values[members[best]]:
            best = i
    return best


@step
def _any_forced(stack: Stack, h: int, cutoff: float) -> bool:
    """Whether every support that is under the cutoff holds some one feature."""
    count = stack.free[h]
    return (
        count > 0
        and stack.down_bound[h, stack.members[h, _most(stack.down_bound[h], stack.members[h, :count])]] >= cutoff
    )


@step
def _subsets(count: int, budget: int) -> float:
    """About how many ways there are to choose so many features."""
    total = 1.0
    for size in range(min(budget, count // 2)):
        total *= (count - size) / (size + 1)
    return total


@step
def _bound(stack: Stack, inverse: Inverse, relaxation: Relaxation, h: int, cutoff: float, few: float) -> None:
    """Raise level h's bound and its down bounds. A node with so ``few`` leaves is not worth a perspective bound."""
    budget = len(stack.top) - 1 - h
    stack.tally[NODES] += 1
    stack.tally[WORK] += 100 + 8 * stack.free[h]
    if len(inverse.owner):
        bound_by_subset(inverse, stack, h, budget)
    worth_perspective = len(relaxation.target) > 0 and _subsets(stack.free[h], budget - 2) > few
    if worth_perspective and stack.bound[h] < cutoff and not _any_forced(stack, h, cutoff):
        bound_by_perspective(relaxation, stack, h, budget, cutoff)
    # Every support lacks one of any budget + 1 features.
    largest(stack.down_bound[h], stack.members[h, : stack.free[h]], 1.0, stack.bound[h], stack.top[: budget + 1])
    stack.bound[h] = stack.top[budget]


@step
def _branch(stack: Stack, inverse: Inverse, relaxation: Relaxation, h: int, i: int) -> None:
    """Level h + 1 becomes the supports that hold level h's i-th free feature, and level h those that lack it."""
    j, members = stack.members[h, i], stack.members[h]
    if len(relaxation.target):
        inherit(relaxation, stack, h)
        move(relaxation, h, j, 0.0)
    take_out(stack, h, i)
    count = stack.free[h]
    for a in range(count):
        stack.members[h + 1, a], stack.down_bound[h + 1, members[a]] = members[a], stack.down_bound[h, members[a]]
    if len(inverse.owner):
        inverse.owner[h + 1], inverse.extent[h + 1] = inverse.owner[h], inverse.extent[h] - 1
        for a in range(count, inverse.extent[h + 1]):
            stack.members[h + 1, a] = members[a + 1]
    stack.chosen[h], stack.free[h + 1] = j, count
    stack.paid[h + 1] = stack.paid[h] + stack.pi[j] - ROUNDOFF * (abs(stack.paid[h]) + abs(stack.pi[j]))
    stack.bound[h + 1], stack.bound[h] = stack.bound[h], max(stack.bound[h], stack.down_bound[h, j])


def _signature() -> tuple[object, ...]:
    examples = no_stack(), no_inverse(), no_relaxation(), new_leaves(no_tableau(), 0, 0, 0, 0, 0.0, False)
    return *map(typeof, examples), float64, float64, int64, int64, int64


@kernel(_signature)
def descend(
    stack: Stack,
    inverse: Inverse,
    relaxation: Relaxation,
    leaves: Leaves,
    cutoff: float,
    threshold: float,
    batch: int,
    work: int,
    shallow: int,
) -> None:
    """Prune nodes whose lower bounds reach ``cutoff``, and hand over the other supports that may be under
    ``threshold``.

    Returns once ``batch`` supports are found, the tally's work passes ``work``, or the depth is at most ``shallow``.
    The depth is -1 at the end.
    """
    tally, has_gram = stack.tally, len(leaves.tableau.value) > 0
    few = leaves.few if has_gram else 0.0
    h = tally[DEPTH]
    while h > shallow and tally[FOUND] < batch and tally[WORK] < work:
        budget = len(stack.top) - 1 - h
        leaf = has_gram and budget <= leaves.budget
        if stack.bound[h] < cutoff and budget and not leaf and not _any_forced(stack, h, cutoff):
            _bound(stack, inverse, relaxation, h, cutoff, few)
        if stack.bound[h] >= cutoff:
            prune(stack, h, np.int64(-1), np.int64(PRUNED), stack.bound[h])
            h -= 1
        elif has_gram and (leaf or not stack.free[h]):
            if not search_leaf(leaves, stack, h, budget, threshold, batch):
                break
            h -= 1
        elif not (budget and stack.free[h]):
            write(leaves, stack, h, len(stack.pi), len(stack.pi))
            h -= 1
        else:
            members = stack.members[h, : stack.free[h]]
            i = _most(stack.down_bound[h] if _any_forced(stack, h, cutoff) else stack.branch_score, members)
            _branch(stack, inverse, relaxation, h, i)
            leaves.current[0] = min(leaves.current[0], h)
            h += 1
    tally[DEPTH] = h
