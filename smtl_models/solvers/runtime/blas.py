"""Limits on the threads of linear algebra."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from importlib import import_module
from typing import Any


@dataclass(eq=False)
class _Lowered:
    """A library whose limit one block has lowered."""

    library: Any
    before: int
    limit: int


_lock = threading.Lock()
_in_force: list[_Lowered] = []


@contextmanager
def blas_threads(threads: int | None) -> Iterator[None]:
    """Keep linear algebra to at most this many threads within the block.

    A library's limit may be the process's or each thread's own, so threads that work side by side each enter this, and
    before them the thread that starts them. A limit that is low enough is left alone: the block which ends last then
    cannot put another block's limit back for good.
    """
    own: list[_Lowered] = []
    try:
        if threads is not None:
            libraries = _libraries().lib_controllers
            with _lock:
                own = [_Lowered(each, now, threads) for each in libraries if (now := each.num_threads or 0) > threads]
                _in_force.extend(own)
                for lowered in own:
                    lowered.library.set_num_threads(threads)
        yield
    finally:
        if own:
            with _lock:
                for lowered in own:
                    _restore(lowered)


def _restore(lowered: _Lowered) -> None:
    """If a block in another thread has lowered the limit further since, that one puts the first value back."""
    _in_force.remove(lowered)
    if lowered.library.num_threads < lowered.limit:
        for later in _in_force:
            if later.library.filepath == lowered.library.filepath and later.before == lowered.limit:
                later.before = lowered.before
                return
    lowered.library.set_num_threads(lowered.before)


def _libraries() -> Any:
    import_module("scipy.linalg")  # it brings a BLAS of its own, and only a loaded one can be limited
    return _libraries_among(len(sys.modules))


@lru_cache(maxsize=1)
def _libraries_among(module_count: int) -> Any:
    """Finding them takes milliseconds, so it is done again only after an import."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
