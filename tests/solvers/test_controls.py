"""params, threads, log and cold, and the statistics."""

import json
import os
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from command_line import smtl
from reference import exhaustive, random_data, random_problem
from threadpoolctl import threadpool_info, threadpool_limits

import smtl_models as sm
from smtl_models.api import solve as front_door
from smtl_models.solvers import registry
from smtl_models.solvers.controls import Controls
from smtl_models.solvers.mip import cutting_planes, jobs
from smtl_models.solvers.mip.backends import plan

READY = sm.available_solvers()["available"]
BANNERS = {"gurobi": "Gurobi Optimizer", "cplex": "CPXPARAM", "highs": "HiGHS", "scip": "SCIP Status"}


@cache
def small():
    problem = random_problem(3, K=2, p=5, alpha=0.05, delta=0.05)
    return problem, exhaustive(problem)


@cache
def branching():
    problem = random_problem(3, K=2, p=12, s=3, alpha=0.01)
    return problem, exhaustive(problem)


def need(solver):
    if not READY.get(solver, True):
        pytest.skip(f"{solver} cannot run here")


@pytest.fixture
def own_registry(monkeypatch):
    monkeypatch.setattr(registry, "_SOLVERS", dict(registry._SOLVERS))


@pytest.mark.parametrize("solver", BANNERS)
def test_an_engine_logs_and_counts(solver, tmp_path):
    need(solver)
    (problem, optimum), log = small(), tmp_path / "run.log"
    log.write_text("earlier\n")
    result = sm.solve(problem, solver, log=log, threads=1, zbar="linear")
    lines = log.read_text().splitlines()
    assert lines[0] == "earlier"
    assert any(BANNERS[solver] in line for line in lines if not line.startswith("[smtl]"))
    assert lines[-1].endswith("optimal")
    statistics = result.statistics
    assert (statistics["variables"], statistics["constraints"]) == (25, 32)  # beta, z and a pair's differences
    assert statistics["nonzeros"] > statistics["constraints"]
    assert statistics["nodes"] >= 0
    assert 0 < statistics["root_bound"] <= result.lower_bound <= optimum
    assert {type(value) for value in statistics.values()} == {int, float}
    result.save(tmp_path / "result.json")
    assert sm.Result.load(tmp_path / "result.json").statistics == statistics


@pytest.mark.usefixtures("kernels")
@pytest.mark.parametrize("solver", ["heuristic", "pool", "oa-tree"])
def test_our_own_solvers_log_their_steps(solver, capsys):
    result = sm.solve(small()[0], solver, log=True, threads=1, cold=True)
    shown = capsys.readouterr()
    assert not shown.out
    assert f"solver {solver}" in shown.err
    assert f"objective {result.history[0].upper:.9g}" in shown.err
    assert result.objective == pytest.approx(small()[1], rel=1e-4)


def test_a_model_takes_the_controls(tmp_path):
    problem, optimum = small()
    model = sm.formulate(problem)
    result = sm.solve(model, "highs", params={"random_seed": 7}, cold=True, log=tmp_path / "log", threads=2)
    assert result.objective == pytest.approx(optimum, rel=1e-4)
    assert result.statistics["variables"] == model.nvariables()
    assert "HiGHS" in (tmp_path / "log").read_text()


@pytest.mark.usefixtures("kernels")
def test_certify_takes_the_controls(tmp_path):
    problem, optimum = small()
    candidate = sm.solve(problem)
    certificate = sm.certify(problem, candidate, solver="highs", cold=True, log=tmp_path / "log", threads=1)
    assert certificate.lower_bound == pytest.approx(optimum, rel=1e-4)
    assert "HiGHS" in (tmp_path / "log").read_text()


