"""Weights and the rules on single features, in the models, boxes and cuts, against a fit of the raw data."""

import itertools
import pickle
from dataclasses import replace
from functools import cache

import cvxpy as cp
import numpy as np
import pytest
from reference import METHODS, random_data
from scipy.linalg import block_diag
from scipy.optimize import lsq_linear

import smtl_models as sm
from smtl_models.core.refit import refit
from smtl_models.formulations.box import proved_box
from smtl_models.formulations.cuts import Cutter
from smtl_models.formulations.parts import on_tasks

RULES = {"adjust": [4], "require": {0: [3]}, "exclude": {1: [2]}, "positive": [0, 3], "negative": [1]}


def study(seed=0, kind="plain", **settings):
    Xs, ys = random_data(seed, K=2, p=5, n=4 if kind == "wide" else 9)
    weights = [np.random.default_rng(seed).integers(1, 4, len(y)).astype(float) for y in ys]
    weights[1][0] = 0.0
    if kind == "dependent":  # the signs let only one of each pair serve
        Xs[0][:, 1], Xs[1][:, 3], Xs[0][:, 2] = Xs[0][:, 0], -Xs[1][:, 0], 2 * Xs[0][:, 4]
    tasks = sm.Tasks.from_arrays(Xs, ys, weights=weights)
    return sm.Problem(tasks, **{"s": 2, "big_m": 0.4 if kind == "boxed" else None} | RULES | settings)


def allowed_supports(problem):
    rows = [row for row in itertools.product((False, True), repeat=5) if sum(row) <= problem.s]
    joint = ((row, row) for row in rows) if problem.common_support else itertools.product(rows, repeat=2)
    return [z for z in map(np.array, joint) if problem.rules.allow(z)]


def raw_value(problem, z):
    """One bounded least-squares problem in the selected coefficients, the covariates and the intercepts."""
    selected, free, target = [], [], []
    for X, y, w in zip(problem.tasks.X, problem.tasks.y, problem.tasks.weights, strict=True):
        if problem.standardize:
            X, y = (v / np.sqrt(np.diag(np.atleast_2d(np.cov(v.T, aweights=w, ddof=0)))) for v in (X, y))
        root = np.sqrt(w / w.sum())[:, None]
        selected.append(root * X)
        free.append(root * np.column_stack([X[:, problem.rules.adjusted], np.full(len(y), problem.fit_intercept)]))
        target.append(root[:, 0] * y)
    penalties = [problem.alpha**0.5 * np.eye(10), problem.lam**0.5 * np.kron(np.eye(2) - 0.5, np.eye(5))]
    A, Z = np.vstack([block_diag(*selected), *penalties])[:, z.ravel()], block_diag(*free)
    Z, b = np.vstack([Z, np.zeros((20, Z.shape[1]))]), np.concatenate([*target, np.zeros(20)])
    A, b = (v - Z @ np.linalg.lstsq(Z, v, rcond=None)[0] for v in (A, b))
    limits = [np.tile(side, 2)[z.ravel()] for side in (problem.rules.lower, problem.rules.upper)]
    A[:, np.linalg.norm(A, axis=0) < 1e-12] = 0.0
    x = lsq_linear(A, b, limits, method="bvls", tol=1e-14).x if z.any() else np.zeros(0)
    return np.sum((b - A @ x) ** 2) + problem.delta * ((z - z.mean(axis=0)) ** 2).sum()


@cache
def solved(method):
    problem = study(21, **{"alpha": 0.03} | METHODS[method])
    return problem, min(raw_value(problem, z) for z in allowed_supports(problem))


@pytest.mark.parametrize("rule", RULES)
def test_each_rule_matters_in_these_problems(rule):
    problem, optimum = solved("zbar+bbar")
    without = replace(problem, **{rule: None})
    assert min(raw_value(without, z) for z in allowed_supports(without)) != pytest.approx(optimum, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["zbar+bbar", "cs+l2"])
