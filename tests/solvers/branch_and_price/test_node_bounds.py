"""Each bound on a node, and the enumeration of one, against every support evaluated by itself."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from nodes import P, random_node
from scipy.linalg import block_diag

import smtl_models as sm
from smtl_models.core.rounding import summing_to_zero
from smtl_models.solvers.branch_and_price.master.ascent_kernels import project_pi
from smtl_models.solvers.branch_and_price.master.lagrangian import dual_point
from smtl_models.solvers.branch_and_price.node import Node
from smtl_models.solvers.branch_and_price.subproblem import enumeration
from smtl_models.solvers.branch_and_price.subproblem.bounds import coherence
from smtl_models.solvers.branch_and_price.subproblem.bounds.by_name import applicable, node_bound
from smtl_models.solvers.branch_and_price.subproblem.common_support import CommonBounds
from smtl_models.solvers.branch_and_price.subproblem.kernels.minors import LEVELS, clear_minors
from smtl_models.solvers.branch_and_price.subproblem.least_squares import subproblems_of
from smtl_models.solvers.branch_and_price.subproblem.projection import project_out
from smtl_models.solvers.branch_and_price.subproblem.stacked_data import subproblems_with_reach
from smtl_models.solvers.settings import using


def check_node(seed):
    """Returns the kinds of bound that came within half of the node's optimum."""
    subproblem, node, pi, nu, values = random_node(seed)
    optimum, projected, useful = min(values.values()), project_out(subproblem, node.fixed_in, nu), set()
    for (kind, _), shift in itertools.product(
        applicable(subproblem, node, subproblem.box, True), (-0.3, -0.01, 0.001, 1)
    ):
        bound = node_bound(kind, node, projected, pi, subproblem.box, optimum + shift * abs(optimum), math.inf)
        assert bound <= optimum + 1e-10, kind
        useful |= {kind} if bound > optimum / 2 > 0 else set()

    threshold = np.quantile(list(values.values()), 0.2) + 1e-9
    found = np.concatenate(list(enumeration.enumerate_below(node, projected, pi, lambda: threshold)))
    supports = [tuple(row[row < P].tolist()) for row in found]
    assert len(set(supports)) == len(supports)
    assert {S for S, value in values.items() if value < threshold} <= set(supports)
    evaluated = subproblem.factors(found).bounds(nu, subproblem.limits)[0] + pi[found].sum(axis=1)
    direct = np.array([values[S] for S in supports])
    assert (evaluated <= direct + 1e-10).all()
    assert evaluated == pytest.approx(direct, abs=1e-9)
    if not subproblem.limited:
        assert (direct < threshold + 1e-8).all()
    return useful


@using(forced=["coherence bound"])  # so that it is asked for bounds that are false, too
def test_bounds_hold_and_enumeration_misses_nothing(monkeypatch):
    monkeypatch.setattr(enumeration, "BATCH", 3)  # so that the kernel is stopped and resumed
    assert set().union(*map(check_node, range(45))) == {"subset", "perspective", "coherence", "sign"}


@pytest.mark.parametrize("K", [2, 3, 7, 300])
def test_linear_terms_sum_to_exactly_zero(K):
    rng = np.random.default_rng(K)
    given = rng.normal(size=(K, 40)) * 10.0 ** rng.integers(-30, 30, size=40) * (rng.random((K, 40)) < 0.8)
    given -= (given != 0) * given.sum(axis=0) / np.maximum((given != 0).sum(axis=0), 1)
    nu = summing_to_zero(given)
    assert [sum(map(Fraction, column)) for column in nu.T] == [0] * 40
    assert not nu[given == 0].any()
    assert (np.abs(nu - given) <= 1e-14 * K * np.abs(given).sum(axis=0)).all()


def test_prices_that_overcharge_are_paid_back():
    """Whatever the prices are, with the constant they stay under Zbar on every joint support."""
    rng, K, p = np.random.default_rng(0), 3, 3
    problem = sm.Problem(sm.Tasks.from_arrays(rng.normal(size=(5, p)), rng.normal(size=(5, K))), p, delta=0.3)
    dual = dual_point(problem, np.pad(rng.normal(size=(K, p)), ((0, 0), (0, 1))), np.zeros((K, p + 1)))
    supports = np.array(list(itertools.product((0, 1), repeat=K * p))).reshape(-1, K, p)
    zbar = 0.3 * ((supports - supports.mean(axis=1, keepdims=True)) ** 2).sum(axis=(1, 2))
    assert -1e-12 < ((supports * dual.pi[:, :p]).sum(axis=(1, 2)) + dual.constant - zbar).max() <= 0


def test_pairs_are_enumerated_in_strips():
    rng = np.random.default_rng(0)
    problem = sm.Problem(sm.Tasks.from_arrays(rng.normal(size=(8, 1100)), rng.normal(size=8)), 2, fit_intercept=False)
    X, y = problem.tasks.X[0], problem.tasks.y[0]
    G, c = X.T @ X, X.T @ y
    i, j = np.triu_indices(1100, 1)
    gain = (c[i] ** 2 * G[j, j] + c[j] ** 2 * G[i, i] - 2 * c[i] * c[j] * G[i, j]) / (G[i, i] * G[j, j] - G[i, j] ** 2)
    values = (y @ y - gain) / 8
    threshold = np.sort(values)[200:202].mean()
    subproblem, node = subproblems_of(problem)[0], Node((), np.ones(1100, dtype=bool), 2)
    batches = enumeration.enumerate_below(
        node, project_out(subproblem, (), np.zeros((1, 1101))), np.zeros(1101), lambda: threshold
    )
    found = {tuple(row) for batch in batches for row in batch.tolist() if row[1] < 1100}
    assert found == set(zip(i[values < threshold].tolist(), j[values < threshold].tolist(), strict=True))


