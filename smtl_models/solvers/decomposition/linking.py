"""Optimising a kernel and its steps once, together.

By itself Numba optimises each step and makes machine code of it, and then does both again in every caller. It also
leaves a step callable from outside, which keeps LLVM from dropping the arguments that it does not use.
"""

from typing import Any

from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher


class _StepLibrary(JITCodeLibrary):
    """Code that is handed to its callers as it is, and never runs by itself."""

    def _optimize_final_module(self) -> None:
        self._shared_module = self._final_module.clone()
        _relink(self._shared_module, ("external",), "linkonce_odr")
        _relink(self._final_module, ("external", "linkonce_odr"), "available_externally")


class _KernelLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        _relink(self._final_module, ("linkonce_odr",), "internal")
        super()._optimize_final_module()


def _relink(module: Any, old: tuple[str, ...], new: str) -> None:
    for function in module.functions:
        if not function.is_declaration and function.linkage.name in old:
            function.linkage = new


class KernelCompiler(Compiler):
    library: type[JITCodeLibrary] = _KernelLibrary

    def compile_extra(self, func: Any) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(func)


class StepCompiler(KernelCompiler):
    library = _StepLibrary


class Step(CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Numba gives each constant argument a type of its own, and would compile the step again for each."""
        plain = types.unliteral
        return super().get_call_template(tuple(map(plain, args)), {name: plain(kind) for name, kind in kws.items()})

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        raise TypeError(f"The step {self.py_func.__name__} can be called only by a kernel or another step.")
