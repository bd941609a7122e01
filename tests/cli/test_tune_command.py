"""`smtl simulate` and `smtl tune`, here and on a real Dask cluster; and the study at its toy size."""

import io
import json
import runpy
import socket
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from command_line import smtl

import smtl_models as sm
from smtl_models.data.simulate import simulate, simulate_timing

TUNE = "tune train.csv --target y --task task"
SMALL = f"{TUNE} -s 1,2 -s 3 --alpha 0.01 --delta 0,0.1 --cv 3"


@pytest.fixture(autouse=True)
def drawn(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    smtl("simulate -K 3 -n 30 -p 9 -s 2 --seed 4 -o train.csv --test test.csv --truth truth.csv")
    return simulate(3, 30, 9, 2, seed=4)


def test_simulate_writes_the_simulators_data(drawn):
    for name, tasks in {"train.csv": drawn.tasks, "test.csv": drawn.test}.items():
        read = sm.read_tasks(name, target="y", task="task")
        np.testing.assert_allclose(read.X, tasks.X, rtol=1e-12)
        np.testing.assert_allclose(read.y, tasks.y, rtol=1e-12)
    np.testing.assert_allclose(pd.read_csv("truth.csv", index_col="task"), drawn.coef)
    timing = pd.read_csv(io.StringIO(smtl("simulate --design timing -n 4 -p 10 --snr 3").stdout))
    np.testing.assert_allclose(timing["y"], np.concatenate(simulate_timing(n=4, p=10, snr=3).tasks.y))


@pytest.mark.usefixtures("kernels")
def test_tune_saves_a_result_that_predict_reads(drawn):
    printed = json.loads(smtl(f"{SMALL} --solver auto --json -o fit.json --save-cv cv.csv --plot-cv cv.png").stdout)
    model = sm.SparseMultiTaskRegressorCV([1, 2, 3], alpha=0.01, delta=[0, 0.1], cv=3, solver="auto").fit(drawn.tasks)
    assert printed["status"] == "optimal"
    assert printed["settings"].items() >= model.best_params_.items()
    np.testing.assert_allclose(pd.read_csv("cv.csv")["mean_test_error"], model.cv_results_["mean_test_error"])
    assert Path("cv.png").read_bytes().startswith(b"\x89PNG")
    predicted = pd.read_csv(io.StringIO(smtl("predict fit.json test.csv").stdout))["prediction"]
    np.testing.assert_allclose(predicted, np.concatenate(model.result_.predict(list(drawn.test.X))))


def test_the_model_for_a_new_task(drawn):
    smtl(f"{SMALL} --cv leave-one-task-out --new-task stack --save-new-task new.json")
    model = sm.SparseMultiTaskRegressorCV(
        [1, 2, 3], alpha=0.01, delta=[0, 0.1], cv="leave-one-task-out", new_task="stack"
    ).fit(drawn.tasks)
    predicted = pd.read_csv(io.StringIO(smtl("predict new.json test.csv").stdout)).iloc[:, -1]
    np.testing.assert_allclose(predicted, model.predict(np.concatenate(drawn.test.X)))


@pytest.mark.usefixtures("kernels")
def test_a_proved_fit_keeps_a_model_for_a_new_task(drawn):
    smtl(f"{SMALL} --cv leave-one-task-out --solver auto -o fit.json")
    result, X = sm.Result.load("fit.json"), drawn.test.X[0]
    every = result.predict(X)
    np.testing.assert_allclose(result.predict(X, "elsewhere"), every.mean(axis=1))
    table = pd.DataFrame(X, columns=result.feature_names)
    table.to_csv("plain.csv", index=False)
    known = np.arange(len(X)) % 2 == 0
    table.assign(task=np.where(known, result.task_names[0], "elsewhere")).to_csv("mixed.csv", index=False)
    for line, expected in {
        "plain.csv": every.mean(axis=1),
        "mixed.csv --for-task elsewhere": every.mean(axis=1),
        "mixed.csv": np.where(known, every[:, 0], every.mean(axis=1)),
    }.items():
        run = smtl(f"predict fit.json {line}")
        assert "model for a new task" in " ".join(run.stderr.split())
        np.testing.assert_allclose(pd.read_csv(io.StringIO(run.stdout)).iloc[:, -1], expected)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{TUNE} -s 1;2", "commas"),
        (f"{TUNE} --method lasso", "Unknown method"),
        (f"{TUNE} --save-cv nowhere/cv.csv", "Cannot write"),
        (f"{TUNE} -o same.json --save-new-task same.json", "two outputs"),
        (f"{TUNE} --plot-cv cv.txt", "must end in"),
        ("simulate --snr 3", "does not apply"),
        ("simulate -p 5", "at least"),
    ],
)
def test_bad_input_exits_with_2(line, message):
    assert message in smtl(line, status=2).stderr


@pytest.mark.slow
def test_dask_gives_the_same_errors_and_gets_the_data_once(monkeypatch):
    distributed = pytest.importorskip("distributed")
    smtl(f"{TUNE} -s 2 --cv 4 --save-cv here.csv")
    sent, reduce = [], sm.Tasks.__reduce__
    monkeypatch.setattr(sm.Tasks, "__reduce__", lambda tasks: sent.append(tasks) or reduce(tasks))
    no_dashboard = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=2, host="127.0.0.1", dashboard_address=None, scheduler_kwargs=no_dashboard
    ) as cluster:
        smtl(f"{TUNE} -s 2 --cv 4 --save-cv there.csv --scheduler {cluster.scheduler_address}")
        assert cluster.scheduler.n_tasks >= 3 * 4  # three stages of four folds
    assert Path("there.csv").read_text() == Path("here.csv").read_text()
    assert len(sent) == 1


def test_a_scheduler_that_does_not_answer(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("smtl_models.cli.sweeps.CONNECT_SECONDS", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        outcome = smtl(f"{SMALL} --scheduler tcp://127.0.0.1:{closed.getsockname()[1]}", status=1)
    assert "No Dask scheduler answers" in outcome.stderr


@pytest.mark.slow
def test_the_study_reports_what_it_measured(drawn, monkeypatch, capsys, few_restarts):
    table = pd.DataFrame(drawn.tasks.X[0]).add_prefix("x").assign(y_a=drawn.tasks.y[0], y_b=drawn.tasks.X[0][:, 0])
    table.to_csv("yeast.csv", index=False)
    monkeypatch.setattr(sys, "argv", ["study.py", "--quick", "--jobs", "1", "--data", ".", "--out", "out"])
    assert runpy.run_path(str(Path(__file__).parents[2] / "solvers" / "study.py"))["main"]() == 0
    assert "Skipping tecator.csv" in capsys.readouterr().err
    for name, peer in {"study": "gel", "study-real": "MultiTaskLassoCV"}.items():
        rmse = pd.read_csv(f"out/{name}.csv").pivot(index="replicate", columns="method", values="rmse")
        text, difference = Path(f"out/{name}.md").read_text(encoding="utf-8"), rmse["Zbar+L2"] - rmse[peer]
        assert f"| {peer} | {rmse[peer].mean():.3f} ± {rmse[peer].sem():.3f} |" in text
        assert f"{difference.mean():+.3f} ± {difference.sem():.3f}" in text
