"""The formulations by name: the four that are built in, and those that the user registers."""

from collections.abc import Callable
from typing import Any, TypeAlias

from smtl_models.core.errors import InputError, unknown
from smtl_models.core.problem import Problem
from smtl_models.core.validate import flag

Builder: TypeAlias = Callable[[Problem], Any]
BUILT_IN = ("big_m", "perspective", "sos1", "oa_master")

_REGISTERED: dict[str, Builder] = {}


def register_formulation(name: str, build: Builder, *, replace: bool = False) -> None:
    """Make ``name`` usable wherever "big_m" is.

    ``build(problem)`` returns a Pyomo or CVXPY model with variables ``beta`` and ``z``, or one from `attach` or
    `formulate`. It declines a problem by raising InputError. ``replace`` allows a name to be registered again, as
    when a notebook cell is run twice; the built-in names cannot be replaced.
    """
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"A formulation's name must be some text, got {name!r}.")
    if not callable(build):
        raise InputError(
            f"register_formulation needs a function that takes a Problem and returns a model, "
            f"got a {type(build).__name__}."
        )
    if name in BUILT_IN:
        raise InputError(f"{name!r} is a built-in formulation and cannot be replaced. Choose another name.")
    if not flag("replace", replace) and name in _REGISTERED:
        raise InputError(f"A formulation named {name!r} is already registered. Pass replace=True to replace it.")
    _REGISTERED[name] = build


def formulation_names() -> tuple[str, ...]:
    """The built-in names, then the registered ones."""
    return (*BUILT_IN, *_REGISTERED)


def builder_of(name: object) -> Builder | None:
    """The function registered under a name; None if the name is built in. Any other name is an InputError."""
    if not isinstance(name, str) or name not in formulation_names():
        raise unknown("formulation", name, formulation_names())
    return _REGISTERED.get(name)
