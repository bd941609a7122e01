"""A model is solved as it is written, its variables get the solution, and a wrong guess gives no wrong answer."""

import pickle
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
import random_edits
from pyomo.contrib.fbbt.fbbt import fbbt
from pyomo.gdp import Disjunction
from random_edits import direct
from reference import exhaustive, random_data, random_problem

import smtl_models as sm
from smtl_models.exchange.adapter import load_checked
from smtl_models.exchange.origin import compile_model

PROBLEM = random_problem(2, K=2, p=4, alpha=0.05, delta=0.1)
BOXED = replace(PROBLEM, big_m=5.0)


def formulate(problem, *args, **options):
    return sm.formulate(problem, *args, start=np.zeros(problem.shape), **options)


def solve(model, solver="gurobi", **options):
    return sm.solve(model, solver, effort=0, **options)


def worst_breach(model):
    rows = model.component_data_objects(pyo.Constraint, active=True)
    return max(-min(row.lslack(), row.uslack()) for row in rows)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(32))
def test_random_edits_against_gurobi(seed):
    random_edits.check(seed, ["gurobi", "highs", "gurobi", "scip", "gurobi"][seed % 5])


@pytest.mark.parametrize("whole", [True, False])
def test_variables_stay_tied_when_they_are_aggregated(whole):
    model = formulate(BOXED)
    model.part = pyo.Block()
    model.part.tie = pyo.Constraint(expr=model.beta[0, 1] == model.beta[1, 1])
    model.floor = pyo.Constraint(expr=model.beta[0, 1] >= 3)
    optimum = direct(model.clone())
    random_edits.transform("contrib.aggregate_vars", model if whole else model.part)
    result = solve(model)
    assert result.objective == pytest.approx(optimum, rel=2e-4)
    assert model.beta[1, 1].value == pytest.approx(model.beta[0, 1].value)


@pytest.mark.usefixtures("kernels")
@pytest.mark.parametrize(
    ("name", "solver"), [("big_m", "pool"), ("perspective", "gurobi"), ("sos1", "heuristic"), ("oa_master", "oa")]
)
def test_an_unedited_model_gets_all_its_values(name, solver):
    model = pickle.loads(pickle.dumps(formulate(replace(PROBLEM, lam=0.2), name, loss="qr")))
    result = solve(model, solver)
    assert pyo.value(model.objective) == pytest.approx(result.objective, rel=1e-6) and worst_breach(model) < 1e-7
    assert [z.value for z in model.z.values()] == result.support.ravel().tolist()


@pytest.mark.parametrize("edited", [False, True])
def test_a_relaxation_gets_its_fractional_point(edited):
    model, other = formulate(BOXED, relax=True), formulate(BOXED, language="cvxpy", relax=True)
    if edited:
        model.beta[0, 0].setlb(1.0)
        other = cp.Problem(other.objective, [*other.constraints, other.var_dict["beta"][0, 0] >= 1])
    value = direct(model.clone())
    for each in (model, other):
        result = solve(each)
        assert result.lower_bound == pytest.approx(value, rel=1e-5) and result.support.sum(axis=1).max() <= 2
    assert [pyo.value(model.objective), other.value] == pytest.approx([value, value], rel=1e-6)
    assert any(0.01 < z.value < 0.99 for z in model.z.values())


def test_a_box_that_bound_tightening_has_copied_is_not_enlarged():
    model, free = formulate(PROBLEM), formulate(PROBLEM)
    for each in (model, free):
        each.objective.expr -= 100 * each.beta[0, 0]
    fbbt(model)
    held, grown = solve(model), solve(free)
    assert held.assumed_big_m == pyo.value(model.M) == pytest.approx(held.coef[0, 0])
    assert any("touches" in note for note in held.notes)
    assert held.assumed_big_m < grown.coef[0, 0] < grown.assumed_big_m
    assert any("outside the box" in note for note in grown.notes)


def test_a_box_stays_disclosed_when_its_rows_are_replaced():
    model = formulate(PROBLEM)
    model.box_upper.deactivate()
    model.wider = pyo.Constraint(model.tasks, model.features, rule=lambda m, k, j: m.beta[k, j] <= 1e3 * m.z[k, j])
    model.objective.expr -= 100 * model.beta[0, 0]
    result = solve(model)
    assert result.status == "optimal_in_box" and result.assumed_big_m == pyo.value(model.M) < result.coef[0, 0]
    assert result.objective == pytest.approx(direct(model), rel=1e-4)


