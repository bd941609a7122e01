"""A MIP solver's bound is tested after its run. The false bounds here are Gurobi's, on a model with a hidden fault."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from reference import exhaustive, random_problem

import smtl_models as sm
from smtl_models.solvers.mip import refutation, safeguards, supervision
from smtl_models.solvers.mip.engines import all_engines
from smtl_models.solvers.mip.user_models import run

pytestmark = pytest.mark.usefixtures("kernels")

PROBLEM = random_problem(2, K=2, p=5, alpha=0.05, delta=0.02, big_m=5.0)


@pytest.fixture
def overlook(monkeypatch):
    """Makes Gurobi overlook the solutions in which the first task uses certain features, as an invalid cut would."""
    for module in (supervision, run):
        monkeypatch.setattr(module, "run_isolated", lambda search, job, *arguments, **_: job(search, *arguments))
    gurobi = all_engines()["gurobi"]

    def features(mask, value=0.0):
        def solve(request):
            matrix = request.matrix.within(request.matrix.z[0, mask], value, value)
            return gurobi.solve(replace(request, matrix=matrix))

        monkeypatch.setitem(all_engines(), "gurobi", replace(gurobi, solve=solve))

    return features


def one_feature_of(result):
    return np.arange(PROBLEM.shape[1]) == np.abs(result.coef[0]).argmax()


@pytest.mark.parametrize("cold", [False, True])
def test_a_small_problem_with_a_refuted_bound_goes_to_pool(overlook, cold):
    overlook(one_feature_of(sm.solve(PROBLEM)))
    result, optimum = sm.solve(PROBLEM, "gurobi", cold=cold), exhaustive(PROBLEM)
    assert (result.solver, result.status) == ("pool", "optimal") and "withdrawn" in result.notes[0]
    assert max(step.lower for step in result.history) <= optimum == pytest.approx(result.objective)


@pytest.mark.parametrize("guarded", [False, True])
def test_otherwise_the_better_solution_comes_without_the_bound(overlook, monkeypatch, guarded):
    monkeypatch.setattr(safeguards, "FEW_SUPPORTS", 0)
    overlook(one_feature_of(sm.solve(PROBLEM)))
    result = sm.solve(PROBLEM, "gurobi", cold=True, safeguards=guarded)
    assert (result.solver, result.status, result.lower_bound) == ("gurobi", "feasible", 0)
    assert result.objective == pytest.approx(exhaustive(PROBLEM)) and "root_bound" not in result.statistics


def test_a_refuted_run_is_a_conflict_in_a_comparison(overlook):
    overlook(one_feature_of(sm.solve(PROBLEM)))
    with pytest.warns(RuntimeWarning, match="refutes the bound of gurobi"):
        table = sm.compare(PROBLEM, ["gurobi"], cold=True)
    assert table.status.item() == "conflict" and sm.summarize(table).solved.item() == 0


def capped(shift):
    """Three features for both tasks together, which takes integers of the model's own."""
    model = sm.formulate(PROBLEM)
    model.used = pyo.Var(model.features, domain=pyo.Binary)
    model.uses = pyo.Constraint(model.tasks, model.features, rule=lambda m, k, j: m.z[k, j] <= m.used[j])
    model.cap = pyo.Constraint(expr=sum(model.used.values()) <= 3)
    model.objective.expr += shift
    return model


def test_an_edited_model_is_refuted_by_its_own_objective(overlook):
    overlook(one_feature_of(best := sm.solve(capped(-7), "gurobi")))
    result = sm.solve(model := capped(-7), "gurobi", cold=True)
    assert (result.status, result.lower_bound) == ("feasible", None)
    assert result.objective == pytest.approx(pyo.value(model.objective)) == pytest.approx(best.objective)


def test_a_solution_that_the_model_forbids_refutes_nothing():
    model, banned = capped(7), one_feature_of(sm.solve(PROBLEM))
    model.ban = pyo.Constraint(expr=model.z[0, int(banned.argmax())] == 0)
    result = sm.solve(model, "gurobi", cold=True)
    optimum = exhaustive(PROBLEM, lambda z: not z[0, banned].any() and z.any(axis=0).sum() <= 3)
    assert result.status == "optimal" and result.objective == pytest.approx(7 + optimum)


def test_the_claim_that_a_model_is_infeasible_is_tested_too(overlook):
    overlook(np.ones(PROBLEM.shape[1], dtype=bool), 1.0)
    result = sm.solve(capped(0), "gurobi", cold=True)
    assert (result.status, result.lower_bound) == ("feasible", None)


def test_the_test_neither_helps_the_solver_nor_counts_as_its_time(monkeypatch):
    search, best = sm.Search(PROBLEM, 1e-4, 60), sm.solve(PROBLEM)
    empty = search.offer(PROBLEM.rules.required)
    search.prove(best.objective / 2)
    clock, deadline = iter([0.0, 1000.0]), search.deadline
    with monkeypatch.context() as patch:
        patch.setattr(refutation, "time", type("Clock", (), {"monotonic": lambda: next(clock)}))
        refutation.try_to_refute(search, lambda _: [replace(empty, objective=best.objective)])
    assert search.best is empty and search.deadline == deadline + 1000
    assert search.untimed == 1000
