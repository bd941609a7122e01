"""Two columns are copies in one task and nearly so in another, whose huge coefficients Bbar carries over."""

import numpy as np
import pytest
from soundness.checks import Judge

import smtl_models as sm
from smtl_models.solvers.branch_and_price.master.columns import make_pool
from smtl_models.solvers.branch_and_price.master.lagrangian import evaluate_dual, first_dual
from smtl_models.solvers.branch_and_price.subproblem.pricer import pricers_of
from smtl_models.solvers.branch_and_price.subproblem.stacked_data import subproblems_with_reach


@pytest.mark.parametrize(
    "settings",
    [{"common_support": True}, {}, {"common_support": True, "big_m": 1e10}, {"common_support": True, "positive": [0]}],
    ids=str,
)
def test_no_bound_passes_the_fit_that_uses_their_difference(settings):
    rng, n, Xs, ys = np.random.default_rng(5), 10, [], []
    for k in range(2):
        Q = np.linalg.qr(np.column_stack([np.ones(n), rng.normal(size=(n, 6))]))[0][:, 1:] * np.sqrt(n)
        Xs.append(np.column_stack([Q[:, 0], Q[:, 1], Q[:, 1] + k * 1e-10 * Q[:, 2], Q[:, 3], Q[:, 4]]))
        ys.append(Q @ [1 + 3 * k, 0, 0.02 * k, 0.004, 0.004, 0.05])
    problem = sm.Problem(sm.Tasks.from_arrays(Xs, ys), s=3, lam=20.0, **settings)
    best = Judge(problem).best
    assert best.support[:, :3].all()
    for solver in ("pool", "oa-tree"):
        assert sm.solve(problem, solver, gap=1e-6, time_limit=0.5, effort=0).lower_bound <= best.objective


def orthogonal_columns(rng, n):
    return np.linalg.qr(np.column_stack([np.ones(n), rng.normal(size=(n, 6))]))[0].T[1:] * np.sqrt(n)


@pytest.mark.parametrize("distance", [1e-9, 1e-10])
def test_a_difference_that_is_ignored_is_paid_for_where_another_basis_uses_it(distance):
    x, first, second, noise, *_ = orthogonal_columns(np.random.default_rng(0), 20)
    X, y = np.column_stack([x, x + 9e-13 * second, x + distance * first]), first - second + 0.1 * noise
    tasks = sm.Tasks.from_arrays(X, y)
    assert sm.solve(sm.Problem(tasks, s=3)).lower_bound <= Judge(sm.Problem(tasks, s=2)).best.objective


def test_it_is_paid_for_where_bbar_drags_the_coefficients():
    rng, Xs, ys = np.random.default_rng(0), [], []
    for distance in (1e-13, 1e-9):
        useful, x, difference, other, noise, _ = orthogonal_columns(rng, 12)
        Xs.append(np.column_stack([useful, x, x + distance * difference, other]))
        ys.append(useful + difference + 0.1 * noise)
    problem = sm.Problem(sm.Tasks.from_arrays(Xs, ys), s=3, lam=1.0)
    assert sm.solve(problem).lower_bound <= Judge(problem).best.objective


def test_a_balanced_term_on_a_full_set_of_dummies_keeps_its_bound():
    rng = np.random.default_rng(0)
    Xs = [np.column_stack([np.eye(3)[rng.integers(3, size=40)], rng.normal(size=40)]) for _ in range(3)]
    ys = [X @ (np.array([3, 0, -3, 1]) + rng.normal(size=4)) + rng.normal(size=40) for X in Xs]
    search = sm.Search(sm.Problem(sm.Tasks.from_arrays(Xs, ys), s=4, lam=0.3), 0.0, 10.0)
    search.offer(np.ones(4))
    pricers = pricers_of(search.problem, subproblems_with_reach(search.problem), branches=False)
    pool = make_pool(pricers, [np.arange(4, dtype=np.int32)[None]] * 3, True)
    assert search.upper * (1 - 1e-9) < evaluate_dual(pool, first_dual(search)).bound <= search.upper
