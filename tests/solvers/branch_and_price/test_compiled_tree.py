"""The compiled tree, its bounds and its jobs, against every support evaluated by itself."""

import itertools
import math
from collections import Counter
from contextlib import ExitStack

import numpy as np
import pytest
from nodes import random_node
from soundness import paths

import smtl_models as sm
from smtl_models.solvers.branch_and_price import audit
from smtl_models.solvers.branch_and_price.dispatch import run_jobs
from smtl_models.solvers.branch_and_price.executor import Executor, LostWorkError, use_executor
from smtl_models.solvers.branch_and_price.subproblem import dive, policy, tree
from smtl_models.solvers.branch_and_price.subproblem.best_columns import BestColumns, PricedEvaluator
from smtl_models.solvers.branch_and_price.subproblem.deepening import CutoffSchedule
from smtl_models.solvers.branch_and_price.subproblem.dependence import dependence
from smtl_models.solvers.branch_and_price.subproblem.diagonal import first_diagonal, improved_diagonal
from smtl_models.solvers.branch_and_price.subproblem.helmert import rotated
from smtl_models.solvers.branch_and_price.subproblem.least_squares import subproblems_of
from smtl_models.solvers.branch_and_price.subproblem.node_job import (
    NodeAction,
    NodeJob,
    OpenNode,
    PricingObjective,
    run_node_job,
)
from smtl_models.solvers.settings import using

DIVES = ["dives by subsets", "dives by perspective", "dives by both", "short dives"]


class Forgetful(Executor):
    """Loses every third job."""

    max_in_flight, count = 3, 0

    def finish(self, started):
        self.count += 1
        if self.count % 3 == 0:
            raise LostWorkError
        return started.result()


@pytest.fixture
def take_path(monkeypatch):
    monkeypatch.setattr(dive, "AUDITED_CLAIMS", 200)
    with ExitStack() as stack:
        yield lambda name: stack.enter_context(paths.with_changes(paths.PATHS[name]))


def check_tree(subproblem, node, pi, nu, values, wanted=6, branches=True):
    """The tree must keep the best supports, and each claim and lower bound on the way must hold.

    Returns claims by rule.
    """
    supports, worth = list(values), np.array(list(values.values()))
    indices = np.array([[*support, *[subproblem.p] * (subproblem.s - len(support))] for support in supports])
    threshold, claims = np.sort(worth)[min(wanted, len(worth) - 1)] - 1e-8, []
    sink = BestColumns(subproblem, PricedEvaluator(pi, nu), threshold, limit=1000)
    terms = PricingObjective(pi, nu, subproblem.box, sink.evaluator, np.empty(0, dtype=int))
    search = tree.Tree(
        (subproblem,), node, terms, sink, threshold, policy.BoundPolicy(branches, subproblem.box), math.inf, 10**6
    )

    def check_bound():
        kept = {tuple(row[row < subproblem.p].tolist()) for row in sink.kept.indices}
        assert search.bound <= min(value for support, value in values.items() if support not in kept) + 1e-10

    with audit.auditing(claims.append):
        for _ in run_jobs([search], math.inf, lambda: False):
            check_bound()
    assert search.bound == threshold
    digits = (subproblem.p + 1) ** np.arange(subproblem.s)
    for claim in claims:
        covered = claim.node.has(indices)
        if claim.spared is not None:
            covered &= ~np.isin(indices @ digits, claim.spared @ digits)
        assert claim.bound <= worth[covered].min(initial=np.inf) + 1e-10, claim.rule
    return Counter(claim.rule for claim in claims)


@pytest.mark.parametrize("path", DIVES)
def test_dives_miss_nothing_with_prices_linear_terms_signs_and_boxes(take_path, path):
    take_path(path)
    claims = sum(
        (check_tree(*random_node(seed)) for seed in range(12 * DIVES.index(path), 12 * DIVES.index(path) + 12)),
        Counter(),
    )
    assert claims["node"] > 10
    assert (claims["fixing"] > 0) == (path != "dives by subsets")


def test_leaves_are_enumerated_inside_the_tree(take_path):
    take_path("dives")
    assert sum((check_tree(*random_node(seed), wanted=40) for seed in range(60, 72)), Counter())["leaf"] > 10


@pytest.mark.parametrize(("path", "branches"), [("short dives", True), ("pieces", False)])
def test_lost_work_is_done_again(take_path, path, branches):
    take_path(path)
    with use_executor(Forgetful()) as executor:
        for seed in range(72, 78):
            check_tree(*random_node(seed), branches=branches)
    assert executor.count > 20


def dummies(rng, n=60):
    """Two full sets, a total of two numbers, a copy of a dummy, and a constant."""
    numbers = rng.normal(size=(n, 2))
    first, second = (np.eye(levels)[rng.permutation(n) % levels] for levels in (3, 4))
    X = np.column_stack([first, second, numbers, numbers.sum(axis=1), 3 * first[:, 0], np.ones(n)])
    return X[:, rng.permutation(12)] * 10.0 ** rng.integers(-2, 3, 12)


