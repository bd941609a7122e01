"""The worker process survives what happens around it."""

import os
import signal
import subprocess
import sys
import tempfile
import time

import pytest
from reference import exhaustive, random_problem

import smtl_models as sm
from smtl_models.solvers import registry
from smtl_models.solvers.runtime.process import isolation, worker_handle

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends signals and deletes folders that are in use")

PROBLEM = random_problem(0, K=1)
WAIT_FOR_GATE = "import os, time\nwhile not os.path.exists({!r}): time.sleep(0.01)\n"


@pytest.fixture(autouse=True)
def own_workers(monkeypatch):
    monkeypatch.setattr(registry, "_SOLVERS", registry.all_solvers())
    monkeypatch.setattr(worker_handle, "_idle", [])
    yield
    worker_handle.retire_all()


@pytest.fixture
def start_up(tmp_path, monkeypatch):
    """Sets the code that a new interpreter runs first."""
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(tmp_path), "relative"]))
    return (tmp_path / "sitecustomize.py").write_text


def ask(question, time_limit=None):
    """The notes of a solve in which the worker notes ``question()``."""
    name = f"ask-{len(registry.all_solvers())}"
    sm.register_solver(name, lambda search: search.note(question()))
    return sm.solve(PROBLEM, name, time_limit=time_limit, effort=0).notes


def without_this_module(source):
    """A function from source, so that the worker need not import pytest and the tests to run it."""
    return eval(source, {"os": os, "sys": sys, "tempfile": tempfile})


def kept_worker():
    (worker,) = worker_handle._idle
    return worker


@pytest.mark.slow
def test_a_noisy_start_outlasts_short_limits_and_lost_folders(start_up, tmp_path, monkeypatch):
    gate, home = tmp_path / "gate", tmp_path / "home"
    noise = "print('buffered'); os.write(1, b'\\x80\\x04.\\nno end of line'); os.write(2, b'x' * 200_000)"
    start_up(WAIT_FOR_GATE.format(str(gate)) + noise)
    home.mkdir()
    monkeypatch.chdir(home)
    monkeypatch.setenv("TMPDIR", str(home))
    monkeypatch.setattr(tempfile, "tempdir", str(home))
    home.rmdir()

    for _ in range(2):
        result = sm.solve(PROBLEM, "highs", time_limit=0.4, effort=0)
        assert (result.status, result.notes) == ("time_limit", (isolation.STARTING,))
    worker = kept_worker()
    gate.touch()
    assert worker.wait_until_loaded(time.monotonic() + 60)
    loaded = without_this_module("lambda: (os.getpid(), 'highspy' in sys.modules, 'pyomo.core' in sys.modules)")
    assert ask(loaded) == (str((worker.process.pid, True, True)),)
    result = sm.solve(PROBLEM, "highs", time_limit=None)
    assert (result.status, result.objective) == ("optimal", pytest.approx(exhaustive(PROBLEM)))


def test_folders_may_go_after_the_start(tmp_path, monkeypatch):
    (home := tmp_path.resolve() / "home").mkdir()
    monkeypatch.chdir(home)
    monkeypatch.setenv("TMPDIR", str(home))
    folders = without_this_module("lambda: tempfile.TemporaryFile().close() or os.getcwd()")
    assert ask(folders) == (str(home),)
    home.rmdir()
    assert ask(folders) == (os.sep,)


def test_an_import_that_the_limit_cuts_short_is_finished_for_the_next_solve(tmp_path, monkeypatch):
    gate = tmp_path / "gate"
    (tmp_path / "slow_to_import.py").write_text(WAIT_FOR_GATE.format(str(gate)))
    monkeypatch.syspath_prepend(tmp_path)
    ask(os.getpid)
    assert ask(without_this_module("lambda: __import__('slow_to_import')"), 0.5) == (isolation.STOPPED,)
    successor = kept_worker()
    assert not successor.is_free_for("another solver")
    gate.touch()
    assert ask(without_this_module("lambda: 'slow_to_import' in sys.modules")) == ("True",)
    assert kept_worker() is successor


def test_a_worker_that_is_killed_or_frozen_while_idle_is_replaced(monkeypatch):
    first = ask(os.getpid)
    os.kill(int(first[0]), signal.SIGKILL)
    second = ask(os.getpid)
    os.kill(int(second[0]), signal.SIGSTOP)
    frozen, load = kept_worker(), worker_handle.Worker.load

    def load_with_little_patience(worker, *request):
        monkeypatch.setattr(worker_handle, "LOADING", 0.1 if worker is frozen else 60)
        load(worker, *request)

    monkeypatch.setattr(worker_handle.Worker, "load", load_with_little_patience)
    assert len({first, second, ask(os.getpid)}) == 3
    assert frozen.process.poll() is not None


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ("import os; os.write(2, b'no start today'); os._exit(3)", "exit status 3: no start today"),
        ("import os; os.close(0); os.close(1); import time; time.sleep(600)", "crashed"),
        ("import sys; sys.stdin.buffer.read()", "still loading"),
    ],
)
def test_a_job_that_cannot_arrive_is_an_error_even_without_a_limit(start_up, monkeypatch, code, words):
    start_up(code)
    if words == "still loading":
        monkeypatch.setattr(worker_handle, "LOADING", 0.3)
    with pytest.raises(sm.SolverError, match=words):
        sm.solve(PROBLEM, "highs", time_limit=None, effort=0, safeguards=False)  # or pool would take over
    assert not worker_handle._idle


def test_the_caller_may_have_closed_streams_and_a_fatal_sigpipe(tmp_path):
    script = """
import contextlib, os, signal, sys, numpy as np, smtl_models as sm
from smtl_models.solvers.runtime.process import worker_handle
signal.signal(signal.SIGPIPE, signal.SIG_DFL)
problem = sm.Problem(sm.Tasks.from_arrays(np.vander(np.arange(6.0), 3)[:, :2], np.arange(6.0) % 4), s=1)
sm.register_solver("mine", lambda search: search.prove(search.upper))
os.closerange(0, 3)
statuses = [sm.solve(problem, "mine").status]
(worker,) = worker_handle._idle
for stream in range(3):
    with contextlib.suppress(OSError):
        os.write(stream, b"stray output")
statuses += [sm.solve(problem, "mine").status, str(worker_handle._idle == [worker])]
worker.process.kill()
worker.process.wait()
statuses.append(sm.solve(problem, "mine").status)
open(sys.argv[1], "w").write(" ".join(statuses))
"""
    subprocess.run([sys.executable, "-c", script, tmp_path / "statuses"], check=True, timeout=120)
    assert (tmp_path / "statuses").read_text() == "optimal optimal True optimal"
