"""Values, from the raw problem, of what the claims about Bbar and Zbar cover.

Each takes the problem in high precision on some ``features``, which are the places of its columns in the whole.
"""

from collections.abc import Iterator
from decimal import Decimal

import numpy as np

from smtl_models.solvers.branch_and_price.audit import MeanClaim, NodeClaim
from soundness.exact import Exact
from soundness.quadratic import ZERO, Quadratic, decimals, minimise, precise

STEADYING = Decimal("1e-13")  # of a mean's curvature is added to it: that only raises a value, and outweighs rounding


@precise
def points_within(exact: Exact, features: np.ndarray, support: np.ndarray, claim: MeanClaim) -> list[float]:
    """The objective of the best fit on the support, with coefficients moved to bring the means within limits."""
    beta, (low, high) = exact.fit(support).beta, claim.limits
    if ((low > 0) | (high < 0))[~np.isin(claim.features, features[support.any(axis=0)])].any():
        return []
    for place, j in enumerate(features):
        if (users := support[:, place]).any() and j in claim.features:
            at, mean = np.searchsorted(claim.features, j), beta[:, place].sum() / exact.K
            moved = min(max(mean, Decimal(low[at])), Decimal(high[at])) - mean
            beta[users, place] += moved * exact.K / int(users.sum())
    return [exact.score(beta, support)]


def apart_solutions(exact: Exact, support: np.ndarray) -> Iterator[float]:
    if support.any(axis=0).sum() > exact.problem.s:
        yield exact.fit(support).objective


@precise
def exchanged_value(exact: Exact, features: np.ndarray, support: tuple[int, ...], claim: NodeClaim) -> float:
    """The least of a task's loss and ridge on the support, plus what its `Exchange` adds."""
    exchange, lam, places = claim.exchange, Decimal(exact.problem.lam), np.searchsorted(features, support).tolist()
    own, s, q = exact.tasks[claim.tasks[0]].on(places), len(support), len(exchange.features)
    taken, given = decimals(exchange.taken), decimals(exchange.given)
    net = taken.T @ taken - given.T @ given
    tie = decimals(np.hstack([np.equal.outer(exchange.features, support).reshape(q, s), -np.eye(q)]))
    hessian = lam * tie.T @ tie
    hessian[:s, :s] += own.hessian
    hessian[s:, s:] += net[:-1, :-1] + STEADYING * lam * decimals(np.eye(q))
    pull, units = np.append(own.pull, net[:-1, -1]), np.append(own.units, np.full(q, ZERO))
    whole = Quadratic(hessian, pull, own.constant + net[-1, -1], units)
    limits = exact.limits(places, claim.box if claim.box < np.inf else None)
    low, high = (np.append(*parts) for parts in zip(limits, decimals(exchange.limits), strict=True))
    return float(minimise(whole, low, high, exact.dependent)[0]) + exchange.margin
