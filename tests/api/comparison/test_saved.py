"""``save=``: rows are kept as they finish, and a second call goes on from there."""

import csv
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from reference import random_problem

import smtl_models as sm

pytestmark = pytest.mark.usefixtures("kernels")

OWN = ["pool", "oa-tree"]
KILLED = """
import os, sys
from reference import random_problem, sm
problems = [random_problem(seed, K=2, alpha=0.02) for seed in range(3)]
sm.compare(problems, ["heuristic"], effort=0, save=sys.argv[1], progress=lambda label: "2" in label and os._exit(9))
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "runs.csv"


def go_on(problems, solvers, path, **keywords):
    """The table, and the labels of the runs that were made for it."""
    made = []
    return sm.compare(problems, solvers, save=path, progress=made.append, **{"effort": 0} | keywords), made


def test_a_second_call_makes_only_the_runs_that_are_missing(problems, path):
    first, _ = go_on({"north": problems["north"]}, ["pool"], path)
    second, made = go_on(problems, OWN, path)
    assert made == ["north: oa-tree", "east: pool", "east: oa-tree"]
    third, made = go_on(problems, OWN, path)
    assert made == []
    pd.testing.assert_frame_equal(second, third, check_exact=True)
    assert third.attrs["history"]["north"]["pool"] == first.attrs["history"]["north"]["pool"]
    for read_back in (pd.read_csv(path), pd.read_csv(path, index_col=[0, 1]), path):
        pd.testing.assert_frame_equal(sm.summarize(read_back), sm.summarize(third))
    assert len(go_on(problems, ["pool"], path)[0]) == 2 and len(pd.read_csv(path)) == 4


@pytest.mark.slow
def test_a_killed_program_leaves_the_rows_that_had_finished(path):
    done = subprocess.run([sys.executable, "-c", KILLED, path], cwd=Path(__file__).parents[2])
    assert done.returncode == 9 and list(path.parent.iterdir()) == [path]
    problems = [random_problem(seed, K=2, alpha=0.02) for seed in range(3)]
    assert go_on(problems, ["heuristic"], path)[1] == ["2: heuristic"]


def test_runs_that_did_not_have_their_turn_are_made_again(problems, path):
    def moody(search):
        if moods and (mood := moods.pop(0)):
            raise mood

    moods, reasons = [ZeroDivisionError, KeyboardInterrupt], ["not today"]
    sm.register_solver("moody", moody, isolated=False)
    sm.register_solver("picky", moody, isolated=False, refuses=lambda problem: reasons.pop() if reasons else None)
    table, _ = go_on(problems, ["moody", "picky"], path)
    assert list(table["status"]) == ["failed", "refused", "interrupted", "skipped"]
    assert go_on(problems, ["moody", "picky"], path)[1] == ["north: picky", "east: moody", "east: picky"]
    assert list(pd.read_csv(path)["status"]) == ["failed", "feasible", "feasible", "feasible"]


def test_other_data_or_settings_under_the_same_name_are_refused(problems, path):
    problem = problems["north"]
    tasks = problem.tasks
    go_on({"a": problem}, ["oa-tree"], path)
    before = path.read_bytes()
    nudged = sm.Tasks.from_arrays(list(tasks.X), [y + 1e-9 for y in tasks.y])
    weighted = sm.Tasks.from_arrays(list(tasks.X), list(tasks.y), weights=[1 + y**2 for y in tasks.y])
    others = [replace(problem, **change) for change in ({"tasks": nudged}, {"tasks": weighted}, {"exclude": [0]})]
    for other in (*others, replace(problem, s=1), sm.formulate(problem)):
        with pytest.raises(sm.InputError, match="instance 'a' that was made with other data"):
            go_on({"a": other}, ["pool"], path)
    changes = {"gap": 0.1, "time_limit": None, "effort": 1, "seed": 1, "threads": 1, "cold": True, "assume_box": False}
    for name, value in (changes | {"warm_start": sm.solve(problem)}).items():
        with pytest.raises(sm.InputError, match=name):
            go_on({"a": problem}, ["oa-tree"], path, **{name: value})
    assert path.read_bytes() == before
    assert go_on({"a": replace(problem, tasks=replace(tasks))}, ["oa-tree"], path)[1] == []


def test_a_label_keeps_its_parameters_and_its_formulation(problems, path):
    def capped(most):
        def build(problem):
            return sm.formulate(replace(problem, big_m=most))

        return build

    north, east = ({name: problem} for name, problem in problems.items())
    sm.register_formulation("mine", capped(20))
    go_on(north, ["highs"], path, formulations="mine")
    with pytest.raises(sm.InputError, match="random_seed"):
        go_on(east, ["highs"], path, formulations="mine", params={"random_seed": 1})
    sm.register_formulation("mine", capped(20), replace=True)
    assert go_on(north, ["highs"], path, formulations="mine")[1] == []
    sm.register_formulation("mine", capped(30), replace=True)
    with pytest.raises(sm.InputError, match="formulation's code"):
        go_on(north, ["highs"], path, formulations="mine")


@pytest.mark.parametrize("order", [("liar", "pool"), ("pool", "liar")])
def test_a_conflict_between_two_calls_is_found_and_kept(problems, path, order, monkeypatch):
    """The heuristic is held to a poor start, so that only the other solver's row shows the bound to be wrong."""
    monkeypatch.setattr("smtl_models.api.solve.improving_supports", lambda *_, **__: ())
    sm.register_solver("liar", lambda search: search.prove(search.upper), isolated=False)
    problem = problems["north"]
    assert go_on(problem, order[:1], path)[0]["status"].item() == "optimal"
    with pytest.warns(RuntimeWarning, match="CONFLICT.*of liar exceeds .* of pool"):
        go_on(problem, order[1:], path)
    assert dict(pd.read_csv(path, index_col="solver")["status"]) == {"liar": "conflict", "pool": "optimal"}
    with pytest.warns(RuntimeWarning, match="CONFLICT.*of liar"):
        assert go_on(problem, order, path)[1] == []
    assert sm.summarize(path).loc["liar", "solved"] == 0


