"""A change of units never changes a standardised fit."""

import numpy as np
import pytest
from reference import random_data

import smtl_models as sm

pytestmark = pytest.mark.usefixtures("kernels")


def fit(Xs, ys, **settings):
    problem = sm.Problem(
        sm.Tasks.from_arrays(Xs, ys), s=3, lam=0.5, alpha=0.01, standardize=True, require=[0], **settings
    )
    return problem, sm.solve(problem, gap=0)


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("constant", ["a feature in one task", "a feature in all tasks", "zeros", "a target"])
def test_constant_columns_follow_the_units(constant, fit_intercept):
    Xs, ys = random_data(4, p=4)
    ys = [y + 3 * X[:, 0] for X, y in zip(Xs, ys, strict=True)]
    if constant == "a target":
        ys[0][:] = 2.5
    else:
        for X in Xs if constant == "a feature in all tasks" else Xs[:1]:
            X[:, 0] = 0.0 if constant == "zeros" else 240.0
    unit, y_unit, shift = np.array([1e-3, 7.0, 1.0, 1e4]), 38.67, 5.0 * fit_intercept
    _, first = fit(Xs, ys, fit_intercept=fit_intercept)
    problem, second = fit([X * unit + shift for X in Xs], [y * y_unit - shift for y in ys], fit_intercept=fit_intercept)
    assert second.objective == pytest.approx(first.objective, rel=1e-9)
    assert second.coef * unit / y_unit == pytest.approx(first.coef, rel=1e-6, abs=1e-12)
    assert first.coef[0, 0] or (fit_intercept and constant == "a feature in all tasks")
    assert sm.certify(problem, second.coef, second.support).is_optimal


@pytest.mark.parametrize("level", [0.0, 2.5])
def test_a_constant_target_among_several_is_predicted_to_be_constant(level):
    (X, *_), (y, *_) = random_data(4, p=4)
    Y = np.column_stack([1e6 * (y + X[:, 0]), np.full(len(y), level)])
    problem = sm.Problem(sm.Tasks.from_arrays(X, Y), s=2, lam=0.5, standardize=True)
    result = sm.solve(problem)
    assert result.standardized_coef[1].any()
    assert result.predict(X)[:, 1] == pytest.approx(Y[:, 1], abs=1e-13)
    assert sm.certify(problem, result).is_optimal