@pytest.mark.parametrize(
    ("name", "language", "options"),
    [
        ("big_m", "pyomo", {"loss": "gram", "zbar": "linear"}),
        ("big_m", "cvxpy", {"loss": "residual"}),
        ("perspective", "pyomo", {"loss": "residual"}),
        ("perspective", "cvxpy", {"loss": "qr", "zbar": "linear"}),
        ("sos1", "pyomo", {"loss": "qr"}),
        ("oa_master", "pyomo", {}),
        ("oa_master", "cvxpy", {}),
    ],
)
def test_each_model_keeps_the_rules(method, name, language, options):
    problem, optimum = solved(method)
    model = sm.formulate(problem, name, language, start=problem.rules.required, **options)
    if language == "pyomo":
        model = pickle.loads(pickle.dumps(model))
        assert all(model.component(rule) is not None for rule in list(RULES)[: 3 if name == "oa_master" else 5])
    result = sm.solve(model, "gurobi", effort=0)
    assert result.status == "optimal" and not result.notes
    assert result.lower_bound <= optimum * (1 + 1e-9) and result.objective == pytest.approx(optimum, rel=1e-4)
    if language == "cvxpy" and name != "oa_master":
        assert model.solve(cp.GUROBI) == pytest.approx(optimum, rel=1e-3)


def test_relaxed_sos1_leaves_excluded_features_out():
    problem = study(2, require=None, exclude=[2])
    everything = np.tile([True, True, False, True, False], (2, 1))
    relaxed = sm.solve(sm.formulate(problem, "sos1", relax=True))
    assert relaxed.lower_bound == pytest.approx(raw_value(problem, everything), rel=1e-4)


@pytest.mark.parametrize("settings", [{}, {"alpha": 0.05}, {"lam": 0.3}])
@pytest.mark.parametrize("kind", ["plain", "wide", "dependent", "boxed"])
def test_cuts_and_boxes_hold_on_every_allowed_support(kind, settings):
    problem = study(1, kind, **settings)
    supports = allowed_supports(problem)
    values = np.array([raw_value(problem, z) for z in supports])
    for at in range(0, len(supports), 5):
        cuts = Cutter(problem).cuts(supports[at])
        levels = np.array([[c.constant - (c.weights * z[list(c.tasks)]).sum() for z in supports] for c in cuts])
        alone = [levels[[c.tasks == (k,) for c in cuts]].max(axis=0) for k in range(2)]
        total = np.max([sum(alone), *levels[[len(c.tasks) == 2 for c in cuts]]], axis=0)
        assert (total <= values + 1e-10).all() and total[at] == pytest.approx(values[at], abs=1e-8)
    upper = np.quantile(values, 0.4)
    box = proved_box(problem, upper)
    assert np.isfinite(box).all() or (kind != "plain" and problem.lam)
    assert all((np.abs(refit(problem, z).beta) <= box + 1e-12).all() for z in np.array(supports)[values <= upper])


def test_a_sign_takes_the_weight_off_a_feature_that_pulls_the_other_way():
    X = np.random.default_rng(0).normal(size=(30, 2))
    tasks, empty = sm.Tasks.from_arrays(X, X @ [1.0, -1.0]), np.zeros((1, 2), dtype=bool)
    free, signed = (Cutter(sm.Problem(tasks, s=1, positive=given)).cuts(empty)[0] for given in (False, True))
    assert free.weights[0, 1] > 0 == signed.weights[0, 1] and signed.weights[0, 0] > 0


def test_excluding_a_near_copy_gives_a_proved_box():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(30, 3))
    X[:, 1] = X[:, 0] + 1e-9 * rng.normal(size=30)
    problem = sm.Problem(sm.Tasks.from_arrays(X, X[:, 0] + rng.normal(size=30)), s=2)
    assert proved_box(replace(problem, exclude=[1])).max() < 10 < proved_box(problem).max()


def test_a_part_keeps_what_other_tasks_impose_on_a_common_support():
    whole = study(common_support=True)
    part = on_tasks(whole, [1])
    assert (part.rules.required == whole.rules.required[1]).all() and part.rules.required.any()
    assert (on_tasks(whole, [0]).rules.excluded == whole.rules.excluded[0]).all()
