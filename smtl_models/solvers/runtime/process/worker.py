"""The worker process of `isolation`: it loads and runs jobs one after another, and reports as it goes.

The request ("load", surroundings, modules, job) is answered by ("loaded", error). The request ("run", seconds,
temporary folder) is answered by the job's reports and then ("finished", error). The error is None, or what to raise in
the caller.
"""

import os
import pickle
import queue
import signal
import sys
import tempfile
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from types import SimpleNamespace
from typing import Any, NamedTuple

from smtl_models.core.errors import InputError, SolverError
from smtl_models.core.refit import Solution
from smtl_models.solvers.runtime.blas import blas_threads
from smtl_models.solvers.runtime.process import scratch
from smtl_models.solvers.search import Search, plain_numbers

GREETING = b"\0smtl-models worker\0\n"  # on standard output, only replies follow it
END_OF_LOG = b"\0"  # on standard error, after all that a job with a log has printed
TALLY_EVERY = 0.1  # seconds


class WorkerEnvironment(NamedTuple):
    """What a job would find around it in the caller's process."""

    folder: str
    path: list[str]
    environment: dict[str, str]

    @classmethod
    def here(cls) -> "WorkerEnvironment":
        """This process's. The root stands in for a working folder that is gone or closed, as libraries need one."""
        path = [entry for entry in sys.path if isinstance(entry, str)]
        with suppress(OSError):
            if os.access(folder := os.getcwd(), os.X_OK):
                return cls(folder, [os.path.abspath(entry) for entry in path], dict(os.environ))
        return cls(os.sep, list(filter(os.path.isabs, path)), dict(os.environ))

    def enter(self) -> None:
        try:
            os.chdir(self.folder)
        except OSError:  # it has gone since
            os.chdir(os.sep)
        sys.path[:] = self.path
        os.environ.clear()
        os.environ.update(self.environment)
        tempfile.tempdir = None  # the one found for an earlier job may be gone


class _Relay(Search):
    """A Search that also passes each report on to the caller's."""

    send: Callable[..., None]
    _tallied = 0.0

    def accept(self, solution: Solution) -> None:
        if solution.objective < self.upper:
            self.send("accept", solution)
        super().accept(solution)

    def prove(self, bound: float, assumed_big_m: float | None = None) -> None:
        self.send_statistics()  # first, since the caller may end the solve at this bound
        self.send("prove", float(bound), assumed_big_m)
        super().prove(bound, assumed_big_m)

    def note(self, text: str) -> None:
        self.send("note", str(text))

    def tally(self, **statistics: float) -> None:
        super().tally(**statistics)
        if time.monotonic() > self._tallied + TALLY_EVERY:
            self.send_statistics()

    def send_statistics(self) -> None:
        if self.statistics:
            self._tallied = time.monotonic()
            self.send("statistics", plain_numbers(self.statistics))


class _Jobs:
    """The two requests."""

    def __init__(self, send: Callable[..., None]) -> None:
        self._send = send
        self._job: Any = None
        self.folder: str | None = None  # for the temporary files of the latest job

    def load(self, surroundings: WorkerEnvironment, modules: tuple[str, ...], job: bytes | None) -> None:
        self._job = None
        surroundings.enter()
        if job is not None:
            self._job = pickle.loads(job)
        for module in modules:
            with suppress(Exception):  # this only saves time; a job that needs the module will meet the error
                import_module(module)

    def run(self, seconds: float, folder: str | None) -> None:
        self.folder = folder
        (problem, gap, floor, best, (controls, statistics), run, args, options), self._job = self._job, None
        search = _Relay(problem, gap, seconds, floor=floor)
        search.send, search.controls, search.statistics = self._send, controls, statistics
        if best is not None:
            Search.accept(search, best)
        try:
            with scratch.temporary_files_in(folder), _imports_reported(self._send), blas_threads(controls.threads):
                value = run(search, *args, **options)
        finally:
            search.send_statistics()
            if controls.log:
                os.write(2, END_OF_LOG)
        if isinstance(value, list):
            self._send("value", value)


def serve() -> None:
    """Requests arrive on standard input. Standard output is kept for replies; what solvers print goes to the log."""
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    outgoing.write(GREETING)
    outgoing.flush()
    requests: queue.SimpleQueue[tuple[Any, ...]] = queue.SimpleQueue()

    def listen() -> None:
        with suppress(Exception):
            while True:
                requests.put(pickle.load(incoming))
        _end_without_caller(jobs.folder)

    def send(*message: Any) -> None:
        try:
            outgoing.write(pickle.dumps(message))
            outgoing.flush()
        except BrokenPipeError:
            _end_without_caller(jobs.folder)

    jobs = _Jobs(send)
    threading.Thread(target=listen, daemon=True).start()
    steps: dict[str, Any] = {"load": ("loaded", jobs.load), "run": ("finished", jobs.run)}
    while True:
        kind, *content = requests.get()
        answer, step = steps[kind]
        send(answer, _attempt(step, *content))


def _end_without_caller(folder: str | None) -> None:
    """The caller is gone, so neither a running solver nor its programs and files may outlive it."""
    scratch.remove(folder)
    if hasattr(os, "killpg") and os.getpgrp() == os.getpid():
        os.killpg(os.getpid(), signal.SIGKILL)
    os._exit(0)


@contextmanager
def _imports_reported(send: Callable[..., None]) -> Iterator[None]:
    """Name each module that the job asks for, so that a successor can load it if this process is stopped."""
    job_thread = os.getpid(), threading.get_ident()

    def find_spec(name: str, *_: Any, **__: Any) -> None:
        if (os.getpid(), threading.get_ident()) == job_thread:
            send("import", name)

    watcher: Any = SimpleNamespace(find_spec=find_spec)
    sys.meta_path.insert(0, watcher)
    try:
        yield
    finally:
        sys.meta_path.remove(watcher)


def _attempt(step: Callable[..., None], *args: Any) -> BaseException | None:
    """Take the step, and return the error to raise in the caller."""
    try:
        step(*args)
    except (InputError, SolverError) as error:
        ours = type(error).__module__.startswith("smtl_models.")  # a plug-in's own class may not unpickle
        return error if ours else SolverError(str(error))
    except KeyboardInterrupt:
        return KeyboardInterrupt()
    except BaseException as error:
        failure = SolverError(f"The solver failed with {type(error).__name__}: {error}")
        failure.add_note(traceback.format_exc())
        return failure
    return None
