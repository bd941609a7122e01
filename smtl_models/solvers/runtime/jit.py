"""Compiling the inner loops with Numba. Each kernel has one signature, so that it is compiled once, if it is used."""

import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, update_wrapper
from typing import Any

from numba import config, njit, typeof, types
from numba.extending import register_jitable, typeof_impl

from smtl_models.core.clock import check_time
from smtl_models.core.files import in_a_folder
from smtl_models.solvers.runtime.borrowing import borrowing
from smtl_models.solvers.runtime.fingerprint import fingerprint
from smtl_models.solvers.runtime.kernel_cache import cache_entry
from smtl_models.solvers.runtime.loading import Load

# Sums may be reordered and fused, which lets loops vectorise. Infinities keep their meaning.
_OPTIONS: dict[str, Any] = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}
# A step that is called passes every field of its named tuples, which slows a kernel down, so all are inlined.
_STEP_OPTIONS = _OPTIONS | {"forceinline": True}
_compiling = threading.RLock()


def kernel(signature: Any) -> Callable[[Callable[..., Any]], Any]:
    """Compile at the first call, and cache on disk if any cache folder can be written.

    ``signature`` is a string, a Numba signature or a tuple of the arguments' types, or a function that returns one.
    A kernel may call steps and other kernels, but not itself. It returns a number or nothing.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        return function if config.DISABLE_JIT else Kernel(function, signature)  # type: ignore[attr-defined]

    return decorate


def step(function: Callable[..., Any]) -> Any:
    """A named step of kernels in any file, compiled and cached as part of each."""
    return register_jitable(**_STEP_OPTIONS)(function)


class Kernel:
    """A compiled function, for Python and for other kernels. A call from Python may raise OutOfTimeError."""

    def __init__(self, function: Callable[..., Any], signature: Any) -> None:
        update_wrapper(self, function)
        self.py_func: Any = function
        self.dispatcher: Any = None  # Numba's compiled function, once it is loaded
        self._signature = signature
        self._load = Load(self._compiled)

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        check_time()
        return (self.dispatcher or self._load.result())(*args, **keywords)

    def __reduce__(self) -> str:
        return self.py_func.__qualname__

    @cached_property
    def signature(self) -> Any:
        given = self._signature
        return given() if callable(given) and not isinstance(given, types.Type) else given

    def _compiled(self) -> Any:
        with _compiling, in_a_folder():
            if self.dispatcher is None:
                try:
                    self.dispatcher = self._built(borrowing(self.py_func, self.signature))
                except Exception:  # borrowing is only for speed
                    self.dispatcher = self._built(self.py_func)
        return self.dispatcher

    def _built(self, function: Any) -> Any:
        """However the cache fails, the kernel is compiled without it. An error in the kernel itself then shows."""
        parts = function, self.signature, _OPTIONS, _STEP_OPTIONS
        with suppress(Exception), cache_entry(function, fingerprint(*parts)) as renamed:
            return njit([self.signature], cache=True, nogil=True, **_OPTIONS)(renamed)
        return njit([self.signature], nogil=True, **_OPTIONS)(function)


@typeof_impl.register(Kernel)
def _type_of_kernel(called: Kernel, context: Any) -> Any:
    """Numba asks for this when it compiles a kernel that calls another."""
    return typeof(called._compiled())
