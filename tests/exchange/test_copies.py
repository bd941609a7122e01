"""A copy or a pickle of a model is the same model, whether or not the original was solved."""

import copy
import pickle
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.lin_ops.lin_utils import ID_COUNTER
from reference import exhaustive, random_problem

import smtl_models as sm
from smtl_models.exchange.origin import compile_model

PROBLEM = random_problem(3, K=2, p=4, alpha=0.05, delta=0.1)
OPTIMUM = exhaustive(PROBLEM)
COPIES = {"shallow": copy.copy, "deep": copy.deepcopy, "pickled": lambda model: pickle.loads(pickle.dumps(model))}


def solve(model):
    return sm.solve(model, "gurobi", effort=0, threads=1)


def beta_of(model):
    if isinstance(model, cp.Problem):
        return model.var_dict["beta"].value
    return np.reshape([each.value for each in model.beta.values()], PROBLEM.shape)


def without_feature(model, j):
    if isinstance(model, cp.Problem):
        return cp.Problem(model.objective, [*model.constraints, model.var_dict["z"][:, j] == 0])
    model.z[:, j].fix(0)
    return model


@pytest.mark.slow
@pytest.mark.parametrize("language", ["pyomo", "cvxpy"])
@pytest.mark.parametrize("how", COPIES)
def test_a_copy_is_the_same_model_before_and_after_a_solve(language, how):
    model = sm.formulate(PROBLEM, "perspective", language)
    fingerprint = compile_model(model).matrix.fingerprint()
    for _ in range(3):
        model = COPIES[how](model)
        compiled = compile_model(model)
        assert not compiled.edited and compiled.matrix.fingerprint() == fingerprint
        result = solve(model)
        assert result.status == "optimal" and result.objective == pytest.approx(OPTIMUM, rel=1e-4)
        assert beta_of(model) == pytest.approx(PROBLEM.data.to_working(result.coef))


@pytest.mark.slow
@pytest.mark.usefixtures("kernels")
@pytest.mark.parametrize("language", ["pyomo", "cvxpy"])
@pytest.mark.parametrize("how", ["deep", "pickled"])
def test_editing_a_copy_leaves_the_original_alone(language, how):
    model = sm.formulate(PROBLEM, language=language)
    j = int(solve(model).support[0].argmax())
    before = beta_of(model).copy()
    edited = without_feature(COPIES[how](model), j)
    excluded = sm.Problem(PROBLEM.tasks, PROBLEM.s, alpha=0.05, delta=0.1, exclude=[j])
    assert solve(edited).objective == pytest.approx(sm.solve(excluded, "pool").objective, rel=1e-4)
    assert not beta_of(edited)[:, j].any() and (beta_of(model) == before).all()


def test_a_deep_copy_of_a_model_that_cvxpy_has_compiled():
    model, limit = sm.formulate(PROBLEM, language="cvxpy"), cp.Parameter(value=4.0)
    model = cp.Problem(model.objective, [*model.constraints, cp.sum(model.var_dict["z"]) <= limit])
    model.get_problem_data(cp.GUROBI)
    assert solve(copy.deepcopy(model)).objective == pytest.approx(OPTIMUM, rel=1e-4)


def test_cvxpy_can_solve_a_deep_copy_of_a_model_that_we_have_solved():
    solve(model := sm.formulate(PROBLEM, language="cvxpy"))
    assert copy.deepcopy(model).solve(cp.GUROBI) == pytest.approx(OPTIMUM, rel=1e-4)


def test_a_pickle_in_a_process_that_hands_out_its_serial_numbers_again(monkeypatch):
    first = ID_COUNTER.count
    model = sm.formulate(PROBLEM, language="cvxpy")
    fingerprint, pickled = compile_model(model).matrix.fingerprint(), pickle.dumps(model)
    for count in range(max(first - 150, 1), first + 50, 7):
        monkeypatch.setattr(ID_COUNTER, "count", count)
        assert compile_model(pickle.loads(pickled)).matrix.fingerprint() == fingerprint
    model = pickle.loads(pickled)
    twin = cp.Variable(PROBLEM.shape, name="twin", var_id=model.var_dict["beta"].id)
    edited = cp.Problem(cp.Minimize(cp.sum_squares(twin - 7) + model.objective.expr), model.constraints)
    result = solve(edited)
    assert result.objective == pytest.approx(OPTIMUM, rel=1e-4) == edited.value
    assert twin.value == pytest.approx(7, abs=1e-3)
    assert beta_of(model) == pytest.approx(PROBLEM.data.to_working(result.coef))


@pytest.mark.parametrize("language", ["pyomo", "cvxpy"])
def test_a_model_that_was_read_can_travel_to_a_worker(language):
    model = sm.formulate(replace(PROBLEM, delta=0.0), language=language, loss="gram")
    adapter = COPIES["pickled"](compile_model(model)).adapter
    x = np.zeros(adapter.matrix.width)
    adapter.load(x)
    assert not adapter.breaches(None)[1].any() and adapter.objective() == pytest.approx(PROBLEM.data.yy.sum())


def test_parts_that_were_pickled_apart_are_refused():
    model = sm.formulate(PROBLEM, language="cvxpy")
    joined = cp.Problem(model.objective, COPIES["pickled"](model.constraints))
    sm.attach(joined, PROBLEM, beta=model.var_dict["beta"], z=model.var_dict["z"])
    with pytest.raises(sm.InputError, match="two variables named"):
        solve(joined)