def doubled_z(model):
    model.z.domain = pyo.NonNegativeIntegers
    model.z[0, 0].fix(2)


def rescaled_by_hand(model):
    tenths = {id(beta): beta / 10 for beta in model.beta.values()}
    for part in (model.objective, *model.component_data_objects(pyo.Constraint)):
        part.set_value(pyo.expr.replace_expressions(part.expr, tenths))


def dropped_beta(model):
    model.box_upper[0, 1].deactivate()
    model.box_lower[0, 1].deactivate()
    model.objective.expr = pyo.expr.replace_expressions(model.objective.expr, {id(model.beta[0, 1]): 0.3})


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda m: m.box_lower.deactivate() or m.box_upper[0, 0].deactivate(), "although its z is 0"),
        (doubled_z, "is 2, which is not 0 or 1"),
        (rescaled_by_hand, "rescaled or reordered"),
        (dropped_beta, r"beta\[0, 1\] is in no constraint"),
    ],
)
def test_a_lost_meaning_is_refused(edit, words):
    edit(model := formulate(BOXED, loss="gram"))
    with pytest.raises(sm.SolverError, match=words):
        solve(model)


@pytest.mark.parametrize("language", ["pyomo", "cvxpy"])
def test_the_models_own_language_catches_a_wrong_point(language):
    adapter = compile_model(formulate(BOXED, language=language, loss="gram", zbar="linear")).adapter
    matrix, empty = adapter.matrix, PROBLEM.data.yy.sum()
    zero, size = np.zeros(matrix.width), np.ones(matrix.width)
    assert load_checked(adapter, zero, empty, size, None, True) == pytest.approx(empty)
    with pytest.raises(sm.SolverError, match="has the objective"):
        load_checked(adapter, zero, 0.99 * empty, size, None, True)
    for leak, breaks in ((1e-9, False), (1e-3, True)):
        zero[matrix.beta[1, 2]] = leak
        if breaks:
            with pytest.raises(sm.SolverError, match=r"breaks (the constraint box_upper\[1,2\]|constraints\[\d\])"):
                load_checked(adapter, zero, 2 * empty, size, None, True)
        else:
            load_checked(adapter, zero, 2 * empty, size, None, True)


def small_square(m):
    m.u, m.v, m.w = pyo.Var(), pyo.Var(), pyo.Var(domain=pyo.Binary)
    m.link = pyo.Constraint(expr=m.u == m.v + m.beta[0, 0] + m.w)
    m.objective.expr += 0.1 * (m.u / 1e5 - 1) ** 2
    return 1, 0


def faint_square(m):
    m.u = pyo.Var()
    m.above = pyo.Constraint(expr=m.u >= m.beta[0, 0] - 9)
    m.objective.expr += 1e-10 * (m.u - 1) ** 2
    return 1, 0


def steep_square(m):
    m.u = pyo.Var()
    m.objective.expr += 1e4 * (m.u - 1) ** 2
    return 1, 0


def faint_slope(m):
    m.u = pyo.Var(bounds=(None, 1e10))
    m.above = pyo.Constraint(expr=m.u >= m.beta[0, 0])
    m.objective.expr -= 1e-11 * m.u
    return 1, -0.1


def times(factor):
    def scaled_objective(m):
        m.objective.expr *= factor
        return factor, 0

    return scaled_objective


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["gurobi", "highs"])
@pytest.mark.parametrize("edit", [small_square, faint_square, steep_square, faint_slope, times(1e-9), times(1e9)])
def test_terms_of_very_different_size(edit, solver):
    factor, shift = edit(model := formulate(BOXED))
    result, optimum = solve(model, solver), factor * exhaustive(BOXED) + shift
    assert result.status == "optimal" and result.lower_bound <= optimum * (1 + 1e-9)
    assert result.objective == pytest.approx(optimum, rel=1e-4, abs=0)


