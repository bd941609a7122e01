"""Every formulation, language and backend against exhaustive search; boxes and cuts against their definitions."""

import itertools
import pickle
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
from reference import METHODS, exhaustive, random_data, random_problem

import smtl_models as sm
from smtl_models.core.refit import refit
from smtl_models.exchange.origin import compile_model
from smtl_models.formulations.box import proved_box
from smtl_models.formulations.cuts import Cutter
from smtl_models.formulations.spec import make_spec

pytestmark = pytest.mark.usefixtures("few_restarts")
BACKENDS = {
    "big_m": ("gurobi", "scip", "highs"),
    "perspective": ("gurobi", "scip"),
    "sos1": ("gurobi", "scip"),
    "oa_master": ("gurobi", "scip", "highs"),
}
MODELS = [
    (name, language) for name in BACKENDS for language in ("pyomo", "cvxpy") if (name, language) != ("sos1", "cvxpy")
]


def assert_solved(result, optimum):
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum, rel=1e-4)
    assert result.lower_bound <= optimum * (1 + 1e-9)


def tiny(method, name="big_m", seed=0):
    problem = random_problem(seed, K=2, p=4, n=7, **METHODS[method])
    return replace(problem, alpha=problem.alpha or 0.03) if name == "perspective" else problem


def joint_supports(problem):
    K, p = problem.shape
    rows = [row for row in itertools.product((False, True), repeat=p) if sum(row) <= problem.s]
    return [np.array(choice) for choice in itertools.product(rows, repeat=K)]


def awkward(kind, **settings):
    Xs, ys = random_data(5, K=2, p=4, n=3 if kind == "wide" else 9)
    if kind == "dependent":
        Xs[0][:, 1], Xs[1][:, 2] = Xs[0][:, 0], 4.0
    return sm.Problem(sm.Tasks.from_arrays(Xs, ys), s=2, big_m=0.4 if kind == "boxed" else None, **settings)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("name", "language"), MODELS)
def test_each_backend_finds_the_optimum(method, name, language):
    problem = tiny(method, name)
    model = sm.formulate(problem, name, language)
    for solver in BACKENDS[name]:
        assert_solved(sm.solve(model, solver, effort=0), exhaustive(problem))


@pytest.mark.slow
@pytest.mark.parametrize("zbar", ["quadratic", "linear"])
@pytest.mark.parametrize("loss", ["gram", "residual", "qr"])
@pytest.mark.parametrize("K", [3, 9])  # the linear Zbar is written with pairs, and with counts
def test_the_models_state_the_objective(K, loss, zbar):
    """With z fixed, CVXPY's own solver gives the refit's value; and both languages give one relaxation."""
    problem = random_problem(1, K=K, p=3, n=5, alpha=0.1, lam=0.2, delta=0.3)
    support = np.array([np.arange(3) != k % 3 for k in range(K)]) & (np.arange(K) != 1)[:, None]
    model = sm.formulate(problem, language="cvxpy", loss=loss, zbar=zbar, relax=True, start=support)
    fixed = cp.Problem(model.objective, [*model.constraints, model.var_dict["z"] == support])
    assert fixed.solve(cp.CLARABEL) == pytest.approx(refit(problem, support).objective, rel=1e-6)
    other = sm.formulate(problem, loss=loss, zbar=zbar, relax=True, start=support)
    assert sm.solve(other, effort=0).lower_bound == pytest.approx(model.solve(cp.CLARABEL), rel=1e-5)
    for (k, j), z in other.z.items():
        z.fix(int(support[k, j]))
    result = sm.solve(other, effort=0)  # no z is left to relax, so the bound is a MIP solver's, less its margins
    assert result.lower_bound <= fixed.value == pytest.approx(result.objective, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", BACKENDS)
@pytest.mark.parametrize("method", ["zbar+bbar", "cs+bbar"])
def test_sizes_are_known_before_building(name, method):
    for K, loss, zbar in itertools.product((2, 9), ("gram", "residual", "qr"), ("quadratic", "linear")):
        problem = random_problem(0, K=K, p=3, alpha=0.1, **METHODS[method])
        built = compile_model(sm.formulate(problem, name, loss=loss, zbar=zbar, start=np.zeros(3))).matrix
        assert make_spec(problem, name, loss, zbar).variables() == built.width


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, {"alpha": 0.05}, {"lam": 0.3}, {"lam": 30.0, "alpha": 0.01}])
@pytest.mark.parametrize("kind", ["plain", "wide", "dependent", "boxed"])
def test_cuts_touch_their_support_and_stay_below_all_others(kind, settings):
    problem = awkward(kind, **settings)
    supports = joint_supports(problem)
    values = np.array([refit(problem, support).objective for support in supports])
    for at in range(0, len(supports), 7):
        cuts = Cutter(problem).cuts(supports[at])
        levels = np.array([[c.constant - (c.weights * z[list(c.tasks)]).sum() for z in supports] for c in cuts])
        alone = [levels[[c.tasks == (k,) for c in cuts]].max(axis=0) for k in range(2)]
        total = np.max([sum(alone), *levels[[len(c.tasks) == 2 for c in cuts]]], axis=0)
        assert (total <= values + 1e-12).all()
        assert total[at] == pytest.approx(values[at], abs=1e-9)


