"""The flags that say how to read tables, in fitting and in predicting."""

import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import smtl_models as sm
from smtl_models.cli import app

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(RNG.normal(size=(20, 3)).round(2), [f"S{i}" for i in range(20)], ["a", "b", "age"])
TABLE["y"] = 2 * TABLE.a + TABLE.age
FIT = "--target y -s 1 --solver heuristic -o fit.json"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line: CliRunner().invoke(app, line.split())


def test_a_rule_takes_its_covariate_from_the_targets_file(run):
    TABLE[["a", "b"]].T.to_csv("x.csv")
    TABLE[["y", "age"]][::-1].to_csv("y.csv")
    files = "x.csv --transpose --targets-file y.csv"
    fit = run(f"solve {files} --adjust age {FIT} --json")
    assert json.loads(fit.stdout)["objective"] == pytest.approx(0, abs=1e-20)
    assert run(f"predict fit.json {files} -o p.csv").exit_code == 0
    np.testing.assert_allclose(pd.read_csv("p.csv").y, TABLE.y, atol=1e-12)
    assert "--transpose" in run("predict fit.json x.csv").stderr


def test_codes_in_fitting_and_predicting(run):
    table = TABLE.copy()
    table.loc[["S1", "S2"], "a"], table.loc["S3", "y"] = -200, 999
    table.to_csv("t.csv", index=False)
    assert "--na-values -200" in run(f"solve t.csv {FIT}").stderr
    assert "Dropped 3 of 20" in run(f"solve t.csv {FIT} --na-values -200,lost --na-values y=999 --drop-missing").stderr
    assert "--na-values -200" in run("predict fit.json t.csv").stderr
    assert "row 3, column 'a': the value is missing" in run("predict fit.json t.csv --na-values -200").stderr
    assert "one number or two" in run("predict fit.json t.csv --na-values 98,99").stderr


@pytest.mark.parametrize("name", ["t.csv", "t.xlsx"])
def test_an_empty_row_keeps_its_line(run, name):
    sm.solve(sm.Problem(sm.Tasks.from_frame(TABLE, "y"), 2), "heuristic").save("fit.json")
    table = TABLE.copy()
    table.iloc[[0, 7]] = np.nan
    (table.to_csv if name.endswith("csv") else table.to_excel)(name, index=False)
    assert "row 2 is empty" in run(f"predict fit.json {name} -o p.csv").stderr
    np.testing.assert_allclose(pd.read_csv("p.csv").y, table.y, atol=1e-12)
