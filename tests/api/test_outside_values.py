"""Coefficients from outside are scored with rounding counted against them, and an overflow proves nothing."""

from fractions import Fraction

import numpy as np
import pytest
from reference import exhaustive, random_problem

import smtl_models as sm


def exact_loss(X, y, coef):
    residuals = [
        Fraction(t) - sum(map(Fraction.__mul__, map(Fraction, row), map(Fraction, coef)))
        for row, t in zip(X, y, strict=True)
    ]
    return float(sum(r * r for r in residuals) / len(y) - (sum(residuals) / len(y)) ** 2)


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_huge_cancelling_coefficients_are_never_scored_too_low(seed, standardize):
    rng = np.random.default_rng(seed)
    X = rng.integers(20, size=(12, 4)).astype(float)
    X[:, 2] = X[:, 0] + X[:, 1]
    y = X[:, 0] - X[:, 1] + 0.3 * X[:, 3] + rng.normal(size=12)
    problem = sm.Problem(sm.Tasks.from_arrays(X, y), s=3, standardize=standardize)
    Q, R = np.linalg.qr(problem.data.X[0][:, :3])
    R[2, 2] = R[2, 2] or 1e-15
    coef = problem.data.to_user(np.append(np.linalg.solve(R, Q.T @ problem.data.y[0]), 0.0)[None])[0]
    certificate = sm.certify(problem, coef)
    assert certificate.objective >= exact_loss(X, y, coef[0]) / (y.var() if standardize else 1.0)
    assert not (certificate.is_optimal or certificate.support_is_optimal)
    assert certificate.best.objective == pytest.approx(sm.solve(problem).objective)
    assert "cancel" in str(certificate)


def test_an_ordinary_optimum_is_still_certified_with_no_gap():
    problem = random_problem(0, lam=0.3, alpha=0.01, standardize=True)
    best = sm.solve(problem, gap=0)
    certificate = sm.certify(problem, best, gap=0)
    assert certificate.is_optimal and not certificate.best.notes
    assert certificate.objective == pytest.approx(best.objective, rel=1e-12)


@pytest.mark.parametrize("penalty", ["alpha", "lam", "delta"])
def test_a_huge_objective_closes_no_gap(penalty):
    X = np.random.default_rng(0).normal(size=(20, 3))
    tasks, coef = sm.Tasks.from_arrays(X, 1e8 * X[:, :2]), np.eye(2, 3)
    certificate = sm.certify(sm.Problem(tasks, s=1, **{penalty: 1e300}), coef)
    assert (certificate.is_optimal, certificate.gap) == (False, 1.0)
    assert certificate.best.objective < 1e17


def test_an_objective_that_overflows_is_refused():
    with pytest.raises(sm.InputError, match="overflows"):
        sm.certify(random_problem(0, K=1, alpha=1e300), [[1e40, 0, 0, 0, 0]])


@pytest.mark.parametrize("penalty", ["alpha", "lam", "delta"])
def test_the_largest_float_is_as_good_a_penalty_as_any_huge_one(penalty):
    largest, huge = (random_problem(1, K=2, p=4, **{"lam": 0.1, penalty: value}) for value in (1.7e308, 1e7))
    with np.errstate(all="ignore"):
        result = sm.solve(largest, "oa-tree", cold=True)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(exhaustive(huge), rel=2e-4)
