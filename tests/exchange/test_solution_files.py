"""Solution files as the solvers write them, and files that only look like a solution of this problem."""

from dataclasses import replace

import gurobipy as gp
import highspy
import numpy as np
import pyscipopt
import pytest
from reference import random_data, random_problem

import smtl_models as sm

TASKS = sm.Tasks.from_arrays(*random_data(1, K=2, p=4), feature_names=["a", "b", "a_rather_long_name", "d"])
PROBLEM = sm.Problem(TASKS, s=2, alpha=0.05, adjust=["a"], positive=["b"])


@pytest.fixture(scope="module")
def best(kernels):
    return sm.solve(PROBLEM, "pool")


def exported(folder, problem, *args, **options):
    sm.export(problem, path := folder / "model.lp", *args, **({"start": np.zeros(4)} | options))
    return str(path)


def by_scip(path):
    model = pyscipopt.Model()
    model.hideOutput()
    model.readProblem(path)
    model.optimize()
    return model


def assert_is(best, path):
    coef, support = sm.read_solution(PROBLEM, path)
    assert coef == pytest.approx(best.coef, abs=2e-3) and (support == best.support).all()


def test_every_style_of_highs(tmp_path, best):
    cuts, highs = [], highspy.Highs()
    sm.solve(PROBLEM, "oa", cuts=cuts, effort=0)
    highs.setOptionValue("output_flag", False)
    highs.readModel(exported(tmp_path, PROBLEM, "oa_master", cuts=cuts))
    highs.run()
    for style in (0, 1, 3, 4):
        highs.writeSolution(path := str(tmp_path / f"{style}.sol"), style)
        assert_is(best, path)
    highs.writeSolution(path, 2)
    with pytest.raises(sm.InputError, match="does not name them"):
        sm.read_solution(PROBLEM, path)


def test_gurobis_layouts_and_a_file_cut_short(tmp_path, best):
    with gp.Env(params={"OutputFlag": 0}) as env, gp.read(exported(tmp_path, PROBLEM), env) as model:
        model.optimize()
        for name in ("model.json", "model.sol"):
            model.write(str(path := tmp_path / name))
            assert_is(best, path)
    lines = path.read_text().splitlines()
    path.write_text("\n".join(line for line in lines if "_1_3_" not in line))
    with pytest.raises(sm.InputError, match="cut short"):
        sm.read_solution(PROBLEM, path)


def test_cplexs_xml(tmp_path, best):
    model = pytest.importorskip("cplex").Cplex()
    model.set_results_stream(None)
    model.read(exported(tmp_path, PROBLEM))
    model.solve()
    model.solution.write(path := str(tmp_path / "one.sol"))
    assert_is(best, path)


def test_scips_files_and_the_empty_model(tmp_path, best):
    model, path = by_scip(exported(tmp_path, PROBLEM)), str(tmp_path / "model.sol")
    model.writeBestSol(path)
    assert_is(best, path)
    with pytest.raises(sm.InputError, match="but is excluded"):
        sm.read_solution(replace(PROBLEM, exclude=[1, 2, 3]), path)
    model.writeBestTransSol(path)
    with pytest.raises(sm.InputError, match="presolved"):
        sm.read_solution(PROBLEM, path)
    empty = random_problem(0, K=2, p=4, s=0)
    for name in ("big_m", "oa_master"):
        by_scip(exported(tmp_path, empty, name)).writeBestSol(path)
        assert not sm.read_solution(empty, path).support.any()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("objective value: 1\nx   1 \t(obj:1)\n", "not the empty model's. It has 'x'"),
        ("Infeasible - objective value 3\n  0 z_0_1_0_b  1  0\n", "no feasible one"),
        ("z_0_1_0_b 1\nz_0_1_0_b 0\n", "two values"),
    ],
)
def test_what_is_no_solution_of_this_problem(tmp_path, text, words):
    (path := tmp_path / "model.sol").write_text(text)
    with pytest.raises(sm.InputError, match=words):
        sm.read_solution(PROBLEM, path)
