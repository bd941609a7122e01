"""The flags for studies pose the same problem as the keywords, in every command."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from command_line import smtl
from study import study

import smtl_models as sm

pytestmark = pytest.mark.usefixtures("kernels")

DATA = "study.csv --target y_* --task site --weights w --categorical region --allow-missing-targets"
TABLE = study()
TASKS = sm.Tasks.from_frame(TABLE, "y_*", "site", weights="w", categorical="region", allow_missing_targets=True)


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("study.csv", index=False)


@pytest.mark.parametrize(
    ("flags", "rules"),
    [
        ("--adjust AGE,region --positive all", {"adjust": ["age", "region"], "positive": True}),
        ("--adjust age --negative *e --require region=north", {"adjust": 0, "negative": "dose", "require": 1}),
        (
            "--exclude a:dose --exclude y_hr:b*,age --require b/y_bp:region",
            {
                "exclude": {"a/y_bp": "dose", "a/y_hr": ["dose", "bmi", "age"], "b/y_hr": ["bmi", "age"]},
                "require": {"b/y_bp": "region"},
            },
        ),
    ],
)
def test_solve_and_certify(flags, rules):
    expected = sm.solve(sm.Problem(TASKS, 2, **rules))
    result = json.loads(smtl(f"solve {DATA} -s 2 {flags} --json --save-coef coef.csv").stdout)
    np.testing.assert_allclose(result["coef"], expected.coef, atol=1e-9)
    assert json.loads(smtl(f"certify {DATA} -s 2 {flags} --coef coef.csv --json").stdout)["is_optimal"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--adjust age,bmj", "feature in --adjust: 'bmj'. Did you mean 'bmi'"),
        ("--exclude c:bmi", "task in --exclude: 'c'"),
        ("--exclude a:bmj", "feature in --exclude: 'bmj'"),
        ("--positive a:bmi", "same for all tasks"),
        ("--require dose --exclude a:dose", "'dose' cannot be in both require and exclude"),
        ("--targets-file y.json -o y.json", "it is an input"),
    ],
)
def test_bad_flags(flags, message):
    assert message in smtl(f"solve {DATA} -s 2 {flags}", status=2).output


def test_tune_then_predict_from_the_raw_table():
    run = smtl(
        f"tune {DATA} -s 1,2 --alpha 0 --delta 0 --cv 3 --adjust region --exclude a/y_bp:bmi --solver auto -o f.json"
    )
    for line in ("adjusted for  ", "in a/y_bp: bmi", "region=east", "weighted", "adjusted: region=north"):
        assert line in run.stdout
    assert "s = 2 is at the upper edge" in run.stderr
    result = sm.Result.load("f.json")
    assert result.status == "optimal"
    assert any("upper edge" in note for note in result.notes)
    predicted = pd.read_csv(io.StringIO(smtl("predict f.json study.csv").stdout))
    assert list(predicted) == ["site", "y_bp", "y_hr"]
    np.testing.assert_allclose(predicted.iloc[:, 1:], result.predict(TABLE, TABLE.site))
    predicted = pd.read_csv(io.StringIO(smtl("predict f.json study.csv --for-task b").stdout))
    np.testing.assert_allclose(predicted, result.predict(TABLE, "b"))
    TABLE.replace("north", "mars").to_csv("new.csv", index=False)
    assert "new.csv, row 4, column 'region': the level 'mars'" in smtl("predict f.json new.csv", status=2).output


def test_the_model_for_a_new_task_keeps_its_factors():
    data = DATA.replace("y_*", "y_bp --ignore y_hr")
    smtl(f"tune {data} -s 3 --alpha 0 --delta 0 --cv 3 -o fit.json --save-new-task new.json")
    predicted = pd.read_csv(io.StringIO(smtl("predict new.json study.csv").stdout))
    np.testing.assert_allclose(predicted["new"], sm.Result.load("fit.json").predict(TABLE).mean(axis=1))
