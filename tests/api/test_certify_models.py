"""Candidates in edited and attached models, against direct evaluation and enumeration."""

from itertools import combinations

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest

import smtl_models as sm

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("kernels")]

rng = np.random.default_rng(0)
X = rng.normal(size=(30, 4))
Y = X @ [2, 1, 0.5, 0] + rng.normal(size=30) / 10
TASKS = sm.Tasks.from_arrays(X, Y[:, None])
BOXED = sm.Problem(TASKS, 2, big_m=5)


def least_squares(support):
    coef = np.zeros(4)
    coef[list(support)] = np.linalg.lstsq((X - X.mean(axis=0))[:, support], Y - Y.mean())[0]
    return coef


def loss(coef):
    return np.var(Y - X @ coef)


def test_an_edited_model_has_its_own_constraints_objective_and_bound():
    model = sm.formulate(BOXED, "big_m")
    model.apart = pyo.Constraint(expr=model.z[0, 0] + model.z[0, 1] <= 1)
    model.paid = pyo.Var(domain=pyo.Binary)
    model.fee = pyo.Constraint(expr=model.paid >= model.z[0, 2])
    next(model.component_data_objects(pyo.Objective)).expr += 0.01 * model.paid - 10
    values = {S: loss(least_squares(S)) + 0.01 * (2 in S) - 10 for S in combinations(range(4), 2) if S != (0, 1)}
    winner = min(values, key=values.get)
    candidates = {
        "best": least_squares(winner),
        "shrunken": least_squares(winner) / 2,
        "other": ["x1", "x2"],
        "both": least_squares((0, 1)),
    }
    table = sm.certify(model, candidates)
    expected = [values[winner], loss(candidates["shrunken"]) + 0.01 * (2 in winner) - 10, values[1, 2]]
    np.testing.assert_allclose(table.objective.iloc[:3], expected, rtol=1e-7)
    assert (table.lower_bound.iloc[:3] <= values[winner] + 1e-9).all()
    assert list(table.is_optimal) == [True, False, False, False]
    assert list(table.support_is_optimal) == [True, True, False, False]
    assert list(table.support_is_beaten) == [False, False, True, False]
    assert "infeasible in the model" in table.reason["both"]


def test_an_assumed_box_is_stated_and_nothing_is_called_optimal():
    model = sm.formulate(sm.Problem(TASKS, 2), "big_m")
    model.z[0, 1].fix(0)
    certificate = sm.certify(model, least_squares((0, 2)))
    assert certificate.gap <= 1e-4
    assert certificate.assumed_big_m is not None
    assert not (certificate.is_optimal or certificate.support_is_optimal)
    assert "assumed box" in repr(certificate)
    with pytest.raises(sm.InputError, match="rules out the feature 'x1'"):
        sm.certify(model, least_squares((0, 1)))


def test_an_attached_model_scores_by_its_own_loss():
    beta, z, intercept = cp.Variable((1, 4)), cp.Variable((1, 4), boolean=True), cp.Variable(name="intercept")
    own = cp.Problem(
        cp.Minimize(cp.norm1(Y - X @ beta[0] - intercept)), [beta <= 5 * z, -beta <= 5 * z, cp.sum(z) <= 2]
    )
    coef = least_squares((0, 1))
    certificate, residual = sm.certify(sm.attach(own, BOXED, beta=beta, z=z), coef), Y - X @ coef
    assert certificate.objective == pytest.approx(np.abs(residual - np.median(residual)).sum())
    assert certificate.support_is_optimal
    assert not certificate.is_optimal


def test_an_unedited_model_is_its_problem():
    certificate = sm.certify(sm.formulate(BOXED, "big_m"), coef := least_squares((0, 1)), solver="highs")
    assert certificate.is_optimal
    assert certificate.objective == pytest.approx(loss(coef))


def test_a_candidate_that_cancels_is_not_scored_by_a_multiplied_out_loss():
    copied = np.column_stack([X[:, 0], 3 * X[:, 0], X[:, 2:]])
    model = sm.formulate(sm.Problem(sm.Tasks.from_arrays(copied, Y), 2), "sos1", loss="gram")
    model.z[0, 3].fix(0)
    with pytest.raises(sm.InputError, match="huge and cancel"):
        sm.certify(model, least_squares([0]) + 1e7 * np.array([3, -1, 0, 0]), gap=0.02)
