"""Jobs in threads. They spend their time in kernels, which release the GIL."""

import threading
import time
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack, suppress
from contextvars import copy_context
from typing import Any

from smtl_models.core.clock import POLL, awaited, called_off_by, overdue
from smtl_models.solvers.branch_and_price import audit
from smtl_models.solvers.branch_and_price.executor import Executor, use_executor
from smtl_models.solvers.branch_and_price.parallel.remote_job import Function, Report, at_once, outcome_of, run_job
from smtl_models.solvers.runtime.blas import blas_threads

JOBS_A_THREAD = 2  # outcomes are taken in order, so a thread needs a second job while another's long one ends
ALONE = 0.02  # seconds of jobs that the calling thread does itself, so that a small solve starts no thread


class ThreadExecutor(Executor):
    """Linear algebra has one thread for as long as any job is under way, and its usual number in between."""

    def __init__(self, threads: int) -> None:
        self.max_in_flight = JOBS_A_THREAD * threads
        self.threads = threads
        self._alone = ALONE
        self._pool: Any = None
        self._under_way: list[Future[Report]] = []
        self._blas_limit = ExitStack()
        self._closing = threading.Event()

    def start(self, function: Function, data: tuple[Any, ...], job: Any) -> Future[Any]:
        if self._alone <= 0:
            with suppress(RuntimeError):  # no thread is to be had, as when the program is ending
                return self._submit(function, data, job)
        began = time.perf_counter()
        done = at_once(function, data, job)
        self._alone -= time.perf_counter() - began
        return done

    def finish(self, started: Future[Any]) -> Any:
        report = awaited(started)
        self._under_way = [future for future in self._under_way if not future.done()]
        if not self._under_way:
            self._blas_limit.close()
        return outcome_of(report)

    def soonest(self, started: list[Future[Any]]) -> int:
        while not (any(future.done() for future in started) or overdue()):
            wait(started, POLL, FIRST_COMPLETED)
        return next((i for i, future in enumerate(started) if future.done()), 0)

    def close(self) -> None:
        """Jobs that have begun are short, and give up any wait for a compilation or a long factorisation."""
        self._closing.set()
        with self._blas_limit:
            if self._pool is not None:
                self._pool.shutdown(cancel_futures=True)

    def _submit(self, function: Function, data: tuple[Any, ...], job: Any) -> Future[Report]:
        if self._pool is None:
            from concurrent.futures import ThreadPoolExecutor

            self._pool = ThreadPoolExecutor(self.threads, "smtl-job")  # it adds a thread when it finds none idle
        if not self._under_way:
            self._blas_limit.enter_context(blas_threads(1))
        self._under_way.append(self._pool.submit(copy_context().run, self._run_job, function, data, job))
        return self._under_way[-1]

    def _run_job(self, function: Function, data: tuple[Any, ...], job: Any) -> Report:
        with called_off_by(self._closing), use_executor(Executor()):  # a job does any jobs of its own itself
            return run_job(function, data, job, audit.audit_enabled())
