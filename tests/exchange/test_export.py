"""Exported files, read and solved by the solvers' own libraries."""

import re
import subprocess
import sys
from dataclasses import replace

import cvxpy as cp
import gurobipy as gp
import highspy
import numpy as np
import pyomo.environ as pyo
import pyscipopt
import pytest
from reference import METHODS, exhaustive, random_data, random_problem

import smtl_models as sm

pytestmark = pytest.mark.usefixtures("few_restarts")
SUFFIXES = (".lp", ".mps")
HOSTILE = ["a b", "a_b", "x]/2 >= 1\nEnd", "größe", "\\ * 温度" + "9" * 400]


def gurobi(path):
    with gp.Env(params={"OutputFlag": 0}) as env, gp.read(str(path), env) as model:
        model.Params.MIPGap, model.Params.TimeLimit = 1e-7, 20
        model.optimize()
        model.write(str(path.with_suffix(".sol")))
        return model.ObjVal


def scip(path):
    model = pyscipopt.Model()
    model.hideOutput()
    model.readProblem(str(path))
    model.setParams({"numerics/feastol": 1e-7, "limits/gap": 1e-7, "limits/time": 20})
    model.optimize()
    model.writeBestSol(str(path.with_suffix(".sol")))
    return model.getObjVal()


def highs(path):
    model = highspy.Highs()
    model.setOptionValue("output_flag", False)
    model.setOptionValue("mip_rel_gap", 0)
    assert model.readModel(str(path)) == highspy.HighsStatus.kOk
    model.run()
    model.writeSolution(str(path.with_suffix(".sol")), 0)
    return model.getObjectiveValue()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["big_m", "perspective", "sos1"])
