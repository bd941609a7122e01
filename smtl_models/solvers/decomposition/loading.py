"""Loading the Numba kernels in the background, so that a time limit holds while they compile."""

import math
import os
import threading
import time
from concurrent.futures import Future
from functools import cache
from importlib import import_module

from smtl_models.solvers.search import Search

POLL = 0.1  # seconds between looks at the clock, so that Ctrl-C gets through on every platform


def warm_up(seconds: float = math.inf) -> bool:
    """Load the kernels, waiting at most this long. Loading goes on in the background after a False."""
    thread, loaded = _loader()
    deadline = time.monotonic() + seconds
    while not loaded.done() and (left := deadline - time.monotonic()) > 0:
        thread.join(min(left, POLL))
    if loaded.done() and loaded.exception() is not None:
        _loader.cache_clear()  # the cause may pass, so the next solve tries again
    return loaded.done() and loaded.result()


def ready(search: Search) -> bool:
    """`warm_up` within a search's time limit."""
    if not (loaded := warm_up(search.remaining)):
        search.note("Time ran out while the solver was loading. That takes several seconds the first time only.")
    return loaded


@cache
def _loader() -> tuple[threading.Thread, Future[bool]]:
    loaded: Future[bool] = Future()

    def load() -> None:
        try:
            import_module(f"{__package__}.prove")
            loaded.set_result(True)
        except BaseException as error:  # raised again in the thread that waits
            loaded.set_exception(error)

    # Not a daemon: a program that ends first waits for it, so that its next run finds the kernels in the cache.
    thread = threading.Thread(target=load, name="smtl-kernels", daemon=False)
    thread.start()
    if hasattr(os, "register_at_fork"):  # a child must not inherit the compiler's locks while they are held
        os.register_at_fork(before=thread.join)
    return thread, loaded