@pytest.mark.usefixtures("kernels")
@pytest.mark.parametrize("solver", ["pool", "highs"])
def test_cold_runs_no_heuristic_but_always_has_a_solution(solver, monkeypatch):
    monkeypatch.setattr(front_door, "improving_supports", None)
    problem = replace(small()[0], require=[1])
    result = sm.solve(problem, solver, cold=True, time_limit=0)
    assert result.status == "time_limit"
    assert [row.nonzero()[0].tolist() for row in result.support] == [[1], [1]]
    assert sm.solve(problem, solver, cold=True).status == "optimal"


@pytest.mark.parametrize("cold", [False, True])
def test_cold_gives_the_engine_no_start(cold, monkeypatch):
    highs, starts, problem = cutting_planes.get_engine("highs"), [], small()[0]
    watched = replace(highs, solve=lambda request: starts.append(request.start is not None) or highs.solve(request))
    monkeypatch.setattr(cutting_planes, "get_engine", lambda name: watched)
    search = sm.Search(problem, 0.1, 60)
    search.controls = Controls(cold=cold)
    search.offer(problem.rules.required)
    jobs.solve_problem(search, *plan("highs", problem))
    assert set(starts) == {not cold}


@pytest.mark.parametrize("isolated", [False, True])
def test_threads_limit_blas_and_statistics_come_back_plain(own_registry, isolated):
    def run(search):
        search.statistics |= {"threads": np.int64(max(pool["num_threads"] for pool in threadpool_info()))}
        search.tally(nothing=np.nan, half=np.float32(0.5))

    def set_threads(search, count):
        threadpool_limits(count)

    sm.register_solver("looks", run, isolated=isolated)
    sm.register_solver("sets", set_threads, options=["count"], isolated=isolated)
    problem = small()[0]
    sm.solve(problem, "sets", count=2)  # the tests start with one, which a limit never raises
    try:
        seen = [json.dumps(sm.solve(problem, "looks", threads=count).statistics) for count in (1, 2)]
    finally:
        sm.solve(problem, "sets", count=1)
    assert seen[0] == '{"threads": 1, "half": 0.5}'
    assert seen[0] != seen[1] or os.cpu_count() == 1


@pytest.mark.parametrize(
    ("solver", "keywords", "message"),
    [
        ("gurobi", {"params": {"MIPFocs": 3}}, "Did you mean 'MIPFocus'"),
        ("gurobi", {"params": {"MIPFocus": 7}}, "from 0 to 3"),
        ("gurobi", {"params": {"MIPFocus": 1.5}}, "whole number"),
        ("gurobi", {"params": {"MIPFocus": 1, "mipfocus": 2}}, "twice"),
        ("cplex", {"params": {"mipgap": 0.1}}, "mip.tolerances.mipgap"),
        ("cplex", {"params": {"emphasis.mip": 99}}, "from 0 to"),
        ("scip", {"params": {"limits/node": 3}}, "Did you mean 'limits/nodes'"),
        ("scip", {"params": {"limits/nodes": -5}}, "cannot be -5"),
        ("highs", {"params": {"presolv": "off"}}, "Did you mean 'presolve'"),
        ("highs", {"params": {"presolve": "of"}}, "cannot be 'of'"),
        ("highs", {"params": {"mip_rel_gap": float("nan")}}, "must be a number"),
        ("oa", {"params": {"MIPFocus": 3}}, "Unknown HiGHS parameter"),
        ("pyomo:highs", {"params": {"presolv": "off"}}, "Did you mean 'presolve'"),
        ("cvxpy:SCIPY", {"params": {"node_limt": 1}}, "Did you mean 'node_limit'"),
        ("auto", {"params": {"MIPFocus": 3}}, "takes no params"),
        ("highs", {"params": ["presolve"]}, "must be a dict"),
        ("pool", {"threads": 0}, "at least 1"),
        ("pool", {"thread": 1}, "Did you mean 'threads'"),
        ("highs", {"safeguards": "no"}, "True or False"),
        ("pool", {"cold": "yes"}, "True or False"),
        ("pool", {"cold": True, "warm_start": [[0] * 5] * 2}, "warm_start"),
        ("pool", {"log": 3}, "must be a path"),
        ("pool", {"log": "no/such/folder/run.log"}, "Cannot write the log"),
    ],
)
def test_a_mistake_is_named_before_any_work(solver, keywords, message, capfd):
    need(solver)
    with pytest.raises(sm.InputError, match=message):
        sm.solve(small()[0], solver, time_limit=0, **keywords)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("solver", "params"),
    [
        ("gurobi", {"mipfocus": "3", "IntFeasTol": 1e-9, "NodeLimit": 1e9, "Cutoff": float("inf")}),
        ("cplex", {"emphasis_mip": 2, "mip.cuts.gomory": -1}),
        ("scip", {"randomization/randomseedshift": 3, "conflict/enable": "false"}),
        ("highs", {"mip_heuristic_effort": 0.2, "presolve": "off"}),
    ],
)
def test_parameters_that_only_steer_keep_the_proof(solver, params):
    need(solver)
    result = sm.solve(small()[0], solver, params=params)
    assert (result.status, result.notes) == ("optimal", ())


