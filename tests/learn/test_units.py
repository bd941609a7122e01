"""A change of units never changes a standardised fit: not its features, its tuning or its predictions."""

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.model_selection import GroupKFold

import smtl_models as sm

pytestmark = pytest.mark.filterwarnings("ignore::smtl_models.DataWarning")

Plain, CV = sm.SparseMultiTaskRegressor, sm.SparseMultiTaskRegressorCV
N, P = 60, 5
SITE, PERSON = np.arange(N) % 3, np.arange(N) // 4
SMALL = {"s": [1, 3], "refine": False}
MODELS = {
    "ridge": Plain(3, alpha=0.1, delta=0.05, new_task="average"),
    "bbar": Plain(4, lam=1, require=[0], new_task="average"),
    "stack": Plain(3, lam=0.3, common_support=True, adjust=[1], require=[0], positive=[2], new_task="stack"),
    "tuned": CV(method="l0l2", cv=3, rule="1se", new_task="stack"),
    "tuned by person": CV(**SMALL, method="bbar", cv=GroupKFold(3), require=[0], new_task="average"),
    "tuned for a new task": CV(**SMALL, method="cs+bbar", cv="leave-one-task-out", require=[0], new_task="stack"),
}


def drawn(seed):
    """Feature 0 is constant at one site, and feature 3 nearly so at another, so that it is constant in some folds."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(N, P))
    X[SITE == 2, 0], X[(SITE == 1) & (PERSON > 0), 3] = 0.5, 0.0
    Y = X @ (rng.normal(size=(P, 2)) + 1) + rng.normal(size=(N, 2))
    return rng, X, Y, rng.integers(1, 4, N) if seed % 2 else None


def units(rng, count):
    scale = 10 ** rng.uniform(-5, 5, count)
    return scale, scale * rng.normal(0, 100, count)


def fit(model, X, y, task, weights):
    groups = {"groups": PERSON} if isinstance(getattr(model, "cv", None), GroupKFold) else {}
    return clone(model).set_params(standardize=True, effort=0).fit(X, y, task, sample_weight=weights, **groups)


def assert_same_choices(before, after):
    np.testing.assert_array_equal(after.support_, before.support_)
    assert after.result_.objective == pytest.approx(before.result_.objective)
    assert getattr(after, "best_params_", None) == getattr(before, "best_params_", None)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", MODELS)
def test_sites(name, seed):
    rng, X, Y, weights = drawn(seed)
    (a, b), (c, d), new = units(rng, P), units(rng, 1), rng.normal(size=(12, P))
    before = fit(MODELS[name], X, Y[:, 0], SITE, weights)
    after = fit(MODELS[name], a * X + b, c * Y[:, 0] + d, SITE, weights)
    assert_same_choices(before, after)
    labels = np.arange(12) % 4  # the last is a new task
    np.testing.assert_allclose((after.predict(a * new + b, labels) - d) / c, before.predict(new, labels), atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", ["ridge", "bbar", "tuned", "tuned by person"])
def test_targets_with_units_of_their_own(name, seed):
    rng, X, Y, weights = drawn(seed)
    (a, b), (c, d), new = units(rng, P), units(rng, 2), rng.normal(size=(12, P))
    Y, model = np.ma.array(Y, mask=np.c_[SITE != 2, PERSON == 1]), clone(MODELS[name]).set_params(new_task=None)
    before, after = fit(model, X, Y, None, weights), fit(model, a * X + b, c * Y + d, None, weights)
    assert_same_choices(before, after)
    np.testing.assert_allclose((after.predict(a * new + b) - d) / c, before.predict(new), atol=1e-7)


def test_a_site_whose_target_is_constant():
    _, X, Y, _ = drawn(0)
    y, model = np.where(SITE == 0, 2.0, Y[:, 0]), CV(3, method="bbar", lam=[0.01, 1], cv=3)
    before, after = (fit(model, X, scale * y, SITE, None) for scale in (1, 1e4))
    np.testing.assert_allclose(after.cv_results_["mean_test_error"], before.cv_results_["mean_test_error"])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "penalties", [{}, {"alpha": 0.1, "delta": 0.01}, {"lam": 0.1}, {"common_support": True}], ids=str
)
def test_complementary_indicators(penalties, seed):
    rng, X, Y, _ = drawn(seed)
    X, model = np.c_[X > 0, X <= 0], Plain(3, **penalties)
    a, b = units(rng, 2 * P)
    assert_same_choices(fit(model, X, Y[:, 0], SITE, None), fit(model, a * X + b, Y[:, 0], SITE, None))