@pytest.mark.parametrize("settings", [{}, {"alpha": 0.05}, {"lam": 0.3}])
@pytest.mark.parametrize("kind", ["plain", "wide", "dependent"])
def test_a_proved_box_holds_every_good_solution(kind, settings):
    problem = awkward(kind, **settings)
    solutions = [refit(problem, support) for support in joint_supports(problem)]
    upper = np.quantile([solution.objective for solution in solutions], 0.3)
    box = proved_box(problem, upper)
    assert np.isfinite(box).all() or (kind != "plain" and problem.lam)
    assert all((np.abs(each.beta) <= box + 1e-12).all() for each in solutions if each.objective <= upper)


def test_gurobi_is_not_misled_by_a_negligible_penalty():
    for seed, delta in itertools.product(range(3), (1e-12, 1e-13, 1e-14)):
        problem = random_problem(seed, K=2, delta=delta)
        assert_solved(sm.solve(problem, "gurobi", effort=0), exhaustive(problem))


def test_a_master_with_the_cuts_of_a_run_has_the_optimum_as_its_value():
    problem, cuts = random_problem(3, **METHODS["zbar+bbar"]), []
    result = sm.solve(problem, "oa", cuts=cuts, gap=1e-6)
    seeded, finished = (sm.formulate(problem, "oa_master", "cvxpy", cuts=given) for given in (None, cuts))
    assert seeded.solve(cp.HIGHS) < finished.solve(cp.HIGHS, mip_rel_gap=0)
    assert finished.value == pytest.approx(result.objective, rel=1e-5)


@pytest.mark.parametrize("name", BACKENDS)
@pytest.mark.parametrize(("K", "zbar"), [(2, "quadratic"), (2, "linear"), (9, "linear")])
def test_a_pickled_model_is_the_same_model(name, K, zbar):
    model = sm.formulate(random_problem(0, K=K, p=3, alpha=0.1, lam=0.2, delta=0.3), name, loss="qr", zbar=zbar)
    copy = compile_model(pickle.loads(pickle.dumps(model)))
    assert not copy.edited and copy.matrix.fingerprint() == compile_model(model).matrix.fingerprint()


def test_models_are_plain_objects_with_the_documented_names():
    problem = tiny("zbar+l2")
    model, common = sm.formulate(problem), sm.formulate(tiny("cs+l2"))
    assert type(model) is pyo.ConcreteModel
    assert model.z[1, 3].is_binary() and model.beta[1, 3].is_continuous() and common.z[3].is_binary()
    other = sm.formulate(problem, language="cvxpy")
    assert type(other) is cp.Problem
    assert other.var_dict["beta"].shape == other.var_dict["z"].shape == (2, 4)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"formulation": "bigm"}, "Did you mean 'big_m'"),
        ({"language": "ampl"}, "language"),
        ({"formulation": "perspective"}, "alpha > 0"),
        ({"formulation": "sos1", "language": "cvxpy"}, "SOS1"),
        ({"loss": "huber"}, "loss"),
        ({"cuts": []}, "oa_master"),
        ({"start": np.ones((2, 4))}, "more than s"),
    ],
)
def test_impossible_requests_are_named(options, words):
    with pytest.raises(sm.InputError, match=words):
        sm.formulate(tiny("bbar"), **options)


@pytest.mark.parametrize("name", ["perspective", "sos1"])
def test_highs_says_what_it_cannot_take(name):
    with pytest.raises(sm.SolverError, match="HiGHS takes no"):
        sm.solve(sm.formulate(tiny("l0l2"), name), "highs")
    with pytest.raises(sm.SolverError, match="HiGHS takes no"):
        sm.solve(tiny("l0l2"), "highs", formulation=name)


def test_a_model_past_the_size_limit_is_refused():
    problem = sm.Problem(sm.Tasks.from_arrays(np.ones((2, 5000)), np.ones(2)), s=1)
    with pytest.raises(sm.InputError, match="limit is 10,000,000"):
        sm.formulate(problem, loss="gram")