def test_names_stay_text(problems, path):
    names = ["=1+1", "'=x", "@a", "NA", "", " b ", "01", "1", 'q",\r\n', "\r", "é\udc80", (2, "t")]
    given = dict.fromkeys(names, problems["north"])
    table, _ = go_on(given, ["heuristic"], path)
    assert list(table.index.unique("instance")) == names
    with path.open(newline="", encoding="utf-8") as file:
        assert [row["instance"] for row in csv.DictReader(file)][:4] == ["'=1+1", "''=x", "'@a", "NA"]
    again, made = go_on(given, ["heuristic"], path)
    assert made == [] and list(again.index) == list(table.index)
    assert sm.summarize(pd.read_csv(path))["runs"].item() == len(names)


def test_a_file_cut_short_is_mended_and_any_other_is_left_alone(problems, path):
    go_on(problems, OWN, path)
    whole = path.read_text()
    for lost in (5, 150):
        path.write_text(whole[:-lost])
        assert go_on(problems, OWN, path)[1] == ["east: oa-tree"]
    for text, words in ((whole.replace("optimal,", "optimal,x", 1), "Run 1 .* is damaged"), ("x,y\n1,2\n", "columns")):
        path.write_text(text)
        with pytest.raises(sm.InputError, match=words):
            go_on(problems, OWN, path)
        assert path.read_text() == text


def test_two_calls_can_fill_one_file(problems, path):
    north, east = ({name: problem} for name, problem in problems.items())
    sm.compare(north, OWN, effort=0, save=path, progress=lambda label: go_on(east, OWN, path))
    assert go_on(problems, OWN, path)[1] == []
