"""The search of `check_formulation` refutes plausible shortcuts, and a reference objective stands for another loss."""

from dataclasses import replace
from functools import partial
from itertools import combinations, islice

import cvxpy as cp
import numpy as np
import pytest
from reference import exhaustive, random_problem

import smtl_models as sm
from smtl_models.solvers.checking import counterexamples
from smtl_models.solvers.checking.families import KINDS, drawn_problems
from smtl_models.solvers.checking.problems import METHODS, method_of, method_problems
from smtl_models.solvers.checking.reference import reference_of
from smtl_models.solvers.checking.tree import UnsolvedError
from smtl_models.solvers.checking.trial import Trial, run_trial

pytestmark = pytest.mark.usefixtures("kernels")

SMALL = random_problem(0, K=2, p=3, s=1, alpha=0.1, lam=0.2, delta=0.1)


def spread(v):
    return cp.sum_squares((np.eye(v.shape[0]) - 1 / v.shape[0]) @ v)


def penalised(problem, beta, loss=cp.sum_squares):
    data = zip(problem.data.X, problem.data.y, strict=True)
    fit = sum(loss(y - X @ beta[k]) / len(y) for k, (X, y) in enumerate(data))
    return fit + problem.alpha * cp.sum_squares(beta) + problem.lam * spread(beta)


def model(problem, shortcut=None, loss=cp.sum_squares):
    """The big-M model, with the constraints that ``shortcut`` adds."""
    beta, z = cp.Variable(problem.shape, name="beta"), cp.Variable(problem.shape, boolean=True, name="z")
    rows = [cp.abs(beta) <= 1e5 * z, cp.sum(z, axis=1) <= problem.s]
    rows += [z[k] == z[0] for k in range(1, problem.shape[0]) if problem.common_support]
    rows += shortcut(problem, beta, z) if shortcut else []
    return cp.Problem(cp.Minimize(penalised(problem, beta, loss) + problem.delta * spread(z)), rows)


def only(method, build):
    def declining(problem):
        if method_of(problem) != method:
            raise sm.InputError(f"Only {method}.")
        return build(problem)

    return declining


def scores(P):
    return np.abs(P.data.xy) / np.sqrt(P.data.xx * P.data.yy[:, None])


def ridge_fit(P):
    pairs = zip(P.data.X, P.data.xy, strict=True)
    return np.array([np.linalg.solve(X.T @ X / len(X) + P.alpha * np.eye(len(xy)), xy) for X, xy in pairs])


def alike(P, level):
    for k, X in enumerate(P.data.X):
        for i, j in combinations(range(P.shape[1]), 2):
            if abs(np.corrcoef(X[:, i], X[:, j])[0, 1]) > level:
                yield k, i, j


def ranked(P, z, by):
    order = np.argsort(-by, axis=1)
    return [z[k, order[k, 0]] >= z[k, order[k, -1]] for k in range(P.shape[0])]


