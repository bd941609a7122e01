"""Comparisons, plug-ins, and the worker process that guards them."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from reference import METHODS, exhaustive, random_data, random_problem

import smtl_models as sm
from smtl_models.solvers import registry

pytestmark = pytest.mark.usefixtures("kernels")

ROOT = Path(__file__).parents[2]
WITHOUT_EXTRAS = "import sys; sys.modules['gurobipy'] = sys.modules['pyscipopt'] = None\n"
MAIN = "from smtl_models.cli import main; main()"


@pytest.fixture(autouse=True)
def own_registry(monkeypatch):
    monkeypatch.setattr(registry, "_SOLVERS", registry.all_solvers())


@pytest.fixture(scope="module")
def problem():
    return random_problem(0, K=2, **METHODS["zbar+l2"])


def python(code, *arguments, **options):
    return subprocess.run([sys.executable, "-c", code, *map(str, arguments)], capture_output=True, text=True, **options)


def hang(search):
    search.prove(search.upper / 2)
    time.sleep(600)


def crash(search):
    os._exit(7)


def test_every_solver_gets_a_row(problem):
    table = sm.compare(problem)
    assert set(table.index) == set(sm.available_solvers().index) - {"auto"}
    assert table["objective"].to_numpy() == pytest.approx(exhaustive(problem), rel=1e-4)
    assert (table.drop("heuristic")["status"] == "optimal").all()
    assert table.loc["highs", "version"] and not table.attrs["conflicts"]
    assert table.attrs["history"]["highs"][-1].lower == table.loc["highs", "lower_bound"]


def test_formulations_get_a_row_each(problem):
    table = sm.compare(problem, ["highs", "gurobi", "oa"], formulations=["big_m", "sos1"])
    assert list(zip(table.index, table["formulation"], table["status"], strict=True)) == [
        ("highs", "big_m", "optimal"),
        ("highs", "sos1", "refused"),
        ("gurobi", "big_m", "optimal"),
        ("gurobi", "sos1", "optimal"),
        ("oa", "", "optimal"),
    ]


def test_an_edited_model_is_compared_as_edited(problem):
    model = sm.formulate(problem)
    model.z[0, :].fix(0)
    table = sm.compare(model, ["heuristic", "highs"])
    assert list(table["status"]) == ["refused", "optimal_in_box"]
    assert table.loc["highs", "objective"] == pytest.approx(exhaustive(problem, lambda z: not z[0].any()), rel=1e-4)


@pytest.mark.slow
def test_troubled_solvers_become_rows_and_the_rest_still_run(problem):
    sm.register_solver("absent", hang, requires="no_such_module")
    sm.register_solver("raises", lambda search: 1 / 0)
    sm.register_solver("crash", crash)
    sm.register_solver("hang", hang)
    table = sm.compare(problem, ["absent", "raises", "crash", "hang", "highs"], time_limit=2)
    assert list(table["status"][:4]) == ["missing", "failed", "failed", "time_limit"]
    for name, words in (("absent", "pip install"), ("raises", "ZeroDivision"), ("crash", "7"), ("hang", "stopped")):
        assert words in table.loc[name, "reason"]
    assert table.loc["hang", "gap"] == pytest.approx(0.5)
    assert table.loc["highs", "lower_bound"] > 0


@pytest.mark.slow
def test_a_bound_above_an_objective_is_said_loudly(problem):
    sm.register_solver("liar", lambda search: search.prove(2 * search.upper))
    with pytest.warns(RuntimeWarning, match="CONFLICT.*liar"):
        table = sm.compare(problem, ["liar", "highs"])
    assert list(table["status"]) == ["conflict", "optimal"]


def test_a_model_past_the_gurobi_licence_is_refused_before_solving():
    if sm.available_solvers().loc["gurobi", "state"] != "limited":
        pytest.skip("this Gurobi licence has no size limit")
    assert registry.get_solver("gurobi").refusal(random_problem(0, K=5, p=20, lam=0.1, delta=0.1)) is None
    problem = random_problem(0, K=5, p=21)
    assert "licence" in sm.compare(problem, ["gurobi"]).loc["gurobi", "reason"]
    assert "not gurobi" in sm.solve(sm.formulate(problem), time_limit=0).reason


def test_a_plug_in_takes_options_and_cannot_print(problem, capfd):
    def run(search, share=1.0):
        print("noise")
        search.note(f"in process {os.getpid()}")
        search.prove(share * search.upper)

    sm.register_solver("share", run, options=["share"])
    result = sm.solve(problem, "share", share=0.75)
    assert (result.status, result.gap) == ("feasible", pytest.approx(0.25))
    assert result.notes != (f"in process {os.getpid()}",)
    assert capfd.readouterr() == ("", "")


def test_a_plug_in_that_cannot_be_pickled_runs_here(problem):
    lock = threading.Lock()
    sm.register_solver("locked", lambda search: lock.acquire())
    assert "cannot be pickled" in sm.solve(problem, "locked").notes[0]
    assert lock.locked()


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_ctrl_c_returns_the_best_so_far(problem):
    def interrupt(search):
        os.kill(caller, signal.SIGINT)
        time.sleep(600)

    caller = os.getpid()
    sm.register_solver("interrupt", interrupt)
    assert sm.solve(problem, "interrupt").status == "interrupted"
    assert list(sm.compare(problem, ["interrupt", "highs"])["status"]) == ["interrupted", "skipped"]


@pytest.mark.slow
def test_backends_run_in_threads_and_in_joblib_workers(problem):
    for backend, names in {"threading": ("highs", "oa"), "loky": ("highs",)}.items():  # each starts a process
        results = joblib.Parallel(2, backend)(joblib.delayed(sm.solve)(problem, name) for name in names)
        assert {result.status for result in results} == {"optimal"}


@pytest.mark.slow
def test_the_example_is_found_through_its_entry_point(tmp_path):
    import tomllib

    folder = ROOT / "solvers" / "plugin_example"
    ((group, entries),) = tomllib.loads((folder / "pyproject.toml").read_text())["project"]["entry-points"].items()
    (info := tmp_path / "example-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: example\nVersion: 1\n")
    (info / "entry_points.txt").write_text(f"[{group}]\nexhaustive = {entries['exhaustive']}\nbad = nowhere:register\n")
    code = (
        "from reference import *\n"
        "problem = random_problem(0, K=2, delta=0.1)\n"
        "result = sm.solve(problem, 'exhaustive')\n"
        "print(result.status, np.isclose(result.objective, exhaustive(problem)), sm.available_solvers().state['bad'])"
    )
    path = os.pathsep.join(map(str, (tmp_path, folder, ROOT / "tests")))
    assert python(code, env=os.environ | {"PYTHONPATH": path}).stdout == "optimal True broken\n"


@pytest.mark.slow
def test_the_command_works_without_the_extras(tmp_path):
    X, y = (part[0] for part in random_data(0, K=1))
    np.savetxt(tmp_path / "data.csv", np.c_[X, y], delimiter=",", header="a,b,c,d,e,y", comments="")
    flags = "compare data.csv --target y -s 2 --solver gurobi --solver scip --solver highs --json -o t.csv --plot b.png"
    done = python(WITHOUT_EXTRAS + MAIN, *flags.split(), cwd=tmp_path, check=True)
    assert [row["status"] for row in json.loads(done.stdout)["rows"]] == ["missing", "missing", "optimal"]
    assert list(pd.read_csv(tmp_path / "t.csv")["solver"]) == ["gurobi", "scip", "highs"]
    assert (tmp_path / "b.png").read_bytes().startswith(b"\x89PNG")
