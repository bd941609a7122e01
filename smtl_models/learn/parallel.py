"""Running folds through joblib, with the same arithmetic on every backend."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from numbers import Integral
from typing import Any

from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController

from smtl_models.core.errors import InputError

_controller = cache(ThreadpoolController)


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
    with _one_blas_thread(), Parallel(n_jobs, return_as="generator" if streams else "list", batch_size=1) as parallel:
        yield run


def _job(function: Callable[..., Any], *arguments: Any) -> Any:
    with _one_blas_thread():
        return function(*arguments)


def _one_blas_thread() -> Any:
    """The thread count changes the order of sums, so it is fixed at one.

    The caller holds the limit as well as each job: where it belongs to the whole process, jobs in threads cannot.
    """
    return _controller().limit(limits=1, user_api="blas")
