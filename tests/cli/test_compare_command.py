"""``smtl compare`` on lists of values."""

import json

import numpy as np
import pandas as pd
import pytest
from command_line import smtl
from reference import exhaustive, random_data

import smtl_models as sm

pytestmark = pytest.mark.usefixtures("kernels")

DATA = "compare data.csv --target y --effort 0"


@pytest.fixture(autouse=True)
def tasks(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X, y = (part[0] for part in random_data(0, K=1, n=20))
    np.savetxt("data.csv", np.c_[X, y, 1 + y**2], delimiter=",", header="a,b,c,d,e,y,w", comments="")
    return sm.read_tasks("data.csv", "y")


def test_lists_give_an_instance_each_and_can_grow(tasks, tmp_path):
    line = f"{DATA} --alpha 0,0.1 --solver pool,oa-tree --save runs.csv"
    assert "shifted_geomean" in smtl(f"{line} -s 1").stdout
    first = pd.read_csv("runs.csv")
    document = json.loads(smtl(f"{line} -s 1 -s 2 --json --plot profile.png -o table.csv").stdout)
    pd.testing.assert_frame_equal(pd.read_csv("runs.csv")[:4], first)
    found = {row["instance"]: row["objective"] for row in document["rows"]}
    assert list(found) == ["s=1", "s=1 alpha=0.1", "s=2", "s=2 alpha=0.1"]
    assert found["s=2 alpha=0.1"] == pytest.approx(exhaustive(sm.Problem(tasks, 2, alpha=0.1)))
    assert [(row["solver"], row["solved"]) for row in document["summary"]] == [("pool", 4), ("oa-tree", 4)]
    smtl("plot table.csv --kind profile -o again.png")
    assert all((tmp_path / name).read_bytes().startswith(b"\x89PNG") for name in ("profile.png", "again.png"))
    assert "other data" in smtl(f"{line} -s 1 --standardize", status=2).output


def test_one_value_each_gives_a_table_by_solver(tmp_path):
    flags = "--solver highs --loss gram,qr --param highs.random_seed=3 --threads 1 --cold --log logs/ --time-limit inf"
    document = json.loads(smtl(f"{DATA} -s 2 --alpha 0.1 {flags} --json").stdout, parse_constant=pytest.fail)
    assert [(row["loss"], row["status"]) for row in document["rows"]] == [("gram", "optimal"), ("qr", "optimal")]
    assert "instance" not in document["rows"][0] and len(list((tmp_path / "logs").iterdir())) == 2


def test_the_rules_and_weights_are_honoured():
    flags = "--weights w --adjust a --require b --exclude c --positive d --negative e"
    rows = json.loads(smtl(f"{DATA} -s 1,2 --solver pool {flags} --json").stdout)["rows"]
    tasks = sm.read_tasks("data.csv", "y", weights="w")
    rules = {"adjust": ["a"], "require": ["b"], "exclude": ["c"], "positive": ["d"], "negative": ["e"]}
    expected = [sm.solve(sm.Problem(tasks, s, **rules)).objective for s in (1, 2)]
    assert [row["objective"] for row in rows] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("-s 1,x", "numbers with commas"),
        ("-s 1.5", "whole number"),
        ("-s 1 --save data.csv", "an input"),
        ("-s 1 --save t.csv -o t.csv", "two outputs"),
        ("-s 1 --log data.csv", "an input"),
        ("-s 1 --param highs.random_seed=1 --param Seed=1", "SOLVER.Seed"),
    ],
)
def test_bad_flags(flags, words):
    assert words in smtl(f"{DATA} {flags}", status=2).output
