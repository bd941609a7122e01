"""Giving a kernel views of its arrays that Numba need not count references to.

Numba makes an atomic update of an array's reference count whenever a step takes the array, or a row of it. That can
cost several times as much as a tree's arithmetic. An array that `numba.carray` makes from an address has no count, so
the compiler drops those updates. The caller keeps the memory alive, so a kernel must return no array.
"""

import inspect
from types import FunctionType
from typing import Any

from numba import carray, njit, types
from numba.extending import intrinsic


def borrowing(function: FunctionType, signature: Any) -> FunctionType:
    """A function to compile in this one's place, which calls it with a view of each array among its arguments.

    It is written out as source, since compiled code cannot loop over the fields of a named tuple.
    """
    if isinstance(signature, str):
        signature = eval(signature, dict(vars(types)))  # as Numba reads it
    scope: dict[str, Any] = {"__name__": function.__module__, "carray": carray, "as_pointer": _as_pointer}
    scope["inlined_body"] = njit(inline="always")(function)

    def view(value: str, kind: Any) -> str:
        if isinstance(kind, types.Array) and kind.layout == "C":
            return f"carray(as_pointer({value}.ctypes.data), {value}.shape, {value}.dtype)"
        if isinstance(kind, types.NamedTuple | types.NamedUniTuple):
            scope[constructor := f"named_tuple_{len(scope)}"] = kind.instance_class
            return f"{constructor}({', '.join(view(f'{value}[{i}]', field) for i, field in enumerate(kind))})"
        return value

    names = list(inspect.signature(function).parameters)
    views = [view(name, kind) for name, kind in zip(names, getattr(signature, "args", signature), strict=True)]
    source = f"def {function.__name__}({', '.join(names)}): return inlined_body({', '.join(views)})"
    exec(compile(source, function.__code__.co_filename, "exec"), scope)
    return scope[function.__name__]


@intrinsic
def _as_pointer(typing_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(signature.return_type))

    return types.voidptr(address), generate
