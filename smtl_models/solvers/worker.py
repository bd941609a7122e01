"""The worker process of `isolation`: it runs jobs one after another and reports as it goes."""

import os
import pickle
import queue
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import Any

from smtl_models.core.errors import InputError, SolverError
from smtl_models.core.refit import Solution
from smtl_models.solvers.search import Search


class _Relay(Search):
    """A Search that also passes each report on to the caller's."""

    send: Callable[..., None]

    def accept(self, solution: Solution) -> None:
        if solution.objective < self.upper:
            self.send("accept", solution)
        super().accept(solution)

    def prove(self, bound: float, assumed_big_m: float | None = None) -> None:
        self.send("prove", float(bound), assumed_big_m)
        super().prove(bound, assumed_big_m)

    def note(self, text: str) -> None:
        self.send("note", str(text))


def serve() -> None:
    """Jobs arrive on standard input. Standard output is kept for replies; whatever solvers print goes to the log."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    jobs: queue.SimpleQueue[tuple[Any, ...]] = queue.SimpleQueue()

    def listen() -> None:
        with suppress(Exception):
            while True:
                jobs.put(pickle.load(requests))
        os._exit(0)  # the caller is gone, so a running solver must not outlive it

    def send(*message: Any) -> None:
        replies.write(pickle.dumps(message))
        replies.flush()

    threading.Thread(target=listen, daemon=True).start()
    while True:
        send("finished", _attempt(send, *jobs.get()))


def _attempt(
    send: Callable[..., None], path: list[str], folder: str, environment: dict[str, str], deadline: float, job: bytes
) -> BaseException | None:
    """Run one job in the caller's present surroundings, and return the error to raise there."""
    try:
        sys.path[:] = path
        os.chdir(folder)
        os.environ.clear()
        os.environ.update(environment)
        _run(send, deadline, pickle.loads(job))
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


def _run(send: Callable[..., None], deadline: float, job: tuple[Any, ...]) -> None:
    if all(isinstance(part, str) for part in job):
        for module in job:
            import_module(module)
        return
    problem, gap, floor, best, run, args, options = job
    search = _Relay(problem, gap, max(0.0, deadline - time.time()), floor=floor)
    search.send = send
    if best is not None:
        Search.accept(search, best)
    if isinstance(value := run(search, *args, **options), list):
        send("value", value)
