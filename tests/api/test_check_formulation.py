"""`check_formulation` passes right formulations, and catches the usual mistakes with a problem that shows each."""

import sys
from dataclasses import replace
from functools import partial

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
from reference import exhaustive, random_problem

import smtl_models as sm
from smtl_models.formulations import catalogue
from smtl_models.solvers.checking.problems import method_problems
from smtl_models.solvers.checking.trial import run_trial

pytestmark = pytest.mark.usefixtures("kernels")

SMALL = random_problem(0, K=2, p=3, s=1, alpha=0.1, lam=0.2, delta=0.1)


def by_hand(problem, mistake=None, M=1000.0):
    """The big-M model of all six methods, with one mistake in it."""
    (K, p), data = problem.shape, problem.data
    tasks, features = range(K), range(p)
    m = pyo.ConcreteModel()
    m.beta = pyo.Var(tasks, features)
    m.z = pyo.Var(tasks, features, domain=pyo.UnitInterval if mistake == "relaxed z" else pyo.Binary)
    m.rows = pyo.ConstraintList()
    for k in tasks:
        used = sum(m.z[k, :])
        m.rows.add(used == min(problem.s, p) if mistake == "s as an equality" else used <= problem.s)
        for j in features:
            if problem.common_support and k and mistake != "no common support":
                m.rows.add(m.z[k, j] == m.z[0, j])
            if mistake == "no M":
                m.rows.add(m.beta[k, j] * (1 - m.z[k, j]) == 0)
                continue
            m.rows.add(m.beta[k, j] <= (10 if mistake == "small M above" else M) * m.z[k, j])
            if mistake != "half a box":
                m.rows.add(m.beta[k, j] >= -(10 if mistake == "small M below" else M) * m.z[k, j])
    n = {"no 1/n": [1] * K, "the first n": [len(data.y[0])] * K}.get(mistake, problem.tasks.n_samples)
    Xs, ys = (problem.tasks.X, problem.tasks.y) if mistake == "no intercept" else (data.X, data.y)
    sign = -1 if mistake == "beta negated" else 1
    residuals = [ys[k] - sign * Xs[k] @ list(m.beta[k, :]) for k in tasks]

    def spread(v):
        return sum((v[k, j] - sum(v[:, j]) / K) ** 2 for k, j in v)

    def pairs(v):
        return sum((v[k, j] - v[h, j]) ** 2 for k, j in v for h in range(k))

    terms = {
        "loss": sum(r @ r / n[k] for k, r in enumerate(residuals)),
        "ridge": problem.alpha * sum(b**2 for b in m.beta.values()),
        "Bbar": problem.lam * spread(m.beta),
        "Zbar": problem.delta * (pairs(m.z) / 2 if mistake == "Zbar as if K = 2" else spread(m.z)),
    }
    weights = {name: {f"no {name}": 0, f"{name} 5% high": 1.05}.get(mistake, 1) for name in terms}
    m.objective = pyo.Objective(expr=sum(weights[name] * term for name, term in terms.items()))
    return m


