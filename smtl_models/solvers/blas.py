"""Limits on the threads of linear algebra."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from importlib import import_module
from typing import Any

_lock = threading.Lock()


@contextmanager
def blas_threads(threads: int | None) -> Iterator[None]:
    """Keep linear algebra to this many threads within the block."""
    if threads is None:
        yield
        return
    with _libraries().limit(limits=min(threads, os.cpu_count() or 1)):
        yield


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """For threads that work side by side: each enters it, and before them the thread that starts them.

    A library's limit may be a thread's own, or the process's. One that is 1 already is left alone, so that the block
    which ends last cannot put another block's limit back for good.
    """
    with ExitStack() as stack:
        with _lock:
            blas = _libraries().select(user_api="blas")
            if any(library.num_threads != 1 for library in blas.lib_controllers):
                stack.enter_context(blas.limit(limits=1))
        yield


def _libraries() -> Any:
    import_module("scipy.linalg")  # it brings a BLAS of its own, and only a loaded one can be limited
    return _libraries_among(len(sys.modules))


@lru_cache(maxsize=1)
def _libraries_among(module_count: int) -> Any:
    """Finding them takes milliseconds, so it is done again only after an import."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
