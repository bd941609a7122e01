"""Rounding on tall, sorted data with few distinct values, where the errors of a plain sum all have one sign."""

import math
from fractions import Fraction

import numpy as np
import pytest

import smtl_models as sm
from smtl_models.core import clock
from smtl_models.core.rounding import ROUNDOFF
from smtl_models.core.tall import column_sums, cross_products, tall_triangle, triangle_roundoff
from smtl_models.solvers.branch_and_price.subproblem import least_squares
from smtl_models.solvers.settings import using

pytestmark = pytest.mark.usefixtures("kernels")

fractions = np.vectorize(Fraction, otypes=[object])


def repeated_rows(seed, n, width):
    """n rows made of a few distinct ones, sorted, and their Gram matrix in rationals."""
    rng = np.random.default_rng(seed)
    rows = rng.uniform(-2, 2, width) + rng.uniform(0.5, 2, width) * rng.integers(2, size=(6, width))
    counts = rng.multinomial(n, np.full(6, 1 / 6))
    return rows.repeat(counts, axis=0), (fractions(rows).T * counts.astype(object)) @ fractions(rows)


def relative_error(gram, exact):
    lengths = np.sqrt(exact.diagonal().astype(float))
    return np.abs((gram - exact).astype(float) / np.outer(lengths, lengths)).max()


@pytest.mark.parametrize(("n", "width"), [(1, 3), (63, 4), (65, 4), (1000, 20), (4097, 2), (200_001, 4)])
def test_sums_and_factors_are_within_their_stated_errors(n, width):
    for seed in range(3):
        A, exact = repeated_rows(seed, n, width)
        assert relative_error(fractions(cross_products(A, A)), exact) < ROUNDOFF / 2
        assert column_sums(A, A) == pytest.approx(exact.diagonal().astype(float), rel=ROUNDOFF, abs=0)
        R = fractions(tall_triangle(A[:, :-1], A[:, -1]))
        assert relative_error(R.T @ R, exact) < 2 * triangle_roundoff(n, width) < 2e-14


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("adjust", [None, [2]])
def test_working_columns_keep_nothing_of_what_was_taken_out(weighted, adjust):
    rng, n = np.random.default_rng(0), 100_000
    X = np.array([90.1, 0.3, 0.7]) + np.sort(rng.random((n, 3)) < [0.5, 0.2, 0.9], axis=0)
    weights = 0.1 + 0.7 * X[:, 1].round() if weighted else np.ones(n)
    tasks = sm.Tasks.from_arrays(X, X[:, 0], weights=weights if weighted else None)
    columns, root = sm.Problem(tasks, s=1, standardize=True, adjust=adjust).data.X[0], np.sqrt(weights)
    for taken in [root] + [root * X[:, 2]] * bool(adjust):
        for column in columns.T[:2]:
            assert abs(math.fsum(taken * column)) < ROUNDOFF * np.linalg.norm(taken) * np.linalg.norm(column)


def test_centring_keeps_the_difference_of_two_near_copies():
    rng, n = np.random.default_rng(3), 100_000
    x, signal = 41.3 + rng.integers(2, size=n), rng.normal(size=n)
    X = np.column_stack([x, x + 2e-8 * signal, signal + 0.021 * rng.normal(size=n)])
    y = signal + 0.02 * rng.normal(size=n)
    result = sm.solve(sm.Problem(sm.Tasks.from_arrays(X, y), s=2))
    witness = np.var(y - (X[:, 1] - X[:, 0]) / 2e-8)  # the subtraction is exact
    assert result.status == "optimal"
    assert result.lower_bound <= witness == pytest.approx(result.objective, rel=1e-4)


@pytest.mark.parametrize("compressed", [True, False])
def test_a_bound_on_near_copies_stays_under_the_exact_value(compressed):
    for seed in range(6):
        rng = np.random.default_rng(seed)
        other, first, signal = rng.uniform(0.5, 2, (3, 1)) * rng.integers(2, size=(3, 8)) + 0.1
        rows = np.column_stack([first, first + 1e-10 * signal, other, signal + 0.5 * other])
        counts = rng.integers(5000, 15000, size=8)
        G = (fractions(rows).T * counts.astype(object)) @ fractions(rows) / int(counts.sum())
        for j in (0, 1):
            G = G - np.outer(G[j], G[j]) / G[j, j]
        data = rows.repeat(counts, axis=0)
        problem = sm.Problem(sm.Tasks.from_arrays(data[:, :3], data[:, 3]), s=2, fit_intercept=False)
        with using(max_compressed=1200 * compressed):
            (own,) = least_squares.subproblems_of(problem)
        bound = own.factors(np.array([[0, 1]], dtype=np.int32)).bounds(np.zeros((1, 4)), own.limits)[0][0]
        assert bound <= G[3, 3]
        assert bound > 0.99 * G[3, 3] or not compressed


def test_a_full_set_of_dummies_is_still_proved_on_many_rows():
    rng, n = np.random.default_rng(0), 300_000
    level = np.sort(rng.integers(3, size=n))
    X = np.column_stack([np.eye(3)[level], rng.normal(size=(n, 2))])
    y = level + X[:, 3] + rng.normal(size=n)
    result = sm.solve(sm.Problem(sm.Tasks.from_arrays(X, y), s=4), gap=1e-9)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(np.linalg.lstsq(X, y)[1][0] / n, rel=1e-9)


@pytest.mark.slow
def test_adjusting_large_data_leaves_a_solution_at_any_time_limit():
    X = np.random.default_rng(0).normal(size=(4200, 700))
    with clock.until(0.0):
        assert sm.Problem(sm.Tasks.from_arrays(X, X[:, 0]), s=1, adjust=list(range(1, 120))).data.yy[0] > 0.9
