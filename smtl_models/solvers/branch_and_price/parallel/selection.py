"""Which executor a solve gets."""

import sys
from contextlib import suppress
from typing import Any

from smtl_models.solvers.branch_and_price.executor import Executor
from smtl_models.solvers.branch_and_price.parallel.cores import usable_cores
from smtl_models.solvers.branch_and_price.parallel.threads import ThreadExecutor
from smtl_models.solvers.search import Search


def executor_for(search: Search) -> Executor:
    """Joblib's Dask cluster if that is the active backend, or else a thread for each core that the process may use.

    A solve that is itself one of joblib's or Dask's jobs has others beside it, and by default keeps to one thread.
    """
    backend, asked = _joblib_backend(), search.controls.threads
    is_a_job = bool(getattr(backend, "nesting_level", 0)) or _on_a_dask_worker()
    threads = 1 if is_a_job and asked is None else min(asked or sys.maxsize, usable_cores())
    client = None if is_a_job else getattr(backend, "client", None)
    if hasattr(client, "nthreads"):
        from smtl_models.solvers.branch_and_price.parallel.cluster import ClusterExecutor

        return ClusterExecutor(client, ThreadExecutor(threads), search.note)
    return ThreadExecutor(threads) if threads > 1 else Executor()


def _joblib_backend() -> Any:
    """None unless joblib is imported, as it is in any program that has chosen a backend, and in any of its jobs."""
    active = getattr(sys.modules.get("joblib.parallel"), "get_active_backend", None)
    return None if active is None else active()[0]


def _on_a_dask_worker() -> bool:
    with suppress(KeyError, AttributeError, ValueError):  # Dask is not imported, not yet, or has no worker here
        return sys.modules["distributed"].get_worker() is not None
    return False
