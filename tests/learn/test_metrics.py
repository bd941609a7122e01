"""The metrics agree with scikit-learn's and with the paper's formulas written out."""

import itertools

import numpy as np
import pytest
from sklearn.metrics import f1_score, root_mean_squared_error

import smtl_models as sm
from smtl_models.data.simulate import simulate
from smtl_models.learn import coefficient_rmse, prediction_rmse, support_homogeneity, support_recovery


def test_errors():
    sim, other = simulate(n=7, p=9, s=2), simulate(n=7, p=9, s=2, seed=1)
    by_task = zip(sim.test.X, sim.test.y, other.coef, other.intercept, strict=True)
    expected = np.mean([root_mean_squared_error(y, X @ beta + b0) for X, y, beta, b0 in by_task])
    assert prediction_rmse(sim.test, other.coef, other.intercept) == pytest.approx(expected)
    assert coefficient_rmse(sim.coef, other.coef) == pytest.approx(root_mean_squared_error(sim.coef.T, other.coef.T))


def test_false_positives_are_not_false_negatives():
    assert support_recovery([[1, 1, 0, 0, 0]], [[-3, 0, 0.1, 2, 2]])[:3] == (1, 3, 1)


def test_f1():
    truth, found = np.random.default_rng(0).random((2, 30, 4)) < 0.3
    expected = f1_score(truth, found, average="samples", zero_division=1)
    assert support_recovery(truth, found).f1 == pytest.approx(expected)


def test_homogeneity():
    z = (np.random.default_rng(1).random((5, 20)) < 0.4).astype(int)
    printed = np.mean([a @ b for a, b in itertools.combinations(z, 2)]) / 20
    assert support_homogeneity(z, normalize=False) == pytest.approx(printed)
    assert support_homogeneity([z[0]] * 3) == 1
    assert support_homogeneity(np.eye(4)) == 0


def test_shapes_must_agree():
    with pytest.raises(sm.InputError, match="shape"):
        support_recovery(np.ones((2, 3)), np.ones(3))