@pytest.mark.parametrize(
    ("method", "suffix"), list(zip(METHODS, (".lp", ".mps", ".mps", ".lp", ".lp", ".mps"), strict=True))
)
def test_files_solve_to_the_optimum(tmp_path, method, name, suffix):
    problem = random_problem(0, K=2, p=4, **METHODS[method])
    problem = replace(problem, alpha=problem.alpha or 0.03 * (name == "perspective"))
    sm.export(problem, path := tmp_path / f"model{suffix}", name)
    for solver in (gurobi, scip):
        assert solver(path) == pytest.approx(exhaustive(problem), rel=1e-6)


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("method", ["zbar+l2", "cs+bbar"])
def test_a_master_goes_out_and_its_solution_comes_back(tmp_path, method, suffix):
    problem, cuts = random_problem(1, K=2, **METHODS[method]), []
    sm.solve(problem, "oa", gap=1e-7, cuts=cuts)
    sm.export(problem, path := tmp_path / f"master{suffix}", "oa_master", cuts=cuts)
    for solver in (gurobi, scip, highs):
        assert solver(path) == pytest.approx(exhaustive(problem), rel=1e-6)
        assert sm.certify(problem, *sm.read_solution(problem, path.with_suffix(".sol")), solver="oa").is_optimal


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_any_names_give_a_legal_file_and_a_way_back(tmp_path, suffix):
    tasks = sm.Tasks.from_arrays(*random_data(2, K=2), feature_names=HOSTILE, task_names=["1e5", "Subject To"])
    problem = sm.Problem(tasks, s=2, delta=0.1, standardize=True)
    sm.export(problem, path := tmp_path / f"model{suffix}")
    assert max(map(len, path.read_text(encoding="ascii").splitlines())) < 256
    for solver in (gurobi, scip):
        assert solver(path) == pytest.approx(exhaustive(problem), rel=1e-6)
        certificate = sm.certify(problem, *sm.read_solution(problem, path.with_suffix(".sol")), solver="oa")
        assert certificate.objective == pytest.approx(exhaustive(problem), rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_edits_are_exported(tmp_path, suffix):
    problem = random_problem(1, K=2, p=4, alpha=0.05)
    model = sm.formulate(problem)
    model.end = pyo.Var(domain=pyo.Integers, bounds=(-3, None))
    model.inflow = pyo.Var(["a b", "a_b", "A-B"], bounds=(None, -1))
    model.st = pyo.Constraint(expr=(0.2, model.beta[0, 0] + model.beta[1, 1], 0.3))
    model.e1 = pyo.Constraint(
        expr=model.beta[0, 2] ** 2 + model.beta[0, 2] * model.beta[1, 2] + model.beta[1, 2] ** 2 <= 0.1
    )
    model.z[0, 3].fix(0)
    model.objective.expr += model.end - sum(model.inflow.values()) - 20
    other = sm.formulate(problem, language="cvxpy")
    beta = other.var_dict["beta"]
    other = cp.Problem(
        cp.Minimize(other.objective.expr + cp.norm1(beta)), [*other.constraints, cp.norm(beta[0]) <= 0.2]
    )
    for edited in (model, other):
        sm.export(edited, path := tmp_path / f"edited{suffix}")
        assert "ASSUMED" in path.read_text()
        ours = sm.solve(edited, "gurobi", gap=1e-6).objective
        assert [gurobi(path), scip(path)] == pytest.approx([ours, ours], rel=1e-5)


def test_the_comment_states_the_box(tmp_path):
    problem, path = random_problem(0, alpha=0.1), tmp_path / "model.lp"
    for source, name, words in (
        (problem, "big_m", r"M = [\d.]+, proved"),
        (replace(problem, big_m=1.5), "big_m", "M = 1.5, set by the user"),
        (random_problem(0, p=60, s=5), "big_m", "ASSUMED"),
        (problem, "sos1", "Box: none"),
    ):
        sm.export(source, path, name)
        assert re.search(rf"^\\ .*{words}", path.read_text(), re.MULTILINE)


@pytest.mark.slow
def test_the_command_writes_the_same_bytes_as_the_function(tmp_path):
    X, y = (part[0] for part in random_data(0, K=1))
    np.savetxt(table := tmp_path / "data.csv", np.c_[X, y], delimiter=",", header="a,b,c,d,e,y", comments="")
    command = [sys.executable, "-c", "from smtl_models.cli import main; main()", "export", table, "--target", "y"]
    subprocess.run([*command, "-s", "2", "-o", tmp_path / "one.mps"], check=True)
    sm.export(sm.Problem(sm.read_tasks(table, target="y"), s=2), tmp_path / "two.mps")
    assert (tmp_path / "one.mps").read_bytes() == (tmp_path / "two.mps").read_bytes()


def test_bad_paths_are_caught_before_the_model_is_looked_at(tmp_path):
    for path, words in ((tmp_path / "model.txt", ".lp or .mps"), (tmp_path / "no" / "model.lp", "does not exist")):
        with pytest.raises(sm.InputError, match=words):
            sm.export(None, path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("solution status: infeasible\nno solution available\n", "holds no solution"),
        ("z_0_0_0_other 1\n", "other data"),
        ("z_0_0_0_x0 0.5\n", "relaxation"),
        ("z_0_0_0_x0 0\nbeta_0_0_0_x0 2\n", "although its z is 0"),
        ("z_0_0_0_x0 nan\n", "not a finite number"),
        ("Minimize\n x\nSubject To\n", "is a model"),
    ],
)
def test_a_wrong_solution_file_is_named(tmp_path, text, words):
    (path := tmp_path / "model.sol").write_text(text)
    with pytest.raises(sm.InputError, match=words):
        sm.read_solution(random_problem(0), path)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_keywords_are_not_written_as_names(tmp_path, suffix):
    model = sm.formulate(random_problem(0, K=1, p=3), "oa_master", start=np.zeros(3))
    sm.export(model, path := tmp_path / f"model{suffix}")
    plain = highs(path)
    words = ["gencons", "bins", "gens", "ints", "pwl", "eeg", "CSECTION", "bounds_set", "right_side", "cones", "set"]
    for word in words:
        model.add_component(word, variable := pyo.Var(domain=pyo.Integers, bounds=(1, 7)))
        model.objective.expr += variable
    sm.export(model, path)
    assert [gurobi(path), scip(path), highs(path)] == pytest.approx([plain + len(words)] * 3, rel=1e-5)
    assert all(f"v_{word}" in path.read_text() for word in words)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_square_that_comes_twice_is_written_once(tmp_path, suffix):
    model = sm.formulate(random_problem(0, K=1, p=3, big_m=3.0), language="cvxpy")
    beta = model.var_dict["beta"][0]
    edited = cp.Problem(model.objective, [*model.constraints, cp.norm(cp.hstack([beta, beta[1:]])) <= 0.3])
    sm.export(edited, path := tmp_path / f"model{suffix}")
    assert gurobi(path) == pytest.approx(edited.solve(cp.GUROBI), rel=1e-4)


@pytest.mark.usefixtures("kernels")
def test_the_comment_states_the_rules_in_ascii(tmp_path):
    tasks = sm.Tasks.from_arrays(*random_data(2, K=1), feature_names=HOSTILE)
    problem = sm.Problem(tasks, s=2, adjust=[0], require=[2], exclude=[4], positive=[3])
    sm.export(problem, path := tmp_path / "model.lp", start=np.zeros(5))
    assert "positive=['gr\\xf6\\xdfe']" in path.read_text(encoding="ascii")
    assert gurobi(path) == pytest.approx(sm.solve(problem, "pool").objective, rel=1e-5)


def test_a_named_format_goes_to_standard_output(tmp_path, capfd):
    problem = random_problem(0, K=1, p=3, big_m=3.0)
    sm.export(problem, path := tmp_path / "model.mps")
    sm.export(problem, "/dev/stdout", format="mps")
    assert capfd.readouterr().out == path.read_text()
    for wrong, words in (("lp", "go by the suffix"), ("nl", "Unknown format")):
        with pytest.raises(sm.InputError, match=words):
            sm.export(problem, path, format=wrong)
