import gc
import os
import signal
from pathlib import Path

# Tests run in several processes, and small matrices gain nothing from more threads.
os.environ.setdefault("OMP_NUM_THREADS", "1")

import pytest

from smtl_models.heuristics import restarts
from smtl_models.solvers.runtime.loading import warm_up

BRANCH_AND_PRICE = Path(__file__).parent / "solvers" / "branch_and_price"


def pytest_collection_finish():
    gc.freeze()  # the libraries' objects need not be searched for garbage again and again


@pytest.fixture(scope="session")
def kernels():
    """For tests that reach `pool` or `oa-tree`, here or in a child process, which finds the kernels cached on disk.

    They compile once, outside every time limit. Without this, a test that calls one compiles it on its own clock.
    """
    warm_up()
    gc.freeze()


@pytest.fixture(autouse=True)
def _kernels_for_branch_and_price(request):
    if request.path.is_relative_to(BRANCH_AND_PRICE):
        request.getfixturevalue("kernels")


@pytest.fixture
def few_restarts(monkeypatch):
    """For tests of what follows the heuristic. On their tiny problems its restarts cost more than the solver."""
    monkeypatch.setattr(restarts, "RESTARTS", 1)


@pytest.fixture(scope="session", autouse=True)
def _ctrl_c():
    """Let SIGINT through, here and in child processes: a shell starts background jobs with it ignored."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
    yield
    signal.signal(signal.SIGINT, inherited)
