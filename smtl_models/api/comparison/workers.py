"""Running jobs through joblib, and handing each answer over as soon as it is there."""

import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, TypeVar
from uuid import uuid4

import cloudpickle

from smtl_models.core.errors import DataWarning, InputError
from smtl_models.solvers.runtime.process.joblib_pool import WorkersLostError, answers_to, streams, worker_count

__all__ = ["WorkersLostError", "as_finished", "worker_count"]

Answer = TypeVar("Answer")

THIS_PROCESS = uuid4().hex


def as_finished(jobs: Sequence[Callable[[], Answer]], n_jobs: int | None) -> Generator[tuple[int, Answer], None, None]:
    """Yield each job's position and answer. Closing the generator gives up the jobs that are left.

    A job travels as a pickle of its own, so even threads share no model. One that cannot be pickled, or that its
    worker cannot load, runs in this process after the others.
    """
    from joblib import delayed

    at_once = max(1, len(jobs) if streams() else worker_count(n_jobs))
    stranded = []
    for first in range(0, len(jobs), at_once):
        batch = range(first, min(first + at_once, len(jobs)))
        calls = (delayed(_work)(position, _pickled(jobs[position]), THIS_PROCESS) for position in batch)
        with _failures_as_losses(), answers_to(calls, n_jobs, ordered=False) as answers:
            for position, answer in answers:
                if answer is None:
                    stranded.append(position)
                else:
                    yield position, answer
    for position in sorted(stranded):
        yield position, jobs[position]()


@contextmanager
def _failures_as_losses() -> Iterator[None]:
    """However a job fails, the comparison keeps the runs that have finished."""
    try:
        yield
    except (InputError, WorkersLostError):
        raise
    except Exception as error:
        raise WorkersLostError(f"{type(error).__name__}: {error}") from error


def _pickled(job: Callable[[], Any]) -> bytes:
    with suppress(Exception):
        return bytes(cloudpickle.dumps(job))
    return b""


def _work(position: int, pickled: bytes, caller: str) -> tuple[int, Any]:
    try:
        job = cloudpickle.loads(pickled)
    except Exception:  # such as a plug-in whose module is not on this machine
        return position, None
    if caller == THIS_PROCESS:
        return position, job()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # the caller gives these
        return position, job()
