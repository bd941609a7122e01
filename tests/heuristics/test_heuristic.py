"""The heuristic's closed forms against direct evaluation, and its results against exhaustive search."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from reference import METHODS, exhaustive, random_data, random_problem

import smtl_models as sm
from smtl_models.core.objective import objective
from smtl_models.core.refit import refit
from smtl_models.heuristics.block_descent import block_descent
from smtl_models.heuristics.fit import EMPTY, fit_indices, to_support
from smtl_models.heuristics.local_search import local_search
from smtl_models.heuristics.moves import zbar_change
from smtl_models.heuristics.path import fit_path, path_order
from smtl_models.heuristics.scores import common_scores, task_scores

INDICES = np.array([[0, 3, EMPTY], [3, 1, 4], [EMPTY, EMPTY, 0]])


def best_response(problem, beta, support, k):
    """The objective once task k is refitted alone, from the gradient and Hessian of the objective itself."""
    index = np.flatnonzero(support[k])

    def at(x):
        moved = beta.copy()
        moved[k] = 0
        moved[k, index] = x
        return objective(problem, moved, support)

    unit, zero = np.eye(len(index)), at(0.0)
    hessian = np.array([[at(a + b) - at(a) - at(b) + zero for a in unit] for b in unit]).reshape(unit.shape)
    return at(np.linalg.solve(hessian, [(at(-a) - at(a)) / 2 for a in unit]))


@pytest.mark.parametrize("settings", [{}, {"alpha": 0.2, "delta": 0.3}, {"lam": 0.7, "delta": 0.1, "alpha": 0.01}])
def test_task_scores_equal_the_change_in_the_objective(settings):
    problem = random_problem(1, s=3, **settings)
    fit = fit_indices(problem, INDICES)
    now = refit(problem, to_support(INDICES, 5))
    assert fit.value == pytest.approx(now.objective)
    scores = task_scores(problem, fit)
    for k, i, j in itertools.product(range(3), range(3), [*range(5), EMPTY]):
        if j == INDICES[k, i] or (j != EMPTY and j in INDICES[k]):
            assert scores[k, i, j] == np.inf
            continue
        moved = INDICES.copy()
        moved[k, i] = j
        zbar = zbar_change(problem, fit.counts, np.array([INDICES[k, i], j]), np.array([-1, 1])).sum()
        direct = best_response(problem, now.beta, to_support(moved, 5), k) - now.objective
        assert scores[k, i, j] + zbar == pytest.approx(direct, abs=1e-7)


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize(("lam", "row"), [(0, [2, 0, EMPTY]), (0.6, [2, 0, EMPTY]), (0.6, [2])])
def test_common_scores_are_exact_or_an_upper_bound(shared, lam, row):
    Xs, ys = random_data(2)
    tasks = sm.Tasks.from_arrays(Xs[0], np.array([y[:12] for y in ys]).T) if shared else sm.Tasks.from_arrays(Xs, ys)
    problem, indices = sm.Problem(tasks, len(row), alpha=0.1, lam=lam, common_support=True), np.tile(row, (3, 1))
    fit = fit_indices(problem, indices)
    scores = common_scores(problem, fit)
    for i, j in itertools.product(range(len(row)), [1, 3, 4]):
        moved = indices.copy()
        moved[:, i] = j
        change = refit(problem, to_support(moved, 5)).objective - fit.value
        assert scores[i, j] >= change - 1e-8
        assert (lam and len(row) > 1) or scores[i, j] == pytest.approx(change, abs=1e-8)


@pytest.mark.parametrize("settings", [*METHODS.values(), {"big_m": 0.3, "delta": 0.1}])
def test_block_descent_descends(settings):
    problem = random_problem(4, p=30, n=20, s=3, **settings)
    beta, support = np.zeros(problem.shape), np.tile(np.arange(30) < 3, (3, 1))
    values = [objective(problem, beta, support)]
    for _ in range(4):
        beta, support = block_descent(problem, 3, beta, support)
        values.append(objective(problem, beta, support))
        assert support.sum(axis=1).max() <= 3
        assert np.abs(beta).max() <= (problem.big_m or np.inf)
    assert values[1] < 0.99 * values[0]
    assert (np.diff(values) <= 1e-12).all()


def test_tasks_swap_together_when_none_would_alone():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(50, 4))
    problem = sm.Problem(sm.Tasks.from_arrays(X, X[:, [0] * 4] + 0.1 * rng.normal(size=(50, 4))), 1, delta=5.0)
    assert (local_search(problem, fit_indices(problem, np.full((4, 1), 3))).indices == 0).all()


@pytest.mark.slow
def test_it_finds_the_optimum_of_nearly_all_tiny_instances():
    found = 0
    for seed in range(30):
        K, p, s = [(2, 7, 2), (3, 5, 2), (2, 6, 3), (4, 4, 1), (3, 4, 2)][seed % 5]
        problem = random_problem(1000 + seed, K, p, n=10, s=s, **list(METHODS.values())[seed % 6])
        found += sm.solve(problem, "heuristic").objective <= exhaustive(problem) * (1 + 1e-8)
    assert found >= 29


def test_a_seed_fixes_the_result_and_effort_never_hurts():
    problem = random_problem(5, K=4, p=60, n=14, s=5, delta=0.02)
    low, first, again, high = (sm.solve(problem, "heuristic", effort=effort, seed=7) for effort in (0, 1, 1, 3))
    assert np.array_equal(first.coef, again.coef)
    assert high.objective <= first.objective < low.objective


def test_a_path_gives_refitted_feasible_solutions_in_the_papers_order():
    base = random_problem(6, p=8)
    grid = [replace(base, s=s, alpha=a, delta=d) for d in (0.5, 0) for a in (0.01, 1) for s in (9, 3, 0)]
    grid = [grid[i] for i in path_order(grid)]
    assert [(p.s, p.alpha, p.delta) for p in grid[4:8]] == [(3, 1, 0), (3, 1, 0.5), (3, 0.01, 0), (3, 0.01, 0.5)]
    for problem, (beta, support) in zip(grid[::-1], fit_path(grid[::-1]), strict=True):
        assert support.sum(axis=1).max() <= problem.s
        assert beta == pytest.approx(refit(problem, support).beta, abs=1e-7)
