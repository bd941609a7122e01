import os

# Tests run in several processes, and small matrices gain nothing from more threads.
os.environ.setdefault("OMP_NUM_THREADS", "1")

import pytest

from smtl_models.solvers.decomposition import warm_up


@pytest.fixture(scope="session", autouse=True)
def _kernels():
    """Compile once, outside every test's time limit."""
    warm_up()
