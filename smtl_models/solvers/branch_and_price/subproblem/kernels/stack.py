"""The stack of a depth-first search over one node's supports, and what every step does to it.

The node's q free features are numbered 0 to q - 1. Level h of the stack is an open node that holds the features
chosen[:h]. Branching on j makes level h + 1, which holds j, and takes j out of level h. So the levels are disjoint,
and together they are all that is left to search.
"""

from typing import NamedTuple

import numpy as np

from smtl_models.core.validate import Array
from smtl_models.solvers.runtime.jit import step

DEPTH, NODES, WORK, FOUND, CLAIMS = range(5)  # the entries of `Stack.tally`; work is counted in about nanoseconds
OUT, FREE, FIXED_IN = range(3)  # what a claim says of a feature
PRUNED, FIXED, FILTERED = range(3)  # the kinds of claim


class Stack(NamedTuple):
    pi: Array  # (q,)
    members: Array  # (levels, q): the free features in ascending order, and after them those taken out lately
    free: Array  # (levels,) how many are free
    chosen: Array  # (levels,)
    paid: Array  # (levels,) the summed pi of the fixed features
    bound: Array  # (levels,) a lower bound on each node
    down_bound: Array  # (levels, q) down bounds: on each node's supports that lack a feature
    branch_score: Array  # (q,) the last bound's advice on where to branch
    top: Array  # (budget + 1,) scratch for `largest`
    tally: Array
    pruned: Array  # (1,) a lower bound on all that has been pruned
    claims: Array  # (N, q + 1) for an audit, or empty: a sample of the nodes pruned, each followed by its kind
    claimed: Array  # (N,) their lower bounds


def new_stack(pi: Array, budget: int, levels: int, paid: float, bound: float, claims: int) -> Stack:
    q = len(pi)
    stack = Stack(
        np.ascontiguousarray(pi),
        np.empty((levels, q), dtype=np.int64),
        np.full(levels, q, dtype=np.int64),
        np.zeros(levels, dtype=np.int64),
        np.full(levels, paid),
        np.full(levels, bound),
        np.full((levels, q), -np.inf),
        np.zeros(q),
        np.empty(budget + 1),
        np.zeros(5, dtype=np.int64),
        np.full(1, np.inf),
        np.zeros((claims, q + 1), dtype=np.int8),
        np.empty(claims),
    )
    stack.members[0] = np.arange(q)
    return stack


def no_stack() -> Stack:
    return new_stack(np.empty(0), 0, 1, 0.0, 0.0, 0)


@step
def largest(values: Array, members: Array, sign: float, least: float, top: Array) -> None:
    """Fill ``top`` with the largest of sign * values[members] in descending order, but none under ``least``."""
    last = len(top) - 1
    for i in range(len(top)):
        top[i] = least
    for i in range(len(members) - 1, -1, -1):  # the strongest features tend to come last
        value, at = sign * values[members[i]], last
        if value > top[last]:
            while at and top[at - 1] < value:
                top[at] = top[at - 1]
                at -= 1
            top[at] = value


@step
def prune(stack: Stack, h: int, also_fixed_in: int, kind: int, bound: float) -> None:
    """Set aside level h's node, or the part of it that holds one more feature, at this lower bound."""
    if bound < stack.pruned[0]:
        stack.pruned[0] = bound
    if len(stack.claimed):
        seen = stack.tally[CLAIMS]
        stack.tally[CLAIMS] += 1
        row = seen if seen < len(stack.claimed) else (seen * seen * 2654435761 >> 16) % (seen + 1)
        if row < len(stack.claimed):
            claim, stack.claimed[row] = stack.claims[row], bound
            for j in range(len(claim)):
                claim[j] = OUT
            for i in range(stack.free[h]):
                claim[stack.members[h, i]] = FREE
            for level in range(h):
                claim[stack.chosen[level]] = FIXED_IN
            claim[also_fixed_in], claim[-1] = FIXED_IN, kind


@step
def take_out(stack: Stack, h: int, i: int) -> None:
    """The i-th free feature of level h stops being free."""
    members, last = stack.members[h], stack.free[h] - 1
    j = members[i]
    for later in range(i, last):
        members[later] = members[later + 1]
    members[last], stack.free[h] = j, last
