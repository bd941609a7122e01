"""The estimators keep scikit-learn's conventions and agree with exhaustive search."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from reference import METHODS, direct_objective, exhaustive, random_data, random_problem
from scipy.optimize import lsq_linear
from sklearn.base import clone
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import smtl_models as sm
from smtl_models.learn import solve_path

ESTIMATORS = [sm.SparseMultiTaskRegressor(), sm.SparseMultiTaskRegressorCV([1, 3], alpha=0.01, delta=[0, 0.1], cv=3)]


def long_table(labels=("a", "b", "c"), n=30):
    """X, y and a list of labels, with the tasks' rows shuffled together."""
    Xs, ys = random_data(3, K=len(labels), n=n)
    task = [label for label, y in zip(labels, ys, strict=True) for _ in y]
    order = np.random.default_rng(0).permutation(len(task))
    return np.concatenate(Xs)[order], np.concatenate(ys)[order], [task[i] for i in order]


@pytest.mark.slow
@pytest.mark.usefixtures("few_restarts")
@parametrize_with_checks(ESTIMATORS)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_fit_reaches_the_optimum(method):
    X, y, task = long_table(n=12)
    model = sm.SparseMultiTaskRegressor(2, effort=2, **METHODS[method]).fit(X, y, task=task)
    problem = sm.Problem(sm.Tasks.from_arrays(*random_data(3)), 2, **METHODS[method])
    assert direct_objective(problem, model.coef_, model.intercept_, model.support_) == pytest.approx(
        exhaustive(problem)
    )
    np.testing.assert_allclose(clone(model).fit(*random_data(3)).coef_, model.coef_)
    assert model.result_.status == "feasible"


@pytest.mark.usefixtures("kernels")
def test_an_exact_solver_certifies_the_fit():
    problem = random_problem(1, alpha=0.02, delta=0.15)
    result = sm.SparseMultiTaskRegressor(2, alpha=0.02, delta=0.15, solver="auto").fit(problem.tasks).result_
    assert result.status == "optimal"
    assert result.objective == pytest.approx(exhaustive(problem), rel=1e-4)


@pytest.mark.parametrize(
    "labels",
    [
        (10, 9, 2),
        ("01", "1", "NA"),
        (1, "1", 2.5),
        (True, False),
        (("a", 1), ("a", 2)),
        pd.date_range("2020", periods=2),
    ],
    ids=str,
)
def test_labels_of_any_type(labels):
    X, y, task = long_table(tuple(labels))
    model = sm.SparseMultiTaskRegressor(5).fit(X, y, task=task)
    prediction = pickle.loads(pickle.dumps(model)).predict(X, task=task)
    assert len(model.tasks_) == len(labels)
    for k, label in enumerate(model.tasks_):
        rows = np.array([one == label for one in task])
        design = np.column_stack([X[rows], np.ones(rows.sum())])
        fit = np.linalg.lstsq(design, y[rows])[0]
        np.testing.assert_allclose([*model.coef_[k], model.intercept_[k]], fit, atol=1e-9)
        np.testing.assert_allclose(prediction[rows], design @ fit, atol=1e-9)


def test_equal_labels_match_whatever_their_dtype():
    X, y, task = long_table((1, 2))
    model = sm.SparseMultiTaskRegressor(2).fit(X, y, task=np.array(task, dtype=float))
    expected = X @ model.coef_[1] + model.intercept_[1]
    for label in (2, np.int8(2), np.full((len(X), 1), 2), pd.Series([2] * len(X), dtype="category")):
        np.testing.assert_allclose(model.predict(X, task=label), expected)


def test_shapes_and_names():
    X, y, task = long_table()
    frame, targets = pd.DataFrame(X, columns=list("vwxyz")), pd.DataFrame({"fat": y, "water": -y})
    wide = sm.SparseMultiTaskRegressor(2).fit(frame, targets)
    assert list(wide.feature_names_in_) == list(wide.result_.to_frame().columns) == list("vwxyz")
    assert list(wide.tasks_) == ["fat", "water"]
    np.testing.assert_allclose(wide.predict(frame, task="water"), wide.predict(frame)[:, 1])
    single = sm.SparseMultiTaskRegressor(2).fit(X, y)
    assert single.coef_.shape == single.support_.shape == (5,)
    np.testing.assert_allclose(single.predict(X), wide.predict(frame)[:, 0])
    assert clone(single).fit(X, y, task=pd.Series(task, name="site")).result_.task_column == "site"


