"""Finding the engines, probing their licences, and their quirks."""

import subprocess
import sys

import numpy as np
import pytest
from reference import random_problem
from soundness.exact import Exact
from soundness.instances import generate
from soundness.reference import optimum

import smtl_models as sm
from smtl_models.solvers.controls import Controls
from smtl_models.solvers.mip import jobs
from smtl_models.solvers.mip.backends import plan
from smtl_models.solvers.mip.engines import all_engines
from smtl_models.solvers.mip.fallback import one_by_one
from smtl_models.solvers.registry import get_solver

needs_cplex = pytest.mark.skipif(bool(get_solver("cplex").unavailable()), reason="CPLEX cannot run here")


def run_python(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.split()


def test_finding_the_engines_imports_no_library():
    loaded = run_python("import sys, smtl_models.solvers.registry; print(*sys.modules)")
    assert "smtl_models.solvers.mip.engines.highs" in loaded
    assert not {"scipy", "pyomo", "cvxpy", *(engine.module for engine in all_engines().values())} & set(loaded)


def test_licences_are_probed_from_a_deleted_folder(tmp_path):
    states = "print(*sm.available_solvers()['state'])"
    leave = f"import os; os.chdir({str(tmp_path)!r}); os.rmdir({str(tmp_path)!r}); before = os.stat('.').st_ino"
    stayed = "assert os.stat('.').st_ino == before"
    expected = run_python(f"import smtl_models as sm; {states}")
    assert run_python(f"import smtl_models as sm; {leave}; {states}; {stayed}") == expected


@needs_cplex
@pytest.mark.parametrize("seed", [pytest.param(51, id="steep objective"), pytest.param(41, id="singular objective")])
def test_cplex_on_awkward_objectives(seed, monkeypatch):
    monkeypatch.setattr(jobs, "nearly_flat", lambda _: False)  # so that CPLEX itself must prove it
    problem = generate(seed).problem()
    search = sm.Search(problem, 1e-4, 60)
    search.controls = Controls(threads=1, cold=True)
    search.offer(problem.rules.required)
    jobs.solve_problem(search, *plan("cplex", problem, zbar="linear", loss="gram"))
    result = search.result("cplex")
    assert result.status == "optimal"
    assert "one by one" not in " ".join(result.notes)
    assert result.lower_bound <= optimum(Exact(problem)).objective


@needs_cplex
def test_cplex_gets_the_form_that_its_licence_takes():
    cplex = get_solver("cplex")
    if cplex.state()[0] != "limited":
        pytest.skip("this CPLEX has no size limit")
    wide = random_problem(0, K=4, p=120, n=20, alpha=0.1)
    assert cplex.refusal(wide) is None
    assert "1,052 variables" in cplex.refusal(wide, loss="residual")


@needs_cplex
def test_cplex_calls_an_infeasible_model_so():
    model = sm.formulate(random_problem(0, K=2, p=4, alpha=0.1))
    for j in range(3):
        model.z[0, j].fix(1)
    with pytest.raises(sm.InputError, match="infeasible"):
        sm.solve(model, "cplex")


@pytest.mark.parametrize("engine", ["gurobi", "cplex"])
def test_cones_on_columns_far_fainter_than_the_ridge(engine, monkeypatch):
    if reason := get_solver(engine).unavailable():
        pytest.skip(reason)
    monkeypatch.setattr(one_by_one, "MAX_FITS", 0)  # no second proof may hide the solver's
    problem = generate(720037).problem()
    search = sm.Search(problem, 1e-4, 10)
    search.offer(np.array([np.isin(range(problem.shape[1]), row) for row in ((1, 3), (0, 2), (0, 6))]))
    jobs.solve_problem(search, *plan(engine, problem, "perspective", loss="residual"))
    assert 0 < search.lower <= optimum(Exact(problem)).objective


@needs_cplex
def test_cplex_takes_cones_beside_a_steep_objective():
    problem = random_problem(0, K=2, p=4, alpha=0.1, lam=1e4)
    result = sm.solve(problem, "cplex", formulation="perspective")
    assert (result.status, result.notes) == ("optimal", ())
    assert result.lower_bound <= optimum(Exact(problem)).objective
