"""Random nodes of one subproblem, with the value of each of their supports evaluated by itself."""

import itertools

import numpy as np
from scipy.optimize import lsq_linear

import smtl_models as sm
from smtl_models.solvers.branch_and_price.node import Node
from smtl_models.solvers.branch_and_price.subproblem.least_squares import subproblems_of

P = 11


def random_node(seed):
    """A subproblem with a node, prices and linear terms, and the priced value of each support in the node."""
    rng = np.random.default_rng(seed)
    K, n, fixed_in, budget = rng.choice([1, 1, 2]), rng.choice([9, 40, 200]), rng.integers(3), rng.integers(2, 5)
    Xs = [rng.normal(size=(n + k, P)) for k in range(K)]
    for X in Xs:
        X[:, 1:] += rng.choice([0, 0.4, 2]) * X[:, :-1]
        X *= rng.uniform(0.5, 2, P)
    if seed % 3 == 0:
        Xs = [Xs[0]] * K
    ys = [X[:, :2] @ rng.normal(size=2) + rng.choice([0.1, 1]) * rng.normal(size=len(X)) for X in Xs]
    tasks = sm.Tasks.from_arrays(Xs[0], np.array(ys).T) if seed % 3 == 0 else sm.Tasks.from_arrays(Xs, ys)
    alpha, box = [(0, 0.6), (1e-6, 3.0), (0.3, None), (0.05, 0.3), (0, None)][seed % 5]
    sign = rng.choice([-1, 0, 1, 1], P) * (seed % 4 == 1)
    signs = {"positive": np.flatnonzero(sign > 0), "negative": np.flatnonzero(sign < 0)}
    problem = sm.Problem(
        tasks, fixed_in + budget, alpha=alpha, big_m=box, common_support=True, fit_intercept=False, **signs
    )
    low, high = np.where(sign > 0, 0, -(box or np.inf)), np.where(sign < 0, 0, box or np.inf)
    order = rng.permutation(P)
    node = Node(
        tuple(order[:fixed_in].tolist()), np.isin(np.arange(P), order[fixed_in + (1 if seed % 7 else 6) :]), int(budget)
    )
    pi = np.append(rng.normal(size=P), 0) * rng.choice([0, 0.02])
    nu = np.pad(rng.normal(size=(K, P)), ((0, 0), (0, 1))) * rng.choice([0, 0.05])
    values = {}
    for size in range(budget + 1):
        for extra in itertools.combinations(np.flatnonzero(node.free).tolist(), size):
            S = sorted(node.fixed_in + extra)
            values[tuple(S)] = pi[S].sum() + sum(
                least(X[:, S], y, alpha, low[S], high[S], terms[S]) for X, y, terms in zip(Xs, ys, nu, strict=True)
            )
    return subproblems_of(problem)[0], node, pi, nu, values


def least(X, y, alpha, low, high, nu):
    G, c = X.T @ X / len(y) + alpha * np.eye(len(nu)), X.T @ y / len(y) - nu / 2
    x = np.linalg.solve(G, c)
    if ((x < low) | (x > high)).any():
        L = np.linalg.cholesky(G)
        x = lsq_linear(L.T, np.linalg.solve(L, c), (low, high), method="bvls", tol=1e-14).x
    return y @ y / len(y) - 2 * c @ x + x @ G @ x
