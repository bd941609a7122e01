"""Models written from scratch: those of the manual, and the ways in which one can differ from its Problem."""

import copy
import pickle
import re
from dataclasses import replace
from pathlib import Path

import cvxpy as cp
import gurobipy as gp
import numpy as np
import pyomo.environ as pyo
import pytest
from reference import direct_objective, exhaustive, random_data, random_problem

import smtl_models as sm
from smtl_models.formulations import catalogue

PAGE = (Path(__file__).parents[2] / "docs" / "own-models.md").read_text(encoding="utf-8")
MANUAL = {"cp": cp, "np": np, "pyo": pyo, "sm": sm}
exec(re.search(r"^```python\n(def check_scope.*?)^```", PAGE, re.S | re.M)[1], MANUAL)
in_pyomo, in_cvxpy = MANUAL["in_pyomo"], MANUAL["in_cvxpy"]
both = pytest.mark.parametrize("build", [in_pyomo, in_cvxpy])
PROBLEM = random_problem(3, K=2, p=4, alpha=0.05, delta=0.1, standardize=True)


@pytest.fixture(autouse=True)
def _own_catalogue(monkeypatch):
    monkeypatch.setattr(catalogue, "_REGISTERED", {})


def solve(model, solver="gurobi", **options):
    return sm.solve(model, solver, effort=0, **options)


def says(result, words):
    return any(words in note for note in result.notes)


def beta_of(model):
    if isinstance(model, cp.Problem):
        return model.var_dict["beta"].value
    return np.reshape([each.value for each in model.beta.values()], (len(model.tasks), -1))


@both
def test_the_manuals_models_are_solved_exported_and_compared(build, tmp_path):
    model, optimum = sm.attach(build(PROBLEM), PROBLEM), exhaustive(PROBLEM)
    result = solve(model, "highs")
    assert result.status == "optimal" and result.assumed_big_m is None and result.lower_bound <= optimum
    assert direct_objective(PROBLEM, result.coef, result.intercept, result.support) == pytest.approx(optimum)
    assert beta_of(model) == pytest.approx(PROBLEM.data.to_working(result.coef))
    assert [note for note in result.notes if "attached model" not in note] == [] != list(result.notes)
    sm.export(model, path := tmp_path / "mine.lp")
    with gp.Env(params={"OutputFlag": 0}) as env, gp.read(str(path), env) as read:
        read.optimize()
        read.write(str(tmp_path / "mine.sol"))
        assert read.ObjVal == pytest.approx(optimum, rel=1e-4)
    assert sm.read_solution(PROBLEM, tmp_path / "mine.sol").coef == pytest.approx(result.coef, abs=1e-4)
    table = sm.compare(model, ["gurobi", "scip", "pool"], effort=0)
    assert list(table.status) == ["optimal", "optimal", "refused"]
    assert list(table.objective[:2]) == pytest.approx([optimum, optimum], rel=1e-4)


@both
def test_an_m_of_the_users_is_part_of_the_model(build):
    result = solve(sm.attach(build(PROBLEM, M=0.2), PROBLEM))
    assert result.status == "optimal" and result.assumed_big_m is None and says(result, "knows a better solution")
    assert result.objective == pytest.approx(exhaustive(replace(PROBLEM, big_m=0.2)), rel=1e-4)


@both
def test_a_huge_m_is_proved_harmless_or_disclosed(build):
    result = solve(sm.attach(build(PROBLEM, M=1e9), PROBLEM), "highs", cold=True)
    assert result.status == "optimal" and result.objective == pytest.approx(exhaustive(PROBLEM), rel=1e-4)
    wide = random_problem(0, K=1, p=6, n=5)  # with more features than rows, the objective has no curvature to go by
    result = solve(sm.attach(build(wide, M=1e9), wide))
    assert result.status == "optimal_in_box" and says(result, "within an assumed box")
    assert result.lower_bound <= exhaustive(replace(wide, big_m=result.assumed_big_m)) <= result.objective * (1 + 1e-9)


@both
def test_copies_keep_their_own_variables(build):
    model = sm.attach(build(PROBLEM), PROBLEM)
    twins = [copy.deepcopy(model)] + [pickle.loads(pickle.dumps(model)) for _ in range(build is in_cvxpy)]
    for twin in twins:
        assert solve(twin).objective == pytest.approx(exhaustive(PROBLEM), rel=1e-4)
        assert beta_of(twin).any() and not np.any(beta_of(model))


@pytest.mark.usefixtures("kernels")
def test_rules_that_the_model_lacks_are_named():
    best = solve(PROBLEM, "pool")
    used, unused = int(np.abs(best.coef[0]).argmax()), int(np.flatnonzero(~best.support[0])[0])
    for rule, words in (
        ({"exclude": [used]}, "excluded feature"),
        ({"require": [unused]}, "lacks the required"),
        ({"negative" if best.coef[0, used] > 0 else "positive": [used]}, "wrong sign"),
        ({"s": 1}, "more than s = 1"),
        ({"big_m": 0.01}, "exceeds big_m"),
    ):
        result = solve(sm.attach(in_cvxpy(PROBLEM), replace(PROBLEM, **rule)))
        assert says(result, "not a solution of the Problem") and says(result, words)
        assert result.objective == pytest.approx(best.objective, rel=1e-4)