def check_minors(seed):
    rng = np.random.default_rng(seed)
    p, m = 10, int(rng.integers(2, 6))
    C = np.triu(rng.normal(size=(p, p)) * rng.uniform(10, 50), 1).clip(-120, 120).astype(np.int8)
    C += C.T
    given = rng.normal(size=(2, p)) * rng.uniform(0.05, 0.3)
    H = np.eye(p) + C / LEVELS - given.T @ given
    free = rng.random(p) < 0.9
    smallest = min(
        np.linalg.eigvalsh(H[np.ix_(S, S)])[0] for S in itertools.combinations(np.flatnonzero(free), min(m, free.sum()))
    )
    weak = rng.uniform(0, 0.5)
    edges = np.vstack([[-1, -1], np.argwhere(np.triu(np.abs(C) / LEVELS > weak) & free & free[:, None])])
    L, leverage = np.vstack([given, np.zeros((m, p))]).astype(np.float32), np.zeros((m + 1, p), dtype=np.float32)
    leverage[0] = np.where(free, (given**2).sum(axis=0), -np.inf)
    cleared = clear_minors(C, np.ascontiguousarray(edges), weak, m, 1.0, 10**6, L, leverage)
    assert abs(smallest) < 1e-5 or (cleared == len(edges)) == (smallest > 0)
    return smallest > 0


def test_the_search_for_minors_agrees_with_eigenvalues():
    assert 30 < sum(map(check_minors, range(150))) < 120


@pytest.mark.parametrize("wide", [False, True])
def test_rounded_correlations_list_every_strong_pair(monkeypatch, wide):
    monkeypatch.setattr(coherence, "CHUNK", 700 if wide else 10**6)
    A = np.random.default_rng(1).normal(size=(90, 12))
    scale = np.linalg.norm(A, axis=1)
    table = coherence.correlations(A, scale, math.inf)
    assert np.abs(table.matrix / LEVELS - (A @ A.T / np.outer(scale, scale) - np.eye(90))).max() <= table.error
    strong = np.argwhere(np.tril(np.abs(table.matrix) / LEVELS > table.weak))
    assert len(strong) > 90
    assert sorted(table.edges.tolist()) == strong.tolist()


@pytest.mark.parametrize("K", [2, 3, 7, 40])
def test_projected_prices_never_exceed_zbar(K):
    rng = np.random.default_rng(K)
    sizes = np.arange(1, K + 1)
    for scale in (0.05, 1, 30):
        given = scale * rng.normal(size=K)
        prices = given.copy()
        project_pi(prices, 0.7, np.arange(K), np.empty((2, K)))
        assert (np.sort(prices)[::-1].cumsum() <= 0.7 * sizes * (K - sizes) / K + 1e-12).all()
        corner = np.empty(K)  # the valid prices furthest along what the projection took off
        corner[np.argsort(prices - given)] = 0.7 * (K + 1 - 2 * sizes) / K
        assert (given - prices) @ (corner - prices) <= 1e-9


@pytest.mark.parametrize("lam", [1e-6, 0.3, 50.0, 1e9])
def test_bounds_on_common_supports_are_close_under_the_objective(lam):
    rng = np.random.default_rng(3)
    Xs = [rng.normal(size=(n, 6)) * [1, 10, 1, 0.1, 1, 0] for n in (2, 9, 30)]
    Xs[1][:, 2], Xs[2][:, 4] = Xs[1][:, 0], 0.0
    for X in Xs:
        X[:, 3] = X[:, 0] - 2 * X[:, 1]
    ys = [X[:, 0] + rng.normal(size=len(X)) for X in Xs]
    problem = sm.Problem(sm.Tasks.from_arrays(Xs, ys), 3, lam=lam, common_support=True, fit_intercept=False)
    supports = [list(S) for size in range(4) for S in itertools.combinations(range(6), size)]
    direct = []
    for S in supports:
        loss = block_diag(*(X[:, S] / np.sqrt(len(X)) for X in Xs))
        columns = np.vstack([loss, np.sqrt(lam) * np.kron(np.eye(3) - 1 / 3, np.eye(len(S)))])
        target = np.concatenate([*(y / np.sqrt(len(y)) for y in ys), np.zeros(3 * len(S))])
        direct.append(np.sum((target - columns @ np.linalg.lstsq(columns, target, rcond=1e-10)[0]) ** 2))
    evaluator = CommonBounds(np.zeros(7), np.zeros((3, 7)), lam)
    bounds = evaluator(subproblems_of(problem)[0], np.array([S + [6] * (3 - len(S)) for S in supports], dtype=np.int32))
    assert (bounds <= np.array(direct) * (1 + 1e-12)).all()
    close = [lam < 1e9 or S != [0, 1, 3] for S in supports]  # dependent columns under a huge lam are only bounded
    assert bounds[close] == pytest.approx(np.array(direct)[close], rel=1e-5)


def test_a_box_on_copies_does_not_lift_the_bound_on_an_exact_fit():
    columns = np.random.default_rng(0).integers(-8, 9, (2, 2, 24)) / 4
    Xs, ys = [np.column_stack([x] * 6 + [other]) for x, other in columns], list(6 * columns[:, 0])
    problem = sm.Problem(sm.Tasks.from_arrays(Xs, ys), s=6, lam=1.0, common_support=True, big_m=1.0)
    evaluator = CommonBounds(np.zeros(8), np.zeros((2, 8)), 1.0)
    assert evaluator(subproblems_with_reach(problem)[0], np.arange(6, dtype=np.int32)[None]) < 1e-20
