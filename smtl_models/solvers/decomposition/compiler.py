"""Compiling the inner loops with Numba. Each kernel has one signature, so that it is compiled once, if it is used."""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, update_wrapper
from pathlib import Path
from typing import Any

from numba import config, njit, types
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.compiler_lock import global_compiler_lock
from numba.core.ir import Loc
from numba.core.sigutils import normalize_signature

from smtl_models.core.clock import check_time
from smtl_models.solvers.decomposition.fingerprint import fingerprint
from smtl_models.solvers.decomposition.linking import KernelCompiler, Step, StepCompiler
from smtl_models.solvers.decomposition.loading import Load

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


def kernel(signature: Any) -> Callable[[Callable[..., Any]], Any]:
    """Compile at the first call, and cache on disk if any cache folder can be written.

    ``signature`` is a string, a Numba signature or a tuple of the arguments' types, or a function that returns one.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        return function if config.DISABLE_JIT else Kernel(function, signature)  # type: ignore[attr-defined]

    return decorate


def step(function: Callable[..., Any]) -> Any:
    """A named step of kernels in any file, compiled and cached as part of each."""
    return _step(function, _STEP_OPTIONS)


def inlined(function: Callable[..., Any]) -> Any:
    """A step that is copied into every caller. LLVM does so unasked only if it is tiny or called from one place."""
    return _step(function, _STEP_OPTIONS | {"forceinline": True})


def _step(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    if config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    return Step(function, targetoptions=options | {"nopython": True}, pipeline_class=StepCompiler)


class Kernel:
    """A compiled function, for Python and for other kernels. A call from Python may raise OutOfTimeError."""

    def __init__(self, function: Callable[..., Any], signature: Any) -> None:
        update_wrapper(self, function)
        self.py_func = function
        self.dispatcher: Any = njit(pipeline_class=KernelCompiler, **_OPTIONS)(function)
        self._signature = signature
        self._load = Load(self._compiled)
        self._loaded: Any = None

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        check_time()
        if self._loaded is None:
            self._loaded = self._load.result()
        return self._loaded(*args, **keywords)

    def __reduce__(self) -> str:
        return self.py_func.__qualname__

    @cached_property
    def signature(self) -> Any:
        """The arguments' types, and the result's or None."""
        given = self._signature
        return normalize_signature(given() if callable(given) and not isinstance(given, types.Type) else given)

    @property
    def _numba_type_(self) -> Any:
        """Numba asks for this when it compiles a caller."""
        return types.Dispatcher(self._compiled())

    def _compiled(self) -> Any:
        dispatcher, (arguments, result) = self.dispatcher, self.signature
        with global_compiler_lock:
            if not dispatcher.signatures and not dispatcher.is_compiling:  # it is compiling if it calls itself
                with suppress(RuntimeError, OSError):  # there is no folder to cache in
                    dispatcher._cache = _CheckedCache(self.py_func, fingerprint(self, _OPTIONS))
                dispatcher.compile(tuple(arguments) if result is None else result(*arguments))
                dispatcher.disable_compile()
        return dispatcher


class _CheckedCache(FunctionCache):
    """Numba's cache, in which an entry that cannot be read is absent and one that cannot be written is skipped."""

    def __init__(self, function: Callable[..., Any], stamp: str) -> None:
        super().__init__(function)
        self._stamp = stamp
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return self._stamp, codegen.magic_tuple()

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

    def _save_data(self, name: str, data: Any) -> None:
        super()._save_data(name, (self._source_stamp, data))

    def _load_data(self, name: str) -> Any:
        """Numba writes the index first, so for a moment, or after a crash, a new index points at the old code."""
        stamp, data = pickle.loads(_verified(Path(self._data_path(name)).read_bytes()))
        return data if stamp == self._source_stamp else None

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
