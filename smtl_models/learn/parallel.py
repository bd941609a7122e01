"""Running folds through joblib, with the same arithmetic on every backend."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from joblib import delayed
from joblib.parallel import get_active_backend

from smtl_models.solvers.runtime.blas import blas_threads
from smtl_models.solvers.runtime.process.joblib_pool import answers_to, worker_count


@contextmanager
def workers(data: Any, n_jobs: int | None) -> Iterator[Callable[..., Iterator[Any]]]:
    """Yield ``run(function, items, *rest)``, which gives ``function(data, item, *rest)`` for each item in order.

    On joblib's Dask backend ``data`` goes to the cluster once, however often ``run`` is called.

    The number of BLAS threads changes the order of sums, so it is fixed at one. The caller holds that limit as well as
    each job: where it belongs to the whole process, jobs in threads cannot.
    """
    client = getattr(get_active_backend()[0], "client", None)
    if worker_count(n_jobs) > 1 and client is not None:  # joblib runs a single job here, not on the cluster
        (data,) = client.scatter([data], broadcast=True, hash=False)

    def run(function: Callable[..., Any], items: Iterable[Any], *rest: Any) -> Iterator[Any]:
        calls = (delayed(_job)(function, data, item, *rest) for item in items)
        return iter(runs.enter_context(answers_to(calls, n_jobs, ordered=True)))

    with blas_threads(1), ExitStack() as runs:
        yield run


def _job(function: Callable[..., Any], *arguments: Any) -> Any:
    with blas_threads(1):
        return function(*arguments)
