"""The bounds that tie the tasks, against direct least squares and exhaustive search."""

from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pytest

import smtl_models as sm
from smtl_models.core.refit import refit
from smtl_models.solvers.branch_and_price.context import SolveContext
from smtl_models.solvers.branch_and_price.master.columns import make_pool
from smtl_models.solvers.branch_and_price.master.lagrangian import dual_point, evaluate_dual
from smtl_models.solvers.branch_and_price.master.primal_heuristics import try_consensus
from smtl_models.solvers.branch_and_price.root_bounds.disjunction import prove_by_disjunction
from smtl_models.solvers.branch_and_price.root_bounds.feature_dual.ascent import raise_by_feature_dual
from smtl_models.solvers.branch_and_price.root_bounds.feature_dual.dual import FeatureDual
from smtl_models.solvers.branch_and_price.root_bounds.feature_dual.unconstrained import unconstrained_bound
from smtl_models.solvers.branch_and_price.root_bounds.mean_splitting.ascent import raise_by_mean_splitting
from smtl_models.solvers.branch_and_price.root_bounds.mean_splitting.splitting import MeanSplitting
from smtl_models.solvers.branch_and_price.subproblem.least_squares import subproblems_of
from smtl_models.solvers.branch_and_price.subproblem.pricer import pricers_of
from smtl_models.solvers.branch_and_price.subproblem.stacked_data import StackedData
from smtl_models.solvers.schedule import run_alone
from smtl_models.solvers.settings import using


def make(seed, K=3, n=12, p=5, shared=False, awkward=False, spread=0.3, **settings):
    """``awkward`` data has a column that is constant in one task, and two that are opposite in all."""
    rng = np.random.default_rng(seed)
    X = [rng.normal(size=(n + k * (not shared), p)) for k in range(K)]
    if awkward:
        X[0][:, 2] = 1.0
        for own in X:
            own[:, 1] = 1 - own[:, 0]
    X = X[:1] * K if shared else X
    coef = np.append([1.0, 0.0, -0.8, 0.4], np.zeros(p - 4)) + spread * rng.normal(size=(K, p)) * (np.arange(p) < 5)
    y = [own @ row + 0.5 * rng.normal(size=len(own)) for own, row in zip(X, coef, strict=True)]
    tasks = sm.Tasks.from_arrays(X[0], np.column_stack(y)) if shared else sm.Tasks.from_arrays(X, y)
    return sm.Problem(tasks, **{"s": 2, "lam": 1.0} | settings)


def least_squares(problem, support):
    """The objective on a support but for Zbar, from one stacked system."""
    (K, p), data = problem.shape, problem.data
    rows = [np.kron(np.eye(K)[k], X / np.sqrt(len(X))) for k, X in enumerate(data.X)]
    rows += [np.sqrt(problem.alpha) * np.eye(K * p), np.sqrt(problem.lam) * np.kron(np.eye(K) - 1 / K, np.eye(p))]
    A, b = (
        np.vstack(rows)[:, support.ravel()],
        np.concatenate([*(y / np.sqrt(len(y)) for y in data.y), np.zeros(2 * K * p)]),
    )
    return np.sum((b - A @ np.linalg.lstsq(A, b, rcond=1e-11)[0]) ** 2)


def supports(problem):
    K, p = problem.shape
    masks = [np.isin(np.arange(p), chosen) for chosen in combinations(range(p), problem.s)]
    return [
        np.array(rows)
        for rows in (([mask] * K for mask in masks) if problem.common_support else product(masks, repeat=K))
    ]


def optimum(problem):
    """With no Zbar, some support of full size is best."""
    return min(least_squares(problem, support) for support in supports(problem))


def started(problem, support=None):
    search = sm.Search(problem, 1e-4, 60.0)
    search.offer(np.arange(problem.shape[1]) < problem.s if support is None else support)
    return search


def stacked_data_of(problem):
    return StackedData.of(problem, subproblems_of(problem))