@pytest.mark.usefixtures("kernels")
def test_weights_and_adjusted_features_need_nothing_in_the_model():
    Xs, ys = random_data(0, K=2, p=4)
    tasks = sm.Tasks.from_arrays(Xs, ys, weights=[1.0 + np.arange(len(y)) % 3 for y in ys])
    problem = sm.Problem(tasks, s=1, alpha=0.05, adjust=[2])
    model = in_pyomo(replace(problem, adjust=None))
    model.objective.expr = sum(
        (target - sum(row[j] * model.beta[k, j] for j in range(4))) ** 2 / len(ys[k])
        for k in range(2)
        for row, target in zip(problem.data.X[k], problem.data.y[k], strict=True)
    ) + 0.05 * sum(beta**2 for beta in model.beta.values())
    result, best = solve(sm.attach(model, problem)), solve(problem, "pool")
    assert result.coef == pytest.approx(best.coef, abs=1e-6) and (result.support == best.support).all()


def test_variables_by_other_names_and_in_other_layouts():
    problem = replace(PROBLEM, delta=0.0, common_support=True)
    tasks, features, data = problem.tasks.task_names, problem.tasks.feature_names, problem.data
    m = pyo.ConcreteModel()
    m.b, m.on = pyo.Var(features[::-1], tasks), pyo.Var(pyo.RangeSet(4), domain=pyo.Binary)
    m.rows = pyo.ConstraintList()
    m.rows.add(sum(m.on.values()) <= 2)
    for feature, task in m.b:
        for sign in (1, -1):
            m.rows.add(sign * m.b[feature, task] <= 9 * m.on[features.index(feature) + 1])
    loss = sum(
        (target - sum(x * m.b[feature, task] for x, feature in zip(row, features, strict=True))) ** 2 / len(y)
        for task, X, y in zip(tasks, data.X, data.y, strict=True)
        for row, target in zip(X, y, strict=True)
    )
    m.objective = pyo.Objective(expr=loss + 0.05 * sum(b**2 for b in m.b.values()))
    betas, z, t = [cp.Variable(4), cp.Variable(4)], cp.Variable(4, boolean=True), cp.Variable((2, 4), nonneg=True)
    loss = sum(cp.sum_squares(y - X @ b) / len(y) for X, y, b in zip(data.X, data.y, betas, strict=True))
    cones = [cp.quad_over_lin(betas[k][j], z[j]) <= t[k, j] for k in range(2) for j in range(4)]
    other = cp.Problem(cp.Minimize(loss + 0.05 * cp.sum(t)), [cp.sum(z) <= 2, *cones])
    for model in (sm.attach(m, problem, beta=m.b, z="on"), sm.attach(other, problem, beta=betas, z=z)):
        result = solve(model)
        value = direct_objective(problem, result.coef, result.intercept, result.support)
        assert result.status == "optimal" and value == pytest.approx(exhaustive(problem), rel=1e-5)
    assert t.value == pytest.approx(np.array([b.value for b in betas]) ** 2, abs=1e-5)


def test_what_cannot_be_attached_is_named():
    model, other = in_pyomo(PROBLEM), in_cvxpy(PROBLEM)
    model.odd = pyo.Var(["a", "b"], range(4))
    for arguments, keywords, words in (
        ((PROBLEM, model), {}, "Pyomo model or a CVXPY Problem first"),
        ((model, None), {}, "then its Problem"),
        ((pyo.ConcreteModel(), PROBLEM), {}, "no variable named 'beta'"),
        ((pyo.AbstractModel(), PROBLEM), {}, "abstract"),
        ((model, random_problem(0)), {}, r"shape \(2, 4\)"),
        ((model, PROBLEM), {"beta": model.odd}, "indexed by 'a', 'b'"),
        ((model, PROBLEM), {"beta": (stranger := in_pyomo(PROBLEM)).beta}, "belongs to another"),
        ((other, PROBLEM), {"z": 2 * other.var_dict["z"]}, "must be a CVXPY variable"),
        ((other, PROBLEM), {"z": cp.Variable((2, 4))}, "among its variables"),
    ):
        with pytest.raises(sm.InputError, match=words):
            sm.attach(*arguments, **keywords)
    with pytest.raises(sm.InputError, match="attach first"):
        solve(stranger)


def test_attaching_one_of_our_models_does_not_hide_our_box():
    model = sm.formulate(PROBLEM, start=np.zeros(4))
    assert solve(sm.attach(model, PROBLEM)).status == "optimal"
    assert solve(sm.attach(model, replace(PROBLEM, alpha=0.1))).status == "optimal_in_box"


@both
def test_a_registered_name_works_where_big_m_does(build, tmp_path):
    sm.register_formulation("mine", build)
    optimum = exhaustive(PROBLEM)
    assert solve(sm.formulate(PROBLEM, "mine")).objective == pytest.approx(optimum, rel=1e-4)
    relaxed = solve(sm.formulate(PROBLEM, "mine", relax=True)).lower_bound
    assert relaxed == pytest.approx(solve(sm.formulate(replace(PROBLEM, big_m=10), relax=True)).lower_bound, rel=1e-5)
    sm.export(PROBLEM, path := tmp_path / "mine.mps", "mine")
    assert "formulation mine (the user's own)" in path.read_text()
    with pytest.raises(sm.InputError, match="built-in formulations"):
        solve(PROBLEM, formulation="mine", loss="gram")


def test_an_unproved_formulation_proves_nothing_about_the_problem():
    sm.register_formulation("tight", lambda problem: in_cvxpy(problem, M=0.2))
    result = solve(PROBLEM, formulation="tight", cold=True)
    assert result.status == "feasible" and result.lower_bound <= exhaustive(PROBLEM) < result.statistics["model_bound"]
    assert result.statistics["model_bound"] == pytest.approx(exhaustive(replace(PROBLEM, big_m=0.2)), rel=1e-4)
    assert result.objective < result.statistics["model_objective"] and says(result, "not proved to equal the Problem")
