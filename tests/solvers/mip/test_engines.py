"""Finding the engines, probing their licences, and their quirks."""

import subprocess
import sys

import pytest
from reference import random_problem
from soundness.exact import Exact
from soundness.reference import optimum

import smtl_models as sm
from smtl_models.solvers.mip.engines import all_engines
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


@pytest.mark.slow
def test_licences_are_probed_from_a_deleted_folder(tmp_path):
    states = "print(*sm.available_solvers()['state'])"
    leave = f"import os; os.chdir({str(tmp_path)!r}); os.rmdir({str(tmp_path)!r}); before = os.stat('.').st_ino"
    stayed = "assert os.stat('.').st_ino == before"
    expected = run_python(f"import smtl_models as sm; {states}")
    assert run_python(f"import smtl_models as sm; {leave}; {states}; {stayed}") == expected


@needs_cplex
def test_cplex_takes_a_singular_objective():
    problem = random_problem(0, K=2, p=7, n=5, delta=0.05, big_m=3.0)
    result = sm.solve(problem, "cplex", loss="gram", cold=True)
    assert (result.solver, result.status) == ("cplex", "optimal")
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


@needs_cplex
def test_cplex_takes_cones_beside_a_steep_objective():
    problem = random_problem(0, K=2, p=4, alpha=0.1, lam=1e4)
    result = sm.solve(problem, "cplex", formulation="perspective")
    assert (result.status, result.notes) == ("optimal", ())
    assert result.lower_bound <= optimum(Exact(problem)).objective


@pytest.mark.parametrize("solver", ["scip", "cvxpy:SCIP"])
def test_more_threads_than_a_solver_takes(solver):
    result = sm.solve(random_problem(0, K=1, p=4, alpha=0.1), solver, threads=96)
    assert (result.solver, result.status) == (solver, "optimal")
