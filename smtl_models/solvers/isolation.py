"""Running a solver in a worker process, so that its crash, hang or output cannot reach the caller.

The worker is a fresh interpreter, not a fork, and never imports the caller's main script. That makes it safe beside
threads, in notebooks and in other pools' workers. It is kept for a while, since starting one takes about a second.
"""

import atexit
import os
import pickle
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any

import cloudpickle

from smtl_models.core.errors import SolverError
from smtl_models.solvers.search import Search

GRACE = 0.4  # seconds past the time limit before the worker is ended
IDLE = 30.0  # seconds for which an unused worker is kept
POLL = 0.1  # waiting in short spells lets Ctrl-C through on every platform
STARTUP = 60.0
STOPPED = "The solver was still running at the time limit, and was stopped."
LAUNCH = "import sys; sys.path[:] = sys.argv[1:]; from smtl_models.solvers.worker import serve; serve()"


class _Worker:
    def __init__(self) -> None:
        self.owner = os.getpid()
        self.timer: threading.Timer | None = None
        self.messages: queue.SimpleQueue[tuple[Any, ...]] = queue.SimpleQueue()
        self.log = tempfile.TemporaryFile()  # noqa: SIM115 (closed by end)
        try:
            self.process: Any = subprocess.Popen(
                [sys.executable, "-c", LAUNCH, *map(str, sys.path)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=self.log,
                start_new_session=True,  # Ctrl-C is for the caller to handle
            )
        except OSError as error:
            self.log.close()
            raise SolverError(f"The solver's process could not be started: {error}.") from error
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        with suppress(Exception), self.process.stdout as stream:
            while True:
                self.messages.put(pickle.load(stream))
        self.messages.put(("died",))

    def send(self, job: bytes, deadline: float) -> None:
        """From a thread, because a full pipe must not hold up the clock."""

        def write() -> None:
            with suppress(OSError, ValueError):
                pickle.dump((sys.path, os.getcwd(), dict(os.environ), deadline, job), self.process.stdin)
                self.process.stdin.flush()

        threading.Thread(target=write, daemon=True).start()

    def end(self) -> str:
        """Stop the process, and say how it ended."""
        if hasattr(os, "killpg") and self.process.poll() is None:
            with suppress(OSError):
                os.killpg(self.process.pid, signal.SIGKILL)  # with any programs that the solver started
        self.process.kill()
        code = self.process.wait()
        with suppress(OSError):
            self.process.stdin.close()
        with self.log:
            self.log.seek(max(0, self.log.seek(0, os.SEEK_END) - 1000))
            last = self.log.read().decode(errors="replace").strip().splitlines()[-1:]
        return ": ".join([f"signal {-code}" if code < 0 else f"exit status {code}", *last])


_idle: list[_Worker] = []


def run_isolated(search: Search, run: Callable[..., Any], /, *args: Any, **options: Any) -> list[Any]:
    """Call ``run(search, *args, **options)`` in a worker. What it offers, proves and notes arrives in ``search``.

    If it ends in time and returns a list, so does this.
    """
    if not search.remaining:
        return []
    best = search.best if search.upper < float("inf") else None
    job = _pickled(run, (search.problem, search.gap, search.lower, best, run, args, options))
    if job is None:
        search.note("The solver cannot be pickled, so it ran in this process, unguarded against hangs and crashes.")
        return run(search, *args, **options)
    value: list[Any] = []
    handlers: dict[str, Callable[..., Any]] = {"accept": search.accept, "prove": search.prove, "note": search.note}
    handlers["value"] = value.extend
    with closing(_exchange(job, search.remaining)) as messages:
        for kind, *content in messages:
            handlers[kind](*content)
    return value


def warm_up(*modules: str) -> None:
    """Have a worker ready with these modules loaded, so that the next solve does not pay for them."""
    with suppress(SolverError):  # the solve itself will report it
        list(_exchange(pickle.dumps(modules), STARTUP))


def _exchange(job: bytes, seconds: float) -> Generator[tuple[Any, ...], None, None]:
    """The worker's messages about one job. The worker is reused only if it finished."""
    deadline, worker, finished = time.monotonic() + seconds + GRACE, _take(), False
    try:
        worker.send(job, time.time() + seconds)
        while not finished:
            if time.monotonic() > deadline:
                yield "note", STOPPED
                return
            try:
                kind, *content = worker.messages.get(timeout=POLL)
            except queue.Empty:
                continue
            if kind == "died":
                with suppress(subprocess.TimeoutExpired):
                    worker.process.wait(GRACE)
                raise SolverError(f"The solver crashed ({worker.end()}). Try another solver.")
            finished = kind == "finished"
            if not finished:
                yield kind, *content
            elif content[0] is not None:
                raise content[0]
    finally:
        if finished:
            _keep(worker)
        elif not worker.log.closed:
            worker.end()


def _take() -> _Worker:
    while True:
        try:
            worker = _idle.pop()
        except IndexError:
            return _Worker()
        if worker.owner != os.getpid():  # inherited through a fork
            continue
        if worker.timer is not None:
            worker.timer.cancel()
        if worker.process.poll() is None:
            return worker
        worker.end()


def _keep(worker: _Worker) -> None:
    worker.timer = threading.Timer(IDLE, _retire, [worker])
    worker.timer.daemon = True
    worker.timer.start()
    _idle.append(worker)


def _retire(worker: _Worker) -> None:
    with suppress(ValueError):  # another thread has just taken it
        _idle.remove(worker)
        if worker.owner == os.getpid():
            worker.end()


@atexit.register
def _retire_all() -> None:
    for worker in _idle[:]:
        _retire(worker)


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
