"""The caller's side of a worker process: starting it, talking to it, keeping it between solves, and ending it."""

import atexit
import io
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from smtl_models.core.errors import SolverError
from smtl_models.solvers.runtime.process import scratch
from smtl_models.solvers.runtime.process.joblib_pool import SIGNAL_SECONDS
from smtl_models.solvers.runtime.process.worker import END_OF_LOG, GREETING, WorkerEnvironment, serve

IDLE = 30.0  # seconds for which an unused worker is kept
LOADING = 120.0  # seconds after which a worker that is still loading counts as stuck
POLL = 0.1  # waiting in short spells lets Ctrl-C through on every platform
DYING = 0.4  # seconds that a dying worker gets, to leave its exit status and last words
LOG_BYTES = 1000
LAUNCH = f"import sys; sys.path[:] = sys.argv[1:]; from {serve.__module__} import serve; serve()"


class WorkerLostError(SolverError):
    """The worker died, or never answered. It has been ended."""


class Worker:
    """A worker process. Each of its pipes has a thread, so that none can hold up the caller's clock."""

    def __init__(self) -> None:
        self.owner = os.getpid()
        self.timer: threading.Timer | None = None  # set once it has been kept
        self.loading = 0  # requests to load that it has not answered
        self.purpose = ""  # names what it last had to load
        self._asked = time.monotonic()
        self._folder: str | None = None  # for the temporary files of its latest job
        self._log = b""
        self._echo: Callable[[str], None] | None = None
        self._echoed = threading.Event()
        self._requests: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._replies: queue.SimpleQueue[tuple[Any, ...] | None] = queue.SimpleQueue()
        self.process: Any = _launch()
        self._logger = threading.Thread(target=self._read_log, daemon=True)
        self._logger.start()
        for pump in (self._write_requests, self._read_replies):
            threading.Thread(target=pump, daemon=True).start()

    def load(self, purpose: str, modules: Iterable[str], job: bytes | None = None) -> None:
        """Have it unpickle a job and import modules. It answers "loaded", and runs nothing."""
        self._requests.put(pickle.dumps(("load", WorkerEnvironment.here(), tuple(modules), job)))
        self.loading, self.purpose, self._asked = self.loading + 1, purpose, time.monotonic()

    def run(self, seconds: float) -> None:
        """Have it run the job that it has loaded. Its last answer is "finished"."""
        self._folder = scratch.new_name()
        self._requests.put(pickle.dumps(("run", seconds, self._folder)))

    def receive(self, deadline: float) -> tuple[Any, ...] | None:
        """Its next message, or None once the deadline has passed."""
        while (left := deadline - time.monotonic()) > 0:
            try:
                message = self._replies.get(timeout=min(left, POLL))
            except queue.Empty:
                if self.loading and time.monotonic() > self._asked + LOADING:
                    self.end()
                    raise WorkerLostError(f"The solver's process was still loading after {LOADING:g} s.") from None
                if self.process.poll() is None:
                    continue
                message = None  # it is dead, though a child of its own holds the pipe open
            if message is None:
                with suppress(subprocess.TimeoutExpired):
                    self.process.wait(DYING)
                self.end()
                if self.process.returncode == -signal.SIGTERM:
                    time.sleep(SIGNAL_SECONDS)
                raise WorkerLostError(f"The solver crashed ({self._last_words()}). Try another solver.")
            self.loading -= message[0] == "loaded"
            return message
        return None

    def wait_until_loaded(self, deadline: float) -> bool:
        """Pass over the answers to earlier requests, and say whether all came in time."""
        while self.loading and self.receive(deadline):
            pass
        return not self.loading

    @contextmanager
    def echoing(self, echo: Callable[[str], None] | None) -> Iterator[None]:
        """Pass on the lines that it prints within the block, which must run a job that has a log."""
        self._echoed.clear()
        self._echo = echo
        try:
            yield
        finally:
            if echo is not None:
                self._echoed.wait(DYING)
            self._echo = None

    def is_free_for(self, purpose: str) -> bool:
        """A job waits only for what it needs itself, since another's import may hang."""
        return self.purpose == purpose or self._replies.qsize() >= self.loading

    def end(self) -> None:
        """Stop the process, which may have stopped already, and remove its temporary files."""
        if hasattr(os, "killpg") and (self.process.poll() is None or self._logger.is_alive()):  # its pipe is held open
            with suppress(OSError):
                os.killpg(self.process.pid, signal.SIGKILL)  # with any programs that the solver started
        self.process.kill()
        self.process.wait()
        self._requests.put(None)
        scratch.remove(self._folder)

    def _last_words(self) -> str:
        self._logger.join(DYING)
        code, last = self.process.returncode, self._log.decode(errors="replace").strip().splitlines()[-1:]
        return ": ".join([f"signal {-code}" if code < 0 else f"exit status {code}", *last])

    def _write_requests(self) -> None:
        if hasattr(signal, "pthread_sigmask"):  # the caller may have made a broken pipe fatal
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGPIPE])
        with suppress(Exception), self.process.stdin as pipe:
            for request in iter(self._requests.get, None):
                unsent = memoryview(request)
                while unsent:
                    unsent = unsent[pipe.write(unsent) :]
                del request, unsent  # a job holds a copy of the data
        self._replies.put(None)

    def _read_replies(self) -> None:
        with suppress(Exception), io.BufferedReader(self.process.stdout) as pipe:
            for line in pipe:  # whatever its interpreter printed while it started
                if line.endswith(GREETING):
                    break
            while True:
                self._replies.put(pickle.load(pipe))
        self._replies.put(None)

    def _read_log(self) -> None:
        """Only the end is kept, and in memory, so that no temporary folder is needed."""
        with suppress(OSError), self.process.stderr as pipe:
            unfinished = b""
            while chunk := pipe.read(1 << 16):
                text, ended = chunk.replace(END_OF_LOG, b""), END_OF_LOG in chunk
                self._log = (self._log + text)[-LOG_BYTES:]
                if (echo := self._echo) is not None:
                    *lines, unfinished = (unfinished + text).split(b"\n")
                    if ended and unfinished:
                        lines, unfinished = [*lines, unfinished], b""
                    echo("".join(line.decode(errors="replace") + "\n" for line in lines))
                if ended:
                    self._echoed.set()
        self._echoed.set()


