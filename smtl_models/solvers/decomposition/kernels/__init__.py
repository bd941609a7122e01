"""Numba kernels: the inner loops of the exact solvers. Each has one signature, so that it is compiled once."""

from collections.abc import Callable
from typing import Any

from numba import njit

# Sums may be reordered and fused, which lets loops vectorise. Infinities keep their meaning.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "nogil": True,
    "no_cfunc_wrapper": True,
}


def kernel(signature: str) -> Callable[[Callable[..., Any]], Any]:
    """Compile now, and cache on disk if any cache folder can be written."""

    def compile_(function: Callable[..., Any]) -> Any:
        try:
            return njit(signature, cache=True, **_OPTIONS)(function)
        except (RuntimeError, OSError):
            return njit(signature, **_OPTIONS)(function)

    return compile_
