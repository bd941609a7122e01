"""`describe`: a model's named pieces, their mathematics and their sizes."""

from contextlib import suppress
from importlib import import_module
from typing import Any

from smtl_models.core.errors import InputError
from smtl_models.core.problem import Problem
from smtl_models.exchange.origin import ATTACHED, Origin, is_cvxpy, is_model, origin_of
from smtl_models.text.description import Description, Entry, counted


def describe(model: Any) -> Description:
    """The objective, terms, constraints and variables of a Pyomo or CVXPY model, as it is now.

    The result prints as text of 80 columns, and a notebook typesets it. A built-in piece is shown as its equation.
    A piece of your own, or one that you changed, is shown by one of its rows. In Pyomo it comes with its ``doc`` or
    its rule's docstring; in CVXPY it goes by its ``label``. ``pieces`` lists the name, kind and size of each.
    """
    if not is_model(model):
        hint = " Describe formulate(problem) instead." if isinstance(model, Problem) else ""
        raise InputError(f"describe needs a Pyomo model or a CVXPY Problem, got {type(model).__name__}.{hint}")
    language = "CVXPY" if is_cvxpy(model) else "Pyomo"
    pieces = tuple(import_module(f"smtl_models.exchange.outline.of_{language.lower()}").entries(model))
    with suppress(InputError):  # a model need not be attached to be read
        origin = origin_of(model)
        return Description(_title(origin, language), (*_posed(origin.problem), _sizes(pieces), *_box(origin)), pieces)
    return Description(f"A {language} model", (_sizes(pieces),), pieces)


def _title(origin: Origin, language: str) -> str:
    if origin.name == ATTACHED:
        return f"An attached {language} model"
    return f"The {origin.name} formulation in {language}"


def _posed(problem: Problem) -> list[str]:
    (K, p), numbers = problem.shape, ("s", "alpha", "lam", "delta", "big_m")
    given = [f"{name} = {value:g}" for name in numbers if (value := getattr(problem, name)) or name == "s"]
    shared = ["common support"] * problem.common_support
    return [", ".join([f"K = {counted(K, 'task')}", f"p = {counted(p, 'feature')}", *shared]), ", ".join(given)]


def _sizes(pieces: tuple[Entry, ...]) -> str:
    variables, rows = (sum(each.size for each in pieces if each.kind == kind) for kind in ("variable", "constraint"))
    return f"{counted(variables, 'variable')}, {counted(rows, 'constraint')}"


def _box(origin: Origin) -> list[str]:
    """What is known of an M that the user did not choose."""
    if origin.M is None or not origin.unasked:
        return []
    return [f"M = {origin.M:g} is " + ("assumed." if origin.guessed else "proved for the model as it was built.")]