def test_bad_input_names_its_cause():
    X, y, task = long_table()
    model = sm.SparseMultiTaskRegressor(2).fit(X, y, task=task)
    for message, call in {
        "Unknown task 'd'": lambda: model.predict(X[:2], task=["a", "d"]),
        "needs task=": lambda: model.predict(X),
        "has 3 labels": lambda: clone(model).fit(X, y, task=task[:3]),
        "missing label at row 1": lambda: clone(model).fit(X[:3], y[:3], task=["a", None, "a"]),
        "hashable": lambda: clone(model).fit(X, y, task=X),
        "either task labels": lambda: clone(model).fit(X, X, task=task),
        "NaN": lambda: clone(model).fit(X * np.nan, y),
        "whole number": lambda: sm.SparseMultiTaskRegressor(1.5).fit(X, y),
        "new_task rule": lambda: sm.SparseMultiTaskRegressor(new_task="mean").fit(X, y, task=task),
        "rows of their own": lambda: sm.SparseMultiTaskRegressor(new_task="stack").fit(X, X),
    }.items():
        with pytest.raises(sm.InputError, match=message):
            call()


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ESTIMATORS, ids=["plain", "cv"])
def test_task_is_routed_by_default(estimator, few_restarts):
    X, y, task = long_table()
    task, splitter = np.array(task), KFold(3, shuffle=True, random_state=0)
    expected = []
    for train, test in splitter.split(X):
        scale = StandardScaler().fit(X[train]).transform
        fit = clone(estimator).set_params(s=2).fit(scale(X[train]), y[train], task=task[train])
        expected.append(r2_score(y[test], fit.predict(scale(X[test]), task=task[test])))
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline = Pipeline([("scale", StandardScaler()), ("fit", clone(estimator).set_params(s=2))])
        scores = cross_val_score(pipeline, X, y, cv=splitter, params={"task": task}, error_score="raise")
        search = GridSearchCV(pipeline, {"fit__s": [0, 2]}, cv=splitter, error_score="raise").fit(X, y, task=task)
        prediction = search.best_estimator_.predict(X, task=task)
        assert search.score(X, y, task=task) == pytest.approx(r2_score(y, prediction))
    np.testing.assert_allclose(scores, expected)
    assert search.best_score_ == pytest.approx(np.mean(expected))


@pytest.mark.parametrize("rule", ["average", "stack"])
def test_prediction_for_a_new_task(rule):
    X, y, task = long_table(tuple("abcde"))
    model = sm.SparseMultiTaskRegressor(2, new_task=rule).fit(X, y, task=task)
    design = np.column_stack([X @ model.coef_.T + model.intercept_, np.ones(len(X))])
    stacked = lsq_linear(design, y, ([0] * 5 + [-np.inf], np.inf), method="bvls").x
    weights = stacked if rule == "stack" else np.array([0.2] * 5 + [0])
    np.testing.assert_allclose(model.task_weights_, weights[:5], atol=1e-9)
    np.testing.assert_allclose(model.predict(X), design @ weights)
    np.testing.assert_allclose(model.predict(X[:2], task=["b", "new"]), [design[0, 1], design[1] @ weights])


def test_path_is_in_the_papers_order_with_true_objectives():
    tasks = random_problem(2).tasks
    path = solve_path(tasks, s=[2, 1], alpha=[0.01, 0.1], delta=[0.2, 0], standardize=True, effort=2)
    visited = [tuple(result.settings[name] for name in ("s", "alpha", "delta")) for result in path]
    assert visited == [(s, alpha, delta) for s in (1, 2) for alpha in (0.1, 0.01) for delta in (0, 0.2)]
    for result in path:
        problem = sm.Problem(tasks, **result.settings)
        assert result.lower_bound is None
        assert result.objective == pytest.approx(exhaustive(problem))
        assert result.objective == pytest.approx(
            direct_objective(problem, result.coef, result.intercept, result.support)
        )
