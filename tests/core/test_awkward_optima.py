"""Inputs of each kind that can make a bound false, with their right values from the high-precision reference."""

import time

import numpy as np
import pytest
from soundness.exact import Exact
from soundness.reference import optimum

import smtl_models as sm
from smtl_models.core import clock, linalg
from smtl_models.core.refit import refit, support_bound


def tasks_of(seed, K, n, p, change=lambda X, k: X, y_scale=1.0):
    rng = np.random.default_rng(seed)
    Xs = [rng.normal(size=(n, p)) for _ in range(K)]
    ys = [y_scale * (X[:, :3] @ rng.normal(1, 0.5, size=3) + 0.5 * rng.normal(size=n)) for X in Xs]
    return sm.Tasks.from_arrays([change(X, k) for k, X in enumerate(Xs)], ys)


def constant_in_one_task(X, k):
    return np.where(np.arange(X.shape[1]) < 2 * k, 3.0, X)


def with_total(scale):
    return lambda X, k: scale * np.column_stack([X[:, :-1], X[:, 0] + X[:, 1]])


KINDS = {
    "constant in one task": ({"change": constant_in_one_task}, {"lam": 0.02}),
    "a total in large units": ({"change": with_total(1e8)}, {"lam": 1.0, "s": 5}),
    "a total in small units": ({"change": with_total(1e-8)}, {"lam": 1.0, "s": 5}),
    "small columns in a box": ({"change": lambda X, k: 1e-8 * X}, {"lam": 1.0, "big_m": 3e7}),
    "mixed units in a box": ({"change": lambda X, k: X * [1e-8, 1e8, 1, 1e-4, 1e4]}, {"lam": 0.1, "big_m": 0.5}),
    "large delta": ({"y_scale": 1e-8}, {"delta": 1.0}),
    "large lam": ({"change": lambda X, k: 1e-8 * X}, {"lam": 1.0}),
    "large lam, common support": ({"change": lambda X, k: 1e-8 * X}, {"lam": 1e6, "common_support": True}),
    "a binding box": ({}, {"delta": 0.05, "big_m": 0.3}),
}


@pytest.mark.slow
@pytest.mark.usefixtures("kernels")
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("K", "solver"), [(2, "pool"), (3, "oa-tree")])
def test_the_optimum_is_found_and_proved(kind, K, solver):
    data, settings = KINDS[kind]
    problem = sm.Problem(tasks_of(K, K, 20, 5, **data), **{"s": 2} | settings)
    result, best = sm.solve(problem, solver, gap=1e-8, effort=0), optimum(Exact(problem)).objective
    assert result.status == "optimal"
    assert result.objective == pytest.approx(best, rel=1e-8, abs=0)
    assert result.lower_bound <= best * (1 + 1e-12)


@pytest.mark.parametrize("seed", range(60))
def test_a_refit_and_its_bound_enclose_the_true_minimum_in_any_units(seed):
    rng = np.random.default_rng(seed)
    units, K = 2.0 ** rng.integers(-27, 27, size=4), int(rng.integers(1, 4))
    change = [lambda X, k: X, constant_in_one_task, with_total(1.0), lambda X, k: X[:, [0, 1, 2, 0]]][seed % 4]
    tasks = tasks_of(seed, K, rng.choice([3, 12]), 4, lambda X, k: change(np.round(1024 * X) / 1024, k) * units)
    settings = {"lam": rng.choice(units) ** 2 * 10.0 ** rng.integers(-6, 13), "big_m": 1 / rng.choice(units)}
    problem = sm.Problem(tasks, 4, **{name: value for name, value in settings.items() if rng.random() < 0.7})
    support = rng.random((K, 4)) < 0.85
    least, noise = Exact(problem).fit(support).objective, 1e-13 * problem.data.yy.sum()
    assert refit(problem, support).objective == pytest.approx(least, rel=1e-8, abs=noise)
    assert least * (1 - 1e-6) - noise <= support_bound(problem, support) <= least * (1 + 1e-12)


def test_a_refit_on_thousands_of_features_in_use_agrees_with_a_dense_one(monkeypatch):
    problem = sm.Problem(tasks_of(0, 6, 15, 30), 5, lam=0.7)
    support = np.random.default_rng(0).random((6, 30)).argsort(axis=1) < 5
    dense = refit(problem, support)
    monkeypatch.setattr(linalg, "LARGEST_DENSE", 0)
    assert refit(problem, support).beta == pytest.approx(dense.beta, abs=1e-12)


@pytest.mark.usefixtures("kernels")
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("settings", [{"lam": 0.3}, {"lam": 20.0, "delta": 0.01}, {"lam": 1e-4, "big_m": 1.0}])
def test_two_rows_a_task_are_counted_through(seed, settings):
    """Each task alone fits exactly on any feature, so only Bbar tells supports apart."""
    result = sm.solve(sm.Problem(tasks_of(seed, 3, 2, 6), 2, **settings))
    assert result.status == "optimal"


def test_a_long_factorisation_is_given_up_at_the_time_limit():
    stack = np.random.default_rng(0).normal(size=(3, 500, 450))
    with clock.until(time.monotonic() + 3600):
        assert np.array_equal(linalg.triangle(stack), np.linalg.qr(stack, mode="r"))
    with clock.until(time.monotonic() - 1):
        with pytest.raises(clock.OutOfTimeError):
            linalg.triangle(stack)
        assert linalg.triangle(stack[0, :9, :3]).shape == (3, 3)


@pytest.mark.parametrize("settings", [{"s": 450}, {"s": 4, "lam": 0.1, "big_m": 0.01}])
@pytest.mark.usefixtures("kernels")
def test_a_solve_that_gives_up_a_factorisation_returns_what_it_has(monkeypatch, settings):
    monkeypatch.setattr(clock, "GRACE", -3600)  # every long computation is overdue at once
    problem = sm.Problem(tasks_of(0, 2, 600, 450), common_support=True, **settings)
    result = sm.solve(problem, "oa-tree", effort=0, time_limit=100)
    assert result.lower_bound <= result.objective <= problem.data.yy.sum()
    assert np.abs(result.coef).max() <= settings.get("big_m", np.inf)