def _launch() -> subprocess.Popen[bytes]:
    if not sys.executable:
        raise SolverError("The solver's process could not be started: sys.executable names no interpreter.")
    here = WorkerEnvironment.here()
    try:
        with _standard_descriptors_taken():
            return subprocess.Popen(
                [sys.executable, "-u", "-c", LAUNCH, *here.path],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                cwd=here.folder,
                start_new_session=True,  # Ctrl-C is for the caller to handle
            )
    except OSError as error:
        raise SolverError(f"The solver's process could not be started: {error}.") from error


@contextmanager
def _standard_descriptors_taken() -> Iterator[None]:
    """A pipe must not get the number of a closed standard stream, or the caller's output would be sent down it."""
    with ExitStack() as placeholders:
        number = 0
        while number <= 2:
            number = os.open(os.devnull, os.O_RDWR)
            placeholders.callback(os.close, number)
        yield


_idle: list[Worker] = []


def take(purpose: str) -> Worker:
    """A kept worker, or else a new one."""
    for worker in _idle[::-1]:
        if worker.owner == os.getpid() and worker.is_free_for(purpose) and _claim(worker):
            if worker.timer is not None:
                worker.timer.cancel()
            return worker
    return Worker()


def keep(worker: Worker) -> None:
    """Hold a worker that is running no job for a later solve. If it is loading, that goes on."""
    worker.timer = threading.Timer(IDLE + (LOADING if worker.loading else 0), _retire, [worker])
    worker.timer.daemon = True
    worker.timer.start()
    _idle.append(worker)


@atexit.register
def retire_all() -> None:
    """End every kept worker."""
    for worker in _idle[:]:
        _retire(worker)


def _retire(worker: Worker) -> None:
    if _claim(worker) and worker.owner == os.getpid():  # one inherited through a fork is the parent's
        worker.end()


def _claim(worker: Worker) -> bool:
    try:
        _idle.remove(worker)
    except ValueError:  # another thread has just taken it
        return False
    return True
