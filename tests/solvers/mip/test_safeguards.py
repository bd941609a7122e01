"""Which safeguards a model gets, how they are switched off, and what no parameter file may change."""

import json
from dataclasses import replace

import gurobipy as gp
import numpy as np
import pandas as pd
import pytest
from command_line import smtl
from reference import exhaustive, random_data, random_problem

import smtl_models as sm
from smtl_models.solvers.mip.safeguards import ill_conditioned

PROBLEM = random_problem(3, K=2, p=6, alpha=0.05, delta=0.05)


def with_columns(change, n=20, p=4, **settings):
    Xs, ys = random_data(0, K=2, p=p, n=n)
    for X in Xs:
        change(X, np.cos(np.arange(len(X))))
    return sm.Problem(sm.Tasks.from_arrays(Xs, ys), s=2, **settings)


def near(distance):
    return lambda X, other: np.copyto(X[:, 1], X[:, 0] + distance * other)


def total(distance):
    return lambda X, other: np.copyto(X[:, 2], X[:, 0] + X[:, 1] + distance * other)


def in_units(X, _):
    X *= np.logspace(-6, 6, X.shape[1])


@pytest.mark.parametrize(
    ("change", "settings", "expected"),
    [
        (near(0.1), {}, False),
        (near(1e-4), {}, True),
        (near(1e-4), {"alpha": 0.01}, False),
        (near(0), {}, True),
        (total(0), {}, False),
        (total(0), {"alpha": 1e-12}, True),
        (total(1e-5), {}, True),
        (near(1), {"n": 5, "p": 30, "alpha": 1e-6}, False),
        (near(1e-4), {"n": 5, "p": 30}, True),
        (in_units, {}, False),
        (in_units, {"alpha": 0.1}, True),
        (near(1), {"lam": 1e10}, True),
        (near(1), {"delta": 1e12}, True),
    ],
)
def test_the_conditioning_test(change, settings, expected):
    assert ill_conditioned(with_columns(change, **settings)) == expected


def logged(tmp_path, *arguments, **options):
    (log := tmp_path / "log").write_text("")
    return sm.solve(*arguments, log=log, **options), log.read_text()


@pytest.mark.parametrize("solver", ["gurobi", "pyomo:gurobi_direct", "cvxpy:GUROBI"])
def test_only_ill_conditioned_data_gets_gurobis_setting(solver, tmp_path):
    hard = with_columns(near(1e-4), big_m=5.0)
    assert "ScaleFlag" not in logged(tmp_path, PROBLEM, solver)[1]
    assert "ScaleFlag" in logged(tmp_path, hard, solver)[1]
    assert "ScaleFlag" not in logged(tmp_path, hard, solver, safeguards=False)[1]


@pytest.mark.parametrize("solver", ["cplex", "pyomo:cplex_direct", "cvxpy:CPLEX"])
def test_only_cones_turn_off_cplexs_cuts(solver, tmp_path):
    assert "LiftProj " not in logged(tmp_path, PROBLEM, solver)[1]
    assert "CPXPARAM_MIP_Cuts_LiftProj" in logged(tmp_path, PROBLEM, solver, formulation="perspective")[1]


def test_a_parameter_forfeits_the_bound_only_where_it_undoes_a_safeguard():
    hard, params = with_columns(near(1e-4), big_m=5.0), {"ScaleFlag": 2}
    assert sm.solve(PROBLEM, "gurobi", params=params).status == "optimal"
    assert sm.solve(hard, "gurobi", params=params).lower_bound == 0
    assert sm.solve(hard, "gurobi", params=params, safeguards=False).lower_bound > 0