@pytest.mark.parametrize(
    ("solver", "params"),
    [
        ("gurobi", {"NodeLimit": 1}),
        ("gurobi", {"MIPGap": 0.9}),
        ("gurobi", {"TimeLimit": 0}),
        ("cplex", {"mip.limits.nodes": 1}),
        ("cplex", {"mip.tolerances.mipgap": 0.9}),
        ("scip", {"limits/nodes": 1}),
        ("highs", {"mip_rel_gap": 0.9}),
        ("cvxpy:SCIPY", {"mip_rel_gap": 0.9}),
    ],
)
def test_a_limit_ends_the_solve_with_a_true_bound(solver, params):
    need(solver)
    problem, optimum = branching()
    result = sm.solve(problem, solver, params=params)
    assert result.status == "feasible"
    assert result.lower_bound < optimum * (1 - 1e-4)
    assert "params" in " ".join(result.notes)


@pytest.mark.parametrize(
    ("solver", "name", "value"),
    [
        ("gurobi", "Cutoff", 0.5),
        ("gurobi", "IntFeasTol", 0.1),
        ("gurobi", "OptimalityTol", 0.01),
        ("cplex", "mip.tolerances.uppercutoff", 0.5),
        ("cplex", "mip.tolerances.relobjdifference", 0.9),
        ("scip", "numerics/feastol", 1e-3),
        ("highs", "objective_bound", 0.5),
        ("pyomo:highs", "objective_bound", 0.5),
    ],
)
def test_a_parameter_that_can_falsify_the_bound_forfeits_it(solver, name, value):
    need(solver)
    problem, optimum = small()
    result = sm.solve(problem, solver, params={name: value}, cold=True)
    assert (result.status, result.lower_bound) == ("feasible", 0)
    assert "root_bound" not in result.statistics
    assert name in " ".join(result.notes)
    assert result.objective >= optimum * (1 - 1e-9)


def test_objective_values_are_in_the_problems_units():
    need("gurobi")
    problem, optimum = small()
    result = sm.solve(problem, "gurobi", params={"Cutoff": 1.001 * optimum}, cold=True)
    assert result.objective == pytest.approx(optimum)


def test_the_flags(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (X,), (y,) = random_data(0, K=1, p=4)
    pd.DataFrame(X, columns=list("abcd")).assign(y=y).to_csv("data.csv", index=False)
    line = "solve data.csv --target y -s 2 --solver highs"
    run = smtl(f"{line} --param random_seed=3 --param mip_detect_symmetry=false --threads 1 --log log --cold --json")
    assert json.loads(run.stdout)["statistics"]["variables"] == 8
    assert "HiGHS" in (tmp_path / "log").read_text()
    assert "HiGHS" in smtl(f"{line} --log -").stderr
    assert "KEY=VALUE" in smtl(f"{line} --param random_seed", status=2).stderr
    assert "is an input" in smtl(f"{line} --log data.csv", status=2).stderr
