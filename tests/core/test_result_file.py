"""A saved result opens whole in every later release; any other file gets a clear error."""

import json
from pathlib import Path

import numpy as np
import pytest
from study import least_squares, study

import smtl_models as sm
from smtl_models.data import load_tecator

SAVED = Path(__file__).parents[1] / "fixtures" / "result-format-1.json"
SAVED_2 = SAVED.with_name("result-format-2.json")
SAVED_3 = SAVED.with_name("result-format-3.json")
SAVED_4 = SAVED.with_name("result-format-4.json")


def test_format_1_opens_whole(tmp_path):
    result, tasks = sm.Result.load(SAVED), load_tecator()
    assert (result.status, result.task_names, result.feature_names) == (
        "optimal",
        tasks.task_names,
        tasks.feature_names,
    )
    assert result.objective == pytest.approx(0.500137, abs=1e-6)
    assert result.support.sum(axis=1).tolist() == [4, 4, 4]
    Y = np.column_stack(tasks.y)
    loss = (((result.predict(tasks.X[0]) - Y) / Y.std(axis=0)) ** 2).mean(axis=0).sum()
    ridge = ((result.coef * tasks.X[0].std(axis=0) / Y.std(axis=0)[:, None]) ** 2).sum()
    spread = ((result.support - result.support.mean(axis=0)) ** 2).sum()
    settings = result.settings
    assert loss + settings["alpha"] * ridge + settings["delta"] * spread == pytest.approx(result.objective)
    result.save(tmp_path / "again.json")
    saved, again = (json.loads(path.read_text()) for path in (SAVED, tmp_path / "again.json"))
    assert saved.pop("format_version") == 1
    added = {"statistics": {}, "factors": [], "pairs": [], "weighted": False, "standardized_coef": None}
    added |= {"radius": None, "new_task": None}
    assert again == saved | added | {"format_version": 4}


def test_format_2_opens_whole(tmp_path):
    result, table = sm.Result.load(SAVED_2), study()
    assert (result.weighted, result.factors[0].reference, result.settings["adjust"]) == (True, "east", ["age"])
    rows = table[table.site == "b"]
    expected = least_squares(rows, "y_bp", [0, 1, 3])(rows)
    np.testing.assert_allclose(result.predict(rows, rows.site)[:, 0], expected)
    result.save(tmp_path / "again.json")
    saved = json.loads(SAVED_2.read_text()) | {"format_version": 4}
    assert saved.items() <= json.loads((tmp_path / "again.json").read_text()).items()


def test_format_3_opens_whole(tmp_path):
    result, tasks = sm.Result.load(SAVED_3), load_tecator()
    expected = result.coef * tasks.X[0][:, :5].std(axis=0) / np.std(tasks.y, axis=1)[:, None]
    np.testing.assert_allclose(result.standardized_coef, expected)
    result.save(tmp_path / "again.json")
    saved = json.loads(SAVED_3.read_text())
    assert saved | {"format_version": 4, "new_task": None} == json.loads((tmp_path / "again.json").read_text())
    assert result.radius == 1
    damages = [{"standardized_coef": rows} for rows in ([[0.0]], np.ones((3, 5)).tolist())]
    for damage in damages + [{"radius": radius} for radius in (0, 1.5, True)]:
        (tmp_path / "fit.json").write_text(json.dumps(saved | damage))
        with pytest.raises(sm.InputError, match="damaged"):
            sm.Result.load(tmp_path / "fit.json")


def test_format_4_opens_whole(tmp_path):
    result, table = sm.Result.load(SAVED_4), study()
    fits = [least_squares(rows, "y_bp")(table) for _, rows in table.groupby("site")]
    np.testing.assert_allclose(result.predict(table, "c"), np.mean(fits, axis=0))
    result.save(tmp_path / "again.json")
    saved = json.loads(SAVED_4.read_text())
    assert saved == json.loads((tmp_path / "again.json").read_text())
    for damage in ({"rule": "mean"}, {"weights": [1.0]}, {"coef": [1.0]}, {"intercept": None}, {"intercept": [1.0]}):
        (tmp_path / "fit.json").write_text(json.dumps(saved | {"new_task": saved["new_task"] | damage}))
        with pytest.raises(sm.InputError, match="damaged"):
            sm.Result.load(tmp_path / "fit.json")


@pytest.mark.parametrize(
    "damage",
    [
        lambda factor, pairs: factor.pop("levels"),
        lambda factor, pairs: factor["levels"].pop(),
        lambda factor, pairs: factor.update(levels="nw"),
        lambda factor, pairs: factor.update(reference="north"),
        lambda factor, pairs: factor.update(reference=1),
        lambda factor, pairs: factor.update(name="age"),
        lambda factor, pairs: factor.update(features=["region=north", "absent"]),
        lambda factor, pairs: factor.update(features=["region=north"] * 2),
        lambda factor, pairs: pairs.pop(),
        lambda factor, pairs: pairs[0].pop(),
        lambda factor, pairs: pairs.append(pairs.pop(0)[:1] + pairs[0][1:]),
    ],
)
def test_factors_and_pairs_are_checked(tmp_path, damage):
    document = json.loads(SAVED_2.read_text())
    damage(document["factors"][0], document["pairs"])
    (tmp_path / "fit.json").write_text(json.dumps(document))
    with pytest.raises(sm.InputError, match="damaged"):
        sm.Result.load(tmp_path / "fit.json")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda saved: saved[: len(saved) // 2], "truncated"),
        (lambda saved: b"", "truncated"),
        (lambda saved: b"\x80\x04\x95pickle", "not a result file"),
        (lambda saved: b"[" * 100_000, "not a result file"),
        (lambda saved: b'{"name": "another program"}', "not an smtl-models result"),
        (lambda saved: b"[1]", "not an smtl-models result"),
        (lambda saved: saved.replace(b'"format_version": 1', b'"format_version": 99'), "newer.*Upgrade"),
    ],
)
def test_foreign_file(tmp_path, content, cause):
    (tmp_path / "fit.json").write_bytes(content(SAVED.read_bytes()))
    with pytest.raises(sm.InputError, match=rf"fit\.json.*{cause}"):
        sm.Result.load(tmp_path / "fit.json")


@pytest.mark.parametrize("saved", [SAVED, SAVED_2, SAVED_3, SAVED_4], ids=lambda path: path.stem)
def test_every_field_is_checked(tmp_path, saved):
    document, path = json.loads(saved.read_text()), tmp_path / "fit.json"
    for name in document.keys() - {"format_version"}:
        without = {key: value for key, value in document.items() if key != name}
        for damaged in (without, without | {name: 1 if name == "weighted" else True}, without | {name: float("nan")}):
            path.write_text(json.dumps(damaged))
            with pytest.raises(sm.InputError, match="damaged"):
                sm.Result.load(path)
