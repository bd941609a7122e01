"""Certificates, assumed boxes, and what a Search will and will not claim."""

import numpy as np
import pandas as pd
import pytest
from reference import direct_objective, exhaustive, random_problem

import smtl_models as sm
from smtl_models.data.simulate import simulate_timing
from smtl_models.solvers.settings import using

pytestmark = pytest.mark.usefixtures("kernels")

PROBLEM = random_problem(0, alpha=0.01, delta=0.1, standardize=True)
OPTIMUM = exhaustive(PROBLEM)


def test_the_optimum_is_certified_in_every_form():
    best = sm.solve(PROBLEM)
    shuffled = best.to_frame().iloc[::-1, ::-1]
    for given in ((best,), (best.coef, best.support), (shuffled,), (shuffled.loc[:, shuffled.any()],)):
        certificate = sm.certify(PROBLEM, *given)
        assert certificate.is_optimal
        assert certificate.objective == pytest.approx(OPTIMUM)


def test_a_candidate_is_scored_as_it_is():
    coef = 0.5 * sm.solve(PROBLEM).coef
    intercept = [np.mean(y - X @ row) for X, y, row in zip(PROBLEM.tasks.X, PROBLEM.tasks.y, coef, strict=True)]
    certificate = sm.certify(PROBLEM, coef)
    assert certificate.objective == pytest.approx(direct_objective(PROBLEM, coef, intercept, coef != 0))
    assert certificate.gap == pytest.approx(1 - OPTIMUM / certificate.objective, abs=1e-4)
    assert not certificate.is_optimal
    assert certificate.best.objective == pytest.approx(OPTIMUM)
    assert f"{certificate.objective:.6g}" in repr(certificate)


def test_a_selected_feature_may_have_a_zero_coefficient():
    coef = np.zeros((3, 5))
    coef[0, 1] = 0.1
    alone, shared = sm.certify(PROBLEM, coef), sm.certify(PROBLEM, coef, support=np.arange(5) == 1)
    assert alone.objective - shared.objective == pytest.approx(0.1 * 2 / 3)


@pytest.mark.parametrize(
    ("settings", "coef", "support", "message"),
    [
        ({}, np.tri(3, 5), None, "Task '2' uses 3 features"),
        ({"common_support": True}, np.eye(3, 5), None, "Task '2' brings the common support to 3"),
        ({"big_m": 1}, np.eye(3, 5) * [1, 2, 1, 1, 1], None, "Task '1'.*'x1', outside the box"),
        ({}, np.eye(3, 5), np.arange(5) < 2, "Task '2'.*off the support"),
        ({}, np.eye(5, 4), None, r"shape \(3, 5\)"),
        ({}, np.full((3, 5), np.nan), None, "NaN"),
        ({}, pd.DataFrame({"age": [1, 0, 0]}), None, "unknown feature 'age'"),
        ({}, pd.DataFrame({"x0": [1, 0]}), None, "no row for task '2'"),
    ],
)
def test_an_infeasible_candidate_names_the_task(settings, coef, support, message):
    with pytest.raises(sm.InputError, match=message):
        sm.certify(random_problem(0, **settings), coef, support)


def test_a_bound_above_a_feasible_objective_is_a_failure_not_a_zero_gap():
    search = sm.Search(PROBLEM, 1e-4, 60)
    search.offer(np.zeros(5))
    search.prove(1.01 * OPTIMUM)
    with pytest.raises(sm.SolverError, match="above the feasible objective"):
        search.offer(sm.solve(PROBLEM).support)


def test_a_bound_in_a_box_says_nothing_of_a_solution_outside_it():
    search = sm.Search(PROBLEM, 1e-4, 60)
    largest = np.abs(search.offer(sm.solve(PROBLEM).support).beta).max()
    search.prove(2 * OPTIMUM, assumed_big_m=largest / 2)
    assert (search.result("test").status, search.lower) == ("feasible", 0)
    search.prove(OPTIMUM, assumed_big_m=2 * largest)
    assert (search.result("test").status, search.result("test").assumed_big_m) == ("optimal_in_box", 2 * largest)


@pytest.mark.slow
def test_oa_tree_discloses_a_box_that_it_had_to_assume():
    problem = sm.Problem(simulate_timing(n_tasks=2, n=200, p=220, s=6).tasks, 6, delta=0.01)
    certificate = sm.certify(problem, sm.solve(problem, "heuristic"))
    assert (certificate.best.solver, certificate.best.status) == ("oa-tree", "optimal_in_box")
    assert certificate.assumed_big_m > np.abs(certificate.best.coef).max()
    assert certificate.gap <= 1e-4
    assert not certificate.is_optimal
    assert sm.solve(problem, "oa-tree", time_limit=1, assume_box=False).assumed_big_m is None


@using(forced=["assumed box"])
def test_oa_tree_drops_the_box_when_it_can_and_so_escapes_the_trap():
    rng = np.random.default_rng(3)
    X = rng.normal(size=(60, 900))
    X[:, 1] = X[:, 0] + 0.001 * rng.normal(size=60)
    y = 1000 * (X[:, 0] - X[:, 1])
    X[:, 2:4] = y[:, None] + 0.1 * X[:, 2:4]
    problem = sm.Problem(sm.Tasks.from_arrays(X, y), 2)
    assert sm.solve(problem, "heuristic", effort=0).support[0, 2:4].all()
    result = sm.solve(problem, "oa-tree", effort=0)
    assert (result.status, result.assumed_big_m) == ("optimal", None)
    assert result.support[0, :2].all()


@pytest.mark.parametrize(
    ("design", "settings", "solver", "reason"),
    [
        ({"p": 20}, {"s": 5}, "pool", "quick to enumerate"),
        ({"p": 100, "rho": 0.99}, {"s": 5}, "pool", "collinear"),
        ({"p": 100, "rho": 0.99}, {"s": 5, "big_m": 1}, "pool", "collinear"),
        ({"p": 100}, {"s": 5}, "oa-tree", "bounds"),
        ({"p": 3000, "n": 30, "rho": 0.99}, {"s": 6}, "oa-tree", "bounds"),
        ({"p": 20}, {"s": 8, "big_m": 0.01}, "oa-tree", "big_m"),
        ({"p": 20}, {"s": 8, "big_m": 10}, "pool", "enumerate"),
    ],
)
def test_auto_says_what_it_chose_and_why(design, settings, solver, reason):
    result = sm.solve(sm.Problem(simulate_timing(**design).tasks, **settings), time_limit=0)
    assert result.solver == solver
    assert reason in result.reason
