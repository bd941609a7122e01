"""Coefficients from outside are scored with rounding counted against them, and an overflow proves nothing."""

from fractions import Fraction

import numpy as np
import pytest
from reference import exhaustive, random_problem

import smtl_models as sm

pytestmark = pytest.mark.usefixtures("kernels")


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
    true = exact_loss(X, y, coef[0]) / (y.var() if standardize else 1.0)
    assert true * (1 - 1e-14) <= certificate.objective <= true * (1 + 1e-9)
    assert not (certificate.is_optimal or certificate.support_is_optimal)
    assert certificate.best.objective == pytest.approx(sm.solve(problem).objective)


def test_a_refit_whose_terms_cancel_is_scored_at_its_true_value():
    rng = np.random.default_rng(1)
    a, b, c = rng.integers(-9, 10, size=(3, 12)).astype(float)
    X, y = np.column_stack([a * 2**33 + b, a * 2**33, b, c]), a + b + 1e-4 * rng.normal(size=12)
    tasks = sm.Tasks.from_arrays(X, y)
    cancelling = sm.solve(sm.Problem(tasks, s=2, require=[0, 1]))
    assert cancelling.objective == pytest.approx(exact_loss(X, y, cancelling.coef[0]), rel=1e-9)
    tame = sm.solve(sm.Problem(tasks, s=2, require=[1, 2]))  # the same span
    assert not sm.certify(sm.Problem(tasks, s=2), tame).support_is_beaten
    assert "needed" not in set(sm.necessity(sm.Problem(tasks, s=2)).verdict)


@pytest.mark.parametrize("s", [2, 3])
def test_a_candidate_that_fits_a_difference_past_the_rule_gets_no_bound_above_it(s):
    x, difference, other, noise = np.random.default_rng(0).normal(size=(4, 20))
    X, y = np.column_stack([x, x + 3e-13 * difference, other]), x + difference + 0.3 * noise
    coef = np.array([1 - 1 / 3e-13, 1 / 3e-13, 0.0])
    certificate = sm.certify(sm.Problem(sm.Tasks.from_arrays(X, y), s=s), coef)
    assert certificate.lower_bound <= exact_loss(X, y, coef) == pytest.approx(certificate.objective)
    assert not (certificate.is_optimal or certificate.support_is_beaten)
    assert "11 digits" in " ".join(certificate.best.notes)


def test_a_huge_coefficient_on_a_copy_of_an_adjusted_feature_is_not_free():
    z, a, noise = np.random.default_rng(0).normal(size=(3, 30))
    problem = sm.Problem(sm.Tasks.from_arrays(np.column_stack([z, 0.1 * z + 32, a]), z + a + noise), s=2, adjust=[0])
    best = sm.solve(problem)
    assert sm.certify(problem, best.coef + np.array([0, 1e15, 0])).objective > 2 * best.objective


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
