"""Loading Numba and its kernels in the background, so that a time limit and Ctrl-C hold while they compile."""

import math
import os
import pkgutil
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any
from weakref import WeakKeyDictionary

from smtl_models.core.clock import GRACE, Background, OutOfTimeError, until
from smtl_models.solvers.search import Search

SOLVER = "smtl_models.solvers.branch_and_price"  # the package that has the kernels
STILL_LOADING = "Time ran out while the solver was loading. That takes several seconds the first time only."
COMPILING = "the solver's inner loops to compile, so that the next run finds them cached"


class Load:
    """Slow work that is done once, when it is first needed, however many threads need it."""

    def __init__(self, work: Callable[[], Any]) -> None:
        self._work = work
        self._job: Background[Any] | None = None
        with _lock:
            _loads[self] = None

    def result(self) -> Any:
        """Raises OutOfTimeError at the time limit, and the work then goes on. After a failure it is tried again."""
        with _lock:
            if self._job is None or self._job.failed:
                self._job = Background(COMPILING, self._work, lasting=True)
            job = self._job
        return job.result()

    @property
    def under_way(self) -> bool:
        return self._job is not None and not self._job.done

    @property
    def done(self) -> bool:
        return self._job is not None and self._job.done and not self._job.failed

    def join(self) -> None:
        if self._job is not None:
            self._job.join()


def _import_modules() -> None:
    """Importing Numba takes half a second. Each kernel that is defined adds its Load."""
    for module in pkgutil.walk_packages(import_module(SOLVER).__path__, f"{SOLVER}."):
        if ".parallel." not in module.name:  # they have no kernels, and a cluster needs slow imports
            import_module(module.name)


_lock = threading.RLock()
_loads: WeakKeyDictionary[Load, None] = WeakKeyDictionary()  # a set that keeps its order
_modules = Load(_import_modules)


def _all_loads() -> list[Load]:
    with _lock:
        return list(_loads)


def warm_up(seconds: float = math.inf) -> bool:
    """Load every kernel, waiting at most this long. After a False, the one that was begun is still completed."""
    try:
        with until(time.monotonic() + seconds - GRACE):
            _modules.result()
            for load in _all_loads():
                load.result()
    except OutOfTimeError:
        return False
    return True


def warm_up_for(rehearse: Callable[[], bool]) -> None:
    """Load the kernels that a solve needs. ``rehearse`` tries it briefly, and says whether it came to its end.

    A quick solve thus pays only for the kernels that it calls. What a longer one will call is not known, so all load.
    """
    _modules.result()
    while waiting := [load for load in _all_loads() if not load.done]:
        if rehearse():
            return
        _join_loads()
        if not any(load.done for load in waiting):  # it was not loading that held the rehearsal up
            warm_up()


@contextmanager
def kernels_on_demand(search: Search) -> Iterator[None]:
    """Import the searches for use within the block, and leave a note if time runs out while anything loads."""
    try:
        _modules.result()
        yield
    finally:
        if not search.remaining and not search.closed and any(load.under_way for load in _all_loads()):
            search.note(STILL_LOADING)


def _join_loads() -> None:
    for load in _all_loads():
        load.join()


if hasattr(os, "register_at_fork"):  # a child must not inherit the compiler's locks while they are held
    os.register_at_fork(before=_join_loads)