@pytest.mark.parametrize("seed", range(6))
def test_the_subset_bound_works_on_dependent_columns(take_path, seed):
    take_path("dives by subsets" if seed < 3 else "dives")
    rng = np.random.default_rng(seed)
    X = dummies(rng)
    unit = (X - X.mean(axis=0)) / np.abs(X).max(axis=0)
    y = unit @ rng.normal(size=12) + 0.3 * rng.normal(size=len(X))
    y -= y.mean()
    subproblem = subproblems_of(sm.Problem(sm.Tasks.from_arrays(X, y), 4 + seed % 3))[0]
    values = {
        support: np.mean((y - unit[:, support] @ np.linalg.lstsq(unit[:, support], y, rcond=1e-10)[0]) ** 2)
        for size in range(subproblem.s + 1)
        for support in itertools.combinations(range(12), size)
    }
    claims = check_tree(
        subproblem, subproblem.root, np.zeros(13), np.zeros((1, 13)), values, wanted=6 + 30 * (seed % 2)
    )
    assert claims["subset"] > 0
    assert claims["node"] > 1


@pytest.mark.parametrize(("apart", "clear"), [(0.0, True), (0.3, True), (1e-6, False), (1e-10, False)])
def test_dependence_is_declined_if_some_subset_is_nearly_dependent(apart, clear):
    a, b, c = np.random.default_rng(0).normal(size=(3, 30))
    found = dependence(np.array([a, b, c, a + b, a + (1 + apart) * b]), np.arange(5))
    assert (found is not None) == clear


def test_a_better_diagonal_fits_and_beats_the_least_eigenvalue():
    X = np.random.default_rng(0).normal(size=(80, 20))
    X[:, 1] = X[:, 0] + 0.1 * X[:, 1]
    G = np.corrcoef(X.T)
    first = first_diagonal(G)
    weights = np.where(np.arange(20) == 7, 10.5, 0.5)
    better = improved_diagonal(G, first, weights, 20)
    assert min(np.linalg.eigvalsh(G - np.diag(d))[0] for d in (first, better)) > 0
    assert np.median(first) > 10 * np.linalg.eigvalsh(G)[0]
    assert better[7] > 1.5 * first[7]


@pytest.mark.parametrize("budget", [1e9, 1e11])
def test_deepening_gets_near_the_best_cutoff_that_its_work_could_prove(budget):
    def work_for(cutoff):
        return 1e5 * math.exp(30 * cutoff)

    schedule, left, height = CutoffSchedule(0.0), budget, 0.0
    while plan := schedule.next_pass(1.0, 1e8, left):
        left -= min(work_for(plan[0]), plan[1])
        if work_for(plan[0]) > plan[1]:
            schedule.failed(plan[0])
        elif left >= 0:
            schedule.proved(height := plan[0], work_for(height))
    assert budget / 6 < work_for(height) < budget


@using(dive_work=10**6)
def test_a_search_that_cannot_finish_rises_above_its_root_bound():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 70)).cumsum(axis=1)
    problem, bounds = sm.Problem(sm.Tasks.from_arrays(X, rng.normal(size=200)), 20), []

    def stop_when_risen(step):
        bounds.append(step.lower)
        if step.lower > min(filter(None, bounds), default=math.inf) + 0.02 * step.upper:
            raise KeyboardInterrupt

    result = sm.solve(problem, "oa-tree", effort=0, time_limit=60, progress=stop_when_risen)
    assert result.status == "interrupted"
    assert result.gap > 0.01


@pytest.mark.parametrize("lam", [1e-3, 0.3, 1e4])
def test_common_support_on_shared_features_has_bbar_as_a_ridge(take_path, lam):
    rng = np.random.default_rng(1)
    X = rng.normal(size=(30, 11)) + rng.normal(size=(30, 1))
    Y = X @ (rng.normal(size=(11, 1)) + rng.normal(size=(11, 3))) + rng.normal(size=(30, 3))
    problem = sm.Problem(sm.Tasks.from_arrays(X, Y), 4, lam=lam, common_support=True, fit_intercept=False)
    best = math.inf
    for support in itertools.combinations(range(11), 4):
        own = X[:, support]
        hessian = np.kron(np.eye(3), own.T @ own / 30) + lam * np.kron(np.eye(3) - 1 / 3, np.eye(4))
        side = (Y.T @ own / 30).ravel()
        best = min(best, np.sum(Y**2) / 30 - side @ np.linalg.solve(hessian, side))
    take_path("dives by both")
    claims = []
    with audit.auditing(claims.append):
        result = sm.solve(problem, "oa-tree", gap=1e-7, cold=True)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(best, rel=1e-7)
    assert result.lower_bound <= best * (1 + 1e-10)
    assert any(getattr(claim, "whole", False) for claim in claims)


def test_an_assumed_box_is_not_put_on_the_rotated_tasks():
    """The first rotated coefficient is sqrt(K) times the mean, which passes a box that every task keeps to."""
    rng = np.random.default_rng(2)
    X = rng.normal(size=(30, 8))
    Y = (X[:, :3] @ np.ones(3))[:, None] + 0.1 * rng.normal(size=(30, 9))
    problem = sm.Problem(sm.Tasks.from_arrays(X, Y), 3, lam=1.0, common_support=True)
    subproblem, best = subproblems_of(problem)[0], sm.solve(problem, "pool")
    pi, nu = np.zeros(9), np.zeros((9, 9))
    terms = PricingObjective(pi, nu, 1.2, PricedEvaluator(pi, nu), np.empty(0, dtype=int))
    job = NodeJob(
        terms,
        OpenNode(subproblem.root),
        1.01 * best.objective,
        math.inf,
        1,
        (),
        NodeAction.DIVE,
        1e9,
        60.0,
    )
    outcome = run_node_job((subproblem, *rotated(subproblem, 1.0)), job)
    assert np.abs(best.coef).max() < terms.box
    assert outcome.kept.indices.tolist() == [[0, 1, 2]]