def context_of(search):
    return SolveContext(search, pricers_of(search.problem, subproblems_of(search.problem), branches=False))


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("alpha", [0.0, 0.2])
@pytest.mark.parametrize("shape", [{"n": 30}, {"n": 30, "awkward": True}, {"n": 6, "p": 9}, {"n": 4, "p": 30}])
def test_the_unconstrained_bound_is_the_fit_on_all_features(shared, alpha, shape):
    problem = make(1, shared=shared, alpha=alpha, lam=3.0, **shape)
    value, bound = (
        least_squares(problem, np.ones(problem.shape, dtype=bool)),
        unconstrained_bound(stacked_data_of(problem)),
    )
    assert value * (1 - 1e-7) - 1e-12 <= bound <= value


def test_the_unconstrained_bound_follows_weights_and_rules_and_comes_first():
    plain = make(2, n=20, p=7, lam=10.0)
    weights = tuple(np.random.default_rng(0).uniform(0.1, 2, len(y)) for y in plain.tasks.y)
    problem = replace(plain, tasks=replace(plain.tasks, weights=weights), adjust=[6], exclude=[0])
    value = least_squares(problem, ~problem.rules.excluded)
    bounds = [step.lower for step in sm.solve(problem, "pool").history if step.lower]
    assert bounds[0] == pytest.approx(value, rel=1e-8)


@pytest.mark.parametrize("alpha", [0.0, 0.3])
def test_a_features_peak_is_its_best_over_all_means_and_sets_of_tasks(alpha):
    rng, stacked = np.random.default_rng(3), stacked_data_of(make(3, K=5, p=8, alpha=alpha, lam=0.7))
    v, mu, limits = rng.normal(size=stacked.b.shape), rng.uniform(0, 2, 5), np.sort(3 * rng.normal(size=(2, 8)), axis=0)
    means = np.linspace(*limits, 20001)[:, :, None]
    terms = np.maximum((stacked.slopes(v) + 0.7 * means) ** 2 / (0.7 + alpha) - mu, 0) - 0.7 * means**2
    direct, peaks = terms.sum(axis=2).max(axis=0), FeatureDual(stacked, v, mu).peaks(limits)
    assert (direct <= peaks).all()
    np.testing.assert_allclose(peaks, direct, atol=1e-5)


@pytest.mark.parametrize(
    "settings",
    [{"shared": True}, {"shared": True, "common_support": True}, {"alpha": 0.1}, {"n": 9, "awkward": True}],
)
def test_the_feature_dual_lies_between_the_unconstrained_fit_and_the_optimum(settings):
    gains = []
    for seed in range(2):
        problem = make(seed, **{"K": 2, "n": 6, "p": 8, "lam": 0.3, "spread": 1.0} | settings)
        relaxed = unconstrained_bound(stacked := stacked_data_of(problem))
        bound = run_alone(raise_by_feature_dual(started(problem), stacked, relaxed))
        assert relaxed <= bound <= optimum(problem)
        gains.append(bound / relaxed - 1)
    assert max(gains) > 0.01


@using(forced=["feature dual"])
def test_wide_data_with_bbar_gets_the_feature_dual_and_no_box():
    problem = make(4, K=6, n=20, p=400, s=5, shared=True, spread=2.0, standardize=True)

    def stop_at_a_useful_bound(step):
        if step.lower > 0.75 * step.upper:
            raise KeyboardInterrupt

    result = sm.solve(problem, "oa-tree", effort=0, time_limit=8, progress=stop_at_a_useful_bound)
    assert result.gap < 0.25
    assert result.assumed_big_m is None


