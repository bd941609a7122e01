"""``n_jobs``, on processes, threads and Dask."""

import os
import signal
import threading
import time

import joblib
import pandas as pd
import pytest
from reference import exhaustive

import smtl_models as sm

pytestmark = pytest.mark.usefixtures("kernels")


def register_where():
    def where(search):
        search.note(f"process {os.getpid()} thread {threading.get_ident()}")

    sm.register_solver("where", where, isolated=False)
    return f"process {os.getpid()} thread {threading.get_ident()}"


def test_processes_get_the_registered_solvers_and_formulations(problems, tmp_path):
    def declining(problem):
        raise sm.InputError(f"process {os.getpid()} declines")

    register_where()
    sm.register_formulation("mine", declining)
    table = sm.compare(problems, ["highs", "where"], formulations="mine", effort=0, n_jobs=2, save=tmp_path / "r.csv")
    assert list(table["status"]) == ["refused", "feasible"] * 2
    assert table["reason"].str.contains(r"process \d+").all()
    assert not table["reason"].str.contains(f"process {os.getpid()} ").any()
    assert len(pd.read_csv(tmp_path / "r.csv")) == 4


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_ctrl_c_keeps_what_has_finished(problems, tmp_path):
    def interrupt(search):
        while not path.exists():
            time.sleep(0.05)
        os.kill(caller, signal.SIGINT)
        time.sleep(600)

    caller, path = os.getpid(), tmp_path / "runs.csv"
    sm.register_solver("interrupt", interrupt, isolated=False)
    table = sm.compare(problems["north"], ["interrupt", "heuristic"], effort=0, n_jobs=2, save=path)
    assert list(table["status"]) == ["skipped", "feasible"]
    assert list(pd.read_csv(path)["solver"]) == ["heuristic"]


@pytest.mark.slow
def test_a_lost_worker_costs_only_the_unfinished_runs(problems, tmp_path):
    def crash(search):
        while not path.exists():
            time.sleep(0.05)
        os._exit(3)

    path = tmp_path / "runs.csv"
    sm.register_solver("crash", crash, isolated=False)
    with pytest.warns(RuntimeWarning, match="a worker failed"):
        table = sm.compare(problems["north"], ["crash", "heuristic"], effort=0, n_jobs=2, save=path)
    assert list(table["status"]) == ["skipped", "feasible"]


def test_threads_share_no_model_and_what_cannot_be_pickled_runs_here(problems):
    lock = threading.Lock()
    sm.register_solver("locked", lambda search: lock.acquire(False), isolated=False)
    model = sm.formulate(problems["north"])
    with joblib.parallel_config("threading"):
        table = sm.compare(model, ["locked", "pool", "highs"], effort=0, n_jobs=2)
    assert list(table["status"]) == ["feasible", "optimal", "optimal"] and lock.locked()


def test_dask(problems, tmp_path):
    distributed = pytest.importorskip("distributed")
    here, solvers = register_where(), ["where", "pool", "oa-tree"]
    on_loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, processes=False, **on_loopback) as cluster,
        distributed.Client(cluster),
        joblib.parallel_config("dask"),
    ):
        table = sm.compare(problems, solvers, effort=0, n_jobs=-1, save=tmp_path / "runs.csv")
    assert list(table["status"]) == ["feasible", "optimal", "optimal"] * 2
    for name, problem in problems.items():
        assert table.loc[(name, "pool"), "objective"] == pytest.approx(exhaustive(problem), rel=1e-4)
        assert table.loc[(name, "where"), "reason"] not in ("", here)
    pd.testing.assert_frame_equal(sm.compare(problems, solvers, effort=0, save=tmp_path / "runs.csv"), table)
