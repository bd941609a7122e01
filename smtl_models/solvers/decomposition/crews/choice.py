"""Which crew a solve gets."""

import sys
from contextlib import suppress

from smtl_models.solvers.decomposition.crew import Crew
from smtl_models.solvers.decomposition.crews.cluster import ClusterCrew
from smtl_models.solvers.decomposition.crews.threads import ThreadCrew
from smtl_models.solvers.search import Search


def crew_for(search: Search) -> Crew:
    """Joblib's Dask cluster if that is the active backend, or else a thread for each core that the process may use.

    A solve that is itself one of joblib's or Dask's jobs has others beside it, and by default keeps to one thread.
    """
    try:
        from joblib import cpu_count, parallel
    except RuntimeError:  # the program is ending, and Python lets no pool of threads be imported or used any more
        return Crew()
    backend, asked = parallel.get_active_backend()[0], search.controls.threads
    is_a_job = bool(backend.nesting_level) or _on_a_dask_worker()
    threads = 1 if is_a_job and asked is None else min(asked or sys.maxsize, cpu_count())
    client = None if is_a_job else getattr(backend, "client", None)
    if client is not None and hasattr(client, "nthreads"):
        return ClusterCrew(client, ThreadCrew(threads), search.note)
    return ThreadCrew(threads) if threads > 1 else Crew()


def _on_a_dask_worker() -> bool:
    with suppress(KeyError, ValueError):
        return sys.modules["distributed"].get_worker() is not None
    return False
