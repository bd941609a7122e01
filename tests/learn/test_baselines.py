"""The convex baselines match CVXPY, and the others are stationary for the penalties as the paper writes them."""

import cvxpy as cp
import numpy as np
import pytest
from reference import random_data
from sklearn.model_selection import StratifiedKFold

import smtl_models as sm
from smtl_models.data.simulate import simulate
from smtl_models.learn import fit_baseline, tune_baseline

PENALTIES = ("gl", "sgl", "gel", "cmcp", "grmcp")
SHAPES = [{"p": 8, "n": 25}, {"p": 20, "n": 10}]


def mcp(x, lam, gamma=3):
    return np.where(x < gamma * lam, lam * x - x**2 / (2 * gamma), gamma * lam**2 / 2)


FORMULAS = {
    "gel": lambda B, lam: 3 * lam**2 * (1 - np.exp(-np.abs(B).sum(axis=0) / (3 * lam))),
    "cmcp": lambda B, lam: mcp(mcp(np.abs(B), lam).sum(axis=0), lam, len(B) * 3 * lam / 2),
    "grmcp": lambda B, lam: mcp(np.linalg.norm(B, axis=0), lam),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("penalty", "ratio"), [("gl", 0), ("sgl", 0.3), ("sgl", 1)])
def test_convex_baselines_match_cvxpy(penalty, ratio, shape):
    Xs, ys = random_data(0, **shape)
    fit = fit_baseline(sm.Tasks.from_arrays(Xs, ys), penalty, 0.4, l1_ratio=ratio)
    B, b0 = cp.Variable(fit.coef.shape), cp.Variable(3)
    loss = sum(cp.sum_squares(y - b0[k] - X @ B[k]) / len(y) for k, (X, y) in enumerate(zip(Xs, ys, strict=True)))
    total = loss + 0.4 * ((1 - ratio) * cp.sum(cp.norm(B, axis=0)) + ratio * cp.sum(cp.abs(B)))
    optimum = cp.Problem(cp.Minimize(total)).solve(solver=cp.CLARABEL)
    np.testing.assert_allclose(fit.coef, B.value, atol=2e-3)
    B.value, b0.value = fit.coef, fit.intercept
    assert total.value == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("lam", [0.5, 0.8])
@pytest.mark.parametrize("penalty", FORMULAS)
def test_no_direction_descends_from_a_nonconvex_fit(penalty, lam, shape):
    Xs, ys = random_data(1, **shape)
    fit = fit_baseline(sm.Tasks.from_arrays(Xs, ys), penalty, lam)
    assert 0 < np.count_nonzero(fit.coef) < fit.coef.size

    def residuals(B):
        return [y - b0 - X @ row for X, y, row, b0 in zip(Xs, ys, B, fit.intercept, strict=True)]

    def value(B):
        return sum(np.mean(r**2) for r in residuals(B)) + FORMULAS[penalty](B, lam).sum()

    steepest = np.array([r @ X / len(r) for r, X in zip(residuals(fit.coef), Xs, strict=True)])
    coordinates = np.eye(fit.coef.size).reshape(-1, *fit.coef.shape)
    groups = [steepest * unit for unit in np.eye(shape["p"])]
    slopes = [(value(fit.coef + 1e-7 * d) - value(fit.coef)) / 1e-7 for d in (*coordinates, *-coordinates, *groups)]
    assert min(slopes) > -1e-5


@pytest.mark.parametrize("penalty", PENALTIES)
def test_tuning_fills_the_cap_and_never_passes_it(penalty):
    tasks = simulate(n_tasks=2, n=40, p=20, s=4, q=4, seed=3).tasks
    assert 2 < np.count_nonzero(tune_baseline(tasks, penalty, 3, cv=2).coef) / 2 <= 3
    assert not tune_baseline(tasks, penalty, 0, cv=2).coef.any()


def test_tuning_picks_a_penalty_with_low_held_out_error():
    Xs, ys = random_data(4, p=12, n=20, noise=1.5)
    task = np.repeat(range(3), list(map(len, ys)))
    X, y, splits = np.concatenate(Xs), np.concatenate(ys), list(StratifiedKFold(3).split(task, task))

    def error(lam):
        errors = []
        for train, test in splits:
            rows = [train[task[train] == k] for k in range(3)]
            fit = fit_baseline(sm.Tasks.from_arrays([X[at] for at in rows], [y[at] for at in rows]), "gl", lam)
            squares = (y[test] - (X[test] * fit.coef[task[test]]).sum(axis=1) - fit.intercept[task[test]]) ** 2
            errors += [squares[task[test] == k].mean() for k in range(3)]
        return np.mean(errors)

    lam = tune_baseline(sm.Tasks.from_arrays(Xs, ys), "gl", 12, cv=splits).lam
    assert error(lam) < min(error(lam / 1.5), error(lam * 1.5))


@pytest.mark.parametrize("penalty", PENALTIES)
def test_constant_data_gives_the_empty_model(penalty):
    tasks = sm.Tasks.from_arrays(np.ones((6, 3)), np.full((6, 2), 2.0))
    fit = tune_baseline(tasks, penalty, 2, cv=2)
    assert not fit.coef.any()
    assert fit.intercept.tolist() == [2, 2]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"penalty": "scad"}, "Unknown penalty"), ({"lam": 0}, "positive"), ({"l1_ratio": 2}, "at most 1")],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(sm.InputError, match=message):
        fit_baseline(sm.Tasks.from_arrays(*random_data(0)), **{"penalty": "sgl", "lam": 1} | arguments)
