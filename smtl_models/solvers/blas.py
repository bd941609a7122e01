"""Limits on the threads of linear algebra."""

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
    """Keep linear algebra to at most this many threads within the block.

    A library's limit may be the process's or each thread's own, so threads that work side by side each enter this, and
    before them the thread that starts them. A limit that is low enough is left alone: the block which ends last then
    cannot put another block's limit back for good.
    """
    with ExitStack() as stack:
        if threads is not None:
            libraries = _libraries()
            with _lock:
                if over := [each.filepath for each in libraries.lib_controllers if (each.num_threads or 0) > threads]:
                    stack.enter_context(libraries.select(filepath=over).limit(limits=threads))
        yield


def _libraries() -> Any:
    import_module("scipy.linalg")  # it brings a BLAS of its own, and only a loaded one can be limited
    return _libraries_among(len(sys.modules))


@lru_cache(maxsize=1)
def _libraries_among(module_count: int) -> Any:
    """Finding them takes milliseconds, so it is done again only after an import."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
