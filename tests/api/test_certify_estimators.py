"""Other packages' estimators, bare supports and transposed arrays as candidates, and the documented penalties."""

import numpy as np
import pandas as pd
import pytest
from sklearn import linear_model as lm
from sklearn import preprocessing as pre
from sklearn.decomposition import PCA
from sklearn.feature_selection import RFE, SelectKBest, f_regression
from sklearn.model_selection import GridSearchCV
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import make_pipeline

import smtl_models as sm
from smtl_models.api.candidate import scored_candidate

N, rng = 40, np.random.default_rng(0)
X = pd.DataFrame(rng.normal(size=(N, 5)) * [1, 2, 3, 4, 5] + 3, columns=list("abcde"))
Y = pd.DataFrame({"u": 2 * X.a + X.b, "v": X.b - X.d}) + rng.normal(size=(N, 2))
TASKS = sm.Tasks.from_arrays(X, Y)
PROBLEM = sm.Problem(TASKS, 5)
SCALERS = [pre.StandardScaler(), pre.StandardScaler(with_std=False), pre.RobustScaler(), pre.MinMaxScaler()]


@pytest.mark.parametrize(
    "estimator",
    [
        lm.OrthogonalMatchingPursuit(n_nonzero_coefs=2),
        GridSearchCV(make_pipeline(pre.MaxAbsScaler(), lm.Ridge()), {"ridge__alpha": [1, 2]}, cv=2),
        MultiOutputRegressor(make_pipeline("passthrough", SelectKBest(f_regression, k=2), lm.Ridge())),
        MultiOutputRegressor(RFE(lm.Ridge(), n_features_to_select=2)),
        *(make_pipeline(scaler, lm.Lasso(0.1)) for scaler in SCALERS),
    ],
)
def test_an_estimator_is_scored_as_it_predicts(estimator):
    shuffled = X[list("dbeac")]
    residuals = Y.to_numpy() - estimator.fit(shuffled, Y).predict(shuffled)
    assert scored_candidate(PROBLEM, estimator).objective == pytest.approx(residuals.var(axis=0).sum())


def test_a_list_has_an_estimator_for_each_task():
    fits = [lm.Ridge().fit(X[["b", "a"]], Y.u), lm.Ridge().fit(X.to_numpy(), Y.v)]
    expected = [[*fits[0].coef_[::-1], 0, 0, 0], fits[1].coef_]
    np.testing.assert_array_equal(scored_candidate(PROBLEM, fits).beta, expected)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: lm.Ridge(), "not a fitted estimator"),
        (lambda: lm.Ridge().fit(X, Y.u), "2 task.*1 target"),
        (lambda: lm.Ridge().fit(X.rename(columns={"a": "z"}), Y), "unknown feature 'z'"),
        (lambda: lm.Ridge().fit(X.to_numpy()[:, :3], Y), "3 unnamed features"),
        (lambda: make_pipeline(PCA(2), lm.Ridge()).fit(X, Y), "PCA cannot be undone"),
        (lambda: make_pipeline(pre.MinMaxScaler(clip=True), lm.Ridge()).fit(X, Y), "clip=True"),
        (lambda: [lm.PoissonRegressor().fit(X, Y.u.abs())] * 2, "not a linear regression"),
        (lambda: lm.RidgeClassifier().fit(X, Y.u > 9), "classifier"),
        (lambda: ["a", "z"], "unknown feature 'z'"),
        (lambda: None, "no candidate"),
    ],
)
def test_what_cannot_be_read_is_refused(make, message):
    with pytest.raises(sm.InputError, match=message):
        sm.certify(PROBLEM, make())


def test_an_intercept_needs_a_problem_with_one():
    problem = sm.Problem(TASKS, 5, fit_intercept=False)
    assert scored_candidate(problem, lm.Ridge(fit_intercept=False).fit(X, Y)).beta.all()
    with pytest.raises(sm.InputError, match="nonzero intercept"):
        sm.certify(problem, make_pipeline(pre.StandardScaler(), lm.Ridge(fit_intercept=False)).fit(X, Y))


def test_a_bare_support_gets_its_best_coefficients():
    fit, mask = lm.LinearRegression().fit(X[["a", "b"]], Y), np.arange(5) < 2
    by_task = {"v": ["b", "a"], "u": ["a", "b"]}
    for given in [(None, mask), (None, by_task), (["a", "b"],), (np.tile(mask, (2, 1)),), (np.tile(mask, (2, 1)).T,)]:
        np.testing.assert_allclose(scored_candidate(PROBLEM, *given).beta, np.c_[fit.coef_, np.zeros((2, 3))])
    with pytest.raises(sm.InputError, match="more than s = 1"):
        sm.certify(sm.Problem(TASKS, 1), support=mask)


def test_only_an_array_that_is_not_square_is_transposed():
    coef = np.arange(10.0).reshape(2, 5)
    np.testing.assert_array_equal(scored_candidate(PROBLEM, coef.T).beta, coef)
    square = sm.Problem(sm.Tasks.from_arrays(X[["a", "b"]], Y), 2)
    np.testing.assert_array_equal(scored_candidate(square, coef[:, :2]).beta, coef[:, :2])


def assert_best_on_its_support(problem, estimator):
    candidate = scored_candidate(problem, estimator)
    np.testing.assert_allclose(candidate.beta, scored_candidate(problem, candidate.support).beta, rtol=1e-5)


def test_the_penalties_of_scikit_learn():
    assert_best_on_its_support(sm.Problem(TASKS, 2), lm.OrthogonalMatchingPursuit(n_nonzero_coefs=2).fit(X, Y))
    assert_best_on_its_support(sm.Problem(TASKS, 5, alpha=30 / N), lm.Ridge(30).fit(X, Y))
    a, r = 0.8, 0.25
    net = lm.ElasticNet(a, l1_ratio=r, tol=1e-12).fit(X, Y)
    theirs = (Y - net.predict(X)).pow(2).mean().sum() / 2 + a * (1 - r) * (net.coef_**2).sum() / 2
    problem = sm.Problem(TASKS, 5, alpha=a * (1 - r))
    assert scored_candidate(problem, net).objective == pytest.approx(2 * theirs)
    slope = 2 * (problem.data.xy - net.coef_ @ np.cov(X.T, bias=True) - problem.alpha * net.coef_)
    used = net.coef_ != 0  # where only the L1 term is left to balance the slope of our objective
    np.testing.assert_allclose(slope[used], 2 * a * r * np.sign(net.coef_[used]), rtol=1e-5)


@pytest.mark.parametrize("p", [2, 5], ids=["square", "wide"])
def test_the_penalties_of_abess(p):
    abess = pytest.importorskip("abess")
    features, targets = X.to_numpy()[:, :p], Y.to_numpy()
    tasks, ours = sm.Tasks.from_arrays(features, targets), {"alpha": 7 / N, "standardize": True}
    each = [abess.LinearRegression(support_size=2, alpha=7).fit(features, y) for y in targets.T]
    assert_best_on_its_support(sm.Problem(tasks, 2, **ours), each)
    joint = abess.MultiTaskRegression(support_size=2, alpha=7).fit(features, targets)
    assert_best_on_its_support(sm.Problem(tasks, 2, common_support=True, **ours), joint)
