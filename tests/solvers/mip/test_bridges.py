"""The bridges: their names, the models that they carry, and what their bounds are worth."""

import math

import pyomo.environ as pyo
import pytest
from reference import exhaustive, random_problem

import smtl_models as sm
from smtl_models.solvers.mip import cutting_planes, jobs
from smtl_models.solvers.mip.backends import plan
from smtl_models.solvers.mip.bridges import cvxpy_bridge
from smtl_models.solvers.mip.bridges.common import believed
from smtl_models.solvers.registry import get_solver

PROBLEM = random_problem(1, K=2, p=4, alpha=0.1, delta=0.05)


@pytest.mark.parametrize(
    ("solver", "options"),
    [
        ("pyomo:cbc", {}),
        ("pyomo:gurobi_direct", {"formulation": "sos1"}),
        ("pyomo:gurobi_direct_v2", {}),
        ("pyomo:cplex_direct", {"formulation": "perspective"}),
        ("cvxpy:gurobi", {"formulation": "perspective"}),
        ("cvxpy:CPLEX", {}),
        ("cvxpy:SCIP", {}),
        ("oa", {"master": "cvxpy:HIGHS"}),
    ],
)
def test_a_bridge_proves_the_optimum(solver, options):
    if reason := get_solver(solver).unavailable():
        pytest.skip(reason)
    result, optimum = sm.solve(PROBLEM, solver, **options), exhaustive(PROBLEM)
    assert (result.status, result.notes) == ("optimal", ())
    assert optimum * (1 - 1e-4) <= result.lower_bound <= optimum


@pytest.mark.parametrize("params", [{"limits/primal": 100.0}, {"limits/dual": 0.01}, {"limits/solutions": 1}])
def test_a_limit_that_cvxpy_has_no_status_for(params):
    result = sm.solve(PROBLEM, "cvxpy:SCIP", params=params, cold=True)
    assert (result.solver, result.notes) == ("cvxpy:SCIP", (cutting_planes.AT_LIMIT.format("cvxpy:SCIP"),))
    assert result.lower_bound <= exhaustive(PROBLEM)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["gurobi", "pyomo:gurobi_direct", "cvxpy:GUROBI", "pyomo:cplex_direct"])
def test_infeasible_is_told_from_unbounded(solver):
    infeasible, unbounded = sm.formulate(PROBLEM), sm.formulate(PROBLEM)
    infeasible.three = pyo.Constraint(expr=sum(infeasible.z[0, :]) >= 3)
    with pytest.raises(sm.InputError, match="is infeasible"):
        sm.solve(infeasible, solver)
    unbounded.u = pyo.Var()
    unbounded.objective.expr += unbounded.u
    with pytest.raises(sm.SolverError, match="unbounded"):
        sm.solve(unbounded, solver)


@pytest.mark.usefixtures("kernels")
def test_an_edited_model_crosses_a_bridge():
    model = sm.formulate(PROBLEM)
    banned = int(sm.solve(PROBLEM).support[0].argmax())
    model.z[0, banned].fix(0)
    result = sm.solve(model, "cvxpy:SCIPY")
    assert result.objective == pytest.approx(exhaustive(PROBLEM, lambda z: not z[0, banned]), rel=1e-4)


def test_a_solver_that_gives_no_bound_proves_nothing(monkeypatch):
    silent = cvxpy_bridge.Dialect(keyword="scipy_options", parameters=cvxpy_bridge.SCIPY)  # the bridge caches these
    monkeypatch.setitem(cvxpy_bridge.DIALECTS, "SCIPY", silent)
    search = sm.Search(PROBLEM, 1e-4, 60)
    search.offer(PROBLEM.rules.required)
    jobs.solve_problem(search, *plan("cvxpy:SCIPY", PROBLEM))
    result = search.result("cvxpy:SCIPY")
    assert (result.status, result.lower_bound) == ("feasible", 0)
    assert result.notes == (cutting_planes.NO_BOUND_NOTE.format("cvxpy:SCIPY"),)
    assert result.objective == pytest.approx(exhaustive(PROBLEM), rel=1e-4)


@pytest.mark.parametrize(
    ("bound", "gap", "expected"),
    [(90, math.inf, 90), (100, 0.1, 90), (101, 0, 100), (100, math.inf, -math.inf)]
    + [(bound, 0, -math.inf) for bound in (None, math.nan, math.inf, 1e20)],
)
def test_a_bound_that_repeats_the_objective_loses_the_gap(bound, gap, expected):
    assert believed(bound, 100.0, gap) == expected


@pytest.mark.parametrize(
    ("solver", "options", "error", "message"),
    [
        ("pyomo:cbx", {}, sm.InputError, "Did you mean 'cbc'"),
        ("pyomo:", {}, sm.InputError, "Unknown Pyomo solver"),
        ("cvxpy:SKIP", {}, sm.InputError, "Did you mean 'SCIP'"),
        ("pymo:cbc", {}, sm.InputError, "Did you mean 'pyomo'"),
        ("cvxpy:CLARABEL", {}, sm.SolverError, "no integer variables"),
        ("cvxpy:SCIPY", {"formulation": "sos1"}, sm.SolverError, "no SOS1"),
        ("pyomo:appsi_cplex", {"formulation": "sos1"}, sm.SolverError, "no SOS1"),
        ("pyomo:highs", {"formulation": "perspective"}, sm.SolverError, "no quadratic or conic"),
    ],
)
def test_refusals(solver, options, error, message):
    with pytest.raises(error, match=message):
        sm.solve(PROBLEM, solver, **options)


def test_cbc_is_asked_about_its_parameters():
    if reason := get_solver("pyomo:cbc").unavailable():
        pytest.skip(reason)
    with pytest.raises(sm.InputError, match="Did you mean 'maxNodes'"):
        sm.solve(PROBLEM, "pyomo:cbc", params={"maxNods": 5})
    with pytest.raises(sm.InputError, match="valid range"):
        sm.solve(PROBLEM, "pyomo:cbc", params={"maxNodes": -7})
