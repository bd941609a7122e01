"""The campaign's reference, generators and checks, each against something that does not rely on it."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from reference import METHODS, direct_objective, exhaustive, random_data, random_problem, small_cases
from scipy.optimize import minimize
from soundness.checks import Judge
from soundness.exact import Exact
from soundness.families import FAMILIES
from soundness.instances import generate
from soundness.plans import plan
from soundness.reference import optimum
from soundness.runs import MIP, OWN, Outcome, Run

import smtl_models as sm


def best(Xs, ys, s, **settings):
    return optimum(Exact(sm.Problem(sm.Tasks.from_arrays(Xs, ys), s, **settings))).objective


def test_the_reference_finds_the_stored_optima():
    for problem, objective in small_cases():
        assert optimum(Exact(problem)).objective == pytest.approx(objective, rel=1e-10)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("more", [{}, {"big_m": 0.3}, {"standardize": True, "fit_intercept": False, "big_m": 0.5}])
def test_the_reference_agrees_with_double_precision_on_benign_data(method, more):
    problem = random_problem(len(method), K=2, **METHODS[method], **more)
    point = optimum(Exact(problem))
    assert point.objective == pytest.approx(exhaustive(problem), rel=1e-10)
    assert point.support.sum(axis=1).max() <= problem.s
    assert not point.beta[~point.support].any()
    assert np.abs(point.beta).max() <= more.get("big_m", math.inf)


def test_any_coefficients_are_scored_as_a_direct_evaluation_scores_them():
    problem = random_problem(0, alpha=0.1, lam=0.4, delta=0.2, standardize=True)
    rng, exact = np.random.default_rng(0), Exact(problem)
    support = rng.random(problem.shape) < 0.5
    coef = rng.normal(size=problem.shape) * support
    expected = direct_objective(problem, coef, exact.intercepts(coef), support)
    assert exact.score(exact.beta(coef), support) == pytest.approx(expected, rel=1e-12)


def test_the_screens_drop_no_optimum():
    checked = 0
    for problem in (generate(seed).problem() for seed in range(150)):
        (K, p), exact = problem.shape, Exact(problem)
        rows = [row for row in itertools.product([False, True], repeat=p) if sum(row) <= problem.s]
        if len(rows) ** (1 if problem.common_support else K) <= 130:
            supports = rows if problem.common_support else itertools.product(rows, repeat=K)
            allowed = (z for z in map(np.array, supports) if not (exact.required & ~z | exact.excluded & z).any())
            least = min(exact.fit(support).objective for support in allowed)
            assert optimum(exact).objective == pytest.approx(least, rel=1e-12, abs=1e-25 * exact.empty)
            checked += 1
    assert checked >= 30


@pytest.mark.parametrize("unit", [1e-8, 1.0, 1e8])
@pytest.mark.parametrize("lam", [0.0, 1.0])
def test_rounding_in_a_total_is_not_exploited(unit, lam):
    Xs, ys = random_data(1, K=2, p=2)
    totals = [np.column_stack([X * unit, (X * unit).sum(axis=1)]) for X in Xs]
    whole = [np.round(X * 2**40) / 2**40 for X in Xs]  # their sums have no rounding
    expected = best([np.column_stack([X, X.sum(axis=1)]) for X in whole], ys, 3, lam=lam)
    assert best(totals, ys, 3, lam=lam * unit**2) == pytest.approx(expected, rel=1e-9)
    assert expected >= best(Xs, ys, 2) * (1 - 1e-9)


@pytest.mark.parametrize(("distance", "used"), [(1e-4, True), (1e-10, True), (1e-12, False)])
def test_a_difference_between_columns_counts_up_to_eleven_digits(distance, used):
    x, y = np.random.default_rng(0).normal(size=(2, 30))
    value = best([np.column_stack([x, x + distance * y])], [y], 2)
    assert value == pytest.approx(0.0 if used else best([x[:, None]], [y], 1), abs=1e-9)


@pytest.mark.parametrize("box", [None, 0.2])
def test_extreme_lam_gives_the_pooled_fit_or_the_separate_ones(box):
    Xs, ys = (np.array([part[:12] for part in parts]) for parts in random_data(2, K=2, p=3))
    settings = {"s": 3, "fit_intercept": False, "big_m": box}
    pooled = exhaustive(sm.Problem(sm.Tasks.from_arrays(np.vstack(Xs), ys.ravel()), **settings))
    separate = exhaustive(sm.Problem(sm.Tasks.from_arrays(Xs, ys), **settings))
    assert best(Xs, ys, lam=1e40, **settings) == pytest.approx(2 * pooled, rel=1e-12)
    assert best(Xs, ys, lam=1e-40, **settings) == pytest.approx(separate, rel=1e-12)


@pytest.mark.parametrize("seed", range(12))
def test_one_task_with_a_linear_term_in_a_box(seed):
    rng = np.random.default_rng(seed)
    X, y, nu = rng.normal(size=([2, 10][seed % 2], 5)), rng.normal(size=[2, 10][seed % 2]), rng.normal(size=5)
    X[:, 1], X[:, 4], alpha = X[:, 0], 0.0, [0.0, 0.0, 0.1][seed % 3]
    exact = Exact(sm.Problem(sm.Tasks.from_arrays(X, y), 5, alpha=alpha, fit_intercept=False))

    def value(b):
        residual = y - X @ b
        return np.mean(residual**2) + alpha * b @ b + nu @ b, -2 * residual @ X / len(y) + 2 * alpha * b + nu

    expected = minimize(value, np.zeros(5), jac=True, bounds=[(-0.7, 0.7)] * 5, tol=1e-15).fun
    assert exact.task_value(0, range(5), nu, box=0.7) == pytest.approx(expected, abs=1e-8)


def test_a_linear_term_is_unbounded_only_if_it_slopes_along_dependent_columns():
    Xs, ys = random_data(3, K=1, p=4)
    Xs[0][:, 1], Xs[0][:, 3] = 2 * Xs[0][:, 0], 5.0
    exact = Exact(sm.Problem(sm.Tasks.from_arrays(Xs, ys), 4))
    nu = np.array([0.3, 0.6, -1.0, 0.0])
    assert exact.task_value(0, range(4), nu) == pytest.approx(exact.task_value(0, [0, 2], nu), rel=1e-12)
    assert exact.task_value(0, [0, 1], np.array([0.3, 0.5, 0, 0])) == -math.inf
    assert exact.task_value(0, [2, 3], np.array([0, 0, 1, 1e-30])) == -math.inf


def test_a_seed_fixes_its_instance_and_runs_and_every_family_turns_up():
    instances = [generate(seed) for seed in range(200)]
    assert {name for instance in instances for name in instance.families} == set(FAMILIES)
    for instance in instances[:20]:
        again = generate(instance.seed)
        assert again.settings == instance.settings
        assert all(map(np.array_equal, again.X + again.y, instance.X + instance.y))
        assert plan(again, OWN) + plan(again, MIP) == plan(instance, OWN + MIP)


@pytest.mark.usefixtures("kernels")
def test_each_check_can_fail():
    problem = random_problem(4, K=2, lam=0.3, delta=0.1)
    judge, result, run = Judge(problem), sm.solve(problem, "pool", gap=0), Run("pool", "solve", 0.0, 60.0)
    high = result.objective * (1 + 1e-8)

    def kinds(run=run, bounds=(), error=None, **changes):
        outcome = Outcome(None if error else replace(result, **changes), error, list(bounds))
        return {finding.kind for finding in judge.findings(run, outcome)}

    assert kinds() == set()
    assert kinds(lower_bound=high) == kinds(bounds=[(high, None)]) == kinds(bounds=[(high, 1e3)]) == {"false bound"}
    assert kinds(bounds=[(high, 0.01)]) == set()
    assert kinds(objective=high) == {"false optimal", "wrong objective"}
    assert kinds(intercept=result.intercept + 1e-9) == {"wrong intercept"}
    assert kinds(support=np.ones_like(result.support)) == kinds(support=result.support & False) == {"infeasible"}
    assert kinds(status="feasible") == {"unproved"}
    assert kinds(error=sm.SolverError("no")) == kinds(replace(run, solver="scip"), error=KeyError()) == {"error"}
    assert kinds(replace(run, solver="scip"), error=sm.SolverError("no")) == {"backend error"}
    judge.best = judge.exact.fit(np.zeros(5, dtype=bool))
    judge.lowest_allowed = judge.best.objective
    assert kinds() == {"below the reference"}


@pytest.mark.parametrize(("left", "share"), [(2e-11, 0.5), (5e-12, 1.0)])
@pytest.mark.usefixtures("kernels")
def test_the_reference_drops_the_same_adjusted_columns_as_the_package(left, share):
    covariate, direction, noise = np.linalg.qr(np.random.default_rng(0).normal(size=(8, 3)))[0].T
    X, y = np.column_stack([covariate, covariate + left * direction]), direction + noise
    problem = sm.Problem(sm.Tasks.from_arrays([X], [y]), 1, adjust=[0], fit_intercept=False)
    judge, result = Judge(problem), sm.solve(problem, "pool", gap=0.01)
    assert judge.best.objective == pytest.approx(share * judge.exact.empty, rel=1e-3)
    assert judge.findings(Run("pool", "solve", 0.01, 60.0), Outcome(result, None, [])) == []
