"""One objective in every solver, finished masters, and the check of the objective that a solution file states."""

import re
import shutil
import subprocess
from dataclasses import replace

import gurobipy as gp
import highspy
import numpy as np
import pyomo.environ as pyo
import pyscipopt
import pytest
from command_line import smtl
from reference import METHODS, exhaustive, random_data, random_problem

import smtl_models as sm

pytestmark = [pytest.mark.usefixtures("few_restarts"), pytest.mark.filterwarnings("error:.*(states the|NOT finished)")]
TASKS = sm.Tasks.from_arrays(*random_data(1, K=2, p=4), feature_names=["a", "b", "a_long_name" * 3, "d"])
PROBLEM = sm.Problem(TASKS, s=2, alpha=0.05, delta=0.1)


def gurobi(model, out):
    with gp.Env(params={"OutputFlag": 0, "Threads": 1}) as env, gp.read(str(model), env) as read:
        read.optimize()
        read.write(str(out))
        return read.ObjVal


def scip(model, out):
    solver = pyscipopt.Model()
    solver.hideOutput()
    solver.readProblem(str(model))
    solver.optimize()
    solver.writeBestSol(str(out))
    return solver.getObjVal()


def cplex(model, out):
    solver = pytest.importorskip("cplex").Cplex()
    solver.set_results_stream(None)
    solver.read(str(model))
    solver.solve()
    solver.solution.write(str(out))
    return solver.solution.get_objective_value()


def highs(model, out, style=0):
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.readModel(str(model))
    solver.run()
    solver.writeSolution(str(out), style)
    return solver.getObjectiveValue()


def run_program(name, *arguments):
    if shutil.which(name) is None:
        pytest.skip(f"{name} is not installed")
    subprocess.run([name, *arguments], check=True, capture_output=True, timeout=60)


def glpk(model, out):
    run_program("glpsol", "--lp" if model.suffix == ".lp" else "--freemps", model, "-o", out)
    return float(re.search(r"objective = (\S+)", out.read_text())[1])


def cbc(model, out):
    run_program("cbc", model, "solve", "solution", out)
    return float(re.search(r"objective value (\S+)", out.read_text())[1])


SOLVERS = (gurobi, scip, cplex, highs, glpk, cbc)
LAYOUTS = [(solver, "sol", {}) for solver in SOLVERS] + [(gurobi, "json", {})]
LAYOUTS += [(highs, "sol", {"style": style}) for style in (1, 3, 4)]


@pytest.fixture(scope="module")
def master(tmp_path_factory):
    sm.export(PROBLEM, path := tmp_path_factory.mktemp("master") / "master.mps", "oa_master", finish=True)
    return path


def shifted_master(constant):
    """With variables of each kind of bound, whose best values add up to zero."""
    model = sm.formulate(PROBLEM, "oa_master", start=np.zeros(4))
    model.whole = pyo.Var(domain=pyo.Integers, bounds=(-3, None))
    model.negative = pyo.Var(bounds=(None, -3))
    model.objective.expr += constant + model.whole - model.negative
    return model


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize("solver", SOLVERS)
def test_every_solver_reads_the_constant(tmp_path, solver, suffix):
    sm.export(PROBLEM, path := tmp_path / f"model.{suffix}", "oa_master", start=np.zeros(4))
    plain = highs(path, out := tmp_path / "model.sol")
    for constant in (7.5, -7.5):
        sm.export(shifted_master(constant), path)
        out.unlink()
        assert solver(path, out) == pytest.approx(plain + constant, rel=1e-6)


def test_a_linear_mps_file_gives_its_objective_no_right_side(tmp_path):
    sm.export(shifted_master(7.5), path := tmp_path / "model.mps")
    columns, rest = path.read_text().split("\nRHS\n")
    assert re.search(r"Constant +objective +7.5", columns) and "objective" not in rest
    assert re.findall(r"(\w+) bounds_set +Constant +1.0", rest) == ["LO", "UP"]


@pytest.mark.slow
@pytest.mark.parametrize(("solver", "suffix", "options"), LAYOUTS)
def test_the_objective_is_checked_in_every_layout(tmp_path, master, solver, suffix, options):
    out = tmp_path / f"model.{suffix}"
    assert solver(master, out, **options) == pytest.approx(exhaustive(PROBLEM), 1e-4)
    sm.read_solution(PROBLEM, out)
    with pytest.warns(sm.DataWarning, match="with standardize=False"):
        sm.read_solution(replace(PROBLEM, standardize=True), out)