@pytest.mark.parametrize("solver", ["gurobi", "scip"])
@pytest.mark.parametrize("distance", [1e-3, 1e-7])
def test_no_false_bound_on_nearly_dependent_columns(distance, solver):
    """The best fit uses two columns that nearly cancel, with coefficients of about 1 / distance."""
    rng = np.random.default_rng(1)
    X, hidden = rng.normal(size=(20, 4)), rng.normal(size=20)
    X[:, 1] = X[:, 0] + distance * hidden
    problem = sm.Problem(sm.Tasks.from_arrays(X, hidden + 0.5 * X[:, 2] + 0.1 * rng.normal(size=20)), s=2)
    model = formulate(problem, "sos1")
    model.objective.expr += 1
    result = solve(model, solver, cold=True)
    truth = 1 + exhaustive(replace(problem, big_m=result.assumed_big_m))
    assert result.lower_bound is None or result.lower_bound <= truth * (1 + 1e-9)
    assert (result.status == "optimal") == (distance == 1e-3)


@pytest.mark.parametrize("solver", ["gurobi", "highs"])
def test_our_box_may_be_huge_for_one_column(solver):
    Xs, ys = random_data(4, K=2, p=4)
    problem = sm.Problem(sm.Tasks.from_arrays([X * [1, 1, 1e9, 1] for X in Xs], ys), s=2, delta=0.05)
    model = formulate(problem, loss="qr")
    model.objective.expr += 1
    result = solve(model, solver, cold=True)
    assert result.status == "optimal_in_box" and result.lower_bound <= 1 + exhaustive(problem)
    assert result.objective == pytest.approx(1 + exhaustive(problem), rel=1e-4)


def test_a_solution_beyond_every_usable_box_has_no_bound():
    model = formulate(PROBLEM, "sos1")
    model.far = pyo.Constraint(expr=model.beta[0, 0] >= 1e5)
    model.cap = pyo.Constraint(expr=model.beta[0, 0] <= 1e7 * model.z[0, 0])
    model.beta[0, 0].setlb(0)
    result = solve(model, cold=True)
    assert result.status == "feasible" and result.lower_bound is None and result.coef[0, 0] == pytest.approx(1e5)


def test_a_huge_m_in_a_disjunction():
    model = formulate(BOXED)
    model.apart = Disjunction(expr=[[model.beta[0, 0] <= -0.5], [model.beta[0, 0] >= 0.5]])
    modest = pyo.TransformationFactory("gdp.bigm").create_using(model, bigM=10)
    pyo.TransformationFactory("gdp.bigm").apply_to(model, bigM=1e9)
    result = solve(model, "highs")
    assert result.status == "optimal" and result.objective == pytest.approx(direct(modest), rel=1e-4)
    assert [part.indicator_var.value for part in model.apart.disjuncts] == [
        result.coef[0, 0] < 0,
        result.coef[0, 0] > 0,
    ]


def test_a_forbidden_supports_bound_is_below_its_value():
    model = formulate(problem := random_problem(0, K=1, p=4, s=1, big_m=5.0))
    model.objective.expr += 1
    result = solve(model, gap=0)
    assert 0 < 1 + exhaustive(problem) - result.lower_bound < 1e-6 and result.status == "feasible"


def test_a_master_must_keep_to_the_supports_that_its_cuts_hold_on():
    for edit, words in (("sparsity", "more than s = 2"), ("exclude", "an excluded feature")):
        model = formulate(replace(PROBLEM, exclude=[0]), "oa_master")
        model.component(edit).deactivate()
        with pytest.raises(sm.SolverError, match=words):
            solve(model, "oa")


@pytest.mark.usefixtures("kernels")
@pytest.mark.parametrize("name", ["big_m", "sos1", "oa_master"])
def test_edited_and_relaxed_models_keep_the_problems_rules(name):
    Xs, ys = random_data(5, K=2)
    tasks = sm.Tasks.from_arrays(Xs, ys, weights=[1.0 + np.arange(len(y)) % 3 for y in ys])
    problem = sm.Problem(tasks, 2, 0.05, adjust=[0], require={0: [1]}, exclude={1: [2]}, positive=[3], negative=[4])
    best = solve(problem, "pool")
    model = sm.formulate(problem, name, start=best)
    model.objective.expr += 1
    result, relaxed = solve(model), solve(sm.formulate(problem, name, start=best, relax=True))
    assert result.objective == pytest.approx(1 + best.objective) and result.coef == pytest.approx(best.coef, abs=1e-6)
    assert relaxed.lower_bound <= best.objective and relaxed.support[0, 1] and not relaxed.support[1, 2]
    assert not any("not a solution" in note for note in result.notes)
    with pytest.raises(sm.InputError, match="where it is excluded"):
        sm.formulate(problem, "oa_master", start=[0, 0, 1, 0, 0])
