"""Running folds through joblib, with the same arithmetic on every backend."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from numbers import Integral
from typing import Any

from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController

from smtl_models.core.errors import InputError

_controller = cache(ThreadpoolController)


class _OneBlasThread:
    """Holds BLAS at one thread while any job runs, since the thread count changes the order of sums.

    The count belongs to the process, so jobs in threads share one limit and the last to end lifts it.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._jobs = 0
        self._limit = ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._jobs:
                self._limit.enter_context(_controller().limit(limits=1, user_api="blas"))
            self._jobs += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._jobs -= 1
            if not self._jobs:
                self._limit.close()


_ONE_BLAS_THREAD = _OneBlasThread()


@contextmanager
def workers(data: Any, n_jobs: int | None) -> Iterator[Callable[..., Iterator[Any]]]:
    """Yield ``run(function, items, *rest)``, which gives ``function(data, item, *rest)`` for each item in order.

    On joblib's Dask backend ``data`` goes to the cluster once, however often ``run`` is called.
    """
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise InputError(f"n_jobs must be a non-zero integer (-1 for all cores) or None, got {n_jobs!r}.")
    client = getattr(get_active_backend()[0], "client", None)
    if client is not None and effective_n_jobs(n_jobs) > 1:  # joblib runs a single job here, not on the cluster
        (data,) = client.scatter([data], broadcast=True, hash=False)

    def run(function: Callable[..., Any], items: Iterable[Any], *rest: Any) -> Iterator[Any]:
        return parallel(delayed(_job)(function, data, item, *rest) for item in items)

    streams = get_active_backend()[0].supports_return_generator
    with Parallel(n_jobs, return_as="generator" if streams else "list", batch_size=1) as parallel:
        yield run


def _job(function: Callable[..., Any], *arguments: Any) -> Any:
    with _ONE_BLAS_THREAD:
        return function(*arguments)
