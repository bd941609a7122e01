"""Running a solver in a worker process, so that its crash, hang or output cannot reach the caller.

The worker is a fresh interpreter, not a fork, and never imports the caller's main script. That makes it safe beside
threads, in notebooks and in other pools' workers. Starting one takes about a second, so a time limit never undoes a
start: a job is first loaded and then run, and only a worker that is running one is ever stopped.
"""

import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import cloudpickle

from smtl_models.core.errors import SolverError
from smtl_models.solvers.runtime.process.worker_handle import LOADING, Worker, WorkerLostError, keep, take
from smtl_models.solvers.search import Search

GRACE = 0.4  # seconds past the time limit before the worker is ended
STOPPED = "The solver was still running at the time limit, and was stopped."
STARTING = "Time ran out while the solver's process was starting. It goes on starting, for the next solve."


@dataclass(frozen=True)
class _Job:
    purpose: str  # the same for jobs that load the same code
    pickled: bytes | None = None
    modules: tuple[str, ...] = ()  # to import first
    foreseen: tuple[str, ...] = ()  # that it may import as it runs


def run_isolated(
    search: Search,
    run: Callable[..., Any],
    /,
    *args: Any,
    options: Mapping[str, Any] | None = None,
    foreseen: tuple[str, ...] = (),
) -> list[Any]:
    """Call ``run(search, *args, **options)`` in a worker. What it offers, proves and notes arrives in ``search``.

    If it ends in time and returns a list, so does this. ``foreseen`` are modules that it may import as it runs.
    """
    if not search.remaining:
        return []
    best = search.best if search.upper < float("inf") else None
    state, options = (search.controls, search.statistics), dict(options or {})
    pickled = _pickled(run, (search.problem, search.gap, search.lower, best, state, run, args, options))
    if pickled is None:
        search.note("The solver cannot be pickled, so it ran in this process, unguarded against hangs and crashes.")
        return run(search, *args, **options)
    job = _Job(_name(run), pickled, foreseen=foreseen)
    worker = _loaded_worker(job, search.deadline)
    if worker is None:
        search.note(STARTING)
        return []
    with worker.echoing(None if search.log is None else search.log.write):
        return _run(worker, job, search)


def warm_up(*modules: str) -> None:
    """Have a worker ready with these modules loaded, so that the next solve does not pay for them."""
    with suppress(SolverError):  # the solve itself will report it
        if worker := _loaded_worker(_Job(" ".join(modules), modules=modules), time.monotonic() + LOADING):
            keep(worker)


def _loaded_worker(job: _Job, deadline: float) -> Worker | None:
    """A worker that has loaded the job. If time runs out first, None, and the worker goes on loading."""
    while True:
        worker = take(job.purpose)
        try:
            answer = _load(worker, job, deadline)
        except BaseException as error:
            worker.end()
            if isinstance(error, WorkerLostError) and worker.timer is not None:
                continue  # it was lost while it was kept, which is no fault of this job
            raise
        if answer is not None and answer[1] is None:
            return worker
        keep(worker)
        if answer is None:
            return None
        raise answer[1]


def _load(worker: Worker, job: _Job, deadline: float) -> tuple[Any, ...] | None:
    """The worker's answer, ("loaded", error), if it comes in time."""
    if not worker.wait_until_loaded(deadline):
        return None
    worker.load(job.purpose, job.modules, job.pickled)
    if (answer := worker.receive(deadline)) is None:
        worker.load(job.purpose, job.foreseen)
    return answer


def _run(worker: Worker, job: _Job, search: Search) -> list[Any]:
    """Run the job that the worker has loaded. The worker is kept only if it finishes."""
    value: list[Any] = []
    imported: list[str] = []
    handlers: dict[str, Callable[..., Any]] = {"accept": search.accept, "prove": search.prove, "note": search.note}
    handlers |= {"value": value.extend, "import": imported.append, "statistics": search.statistics.update}
    try:
        worker.run(search.remaining)
        while (message := worker.receive(search.deadline + GRACE)) and message[0] != "finished":
            handlers[message[0]](*message[1:])
    except BaseException:
        worker.end()
        raise
    if message is None:
        worker.end()
        search.note(STOPPED)
        if imported or worker.timer is None:
            _start_successor(job, imported)
        return value
    keep(worker)
    if message[1] is not None:
        raise message[1]
    return value


def _start_successor(job: _Job, imported: list[str]) -> None:
    """Loading took part of a stopped job's time. Do it again now, or every such solve would end the same way."""
    with suppress(SolverError):
        worker = Worker()
        worker.load(job.purpose, dict.fromkeys([*imported, *job.foreseen]), job.pickled)
        keep(worker)


def _name(run: Any) -> str:
    function = getattr(run, "func", run)
    return f"{getattr(function, '__module__', '')}:{getattr(function, '__qualname__', type(function).__name__)}"


def _pickled(run: Any, job: Any) -> bytes | None:
    """A plug-in's module goes by value if it can, since the worker may be unable to import it."""
    name = getattr(getattr(run, "func", run), "__module__", None) or ""
    foreign = None if name.partition(".")[0] == "smtl_models" else sys.modules.get(name)
    for module in (foreign, None):
        with suppress(Exception), _by_value(module):
            return cloudpickle.dumps(job)
    return None


@contextmanager
def _by_value(module: Any) -> Iterator[None]:
    if module is None or module.__name__ in cloudpickle.list_registry_pickle_by_value():
        yield
        return
    cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        cloudpickle.unregister_pickle_by_value(module)