@pytest.mark.parametrize("formulation", ["big_m", "sos1"])
def test_without_safeguards_gurobi_solves_the_exported_file(formulation, tmp_path):
    sm.export(PROBLEM, tmp_path / "model.mps", formulation)
    with gp.Env(params={"OutputFlag": 0}) as env, gp.read(str(tmp_path / "model.mps"), env) as model:
        model.optimize()
        size, bound = model.NumVars, model.ObjBound
    result, log = logged(tmp_path, PROBLEM, "gurobi", formulation=formulation, safeguards=False, cold=True, threads=1)
    assert (result.status, result.statistics["variables"]) == ("optimal", size)
    assert result.lower_bound == pytest.approx(bound, rel=1e-7)  # the margins are over a hundred times that
    changed = {line.split()[2] for line in log.splitlines() if line.startswith("Set parameter")}
    assert changed <= {"OutputFlag", "MIPGap", "TimeLimit", "Threads"}
    assert log.count("Optimize a model") == 1 and f"Best objective {result.objective:.12e}"[:22] in log


@pytest.mark.usefixtures("kernels")
@pytest.mark.parametrize("solver", ["cplex", "scip", "highs", "oa", "cvxpy:GUROBI", "pyomo:cplex_direct", "pool"])
def test_every_solver_runs_without_safeguards(solver):
    problem = random_problem(1, K=2, p=4, alpha=0.1, delta=0.05)
    result = sm.solve(problem, solver, safeguards=False)
    assert (result.solver, result.status, result.notes) == (solver, "optimal", ())
    assert result.objective == pytest.approx(exhaustive(problem), rel=1e-4)


@pytest.mark.usefixtures("kernels")
def test_without_safeguards_nothing_is_handed_over_and_a_box_is_still_disclosed():
    problem = with_columns(near(0), lam=0.3)
    assert sm.solve(problem, "cplex").solver == "pool"
    result = sm.solve(problem, "cplex", safeguards=False)
    assert (result.solver, result.status) == ("cplex", "optimal_in_box")


def test_an_edited_model_without_safeguards():
    model = sm.formulate(replace(PROBLEM, big_m=5.0))
    model.objective.expr += 1
    result = sm.solve(model, "gurobi", safeguards=False)
    assert result.lower_bound == pytest.approx(1 + exhaustive(PROBLEM), rel=1e-6)


@pytest.mark.parametrize("solver", ["gurobi", "pyomo:gurobi_direct", "pyomo:gurobi_persistent_v2", "cvxpy:GUROBI"])
def test_gurobis_parameter_file_cannot_change_the_claim(solver, tmp_path, monkeypatch):
    (tmp_path / "gurobi.env").write_text("Cutoff 1e-3\nNodeLimit 0\n")
    for folder in (tmp_path, tmp_path.parent):  # a bridge may keep what it read in the first
        monkeypatch.chdir(folder)
        result = sm.solve(PROBLEM, solver, cold=True)
        assert (result.solver, result.status, result.notes) == (solver, "optimal", ())


@pytest.mark.parametrize("solver", ["cplex", "pyomo:cplex_direct", "cvxpy:CPLEX"])
def test_cplexs_parameter_file_cannot_change_the_claim(solver, tmp_path, monkeypatch):
    (file := tmp_path / "site.prm").write_text(
        "CPLEX Parameter File Version 22.1.2.0\nCPXPARAM_MIP_Tolerances_UpperCutoff 1e-3\n"
    )
    monkeypatch.setenv("ILOG_CPLEX_PARAMETER_FILE", str(file))
    result = sm.solve(PROBLEM, solver, cold=True)
    assert (result.solver, result.status, result.notes) == (solver, "optimal", ())


@pytest.mark.usefixtures("kernels")
def test_the_flag(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tasks = with_columns(near(1e-4)).tasks
    pd.DataFrame(tasks.X[0], columns=list("abcd")).assign(y=tasks.y[0]).to_csv("data.csv", index=False)
    line = "data.csv --target y -s 2 --solver cplex --json"
    assert json.loads(smtl(f"solve {line}").stdout)["solver"] == "pool"
    assert json.loads(smtl(f"solve {line} --no-safeguards").stdout)["solver"] == "cplex"
    (row,) = json.loads(smtl(f"compare {line} --no-safeguards").stdout)["rows"]
    assert (row["ran"], row["safeguards"]) == ("cplex", False)