SHORTCUTS = {  # the method that each is meant for, and its constraints
    "screen out correlations under 0.05": ("L0L2", lambda P, b, z: [z <= (scores(P) >= 0.05)]),
    "keep the s + 2 best marginal features": (
        "L0L2",
        lambda P, b, z: [z <= (np.argsort(np.argsort(-scores(P))) < P.s + 2)],
    ),
    "signs of the marginal slopes": ("L0L2", lambda P, b, z: [cp.multiply(np.sign(P.data.xy), b) >= 0]),
    "signs of the full fit": ("L0L2", lambda P, b, z: [cp.multiply(np.sign(ridge_fit(P)), b) >= 0]),
    "one of two close columns": ("L0L2", lambda P, b, z: [z[k, i] + z[k, j] <= 1 for k, i, j in alike(P, 0.95)]),
    "close columns in order": ("L0L2", lambda P, b, z: [z[k, i] >= z[k, j] for k, i, j in alike(P, 0.99)]),
    "the best marginal before the worst": ("L0L2", lambda P, b, z: ranked(P, z, scores(P))),
    "keep the full fit's largest": ("L0L2", lambda P, b, z: [z[0, np.abs(ridge_fit(P)[0]).argmax()] == 1]),
    "M from the full fit": ("L0L2", lambda P, b, z: [cp.abs(b) <= 2 * np.abs(ridge_fit(P)).max()]),
    "M from the spreads": ("L0L2", lambda P, b, z: [cp.abs(b) <= 3 * np.sqrt(P.data.yy[:, None] / P.data.xx)]),
    "M = 100": ("L0L2", lambda P, b, z: [cp.abs(b) <= 100]),
    "Bbar keeps the tasks near their mean": (
        "Bbar",
        lambda P, b, z: [cp.abs(b[0] - b[-1]) <= np.sqrt(P.data.yy.mean() / P.lam) / 2],
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SHORTCUTS)
def test_a_shortcut_is_refuted(name):
    method, shortcut = SHORTCUTS[name]
    run = partial(run_trial, only(method, partial(model, shortcut=shortcut)))
    taken = next(Trial(each, "exact") for each in method_problems(0) if method_of(each) == method)
    last = counterexamples.search(run, [taken], draws=84, seed=0).trials[-1]
    assert last.verdict == "cuts_off" and last.value > 1.001 * exhaustive(last.problem)


@pytest.mark.slow
def test_a_drawn_counterexample_is_shrunk_and_shows_the_fault_to_another_solver():
    def greedy(P, beta, z):
        return [z[k, scores(P)[k].argmax()] == 1 for k in range(P.shape[0])]

    report = sm.check_formulation(only("L0L2", partial(model, shortcut=greedy)))
    small = report.counterexample
    assert report.verdict == "cuts_off" and report.trials[-1] is report.draws.trials[-1]
    assert small.shape[0] == 1 and small.shape[1] < report.trials[-1].problem.shape[1]
    forced = replace(small, require=[int(scores(small).argmax())])
    assert sm.solve(forced, "highs").objective > 1.005 * exhaustive(small)


def test_a_round_pairs_each_kind_with_each_method_and_follows_its_seed():
    drawn = list(islice(drawn_problems(list(METHODS), 3), len(KINDS) * len(METHODS)))
    assert len({(kind, method_of(problem)) for kind, problem in drawn}) == len(drawn)
    same, other = (next(drawn_problems(list(METHODS), seed))[1].tasks.y[0] for seed in (3, 4))
    assert np.array_equal(same, drawn[0][1].tasks.y[0]) and not np.array_equal(same, other)


def test_the_search_passes_low_values_and_unsolved_models_and_stops_at_a_high_value():
    outcomes = iter([("relaxation", None), ("declined", None), ("error", UnsolvedError()), ("cuts_off", None)])

    def run(problem):
        verdict, error = next(outcomes)
        return Trial(problem, verdict, error=error)

    found = counterexamples.search(run, [Trial(SMALL, "relaxation")], draws=10, seed=0)
    assert [trial.verdict for trial in found.trials] == ["relaxation", "cuts_off"] and found.unsolved == 1


@pytest.mark.parametrize(
    "options",
    [{}, {"delta": 3.0}, {"common_support": True}, {"s": 2, "require": {0: [2]}, "positive": [0], "big_m": 0.3}],
)
def test_least_squares_as_a_reference_objective_has_the_problems_optimum(options):
    problem = replace(SMALL, **options)
    best = sm.solve(problem, gap=1e-7).objective
    assert reference_of(problem, penalised).optimum.objective == pytest.approx(best, rel=1e-6)


def test_another_loss_is_held_against_its_own_objective():
    build, objective = partial(model, loss=cp.norm1), partial(penalised, loss=cp.norm1)
    assert "objective=" in str(sm.check_formulation(build, problems=SMALL))
    report = sm.check_formulation(build, problems=SMALL, objective=objective)
    assert report.ok and "your objective" in str(report)
    narrow = partial(build, shortcut=lambda P, beta, z: [cp.abs(beta) <= 0.01])
    assert sm.check_formulation(narrow, problems=SMALL, objective=objective).verdict == "cuts_off"