MISTAKES = {  # the verdict, words of the reason, and the problems to look at, to save time
    "small M above": ("cuts_off", "is M too small", lambda problem: problem.shape[0] == 1),
    "small M below": ("cuts_off", "is M too small", lambda problem: problem.shape[0] == 1),
    "s as an equality": ("cuts_off", "s is a limit", lambda problem: problem.shape[0] > 3),
    "no 1/n": ("cuts_off", "scaled wrongly", bool),
    "the first n": ("cuts_off", "scaled wrongly", bool),
    "no intercept": ("cuts_off", "problem.data", bool),
    "ridge 5% high": ("cuts_off", "scaled wrongly", bool),
    "Bbar 5% high": ("cuts_off", "scaled wrongly", lambda problem: problem.lam),
    "Zbar 5% high": ("cuts_off", "scaled wrongly", lambda problem: problem.delta),
    "Zbar as if K = 2": ("cuts_off", "scaled wrongly", lambda problem: problem.delta),
    "no ridge": ("relaxation", "term is missing", bool),
    "no Bbar": ("relaxation", "term is missing", lambda problem: problem.lam),
    "no Zbar": ("relaxation", "term is missing", lambda problem: problem.delta),
    "no common support": ("relaxation", "common_support", lambda problem: problem.common_support),
    "relaxed z": ("relaxation", "neither 0 nor 1", bool),
    "half a box": ("relaxation", "although z", bool),
    "beta negated": ("wrong_solution", "not the coefficients", bool),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_the_problems_expose_each_mistake(mistake):
    verdict, words, relevant = MISTAKES[mistake]
    trials = (run_trial(partial(by_hand, mistake=mistake), each) for each in filter(relevant, method_problems(0)))
    found = next(trial for trial in trials if trial.faulty)
    assert found.verdict == verdict and words in found.reason


@pytest.mark.slow
def test_a_right_formulation_is_ok_and_is_told_what_else_it_ignores():
    report = sm.check_formulation(by_hand, draws=7)
    assert report.ok and report and report.counterexample is None
    assert list(report.methods.values()) == ["exact"] * 6
    honoured = {option for option, verdict in report.options.items() if verdict == "exact"}
    assert honoured == {"standardize", "fit_intercept", "weights", "adjust"} and len(report.options) == 10
    assert all(words in " ".join(str(report).split()) for words in ("no fault in 27", "not a proof", "decoys (1)"))
    assert "A fixed M" in str(report) and max(map(len, str(report).splitlines())) <= 80


def test_a_counterexample_is_small_and_shows_the_fault_to_another_solver():
    def in_cvxpy(problem):
        if problem.lam or problem.delta or problem.common_support:
            raise sm.InputError("Only L0L2.")
        beta, z = cp.Variable(problem.shape, name="beta"), cp.Variable(problem.shape, boolean=True, name="z")
        data = zip(problem.data.X, problem.data.y, strict=True)
        loss = sum(cp.sum_squares(y - X @ beta[k]) / len(y) for k, (X, y) in enumerate(data))
        objective = cp.Minimize(loss + problem.alpha * cp.sum_squares(beta))
        return cp.Problem(objective, [cp.abs(beta) <= 5 * z, cp.sum(z, axis=1) <= problem.s])

    report = sm.check_formulation(in_cvxpy)
    small = report.counterexample
    assert not report.ok and report.verdict == "cuts_off" and report.methods["Bbar"] == "declined"
    assert (small.shape, small.tasks.n_samples, small.alpha) == ((1, 1), (3,), 0)
    assert in_cvxpy(small).solve(cp.GUROBI) > 1.005 * exhaustive(small)
    assert all(words in str(report) for words in ("'in_cvxpy' cuts off", "Only L0L2.", "1 task, 1 feature"))


def test_shrinking_leaves_only_the_penalty_at_fault():
    small = sm.check_formulation(partial(by_hand, mistake="no Bbar"), problems=SMALL).counterexample
    assert (small.shape, small.alpha, small.lam, small.delta) == ((2, 1), 0, 0.2, 0)


@pytest.mark.parametrize("name", catalogue.BUILT_IN)
def test_built_in_formulations_are_exact_with_no_optional_solver(name, monkeypatch):
    for module in ("gurobipy", "pyscipopt"):
        monkeypatch.setitem(sys.modules, module, None)
    ruled = replace(SMALL, s=2, require={0: [2]}, positive=[0], common_support=True)
    assert sm.check_formulation(name, problems=[SMALL, ruled]).ok


@pytest.mark.parametrize("options", [{"M": 1e7}, {"mistake": "no M"}])
def test_a_huge_m_or_a_product_is_no_fault(options):
    assert sm.check_formulation(partial(by_hand, **options), problems=SMALL).ok


def test_a_registered_name_is_checked(monkeypatch):
    monkeypatch.setattr(catalogue, "_REGISTERED", {})
    sm.register_formulation("loose", partial(by_hand, mistake="relaxed z"))
    assert sm.check_formulation("loose", problems=SMALL).verdict == "relaxation"


def test_declining_everything_is_not_ok():
    def never(problem):
        raise NotImplementedError("Not yet.")

    report = sm.check_formulation(never)
    assert (report.ok, report.verdict, report.counterexample) == (False, "declined", None)


def test_a_formulation_that_needs_big_m_is_given_one():
    def boxed(problem):
        if problem.big_m is None or problem.shape != (1, 3):
            raise sm.InputError("Needs big_m.")
        return by_hand(problem, M=problem.big_m)

    assert sm.check_formulation(boxed, draws=2).ok


def edited(change):
    def build(problem):
        change(model := by_hand(problem))
        return model

    return build


@pytest.mark.parametrize(
    ("build", "verdict", "words"),
    [
        (lambda problem: 1 / (problem.shape[0] - 2), "error", "ZeroDivisionError in <lambda>, line"),
        (lambda problem: None, "error", "must return a Pyomo or CVXPY model"),
        (lambda problem: sm.attach(pyo.ConcreteModel(), problem), "error", "beta"),
        (edited(lambda m: m.objective.set_value(-m.objective.expr)), "error", "not convex"),
        (edited(lambda m: m.rows.add(m.z[0, 0] >= 2)), "cuts_off", "No solution meets"),
    ],
)
def test_what_goes_wrong_is_reported_and_not_raised(build, verdict, words):
    report = sm.check_formulation(build, problems=SMALL)
    assert report.verdict == verdict and report.counterexample.shape[1] == 1
    assert words in " ".join(str(report).split())


@pytest.mark.parametrize(
    ("formulation", "options", "words"),
    [
        ("bigm", {}, "Did you mean 'big_m'"),
        (by_hand(SMALL), {}, "function that builds"),
        ("big_m", {"problems": []}, "one or more"),
        ("big_m", {"draws": -1}, "draws"),
        ("big_m", {"objective": "LAD"}, "must be a function"),
        ("big_m", {"objective": lambda problem, beta: 1.0}, "got a float"),
        ("big_m", {"objective": lambda problem, beta: -cp.norm1(beta)}, "convex"),
        ("big_m", {"objective": lambda problem, beta: cp.sum(beta)}, "unbounded"),
        ("big_m", {"problems": sm.Problem(sm.Tasks.from_arrays(np.eye(40), np.ones(40)), s=2)}, "too large"),
    ],
)
def test_bad_requests_are_named(formulation, options, words):
    with pytest.raises(sm.InputError, match=words):
        sm.check_formulation(formulation, **options)
