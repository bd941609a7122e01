"""Edits to a model are honoured, or refused; they are never ignored."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from reference import METHODS, exhaustive, random_data, random_problem

import smtl_models as sm

SOLVERS = ("highs", "gurobi", "scip", "auto")


@pytest.fixture(scope="module")
def problem():
    return random_problem(2, K=2, **METHODS["zbar+l2"])


@pytest.fixture(scope="module")
def plain(problem):
    return sm.solve(problem, "highs")


def with_constraints(model, *constraints, extra=0):
    return cp.Problem(cp.Minimize(model.objective.expr + extra), [*model.constraints, *constraints])


def assert_best(result, optimum, status="optimal_in_box"):
    assert result.status == status
    assert result.objective == pytest.approx(optimum, rel=1e-4)
    assert result.lower_bound <= optimum + 1e-7 * abs(optimum)
    assert not result.coef[~result.support].any()


def by_enumeration(problem, constraints, extra):
    """The edited optimum from one convex problem for each support, written without the package's models."""
    (X,), (y,) = problem.tasks.X, problem.tasks.y
    beta, intercept, off = cp.Variable((1, X.shape[1])), cp.Variable(), cp.Parameter(X.shape[1])
    cost = cp.sum_squares(y - intercept - X @ beta[0]) / len(y) + problem.alpha * cp.sum_squares(beta) + extra(beta)
    convex, values = cp.Problem(cp.Minimize(cost), [cp.multiply(off, beta[0]) == 0, *constraints(beta)]), []
    for i, j in zip(*np.triu_indices(X.shape[1], 1), strict=True):
        off.value = 1.0 - np.isin(range(X.shape[1]), (i, j))
        values.append(convex.solve(cp.CLARABEL))
    return min(values)


@pytest.mark.slow
@pytest.mark.parametrize("solver", SOLVERS)
def test_features_forced_in_and_out(problem, plain, solver):
    out, unused = np.flatnonzero(plain.support[0])[0], np.flatnonzero(~plain.support[1])[0]
    model = sm.formulate(problem)
    model.z[0, out].fix(0)
    model.wanted = pyo.Constraint(expr=model.z[1, unused] == 1)
    result = sm.solve(model, solver, warm_start=plain)
    assert_best(result, exhaustive(problem, lambda z: not z[0, out] and z[1, unused]))
    assert result.objective > plain.objective and result.assumed_big_m is not None
    assert min(step.upper for step in result.history) == result.objective
    assert model.z[0, out].fixed and (result.reason is not None) == (solver == "auto")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "solver", "status"),
    [
        ("big_m", "highs", "optimal_in_box"),
        ("perspective", "gurobi", "optimal_in_box"),
        ("sos1", "scip", "optimal"),
        ("oa_master", "oa", "optimal"),
    ],
)
def test_a_cap_on_all_tasks_together(name, solver, status):
    problem = random_problem(4, alpha=0.05, lam=0.1)
    model = sm.formulate(problem, name)
    model.used = pyo.Var(model.features, domain=pyo.Binary)
    model.uses = pyo.Constraint(model.tasks, model.features, rule=lambda m, k, j: m.z[k, j] <= m.used[j])
    model.cap = pyo.Constraint(expr=sum(model.used.values()) <= 2)
    optimum = exhaustive(problem, lambda z: z.any(axis=0).sum() <= 2)
    assert optimum > exhaustive(problem) * 1.001
    assert_best(sm.solve(model.clone(), solver), optimum, status)


EDITS = {
    "sign": (lambda beta: [beta <= 0], lambda beta: 0),
    "sum": (lambda beta: [cp.sum(beta) == 0.3], lambda beta: 0),
    "far outside the box": (lambda beta: [beta[0, 0] >= 100], lambda beta: 0),
    "lasso": (lambda beta: [], lambda beta: 0.4 * cp.norm1(beta)),
    "negative objective": (lambda beta: [], lambda beta: cp.sum_squares(beta - 1) - 50),
    "ball": (lambda beta: [cp.norm(beta[0]) <= 0.3], lambda beta: 0),
}


@pytest.mark.slow
@pytest.mark.parametrize("solver", SOLVERS[:3])
@pytest.mark.parametrize("edit", EDITS)
def test_edits_to_the_coefficients(edit, solver):
    problem, (constraints, extra) = random_problem(1, K=1, alpha=0.05), EDITS[edit]
    model = sm.formulate(problem, language="cvxpy")
    beta = model.var_dict["beta"]
    edited = with_constraints(model, *constraints(beta), extra=extra(beta))
    if (edit, solver) == ("ball", "highs"):
        with pytest.raises(sm.SolverError, match="conic"):
            sm.solve(edited, solver)
        return
    result = sm.solve(edited, solver)
    assert_best(result, by_enumeration(problem, constraints, extra))
    beta.value = result.coef
    assert all(constraint.violation().max() <= 1e-7 for constraint in constraints(beta))


