"""Running jobs through joblib, and handing each answer over as soon as it is there."""

import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from numbers import Integral
from typing import Any, TypeVar
from uuid import uuid4

import cloudpickle

from smtl_models.core.errors import DataWarning, InputError

Answer = TypeVar("Answer")

THIS_PROCESS = uuid4().hex


class WorkersLostError(RuntimeError):
    """A worker died, or the cluster went away."""


def worker_count(n_jobs: int | None) -> int:
    """How many jobs would run at once on joblib's active backend."""
    from joblib import effective_n_jobs

    if n_jobs is not None and (not isinstance(n_jobs, Integral) or isinstance(n_jobs, bool) or n_jobs == 0):
        raise InputError(f"n_jobs must be a non-zero integer (-1 for all cores) or None, got {n_jobs!r}.")
    return int(effective_n_jobs(n_jobs))


def as_finished(jobs: Sequence[Callable[[], Answer]], n_jobs: int | None) -> Generator[tuple[int, Answer], None, None]:
    """Yield each job's position and answer. Closing the generator gives up the jobs that are left.

    A job travels as a pickle of its own, so even threads share no model. One that cannot be pickled, or that its
    worker cannot load, runs in this process after the others.
    """
    from joblib import Parallel, delayed
    from joblib.parallel import get_active_backend

    streams = get_active_backend()[0].supports_return_generator
    at_once = max(1, len(jobs) if streams else worker_count(n_jobs))
    stranded = []
    for first in range(0, len(jobs), at_once):
        batch = range(first, min(first + at_once, len(jobs)))
        calls = (delayed(_work)(position, _pickled(jobs[position]), THIS_PROCESS) for position in batch)
        parallel = Parallel(n_jobs, return_as="generator_unordered" if streams else "list", batch_size=1)
        with _answers(parallel, calls) as answers:
            for position, answer in answers:
                if answer is None:
                    stranded.append(position)
                else:
                    yield position, answer
    for position in sorted(stranded):
        yield position, jobs[position]()


@contextmanager
def _answers(parallel: Any, calls: Iterator[Any]) -> Iterator[Any]:
    answers = None
    try:
        answers = parallel(calls)
        yield answers
    except InputError:
        raise
    except Exception as error:  # each backend has errors of its own for a lost worker
        raise WorkersLostError(f"{type(error).__name__}: {error}") from error
    finally:
        if isinstance(answers, Generator):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)  # that tasks were cancelled, which is meant
                answers.close()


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
