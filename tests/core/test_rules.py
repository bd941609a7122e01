"""Rules on single features: how they are given, and what they mean."""

import itertools
import pickle
from dataclasses import replace

import numpy as np
import pytest
from reference import METHODS, random_data
from soundness.exact import Exact
from soundness.options import draw_rules
from soundness.reference import optimum

import smtl_models as sm

pytestmark = pytest.mark.usefixtures("kernels")

NAMES = ["age", "sex", "dose", "bmi", "pulse", "7"]


@pytest.fixture(scope="module")
def tasks():
    return sm.Tasks.from_arrays(*random_data(3, K=2, p=6, n=25), feature_names=NAMES, task_names=["north", "south"])


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"require": ["dose"], "exclude": [2]}, "'dose' cannot be in both require and exclude."),
        ({"require": ["dose"], "exclude": {"south": "dose"}}, "'dose' cannot be in both .* in task 'south'"),
        ({"adjust": ["age"], "require": ["age"]}, "'age' cannot be in both adjust and require"),
        ({"adjust": ["age"], "negative": ["age"]}, "'age' cannot be in both adjust and negative"),
        ({"positive": True, "negative": ["bmi"]}, "'bmi' cannot be in both positive and negative"),
        ({"require": ["age", "sex", "bmi"]}, "3 features, more than s = 2: 'age', 'sex', 'bmi'"),
        ({"require": {1: [0, 1, 2]}}, "Task 'south' is required to use 3"),
        ({"require": {0: [0, 1], 1: [2]}, "common_support": True}, "The tasks are required to use 3"),
        ({"require": {0: ["bmi"]}, "exclude": {1: ["bmi"]}, "common_support": True}, "'bmi' .* one support"),
        ({"exclude": ["dosage"]}, "feature in exclude: 'dosage'. Did you mean 'dose'"),
        ({"exclude": {"nort": ["dose"]}}, "task in exclude: 'nort'. Did you mean 'north'"),
        ({"exclude": [7]}, "position 7.*give the text '7'"),
        ({"exclude": [-1]}, "position -1"),
        ({"exclude": [True, False]}, "a flag for each column, but has 2 for the 6"),
        ({"require": True}, "but got True"),
        ({"adjust": {"north": ["age"]}}, "the same for all tasks"),
    ],
)
def test_a_bad_rule_names_its_features(tasks, rules, message):
    with pytest.raises(sm.InputError, match=message):
        sm.Problem(tasks, 2, **rules)


def test_rules_are_kept_by_name_and_survive_a_result_file(tasks, tmp_path):
    problem = sm.Problem(tasks, 2, adjust=0, require={1: "dose"}, exclude=np.array([5]), positive=True)
    sm.solve(problem).save(tmp_path / "fit.json")
    settings = sm.Result.load(tmp_path / "fit.json").settings
    assert [settings[rule] for rule in ("adjust", "require", "exclude")] == [["age"], {"south": ["dose"]}, ["7"]]
    for copy in (sm.Problem(tasks, **settings), pickle.loads(pickle.dumps(problem))):
        assert copy.rules.required.nonzero() == ([1], [2])
        assert copy.rules.sign.tolist() == [0, 1, 1, 1, 1, 1]


@pytest.mark.parametrize("intercept", [True, False])
def test_adjusting_equals_least_squares_with_the_covariates_in(tasks, intercept):
    result = sm.solve(sm.Problem(tasks, 2, adjust=["age", "sex"], fit_intercept=intercept))
    total = 0.0
    for k, (X, y) in enumerate(zip(tasks.X, tasks.y, strict=True)):
        designs = [
            np.column_stack([X[:, [0, 1, *pair]], y * 0 + intercept]) for pair in itertools.combinations(range(2, 6), 2)
        ]
        fitted = min((A @ np.linalg.lstsq(A, y)[0] for A in designs), key=lambda fit: np.mean((y - fit) ** 2))
        assert result.predict(X, task=tasks.task_names[k]) == pytest.approx(fitted)
        total += np.mean((y - fitted) ** 2)
    assert result.objective == pytest.approx(total)
    assert result.support[:, :2].all()
    assert result.support.sum(axis=1).tolist() == [4, 4]


def test_a_feature_that_the_covariates_nearly_explain_keeps_its_digits():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(30, 4)) + 100
    small = rng.normal(size=30)
    X[:, 2] = X[:, 0] - 3 * X[:, 1] + 1e-9 * small
    problem = sm.Problem(sm.Tasks.from_arrays(X, small + 0.1 * rng.normal(size=30)), 1, adjust=[0, 1])
    result = sm.solve(problem, gap=0)
    assert (result.status, result.support[0].tolist()) == ("optimal", [True, True, True, False])
    assert result.objective == pytest.approx(optimum(Exact(problem)).objective, rel=1e-12)


def test_excluding_equals_deleting_the_column(tasks):
    best = int(sm.solve(problem := sm.Problem(tasks, 2, lam=0.1, delta=0.05)).support[0].argmax())
    fewer = sm.Tasks.from_arrays([np.delete(X, best, axis=1) for X in tasks.X], tasks.y)
    banned, deleted = sm.solve(replace(problem, exclude=[best])), sm.solve(replace(problem, tasks=fewer))
    assert np.delete(banned.coef, best, axis=1) == pytest.approx(deleted.coef)


def test_with_room_for_all_features_zbar_can_still_leave_one_out(tasks):
    problem = sm.Problem(tasks, 9, delta=100.0, exclude={"north": ["dose"]})
    result = sm.solve(problem)
    assert (result.status, result.support[:, 2].tolist()) == ("optimal", [False, False])


@pytest.mark.slow
def test_the_heuristic_obeys_all_rules_and_nearly_always_finds_the_optimum():
    found = 0
    for seed in range(24):
        settings = list(METHODS.values())[seed % 6]
        rules = draw_rules(np.random.default_rng(seed), 2, 6, 2, "common_support" in settings)
        problem = sm.Problem(sm.Tasks.from_arrays(*random_data(seed, K=2, p=6)), 2, **settings, **rules)
        result, best = sm.solve(problem, "heuristic"), optimum(exact := Exact(problem)).objective
        assert result.support[exact.required].all()
        assert not (result.support & exact.excluded & ~exact.adjusted).any()
        assert (result.coef[:, exact.positive & ~exact.adjusted] >= 0).all()
        assert result.objective >= best * (1 - 1e-9)
        found += result.objective <= best * (1 + 1e-8)
    assert found >= 23