@pytest.mark.parametrize("solver", [gurobi, scip, cplex])
def test_the_setting_that_differs_is_named(tmp_path, solver):
    sm.export(PROBLEM, path := tmp_path / "model.mps", start=np.zeros(4))
    out = tmp_path / "model.sol"
    assert solver(path, out) == pytest.approx(exhaustive(PROBLEM), rel=1e-4)
    sm.read_solution(PROBLEM, out)
    for change, words in (
        ({"standardize": True}, "standardize=False, so the coefficients are in other units"),
        ({"fit_intercept": False}, "fit_intercept=True"),
        ({"lam": 0.5}, "lam=0"),
        ({"alpha": 0.01}, "auxiliary variables still loose, or the model was edited"),
        ({"alpha": 0.1}, "other data or settings"),
    ):
        with pytest.warns(sm.DataWarning, match=words):
            sm.read_solution(replace(PROBLEM, **change), out)


@pytest.mark.parametrize("loss", ["gram", "qr"])
def test_six_digits_and_a_dropped_constant_pass(tmp_path, loss):
    sm.export(PROBLEM, path := tmp_path / "model.mps", loss=loss, start=np.zeros(4))
    text, count = re.subn(r" +right_side +objective .*\n", "", path.read_text())
    path.write_text(text)
    out = tmp_path / "model.sol"
    assert count == 1 and gurobi(path, out) < 0.9 * exhaustive(PROBLEM)
    out.write_text(re.sub(r"(?<= )-?\d\S*$", lambda word: f"{float(word[0]):g}", out.read_text(), flags=re.MULTILINE))
    assert sm.read_solution(PROBLEM, out).support.any()


def test_cbc_is_warned_of(tmp_path):
    sm.export(PROBLEM, path := tmp_path / "model.mps", start=np.zeros(4))
    assert "CBC" in path.read_text()
    out = tmp_path / "model.sol"  # in CBC's layout: on a quadratic model the program itself may abort
    out.write_text("Optimal - objective value 0.1\n 0 beta_0_0_0_a 0.5 0\n 1 z_0_0_0_a 1 0\n")
    with pytest.warns(sm.DataWarning, match="misreads quadratic"):
        sm.read_solution(PROBLEM, out)
    out.write_text("Optimal - objective value 0.1\n 0 beta_0_0_0_a 0.5 0\n 1 z_0_0_0_a 0.3 0\n")
    with pytest.raises(sm.InputError, match="misreads quadratic"):
        sm.read_solution(PROBLEM, out)


@pytest.mark.parametrize("method", METHODS)
def test_a_finished_master_has_the_optimum(tmp_path, method):
    problem = random_problem(2, K=2, p=5, **METHODS[method])
    run = sm.export(problem, path := tmp_path / "master.lp", "oa_master", finish=True, gap=1e-6)
    assert "master is finished" in path.read_text() and "CBC" not in path.read_text()
    assert [run.objective, highs(path, tmp_path / "model.sol")] == pytest.approx([exhaustive(problem)] * 2, rel=2e-6)


@pytest.mark.parametrize("options", [{"s": 0}, {"s": 4}, {"adjust": ["a"], "require": ["b"], "positive": ["d"]}])
def test_a_master_is_finished_where_there_is_little_to_choose(tmp_path, options):
    problem = replace(PROBLEM, lam=0.2, **options)
    run = sm.export(problem, path := tmp_path / "master.lp", "oa_master", finish=True, start=np.zeros(4))
    out = tmp_path / "model.sol"
    assert highs(path, out) == pytest.approx(run.objective, rel=1e-4)
    sm.read_solution(problem, out)


def test_an_unfinished_master_says_so_on_the_way_out_and_back(tmp_path):
    problem, path = random_problem(0, K=2, p=12, s=3, alpha=0.01), tmp_path / "master.lp"
    with pytest.warns(sm.DataWarning, match="NOT finished. The time limit"):
        run = sm.export(problem, path, "oa_master", finish=True, time_limit=0)
    out = tmp_path / "model.sol"
    assert "NOT finished" in path.read_text() and highs(path, out) < run.objective
    with pytest.warns(sm.DataWarning, match="only a relaxation"):
        sm.read_solution(problem, out)


def test_what_cannot_be_finished(tmp_path):
    for source, name, options in (
        (PROBLEM, "big_m", {}),
        (PROBLEM, "oa_master", {"relax": True}),
        (shifted_master(0), "oa_master", {}),
    ):
        with pytest.raises(sm.InputError, match="finish"):
            sm.export(source, tmp_path / "master.lp", name, finish=True, **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("", "Do not give it to CBC"),
        ("--formulation oa_master", "only a relaxation"),
        ("--formulation oa_master --finish", "master is finished"),
        ("--formulation oa_master --finish --time-limit 0", "NOT finished"),
    ],
)
def test_the_command_says_what_it_wrote(tmp_path, flags, words):
    X, y = (part[0] for part in random_data(0, K=1))
    np.savetxt(table := tmp_path / "data.csv", np.c_[X, y], delimiter=",", header="a,b,c,d,e,y", comments="")
    assert smtl(f"export {table} --target y -s 2 {flags} -o {tmp_path}/model.lp").stderr.count(words) == 1
