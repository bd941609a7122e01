"""Jobs on a Dask cluster. No call here blocks on the cluster, so the time limit holds whatever becomes of it.

A job goes to a worker that has room for it, and takes up that room until its outcome is back. So a worker that hangs,
or is still compiling, gets no more; and what finds no room anywhere is done in this process.
"""

import asyncio
import hashlib
import pickle
import time
from collections import Counter
from collections.abc import Callable, Coroutine
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any
from uuid import uuid4

import cloudpickle

from smtl_models.core.clock import POLL, OutOfTimeError, overdue
from smtl_models.solvers.branch_and_price import audit
from smtl_models.solvers.branch_and_price.executor import Executor, LostWorkError
from smtl_models.solvers.branch_and_price.parallel.broadcast import BroadcastCache
from smtl_models.solvers.branch_and_price.parallel.remote_job import Function, outcome_of, run_job
from smtl_models.solvers.branch_and_price.parallel.threads import JOBS_A_THREAD
from smtl_models.solvers.settings import settings, using

JOB_SCALE = 10.0  # a job's round trip takes about ten milliseconds
LATE = 5.0  # seconds after which an answer is no longer waited for
HEARTBEAT = 0.25  # seconds between looks at which workers there are

GONE = "A worker of the cluster was lost. Nothing of its unfinished work was counted."
SLOW = "A worker of the cluster was too slow to wait for, as it is while it first compiles the solver."
FAILED = "A worker of the cluster failed, and got no more work: {}"
UNREACHABLE = "The cluster had no workers, or could not be reached, so the work went on in this process."


@dataclass(frozen=True, eq=False)
class _RemoteJob:
    worker: str
    due: float


