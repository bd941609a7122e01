"""A model with its own loss and intercept predicts with that intercept."""

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
from reference import random_data

import smtl_models as sm

Xs, ys = random_data(1, K=2, p=4, n=15)
Xs, ys = [3 * X + 2 for X in Xs], [y + 40 * (np.arange(len(y)) < 3) for y in ys]  # with outliers


def absolute_errors(result):
    return [np.abs(y - fitted).mean() for y, fitted in zip(ys, result.predict(Xs), strict=True)]


def least_deviations(problem, designs, targets, offset):
    beta, z = cp.Variable(problem.shape, name="beta"), cp.Variable(problem.shape, name="z", boolean=True)
    losses = [
        cp.norm1(y - offset[k] - X @ beta[k]) / len(y) for k, (X, y) in enumerate(zip(designs, targets, strict=True))
    ]
    model = cp.Problem(cp.Minimize(sum(losses)), [cp.abs(beta) <= 10 * z, cp.sum(z, axis=1) <= problem.s])
    return sm.solve(sm.attach(model, problem), "highs"), [loss.value for loss in losses]


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, {"standardize": True}, {"fit_intercept": False}, {"adjust": [0]}])
@pytest.mark.parametrize("form", ["each", "shared", "negated"])
def test_the_intercept_is_found_under_any_name(settings, form):
    problem = sm.Problem(sm.Tasks.from_arrays(Xs, ys), s=2, **settings)
    offset = {"each": cp.Variable(2), "shared": [cp.Variable()] * 2, "negated": -2 * cp.Variable(2) / 2}[form]
    result, losses = least_deviations(problem, problem.data.X, problem.data.y, offset)
    assert absolute_errors(result) == pytest.approx(losses * problem.data.y_scale)
    assert "model's own" in result.notes[-1]


def test_a_model_of_the_raw_data():
    problem = sm.Problem(sm.Tasks.from_arrays(Xs, ys), s=2)
    result, losses = least_deviations(problem, Xs, ys, cp.Variable(2))
    assert absolute_errors(result) == pytest.approx(losses)


@pytest.mark.parametrize("name", ["intercept", "level"])
def test_an_intercept_that_no_row_shows_is_known_by_its_name(name):
    problem, weights = sm.Problem(sm.Tasks.from_arrays(Xs[0], ys[0]), s=2), 1.0 * (np.arange(len(ys[0])) >= 3)
    m, X, y = pyo.ConcreteModel(), problem.data.X[0], problem.data.y[0]
    m.beta, m.z = pyo.Var(range(4)), pyo.Var(range(4), domain=pyo.Binary)
    m.add_component(name, level := pyo.Var())
    m.box = pyo.Constraint(range(4), (1, -1), rule=lambda m, j, side: side * m.beta[j] <= 10 * m.z[j])
    m.sparsity = pyo.Constraint(expr=sum(m.z.values()) <= 2)
    errors = [y[i] - level - sum(X[i, j] * m.beta[j] for j in range(4)) for i in range(len(y))]
    m.loss = pyo.Objective(expr=sum(weight * error**2 for weight, error in zip(weights, errors, strict=True)))
    result = sm.solve(sm.attach(m, problem), "gurobi")
    if name == "intercept":
        assert weights @ (ys[0] - result.predict(Xs[0])) ** 2 == pytest.approx(result.objective)
    else:
        assert "No intercept was found" in result.notes[-1]


def test_a_limit_on_the_residuals_is_no_intercept():
    problem = sm.Problem(sm.Tasks.from_arrays(Xs[0], ys[0]), s=2)
    X, y = problem.data.X[0], problem.data.y[0]
    beta, z, largest = cp.Variable(4, name="beta"), cp.Variable(4, name="z", boolean=True), cp.Variable()
    rows = [y - X @ beta <= largest, X @ beta - y <= largest, cp.abs(beta) <= 10 * z, cp.sum(z) <= 2]
    result = sm.solve(sm.attach(cp.Problem(cp.Minimize(largest), rows), problem), "highs")
    assert np.abs(ys[0] - result.predict(Xs[0])).max() == pytest.approx(result.objective)
