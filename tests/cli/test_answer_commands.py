"""`smtl alternatives` and `smtl necessity`."""

import json

import numpy as np
import pandas as pd
import pytest
from command_line import smtl

import smtl_models as sm
from smtl_models.solvers.branch_and_price.goals import post_optimal as goal_drivers

pytestmark = pytest.mark.usefixtures("kernels")

PROBLEM = "data.csv --target y --task site -s 2 --delta 0.001 --standardize"
TWINS = ("=a_marker_with_quite_a_long_name", "its_nearly_identical_twin_with_a_long_name")


@pytest.fixture(autouse=True)
def data(tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(90, 4)), columns=[*TWINS, "dose", "noise"])
    frame[TWINS[1]] = frame[TWINS[0]] + 1e-3 * rng.normal(size=90)
    frame = frame.assign(y=frame[TWINS[0]] + frame.dose + rng.normal(size=90), site=["north", "south", "west"] * 30)
    monkeypatch.chdir(tmp_path)
    frame.to_csv("data.csv", index=False)


def test_alternatives_prints_saves_and_plots(tmp_path):
    text = smtl(f"alternatives {PROBLEM} --within 1% -o list.json --plot use.svg").stdout
    assert max(map(len, text.splitlines())) <= 80
    assert "all 8 solutions within 1%" in text
    assert text.count("(50%)") == 6
    assert "Use of features in all 8 solutions within 1%" in (tmp_path / "use.svg").read_text()
    saved = json.loads((tmp_path / "list.json").read_text())
    assert (saved["complete"], len(saved["results"])) == (True, 8)
    (tmp_path / "last.json").write_text(json.dumps(saved["results"][-1]))
    assert sm.Result.load("last.json").objective < saved["lower_bound"]
    printed = json.loads(smtl(f"alternatives {PROBLEM} --within inf --limit 2 --json").stdout)
    assert (printed["within"], printed["status"]) == (None, "limit")


def test_necessity_prints_and_saves():
    text = smtl(f"necessity {PROBLEM} -o table.csv").stdout
    assert max(map(len, text.splitlines())) <= 80
    assert "3 needed, 3 interchangeable" in text
    saved = pd.read_csv("table.csv").query("verdict == 'interchangeable'")
    assert {*saved.feature, *saved.replaced_by} == {f"'{TWINS[0]}", TWINS[1]}
    rows = json.loads(smtl(f"necessity {PROBLEM} --require dose --json").stdout)["features"]
    assert [(row["verdict"], row["objective"]) for row in rows if row["feature"] == "dose"] == [("required", None)] * 3


@pytest.mark.parametrize("command", ["alternatives", "necessity"])
def test_ctrl_c_still_saves_and_an_input_is_never_overwritten(command, monkeypatch, tmp_path):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(goal_drivers, "_searcher", interrupt)
    assert "stopped" in smtl(f"{command} {PROBLEM} -o out.json", status=130).stdout
    assert json.loads((tmp_path / "out.json").read_text())
    assert "is an input" in smtl(f"{command} {PROBLEM} -o data.csv", status=2).stderr
