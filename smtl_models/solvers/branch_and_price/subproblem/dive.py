"""Setting up the compiled tree on one node, running it for a while, and reading back the nodes that are left."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from smtl_models.core.rounding import LowerBound, round_down
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price import audit
from smtl_models.solvers.branch_and_price.node import Node
from smtl_models.solvers.branch_and_price.subproblem.best_columns import BestColumns
from smtl_models.solvers.branch_and_price.subproblem.bounds.perspective import relaxation_of
from smtl_models.solvers.branch_and_price.subproblem.dive_setup import DiveSetup
from smtl_models.solvers.branch_and_price.subproblem.enumeration import indices_of
from smtl_models.solvers.branch_and_price.subproblem.kernels import stack as marks
from smtl_models.solvers.branch_and_price.subproblem.kernels.descent import descend
from smtl_models.solvers.branch_and_price.subproblem.kernels.elimination import new_tableau, no_tableau
from smtl_models.solvers.branch_and_price.subproblem.kernels.leaves import Leaves, new_leaves
from smtl_models.solvers.branch_and_price.subproblem.kernels.perspective_bound import no_relaxation
from smtl_models.solvers.branch_and_price.subproblem.kernels.subset_bound import Inverse, new_inverse, no_inverse
from smtl_models.solvers.settings import count, uses

SLICE_WORK = 10_000_000  # between looks at the clock
FIRST_BATCH, MAX_BATCH = 1, 2048  # supports handed over at a time: the first few lower the threshold most
LEAF_BUDGET, FEW_LEAVES = 2, 30.0
AUDITED_CLAIMS = 12  # of each dive
RULES = {marks.PRUNED: "node", marks.FIXED: "fixing", marks.FILTERED: "leaf"}


@dataclass(frozen=True, eq=False)
class Dive:
    """The nodes that are still open with their lower bounds, and the lower bound on all that was pruned."""

    left: list[tuple[LowerBound, Node]]
    pruned: LowerBound
    nodes: int
    work: int
    sensitivity: Array  # (U, q) what a larger diagonal would have been worth


def dive(setup: DiveSetup, cutoff: float, sink: BestColumns, work: float, stop: Callable[[], bool]) -> Dive:
    """Search the node for about ``work``, and hand the sink the supports that may be under its threshold.

    Past that work it stops only at ever deeper levels, so that it seldom leaves nodes too small to repay their setup.
    """
    node, order, subproblem = setup.node, setup.order, setup.parts[0].subproblem
    features, levels = np.append(np.flatnonzero(node.free)[order], subproblem.p), setup.budget + 1
    paid, claims = setup.pi[list(node.fixed_in)], AUDITED_CLAIMS * audit.audit_enabled()
    pi = setup.pi[features[:-1]]
    stack = marks.new_stack(pi, setup.budget, levels, round_down(paid.sum(), paid), setup.bound, claims)
    inverse, leaves, relaxation = _inverse(setup), _leaves(setup), no_relaxation()
    if setup.relaxations:
        relaxation = relaxation_of(setup.relaxations, subproblem.signs[:, :-1][:, node.free], setup.box, order, levels)
    tally, batch, handed = stack.tally, FIRST_BATCH, [np.empty((0, subproblem.s), dtype=np.int32)]
    while tally[marks.DEPTH] >= 0:
        spent = int(tally[marks.WORK])
        shallow = int(levels * (spent / work - 1)) if spent > work else -1
        if tally[marks.DEPTH] <= shallow or (spent and stop()):
            break
        until = spent + int(min(SLICE_WORK, work / 4)) + 1
        descend(stack, inverse, relaxation, leaves, min(cutoff, sink.threshold), sink.threshold, batch, until, shallow)
        count("dives", int(tally[marks.WORK]) - spent, calls=0)
        if found := tally[marks.FOUND]:
            indices = indices_of(node, subproblem.s, subproblem.p, features[leaves.found[:found]])
            sink.add(indices)
            handed += [indices] if claims else []
            tally[marks.FOUND], tally[marks.WORK] = 0, tally[marks.WORK] + sink.work(found)
            batch = min(batch + batch // 4 + 1, MAX_BATCH)
    left = [
        (LowerBound(float(stack.bound[h])), _node_at(node, features, stack, h)) for h in range(tally[marks.DEPTH] + 1)
    ]
    if claims:
        _log_claims(setup, features, stack, left, np.concatenate(handed))
    sensitivity = relaxation.sensitivity.T[:, np.argsort(order)] if setup.relaxations else np.empty((0, len(order)))
    return Dive(left, LowerBound(float(stack.pruned[0])), int(tally[marks.NODES]), int(tally[marks.WORK]), sensitivity)


def _inverse(setup: DiveSetup) -> Inverse:
    fit, order = setup.fit, setup.order
    if fit is None:
        return no_inverse()
    tableau = new_tableau(fit.H[:, order][:, :, order], fit.b[:, order], fit.value, setup.budget + 1)
    return new_inverse(tableau, fit.null[:, :, order])


def _leaves(setup: DiveSetup) -> Leaves:
    normals, order, tableau = setup.normals, setup.order, no_tableau()
    if normals:
        G, c = np.concatenate([normal.G for normal in normals]), np.concatenate([normal.c for normal in normals])
        values = [normal.value for normal in normals]
        value = round_down(sum(values), *values)
        tableau = new_tableau(G[:, order][:, :, order], c[:, order], value, setup.budget + 1)
    budget, few = (LEAF_BUDGET, FEW_LEAVES) if uses("leaf enumeration") else (0, 0.0)
    count("leaf enumeration", calls=bool(normals and budget))
    return new_leaves(tableau, len(order), setup.budget, MAX_BATCH, budget, few, setup.clear)


def _node_at(root: Node, features: Array, stack: marks.Stack, h: int) -> Node:
    return _within(root, features[stack.chosen[:h]], features[stack.members[h, : stack.free[h]]])


def _within(root: Node, fixed_in: Array, free: Array) -> Node:
    mask = np.zeros_like(root.free)
    mask[free] = True
    return Node((*root.fixed_in, *fixed_in.tolist()), mask, root.budget - len(fixed_in))


def _log_claims(
    setup: DiveSetup, features: Array, stack: marks.Stack, left: list[tuple[LowerBound, Node]], handed: Array
) -> None:
    """For an audit: the kernel's sample of what it pruned, and the lower bounds of what it left."""
    for claim, bound in zip(stack.claims[: stack.tally[marks.CLAIMS]], stack.claimed, strict=False):
        node = _within(setup.node, *(features[:-1][claim[:-1] == mark] for mark in (marks.FIXED_IN, marks.FREE)))
        setup.log_claim(RULES[claim[-1]], node, bound, handed if claim[-1] == marks.FILTERED else None)
    for bound, node in left:
        if bound > setup.bound:
            setup.log_claim("node", node, bound)
