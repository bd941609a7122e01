"""Ctrl-C, SIGTERM and killed workers: results are kept, and no process or temporary file is left."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from command_line import smtl

import smtl_models as sm
from smtl_models.cli import signals

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="sends signals, and finds processes in /proc"),
    pytest.mark.usefixtures("kernels"),
]

PROBLEM = "d.csv --target y --task task -s 1"
PREAMBLE = """
import os, signal, subprocess, sys, tempfile, threading, time
import smtl_models as sm
from smtl_models.cli import main
def busy(*arguments):
    tempfile.mkstemp()
    subprocess.Popen(["sleep", "600"])
    wait()
def wait(*arguments):
    os.symlink("working", f"pid{os.getpid()}")
    time.sleep(600)
sm.register_solver("busy", busy)
"""
WAITING_FOLDS = "from smtl_models.learn import tuning\ntuning.fold_errors = wait\n"
STUCK_COMPILER = """
from smtl_models.solvers.runtime.jit import Kernel
Kernel._compiled = wait
"""


def until(condition):
    end = time.monotonic() + 120
    while not (value := condition()):
        assert time.monotonic() < end
        time.sleep(0.02)
    return value


def working():
    return [int(path.name.removeprefix("pid")) for path in Path().glob("pid*")]


def descendants():
    """The live processes that were started with this test's temporary folder."""
    found = []
    for path in Path("/proc").glob("[0-9]*/environ"):
        try:
            if os.fsencode(f"TMPDIR={os.path.abspath('tmp')}") in path.read_bytes():
                found.append(int(path.parent.name))
        except OSError:
            continue
    return found


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    os.mkdir("tmp")
    smtl("simulate -K 2 -n 20 -p 5 -s 1 -o d.csv")
    yield
    for pid in descendants():
        os.kill(pid, signal.SIGKILL)


def started(script, line=""):
    """The process, once its work has begun."""
    run = subprocess.Popen(
        [sys.executable, "-c", PREAMBLE + script, *line.split()],
        env=os.environ | {"TMPDIR": os.path.abspath("tmp")},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )
    until(lambda: working() or run.poll() is not None)
    return run


def ended(run):
    """Its exit status and what it printed, once nothing is left of it."""
    out, errors = run.communicate(timeout=120)
    until(lambda: not descendants())
    assert os.listdir("tmp") == []
    return run.returncode, out, errors


@pytest.mark.slow
@pytest.mark.parametrize("to_all", [False, True])
def test_sigterm_saves_the_best_so_far(to_all):
    run = started("main()", f"solve {PROBLEM} --solver busy -o fit.json")
    for pid in (working() if to_all else []) + [run.pid] * 2:  # as Slurm does, and twice as `timeout` does
        os.kill(pid, signal.SIGTERM)
    status, out, errors = ended(run)
    assert (status, errors) == (143, "")
    assert "interrupted" in out
    assert sm.Result.load("fit.json").status == "interrupted"


@pytest.mark.slow
def test_sigterm_ends_a_comparisons_workers_and_theirs():
    run = started("main()", f"compare {PROBLEM} --solver busy --solver heuristic -j 2 -o table.csv")
    run.terminate()
    assert ended(run)[0] == 143
    assert "skipped" in Path("table.csv").read_text()


@pytest.mark.slow
def test_a_killed_worker_is_one_line():
    run = started(WAITING_FOLDS + "main()", f"tune {PROBLEM} -j 2")
    os.kill(working()[0], signal.SIGKILL)
    status, _, errors = ended(run)
    assert (status, errors.count("\n")) == (1, 1)
    assert errors.startswith("Error: A worker process crashed or was killed")


def test_a_program_still_dies_of_sigterm_and_its_workers_follow():
    problem = "sm.Problem(sm.read_tasks('d.csv', 'y', task='task'), s=1)"
    run = started(f"sm.compare({problem}, ['busy', 'heuristic'], n_jobs=2)")
    run.terminate()
    assert ended(run)[0] == -signal.SIGTERM


@pytest.mark.slow
def test_ctrl_c_does_not_wait_for_the_compiler():
    run = started(STUCK_COMPILER + "main()", f"solve {PROBLEM} --solver pool -o fit.json")
    run.send_signal(signal.SIGINT)
    assert ended(run)[::2] == (130, "")
    assert sm.Result.load("fit.json").status == "interrupted"


@pytest.mark.slow
def test_a_program_that_waits_for_the_compiler_says_so():
    problem = "sm.Problem(sm.read_tasks('d.csv', 'y', task='task'), s=1)"
    run = started(f"{STUCK_COMPILER}print(sm.solve({problem}, 'pool').status)")
    run.send_signal(signal.SIGINT)
    assert run.stderr.readline().startswith("Waiting for the solver's inner loops to compile")
    run.send_signal(signal.SIGINT)
    assert ended(run) == (0, "interrupted\n", "")


def test_a_signal_waits_for_the_outputs_but_a_second_does_not(monkeypatch):
    def interrupted_save(times):
        def save(result, path):
            for _ in range(times):
                signal.raise_signal(signal.SIGTERM)
            Path(path).write_text("whole")

        return save

    monkeypatch.setattr(signals, "REPEAT_SECONDS", 0)
    for times in (1, 2):
        monkeypatch.setattr(sm.Result, "save", interrupted_save(times))
        run = smtl(f"solve {PROBLEM} -o {times}.json", status=143)
        assert os.path.exists(f"{times}.json") == bool(run.stdout) == (times == 1)
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


def test_a_programs_own_handler_is_left_in_charge(monkeypatch):
    received = []
    monkeypatch.setattr(sm.Result, "save", lambda *_: signal.raise_signal(signal.SIGTERM))
    previous = signal.signal(signal.SIGTERM, lambda number, frame: received.append(number))
    try:
        smtl(f"solve {PROBLEM} -o fit.json")
    finally:
        signal.signal(signal.SIGTERM, previous)
    assert received == [signal.SIGTERM]