class ClusterExecutor(Executor):
    """``local`` does the jobs that the cluster has no room for, and the first after each loss.

    So a search ends even if some job kills every worker that it is given to.
    """

    job_scale = JOB_SCALE

    def __init__(self, client: Any, local: Executor, note: Callable[[str], None]) -> None:
        self._client, self._local, self._note = client, local, note
        self._broadcast = BroadcastCache(client)
        self._threads: dict[str, int] = {}  # by worker; the client's thread replaces it at each heartbeat
        self._polled: Future[None] = Future()  # done after the first
        self._heartbeats: Future[None] | None = None
        self._failed: set[str] = set()
        self._out: dict[Future[bytes], _RemoteJob] = {}  # not back yet, whether or not they are still waited for
        self._unfinished: dict[Future[bytes], _RemoteJob] = {}
        self._just_lost = False

    @property
    def max_in_flight(self) -> int:  # type: ignore[override]
        return sum(self._capacities().values()) or self._local.max_in_flight

    @property
    def threads(self) -> int:  # type: ignore[override]
        return sum(self._threads.values()) or self._local.threads

    def start(self, function: Function, data: tuple[Any, ...], job: Any) -> Future[Any]:
        from distributed.client import ClosedClientError

        worker = None if self._just_lost else self._freest_worker()
        self._just_lost = False
        if worker is not None:
            # The latter if a local job adds to a Subproblem meanwhile.
            with suppress(ClosedClientError, RuntimeError):
                order = cloudpickle.dumps((function, job, audit.audit_enabled(), settings()))
                subproblems = [self._broadcast.future_on(subproblem, worker) for subproblem in data]
                started = self._on_the_clients_loop(self._answer(order, subproblems, worker))
                self._out[started] = self._unfinished[started] = _RemoteJob(worker, time.monotonic() + LATE)
                return started
        return self._local.start(function, data, job)

    def finish(self, started: Future[Any]) -> Any:
        if (remote_job := self._unfinished.pop(started, None)) is None:
            return self._local.finish(started)
        _wait(started, lambda: remote_job.worker in self._threads and time.monotonic() < remote_job.due)
        if (why := self._fault(started, remote_job)) is None:
            return outcome_of(pickle.loads(started.result()))
        self._note(why)
        self._just_lost = True
        raise LostWorkError(why)

    def close(self) -> None:
        """Dask forgets the tasks and the data once nothing here refers to them."""
        for future in filter(None, [self._heartbeats, *self._out]):
            future.cancel()
        for table in self._out, self._unfinished, self._broadcast:
            table.clear()
        self._local.close()

    def _fault(self, started: Future[bytes], remote_job: _RemoteJob) -> str | None:
        """Why there is no outcome. If the fault is the job's own, it is raised when the job is done locally."""
        if not started.done():
            return SLOW if remote_job.worker in self._threads else GONE
        if started.cancelled():
            return GONE
        if (error := started.exception()) is None:
            return None
        self._failed.add(remote_job.worker)
        return FAILED.format(f"{type(error).__name__}: {error}")

    def _capacities(self) -> dict[str, int]:
        """The jobs that each worker in good standing can have under way."""
        if self._heartbeats is None:
            calls = self._heartbeats = self._on_the_clients_loop(self._poll_workers())
            due = time.monotonic() + LATE
            _wait(self._polled, lambda: time.monotonic() < due and not calls.done())
        threads, now = self._threads, time.monotonic()
        if not threads:
            self._note(UNREACHABLE)
        self._out = {started: remote_job for started, remote_job in self._out.items() if not started.done()}
        excluded = self._failed | {remote_job.worker for remote_job in self._out.values() if remote_job.due < now}
        return {worker: JOBS_A_THREAD * count for worker, count in threads.items() if worker not in excluded}

    def _freest_worker(self) -> str | None:
        capacities = self._capacities()
        busy = Counter(remote_job.worker for remote_job in self._out.values())
        shares = {worker: busy[worker] / room for worker, room in capacities.items() if busy[worker] < room}
        return min(shares, key=shares.__getitem__, default=None)

    def _on_the_clients_loop(self, coroutine: Coroutine[Any, Any, Any]) -> Future[Any]:
        try:
            return asyncio.run_coroutine_threadsafe(coroutine, self._client.loop.asyncio_loop)
        except (AttributeError, RuntimeError):  # the client is closed, and its loop with it
            coroutine.close()
            (never := Future[Any]()).cancel()
            return never

    async def _answer(self, order: bytes, subproblems: list[Any], worker: str) -> bytes:
        key = f"smtl-job-{uuid4().hex}"
        task = self._client.submit(_on_a_worker, _code_digest(), order, subproblems, key=key, workers=[worker])
        try:
            return bytes(await task)
        finally:
            task.release()

    async def _poll_workers(self) -> None:
        while True:
            try:
                self._threads = await asyncio.wait_for(self._client.nthreads(), LATE)
            except Exception:  # Dask has many errors for a scheduler that is gone
                self._threads = {}
            if not self._polled.done():
                self._polled.set_result(None)
            await asyncio.sleep(HEARTBEAT)


def _wait(future: Future[Any], worth_it: Callable[[], bool]) -> None:
    while not future.done() and worth_it():
        if overdue():
            raise OutOfTimeError
        wait([future], POLL)


def _on_a_worker(digest: str, order: bytes, subproblems: list[Any]) -> bytes:
    """The job and its report travel as pickles, since Dask would take tuples and dataclasses apart."""
    if digest != _code_digest():  # another version might read the same arrays otherwise, and prove what is false
        raise RuntimeError("it has another version of smtl-models. Install the same one on every machine.")
    function, job, audited, given = pickle.loads(order)
    with using(given):
        return pickle.dumps(run_job(function, tuple(subproblems), job, audited))


@cache
def _code_digest() -> str:
    """Of the source that jobs run: the branch-and-price and the core."""
    solver = Path(__file__).parents[1]
    files = [*solver.rglob("*.py"), *(solver.parents[1] / "core").glob("*.py")]
    return hashlib.sha256("".join(sorted(file.read_text(encoding="utf-8") for file in files)).encode()).hexdigest()
