"""A saved result opens whole in every later release; any other file gets a clear error."""

import json
from pathlib import Path

import numpy as np
import pytest

import smtl_models as sm
from smtl_models.data import load_tecator

SAVED = Path(__file__).parents[1] / "fixtures" / "result-format-1.json"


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
    assert saved.items() <= again.items()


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


def test_every_field_is_checked(tmp_path):
    document, path = json.loads(SAVED.read_text()), tmp_path / "fit.json"
    for name in document.keys() - {"format_version"}:
        without = {key: value for key, value in document.items() if key != name}
        for damaged in (without, without | {name: True}, without | {name: float("nan")}):
            path.write_text(json.dumps(damaged))
            with pytest.raises(sm.InputError, match="damaged"):
                sm.Result.load(path)
