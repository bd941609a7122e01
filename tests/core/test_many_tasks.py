"""Thousands of small tasks are worked on in batches, with the values that each task has by itself."""

import numpy as np
import pytest

import smtl_models as sm
from smtl_models.core import batches
from smtl_models.core.refit import refit
from smtl_models.core.working import MANY_TASKS
from smtl_models.heuristics.fit import EMPTY, gram_blocks, gram_rows

K, P = MANY_TASKS + 8, 5


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(batches, "BATCH_NUMBERS", 2000)


def drawn(shared, weighted):
    """Tasks of three sizes, of which the largest takes two levels of QR, with a constant column and zero weights."""
    rng = np.random.default_rng(0)
    sizes = [150] * K if shared else [9, 12, 150, 9] * (K // 4)
    X = [rng.normal(3, 2, size=(n, P)) for n in sizes]
    X[1][:, 2] = 7.0
    weights = [rng.random(n) * (np.arange(n) != 3) for n in sizes] if weighted else None
    y = [rng.normal(size=n) for n in sizes]
    if shared:
        return sm.Tasks.from_arrays(X[1], np.transpose(y), weights=weights and weights[0])
    return sm.Tasks.from_arrays(X, y, weights=weights)


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("settings", [{}, {"standardize": True}, {"standardize": True, "fit_intercept": False}])
def test_working_data_is_that_of_each_task_alone(shared, weighted, settings):
    tasks = drawn(shared, weighted)
    data = sm.Problem(tasks, 2, **settings).data
    assert data.shared == shared
    for k in range(K):
        own = sm.Tasks.from_arrays([tasks.X[k]], [tasks.y[k]], weights=[tasks.weights[k]] if weighted else None)
        alone = sm.Problem(own, 2, **settings).data
        for name in ("X", "y", "x_mean", "y_mean", "y_scale"):
            np.testing.assert_array_equal(getattr(data, name)[k], getattr(alone, name)[0])


@pytest.mark.parametrize("shared", [False, True])
def test_a_refit_is_each_tasks_ridge_regression(shared):
    problem = sm.Problem(drawn(shared, False), P, alpha=0.1)
    support = np.random.default_rng(1).random((K, P)) < 0.5
    for X, y, used, beta in zip(problem.data.X, problem.data.y, support, refit(problem, support).beta, strict=True):
        A = X[:, used]
        expected = np.linalg.solve(A.T @ A + 0.1 * len(y) * np.eye(used.sum()), A.T @ y)
        np.testing.assert_allclose(beta[used], expected, atol=1e-12)


@pytest.mark.parametrize("shared", [False, True])
def test_the_heuristics_gram_entries(shared):
    problem = sm.Problem(drawn(shared, False), 3)
    assert problem.data.whole_grams is not None
    indices = np.argsort(np.random.default_rng(1).random((K, P)), axis=1)[:, :3]
    rows, first = gram_rows(problem, indices), gram_rows(problem, indices[:, 0])
    blocks = gram_blocks(problem, np.where(indices == 0, EMPTY, indices))
    for k, X in enumerate(problem.data.X):
        gram, kept = X.T @ X / len(X), indices[k] != 0
        np.testing.assert_allclose(rows[k], gram[indices[k]])
        np.testing.assert_allclose(first[k], gram[indices[k, 0]])
        np.testing.assert_allclose(blocks[k], gram[np.ix_(indices[k], indices[k])] * np.outer(kept, kept))
