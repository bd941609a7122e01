"""A digest of all that goes into a kernel's machine code. Numba's own looks only at the kernel's own file."""

import hashlib
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba import types

LIBRARIES = ("builtins", "math", "numba", "numpy", "operator")  # Numba compiles its own versions of their functions


def fingerprint(*parts: Any) -> str:
    """It covers each function's code, and the steps, kernels, constants and named tuples that it uses, from any file.

    It is taken from the objects in memory, so a file that was edited after its import cannot mislabel an entry.
    """
    return hashlib.sha256("\0".join(_described(parts, (), set())).encode()).hexdigest()


def _described(value: Any, names: tuple[str, ...], seen: set[Any]) -> Iterator[str]:
    """``names`` are those in the code that uses the value, and so the attributes that it may take from a module."""
    if hasattr(value, "py_func"):  # a kernel
        value = (value.py_func, getattr(value, "signature", None))
    value = getattr(value, "__wrapped__", value)  # an intrinsic
    members: list[Any] = []
    if isinstance(value, FunctionType | ModuleType):
        yield value.__name__
        home = value.__name__ if isinstance(value, ModuleType) else value.__module__
        if home.partition(".")[0] not in LIBRARIES and (key := (value, names)) not in seen:
            seen.add(key)
            names, members = _used_by(value, names)
    elif isinstance(value, CodeType):
        yield repr((value.co_code, value.co_names, value.co_varnames, value.co_argcount))
        members = list(value.co_consts)
    elif hasattr(value, "return_type"):  # a signature, whose text does not show the fields of a named tuple
        members = [value.return_type, *value.args]
    elif isinstance(value, types.BaseTuple):
        members = [getattr(value, "instance_class", None), *getattr(value, "types", ())]
    elif isinstance(value, type):
        yield repr((value.__module__, value.__qualname__, getattr(value, "_fields", None)))
        members = [getattr(value, "_field_defaults", None)]
    elif isinstance(value, np.ndarray):
        yield repr((value.dtype, value.shape, value.tobytes()))
    elif isinstance(value, tuple):
        members = [type(value), *value]
    elif isinstance(value, dict):
        members = list(value.items())
    elif isinstance(value, set | frozenset):
        members = sorted(value, key=repr)
    else:
        yield repr(value)
    yield str(len(members))
    for member in members:
        yield from _described(member, names, seen)


def _used_by(user: FunctionType | ModuleType, names: tuple[str, ...]) -> tuple[tuple[str, ...], list[Any]]:
    if isinstance(user, ModuleType):
        return names, [vars(user)[name] for name in names if name in vars(user)]
    names, scope = tuple(_names_in(user.__code__)), user.__globals__
    enclosed = [cell.cell_contents for cell in user.__closure__ or ()]
    used = [scope[name] for name in names if name in scope]
    return names, [user.__code__, user.__defaults__, *enclosed, *used]


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)
