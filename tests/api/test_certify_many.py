"""Several candidates under one proof, and saved certificates."""

import json
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from command_line import smtl

import smtl_models as sm
from smtl_models.core.certificate_file import to_document

pytestmark = pytest.mark.usefixtures("kernels")

rng = np.random.default_rng(0)
X = pd.DataFrame(rng.normal(size=(30, 4)), columns=list("abcd"))
Y = (2 * X.a + X.b + rng.normal(size=30) / 10).rename("y")
PROBLEM = sm.Problem(sm.Tasks.from_arrays(X, Y.to_frame()), 2)
SHRUNKEN, WRONG, DENSE = [1.0, 0.5, 0, 0], [1.0, 0, 1, 0], [1.0, 1, 1, 0]
FIXTURES = Path(__file__).parents[1] / "fixtures"


def test_each_candidate_has_a_row_under_one_bound():
    table = sm.certify(PROBLEM, {"dense": DENSE, "shrunken": SHRUNKEN, "wrong": WRONG, "names": ["a", "b"]})
    optimum = min(np.linalg.lstsq(np.c_[X[list(S)], np.ones(30)], Y)[1][0] / 30 for S in combinations(X, 2))
    assert list(table.is_optimal) == [False, False, False, True]
    assert list(table.support_is_optimal) == [False, True, False, True]
    assert list(table.support_is_beaten) == [False, False, True, False]
    assert table.objective["wrong"] == pytest.approx(np.var(Y - X @ WRONG))
    assert table.lower_bound.iloc[1:].between(optimum * (1 - 1e-4), optimum * (1 + 1e-12)).all()
    assert "more than s = 2" in table.reason["dense"]
    assert np.isnan(table.gap["dense"])
    assert [each.best is table.best for each in table.certificates.values()] == [True] * 3


def test_the_proof_is_made_even_if_no_candidate_is_feasible():
    table = sm.certify(PROBLEM, {"dense": DENSE})
    assert (table.best.status, table.certificates) == ("optimal", {})


def test_a_certificate_comes_back_whole(tmp_path):
    saved = sm.certify(PROBLEM, WRONG)
    saved.save(tmp_path / "c.json")
    loaded = sm.Certificate.load(tmp_path / "c.json")
    assert vars(loaded) | {"best": None} == vars(saved) | {"best": None}
    assert repr(loaded) == repr(saved)


def test_the_first_format_still_opens():
    path = FIXTURES / "certificate-format-1.json"
    saved, loaded = json.loads(path.read_text()), to_document(sm.Certificate.load(path))
    for old, new in [(saved.pop("best"), loaded["best"]), (saved, loaded)]:
        assert all(new[name] == value for name, value in old.items() if not name.endswith("format_version"))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"certificate_format_version": 99}, "Upgrade"),
        ({"certificate_format_version": None}, "not an smtl-models certificate"),
        ({"gap": "small"}, "'gap' has the wrong type"),
        ({"differences": {"y": 3}}, "damaged"),
        ({"is_optimal": True, "lower_bound": None}, "claims optimality"),
        ({"best": {"format_version": 4}}, "'best' of .* is missing"),
    ],
)
def test_a_damaged_certificate_is_refused(tmp_path, change, message):
    document = json.loads((FIXTURES / "certificate-format-1.json").read_text())
    (tmp_path / "c.json").write_text(json.dumps(document | change))
    with pytest.raises(sm.InputError, match=message):
        sm.Certificate.load(tmp_path / "c.json")


def test_the_command_takes_several_files_and_saves_a_certificate(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X.assign(y=Y).to_csv("data.csv", index=False)
    for name, coef in {"shrunken.csv": SHRUNKEN, "dense.csv": DENSE}.items():
        pd.DataFrame([coef], ["y"], X.columns).to_csv(name)
    one = "certify data.csv --target y -s 2 --coef shrunken.csv"
    several = f"{one} --coef dense.csv --coef absent.csv"
    text = smtl(several).stdout
    assert all(words in text for words in ("optimal features", "more than s = 2", "absent.csv"))
    printed = json.loads(smtl(f"{several} --json").stdout)
    assert list(printed["reasons"]) == ["dense.csv", "absent.csv"]
    smtl(f"{one} --save-certificate c.json")
    assert sm.Certificate.load("c.json").objective == printed["certificates"]["shrunken.csv"]["objective"]
