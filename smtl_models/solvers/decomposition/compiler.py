"""Compiling the inner loops with Numba. Each kernel has one signature, so that it is compiled once."""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba import config, njit
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.ir import Loc
from numba.core.typeinfer import register_dispatcher

# Sums may be reordered and fused, which lets loops vectorise. Infinities keep their meaning.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "nogil": True,
    "no_cfunc_wrapper": True,
    "_nrt": False,  # kernels allocate nothing, and without reference counts a call or a slice costs almost nothing
}
_STEP_OPTIONS: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
_DIGEST_BYTES = hashlib.sha256().digest_size


def kernel(signature: str) -> Callable[[Callable[..., Any]], Any]:
    """Compile now, and cache on disk if any cache folder can be written. A damaged cache entry is rebuilt."""

    def compile_(function: Callable[..., Any]) -> Any:
        if config.DISABLE_JIT:  # type: ignore[attr-defined]
            return function
        compiled: Any = njit(**_OPTIONS)(function)
        with suppress(RuntimeError, OSError):  # there is no folder to cache in
            compiled._cache = _CheckedCache(function)
        with register_dispatcher(compiled):  # so that a kernel may call itself
            compiled.compile(signature)
        compiled.disable_compile()
        return compiled

    return compile_


def step(function: Callable[..., Any]) -> Any:
    """A named step of a kernel in the same file, compiled and cached as part of it."""
    return njit(**_STEP_OPTIONS)(function)


class _CheckedCache(FunctionCache):
    """Numba's cache, in which an entry that cannot be read is absent and one that cannot be written is skipped."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):  # unpickling can raise anything
            return super().load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)


class _CheckedFiles(IndexDataCacheFile):
    """Each file ends with a digest, since damaged machine code can load without an error and compute anything."""

    def _dump(self, obj: Any) -> bytes:
        content: bytes = super()._dump(obj)
        return content + hashlib.sha256(content).digest()

    def _load_data(self, name: str) -> Any:
        return pickle.loads(_verified(Path(self._data_path(name)).read_bytes()))

    def _load_index(self) -> Any:
        with suppress(Exception), open(self._index_path, "rb") as index:
            pickle.load(index)  # Numba's version comes first, outside the digest
            _verified(index.read())
            return super()._load_index()
        return {}


def _verified(stored: bytes) -> bytes:
    content, digest = stored[:-_DIGEST_BYTES], stored[-_DIGEST_BYTES:]
    if hashlib.sha256(content).digest() != digest:
        raise ValueError("The cache file is damaged.")
    return content


def _compile_without_a_working_folder() -> None:
    """Numba words messages that it then discards, with relative paths, and so fails if the working folder is gone."""
    relative_path = getattr(Loc, "_get_path", None)
    if relative_path is None:
        return

    def any_path(self: Any) -> Any:
        try:
            return relative_path(self)
        except OSError:
            return self.filename

    Loc._get_path = any_path  # type: ignore[method-assign]


_compile_without_a_working_folder()
