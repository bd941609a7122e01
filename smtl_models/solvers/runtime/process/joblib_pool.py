"""joblib's workers, for tuning and comparisons: they end with their caller, and the loss of one is a plain error."""

import os
import signal
import threading
import time
import warnings
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import contextmanager
from numbers import Integral
from pickle import PicklingError
from typing import Any

from smtl_models.core.errors import InputError, SolverError
from smtl_models.solvers.runtime.process import scratch

WATCH_SECONDS = 0.2  # between a worker's looks at its caller
SIGNAL_SECONDS = 0.2  # for a signal that is sent to all of a job's processes, one by one, to reach this one too


class WorkersLostError(SolverError):
    """A worker died, or the cluster went away."""


def worker_count(n_jobs: int | None) -> int:
    """How many jobs would run at once on joblib's active backend."""
    from joblib import effective_n_jobs

    if n_jobs is not None and (not isinstance(n_jobs, Integral) or isinstance(n_jobs, bool) or n_jobs == 0):
        raise InputError(f"n_jobs must be a non-zero integer (-1 for all cores) or None, got {n_jobs!r}.")
    return int(effective_n_jobs(n_jobs))


def streams() -> bool:
    """Whether the active backend can hand over an answer before it has them all."""
    from joblib.parallel import get_active_backend

    return bool(get_active_backend()[0].supports_return_generator)


@contextmanager
def answers_to(calls: Iterable[Any], n_jobs: int | None, *, ordered: bool) -> Iterator[Iterable[Any]]:
    """Yield the answers to joblib's delayed calls as they come. Leaving the block gives up the calls that are left."""
    from joblib import Parallel

    kind = ("generator" if ordered else "generator_unordered") if streams() else "list"
    answers = None
    try:
        try:
            answers = Parallel(n_jobs, return_as=kind, batch_size=1, **_worker_setup())(calls)
            yield answers
        finally:
            if isinstance(answers, Generator):
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore", UserWarning)  # that calls were cancelled, which is meant
                    answers.close()
    except BaseException as error:
        if worker_count(n_jobs) == 1:
            raise
        scratch.remove_those_of_pool()
        if (loss := _loss_in(error)) is None:
            raise
        time.sleep(SIGNAL_SECONDS)
        raise WorkersLostError(loss) from error


def _loss_in(error: BaseException) -> str | None:
    """A sentence on what was lost, or None if the error is a job's own."""
    if isinstance(error, BrokenExecutor):
        return "A worker process crashed or was killed, perhaps for lack of memory. Try fewer jobs at once."
    if isinstance(error, CancelledError) or type(error).__module__.startswith("distributed."):
        return f"The cluster lost a job ({type(error).__name__}): {' '.join(str(error).split())}"
    if isinstance(error, PicklingError):  # as when the disk has no room for the data; the cause is a traceback's text
        reason = str(error.__cause__ or error).strip('"\n').rpartition("\n")[2]
        return f"A job could not be sent to a worker: {reason}"
    return None


def _worker_setup() -> dict[str, Any]:
    """For joblib's default backend, unless the user has given it an initializer."""
    from joblib.parallel import LokyBackend, get_active_backend

    backend = get_active_backend()[0]
    if not isinstance(backend, LokyBackend) or "initializer" in backend.backend_kwargs:
        return {}
    return {"initializer": _start_worker, "initargs": (os.getpid(), scratch.POOL)}


def _start_worker(caller: int, pool: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # a terminal sends Ctrl-C here too, but it is for the caller to handle
    scratch.join_pool(pool)
    if os.name == "posix":  # where an orphan gets a new parent
        threading.Thread(target=_end_with, args=(caller,), name="smtl-caller", daemon=True).start()


def _end_with(caller: int) -> None:
    while os.getppid() == caller:
        time.sleep(WATCH_SECONDS)
    os._exit(1)