@pytest.mark.parametrize("scale", [1e-6, 1.0, 1e6])
def test_a_sign_holds_exactly_at_any_scale(scale):
    Xs, ys = random_data(1, K=1)
    problem = sm.Problem(sm.Tasks.from_arrays(Xs, ys), s=2, alpha=0.05)
    model = sm.formulate(replace(problem, tasks=sm.Tasks.from_arrays(Xs, [scale * ys[0]]), big_m=50 * scale))
    model.beta.setub(0)
    result = sm.solve(model, "highs")
    assert_best(result, scale**2 * by_enumeration(problem, *EDITS["sign"]), "optimal")
    assert (result.coef <= 0).all()


def test_a_cone_in_which_the_support_leaves_a_constant():
    """The last rows of a triangular loss have no free coefficient on most supports."""
    problem = random_problem(1, K=1, p=5)
    X, y = problem.data.X[0], problem.data.y[0]
    R = np.linalg.qr(np.column_stack([X, y]) / np.sqrt(len(y)), mode="r")
    beta, z = cp.Variable(5, name="beta"), cp.Variable(5, name="z", boolean=True)
    rows = [beta <= 9 * z, -beta <= 9 * z, cp.sum(z) <= problem.s, z[3:] == 0]
    result = sm.solve(sm.attach(cp.Problem(cp.Minimize(cp.norm(R[:, -1] - R[:, :-1] @ beta)), rows), problem), "gurobi")
    assert result.objective**2 == pytest.approx(exhaustive(problem, lambda z: not z[0, 3:].any()), rel=1e-8)


def test_a_pyomo_objective_term_counts(problem):
    model = sm.formulate(problem)
    model.objective.expr += 0.5 * sum(beta**2 for beta in model.beta.values()) + 7
    assert_best(sm.solve(model, "highs"), exhaustive(replace(problem, alpha=problem.alpha + 0.5)) + 7)


@pytest.mark.slow
@pytest.mark.parametrize("solver", SOLVERS)
def test_an_infeasible_edit_is_reported(problem, solver):
    model = sm.formulate(problem)
    model.three = pyo.Constraint(expr=sum(model.z[0, j] for j in model.features) >= 3)
    with pytest.raises(sm.InputError, match=r"infeasible.*assumed box"):
        sm.solve(model, solver)
    boxed = sm.formulate(replace(problem, big_m=2.0))
    boxed.beta[0, 0].fix(3.0)
    with pytest.raises(sm.InputError, match=r"infeasible.*constraints\.$"):
        sm.solve(boxed, solver)


@pytest.mark.slow
@pytest.mark.usefixtures("kernels")
@pytest.mark.parametrize("solver", ["heuristic", "pool", "oa-tree", "oa"])
def test_solvers_of_the_plain_problem_take_only_unedited_models(problem, plain, solver):
    model, other = sm.formulate(problem), sm.formulate(problem, language="cvxpy")
    for unedited in (model, other):
        assert sm.solve(unedited, solver).objective == pytest.approx(plain.objective, rel=1e-4)
    model.beta[0, 0].setlb(-1e3)
    for edited in (model, with_constraints(other, other.var_dict["z"][0, 0] == 0)):
        with pytest.raises(sm.SolverError, match="cannot honour the edits"):
            sm.solve(edited, solver)


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda m: m.add_component("c", pyo.Constraint(expr=pyo.exp(m.beta[0, 0]) <= 2)), "neither linear"),
        (lambda m: m.add_component("d", Disjunction(expr=[[m.z[0, 0] == 0], [m.z[0, 1] == 0]])), "Disjunct"),
        (lambda m: m.add_component("second", pyo.Objective(expr=m.z[0, 0])), "one active objective"),
        (lambda m: m.objective.set_value(m.objective.expr - 99 * m.beta[0, 0] ** 2), "not convex"),
        (lambda m: (m.box_upper.deactivate(), m.box_lower.deactivate()), "ties beta"),
        (lambda m: m.add_component("c", pyo.Constraint(expr=float("nan") * m.beta[0, 0] <= 1)), "NaN"),
    ],
)
def test_what_no_backend_can_take_is_refused(problem, edit, words):
    model = sm.formulate(problem)
    edit(model)
    with pytest.raises((sm.SolverError, sm.InputError), match=words):
        sm.solve(model)


def test_cvxpy_terms_beyond_cones_are_refused(problem):
    model = sm.formulate(problem, language="cvxpy")
    with pytest.raises(sm.SolverError, match="exp"):
        sm.solve(with_constraints(model, extra=cp.exp(model.var_dict["beta"][0, 0])))


def test_a_model_from_elsewhere_is_refused():
    with pytest.raises(sm.InputError, match="model from formulate"):
        sm.solve(pyo.ConcreteModel())