@pytest.mark.parametrize("settings", [{}, {"awkward": True}, {"alpha": 0.1, "n": 3}])
def test_split_subproblems_are_under_every_support_and_meet_the_unconstrained_fit(settings):
    problem = make(5, lam=4.0, **settings)
    (K, p), stacked = problem.shape, stacked_data_of(problem)
    splitting = MeanSplitting(stacked, subproblems_of(problem))

    def split_value(shifts, support):
        subproblems, constant = splitting.subproblems(shifts)
        systems = [
            (subproblem.A[0, used].T, subproblem.b[0]) for subproblem, used in zip(subproblems, support, strict=True)
        ]
        return constant + sum(np.sum((b - A @ np.linalg.lstsq(A, b, rcond=1e-11)[0]) ** 2) for A, b in systems)

    everything, shifts = np.ones((K, p), dtype=bool), 0.1 * np.random.default_rng(5).normal(size=(K, p))
    assert split_value(0 * shifts, everything) == pytest.approx(least_squares(problem, everything), rel=1e-6)
    for support in supports(problem)[::23]:
        assert split_value(shifts - shifts.mean(axis=0), support) <= least_squares(problem, support)


def test_mean_splitting_closes_most_of_the_unconstrained_fits_gap_when_tasks_have_few_rows():
    problem = make(6, n=5, lam=10.0, awkward=True)
    search, stacked, best = started(problem), stacked_data_of(problem), optimum(problem)
    search.prove(relaxed := unconstrained_bound(stacked))
    run_alone(raise_by_mean_splitting(context_of(search), stacked, subproblems_of(problem), expensive=False))
    assert relaxed + 0.5 * (best - relaxed) < search.lower <= best


@pytest.mark.parametrize("delta", [0.02, 0.1, 3.0])
def test_the_disjunction_proves_a_common_support_only_if_it_is_best(delta):
    problem = make(7, K=2, n=30, spread=0.8, lam=0.05, delta=delta)
    common = min(supports(replace(problem, common_support=True)), key=lambda support: least_squares(problem, support))
    best = min(refit(problem, support).objective for support in supports(problem))
    search = started(problem, common)
    is_best = search.upper <= best * (1 + 1e-9)
    known = unconstrained_bound(stacked_data_of(problem))
    run_alone(prove_by_disjunction(context_of(search), subproblems_of(problem), known, priced=True))
    assert search.lower <= best
    assert (search.closed, is_best) == (delta == 3.0,) * 2


def test_consensus_moves_all_tasks_where_none_could_go_alone():
    problem = make(8, K=12, n=40, spread=0.05, lam=50.0)
    search = started(problem, np.isin(np.arange(5), [0, 3]))
    try_consensus(search)
    assert search.upper <= optimum(replace(problem, common_support=True)) * (1 + 1e-9)


def test_many_tasks_with_zbar_are_proved_at_the_root():
    problem = make(9, K=12, n=25, p=9, s=3, lam=0.0, delta=1.0, alpha=0.01)
    result = sm.solve(problem, "pool", effort=0)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum(replace(problem, common_support=True)))
    assert result.statistics["root_bound"] >= result.objective * (1 - 1e-4)


@pytest.mark.parametrize("rules", [{}, {"require": [2], "exclude": [0]}, {"positive": True}])
def test_tabu_pricing_finds_the_lowest_priced_support_that_the_rules_allow(rules):
    problem, rng = make(0, K=2, n=30, p=12, s=4, delta=0.1, **rules), np.random.default_rng(0)
    pricers = pricers_of(problem, subproblems_of(problem), branches=False)
    tables = np.pad(rng.normal(size=(2, 2, 12)), ((0, 0), (0, 0), (0, 1)))
    dual = dual_point(problem, 0.05 * tables[0], 0.1 * tables[1])
    every = np.array(list(combinations(range(12), 4)), dtype=np.int32)
    allowed = [every[pricer.root.has(every)] for pricer in pricers]
    before = evaluate_dual(make_pool(pricers, [indices[-1:] for indices in allowed], True), dual)
    found = [pricers[k].distant(dual.of_task(k), allowed[k][-1:], before.minima[k], rng) for k in range(2)]
    assert all(pricer.root.has(own).all() for pricer, own in zip(pricers, found, strict=True))
    after, best = (before.with_columns(pricers, each).minima for each in (found, allowed))
    assert (after < before.minima).all()
    assert "positive" in rules or after == pytest.approx(best)  # tabu searches see only an entering feature's sign
