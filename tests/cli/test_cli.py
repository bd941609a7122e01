"""The commands, as a user runs them."""

import io
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from command_line import smtl
from typer.main import get_command

import smtl_models as sm
from smtl_models.cli import app
from smtl_models.data.tecator import TECATOR_CSV

pytestmark = pytest.mark.usefixtures("kernels")

PROBLEM = "long.csv --target y --task site -s 2"
FIT = f"solve {PROBLEM} --solver heuristic"


def with_solver(body, arguments, **streams):
    """Run `smtl solve` in a process of its own, with a solver whose ``run(search)`` has this body."""
    script = (
        "import os, signal, smtl_models as sm\nfrom smtl_models.cli import main\n"
        f"def run(search): {body}\nsm.register_solver('mine', run)\nmain()"
    )
    command = [sys.executable, "-c", script, *f"solve {PROBLEM} --solver mine {arguments}".split()]
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    return subprocess.run(command, text=True, env=os.environ | {"TERM": "xterm"}, **streams)


@pytest.fixture(autouse=True)
def table(tmp_path, monkeypatch):
    """long.csv in the working folder: site 01 depends on a and b, and site NA on a and d."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(40, 5)), columns=list("abcde")).assign(site=["01", "NA"] * 20)
    frame["y"] = 5 + 2 * frame.a + np.where(frame.site == "01", frame.b, -3 * frame.d) + 0.1 * rng.normal(size=40)
    frame.to_csv("long.csv", index=False)
    return frame


def least_squares(table):
    """The fitted values and the objective on the true supports."""
    fitted, objective = np.empty(len(table)), 0.0
    for site, features in (("01", ["a", "b"]), ("NA", ["a", "d"])):
        rows = table[table.site == site]
        X = rows[features].assign(one=1).to_numpy()
        fitted[rows.index] = X @ np.linalg.lstsq(X, rows.y, rcond=None)[0]
        objective += ((rows.y - fitted[rows.index]) ** 2).mean()
    return fitted, objective


def test_demo_and_its_own_command_prove_the_tecator_optimum():
    shown = smtl("demo").stdout
    assert "0.500137" in shown
    assert "the candidate is optimal" in shown
    assert max(map(len, shown.splitlines())) <= 80
    save, solve = re.findall(r"^  smtl (.*)$", shown.replace("\\\n", " "), re.MULTILINE)
    smtl(save)
    assert Path("tecator.csv").read_bytes() == TECATOR_CSV.read_bytes()
    assert "permission" in Path("tecator_PERMISSION.txt").read_text()
    printed = smtl(solve).stdout
    for line in (r"water +x_018", r"objective +0\.500137", r"lower bound +0\.500", "status +optimal ", r"why +\S"):
        assert re.search(line, printed)


def test_json_and_files_agree_with_least_squares(table):
    run = smtl(f"solve {PROBLEM} --json -o fit.json --save-coef coef.csv --plot fit.png --effort 2 --seed 3")
    document = json.loads(run.stdout)
    assert run.stderr == ""
    assert document == json.loads(Path("fit.json").read_text())
    assert (document["status"], document["task_names"]) == ("optimal", ["01", "NA"])
    assert document["objective"] == pytest.approx(least_squares(table)[1])
    assert np.loadtxt("coef.csv", delimiter=",", skiprows=1, usecols=range(1, 6)).tolist() == document["coef"]
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")


def test_a_gap_may_be_given_as_a_percentage():
    for gap in ("5%", "0.05"):
        assert "gap 5%\n" in smtl(f"{FIT} --gap {gap} --log -").stderr


def test_problem_options_reach_the_problem():
    options = "--alpha 0.1 --lam 0.2 --delta 0.3 --common-support --standardize --no-intercept --big-m 9 --ignore C"
    document = json.loads(smtl(f"{FIT} {options} --json").stdout)
    assert document["feature_names"] == list("abde")
    assert document["settings"] == {
        **{"s": 2, "alpha": 0.1, "lam": 0.2, "delta": 0.3, "big_m": 9},
        **{"common_support": True, "standardize": True, "fit_intercept": False},
    }


@pytest.mark.parametrize("coef", ["fit.json", "coef.csv"])
def test_certify_takes_what_solve_wrote(table, coef):
    table.to_csv("german.csv", sep=";", decimal=",")
    smtl(f"{FIT} -o fit.json --save-coef coef.csv")
    problem = PROBLEM.replace("long.csv", "german.csv --decimal , --delimiter ;")
    document = json.loads(smtl(f"certify {problem} --coef {coef} --json").stdout)
    assert document["is_optimal"] is True
    assert document["objective"] == pytest.approx(least_squares(table)[1])


def test_certify_shows_a_better_solution(table):
    Path("coef.csv").write_text("task,intercept,c\n01,5,1\nNA,5,0\n")
    run = smtl(f"certify {PROBLEM} --coef coef.csv -o best.json")
    assert "not optimal" in run.stdout
    assert "best intercepts" in run.stderr
    assert re.search(
        r"01 +only in the candidate: c\n +only in the best: a, b\n +NA +only in the best: a, d", run.stdout
    )
    document = json.loads(smtl(f"certify {PROBLEM} --coef coef.csv --json").stdout)
    assert (document["support_is_optimal"], document["support_is_beaten"]) == (False, True)
    assert document["differences"]["01"] == {"candidate_only": ["c"], "best_only": ["a", "b"]}
    assert document["best"]["objective"] < document["refit_objective"] < document["objective"]
    assert sm.Result.load("best.json").objective == pytest.approx(least_squares(table)[1])
    Path("coef.csv").write_text("task,a,b,c\n01,1,0,0\nNA,1,1,1\n")
    assert "'NA' uses 3 features" in smtl(f"certify {PROBLEM} --coef coef.csv", 2).stderr


def test_certify_takes_an_outside_solvers_file(table):
    scip = pytest.importorskip("pyscipopt").Model()
    smtl(f"export {PROBLEM} --big-m 10 -o model.mps")
    scip.hideOutput()
    scip.readProblem("model.mps")
    scip.optimize()
    scip.writeBestSol("model.sol")
    document = json.loads(smtl(f"certify {PROBLEM} --big-m 10 --coef model.sol --json").stdout)
    assert document["objective"] == pytest.approx(least_squares(table)[1], rel=1e-3)


def test_predict_matches_columns_by_name(table):
    smtl(f"{FIT} -o fit.json")
    fitted = least_squares(table)[0]
    new = table[["d", "site", "b", "a"]].rename(columns=str.upper).assign(note="text")
    new.to_csv("new.csv", sep=";")

    def predicted(arguments=""):
        return pd.read_csv(io.StringIO(smtl(f"predict fit.json new.csv {arguments}").stdout), keep_default_na=False)

    assert predicted().prediction.to_numpy() == pytest.approx(fitted)
    assert list(predicted().SITE) == list(table.site)
    assert predicted("--for-task NA")["NA"].to_numpy()[1::2] == pytest.approx(fitted[1::2])
    new.assign(A=new.A.mask(new.index == 1)).to_csv("new.csv")
    assert list(predicted("--drop-missing").row[:2]) == [2, 4]
    for changed, cause in (
        (new.drop(columns="B"), "feature column(s) 'b'"),
        (new.drop(columns="SITE"), "--for-task"),
        (new.assign(SITE="1"), "row 2: Unknown task '1'"),
    ):
        changed.to_csv("new.csv")
        assert cause in smtl("predict fit.json new.csv", 2).stderr


def test_predict_without_features_gives_each_targets_mean(table):
    smtl("solve long.csv --target y --target a --ignore site -s 0 --solver heuristic -o fit.json")
    smtl("predict fit.json long.csv -o out.csv")
    assert pd.read_csv("out.csv").to_numpy() == pytest.approx(np.tile([table.y.mean(), table.a.mean()], (40, 1)))


def test_plot_draws_every_kind():
    smtl(f"tune {PROBLEM},3 --method l0l2 --alpha 0.1 --cv 2 -o fit.json --save-cv cv.csv")
    labels = {"support": "Selected features", "coefficients": "Coefficients", "rug": "mean", "bounds": "seconds"}
    for kind, label in (labels | {"cv": "cross-validation error"}).items():
        smtl(f"plot {'cv.csv' if kind == 'cv' else 'fit.json'} --kind {kind} -o picture.svg")
        assert label in Path("picture.svg").read_text(encoding="utf-8")


def test_solvers_lists_the_registry():
    names = list(sm.available_solvers().index)
    assert list(json.loads(smtl("solvers --json").stdout)) == names
    assert set(names) <= set(smtl("solvers").stdout.split())


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"{FIT} --alpha -1", "alpha"),
        (f"{FIT} --time-limit nan", "time_limit"),
        (f"{FIT} --gap 1%%", "such as 1%"),
        (f"{FIT} -s 1.5", "--sparsity"),
        (f"{FIT} --solver nonesuch --json", "Unknown solver 'nonesuch'"),
        ("solve absent.csv --target y -s 1", "Cannot read absent.csv"),
        ("solve absent.csv --target y -s 1 -o nowhere/fit.json", "Cannot write"),
        ("solve absent.csv --target y -s 1 --plot fit.doc", "must end in"),
        (f"{FIT} -o .", "folder"),
        (f"{FIT} --save-coef ./long.csv", "an input"),
        (f"{FIT} -o link.csv", "an input"),
        (f"{FIT} -o same --save-coef same", "two outputs"),
        (f"certify {PROBLEM} --coef fit.json -o fit.json", "an input"),
        ("predict fit.json long.csv -o long.csv", "an input"),
        ("predict long.csv long.csv", "not a result file"),
        ("demo --save-data long.csv", "a different file"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(line, cause):
    before = Path("long.csv").read_bytes()
    os.link("long.csv", "link.csv")
    run = smtl(line, 2)
    assert cause in run.stderr
    assert run.stdout == ""
    assert sorted(os.listdir()) == ["link.csv", "long.csv"]
    assert Path("long.csv").read_bytes() == before


def test_a_caution_is_shown_once(table):
    table.assign(copy=table.y).to_csv("long.csv")
    run = smtl(f"{FIT} -o fit.json")
    assert (run.stdout + run.stderr).count("equals the target") == 1
    assert "equals the target" in sm.Result.load("fit.json").notes[0]


def test_names_reach_the_terminal_as_plain_text(table):
    table.rename(columns={"a": "[red]a\x1b[2J"}).to_csv("long.csv")
    assert "[red]a\\x1b[2J" in smtl(FIT).stdout
    assert "[red]a\\x1b[2J" in smtl(f"{FIT} --ignore absent", 2).stderr


def test_ctrl_c_still_prints_and_saves_and_backends_cannot_spoil_json():
    run = with_solver("print('banner'); os.write(1, b'log'); signal.raise_signal(signal.SIGINT)", "--json -o fit.json")
    assert run.returncode == 130
    assert json.loads(run.stdout)["status"] == sm.Result.load("fit.json").status == "interrupted"


def test_solver_failure_exits_1():
    run = with_solver("raise sm.SolverError('no licence')", "")
    assert (run.returncode, run.stdout, run.stderr) == (1, "", "Error: no licence\n")


@pytest.mark.slow
def test_progress_on_a_terminal_and_an_assumed_box_in_words():
    screen, terminal = pytest.importorskip("pty").openpty()
    run = with_solver("search.prove(search.upper, assumed_big_m=50)", "", stderr=terminal)
    shown = os.read(screen, 1 << 16).decode()
    os.close(screen)
    os.close(terminal)
    assert re.search(r"incumbent \S+ +bound \S+ +gap 0%", shown)
    assert "optimal_in_box" in run.stdout
    assert "only if every coefficient is at most 50" in run.stdout


def test_help_loads_no_numerical_library():
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "smtl_models", "-h"], capture_output=True, text=True
    )
    assert "certify" in run.stdout
    assert not {"numpy", "pandas", "matplotlib"} & set(run.stderr.split())


def test_every_command_and_flag_is_documented():
    page = (Path(__file__).parents[2] / "docs" / "commands.md").read_text(encoding="utf-8")
    sections = {part.split("\n")[0]: part for part in page.split("\n## ")}
    everywhere = set()
    for name, command in get_command(app).commands.items():
        flags = {flag for option in command.params for flag in option.opts + option.secondary_opts if flag[0] == "-"}
        text = sections[f"smtl {name}"] + sections["Shared options"]
        assert flags <= set(re.findall(r"(?<![\w-])--?[A-Za-z][\w-]*", text)), name
        everywhere |= flags
    assert set(re.findall(r"`(--[a-z-]+)", page)) <= everywhere | {"--help", "--version"}
