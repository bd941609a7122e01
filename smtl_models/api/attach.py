"""`attach`: a model written from scratch, joined to the Problem that it is a model of."""

from typing import Any

from smtl_models.core.errors import InputError
from smtl_models.core.problem import Problem
from smtl_models.exchange.origin import attach_model, is_model


def attach(model: Any, problem: Problem, *, beta: Any = None, z: Any = None) -> Any:
    """Mark a Pyomo or CVXPY model as one of ``problem``, and return it. `solve`, `export` and `compare` then take it.

    ``beta`` holds the coefficients, in the units of ``problem.data``, and ``z`` selects them. Both are (K, p), or z is
    (p,) if the tasks share it. By default they are the variables with those names; otherwise give each as a variable,
    its name, or a list with a variable for each task. If the model has intercepts of its own, the Result has them.

    The model is solved as it is written, with any later edits, and an M in it is part of it. A Result is about the
    model, and says so. `check_formulation` tests whether the model and the Problem agree.
    """
    if not is_model(model):
        raise InputError(f"attach needs a Pyomo model or a CVXPY Problem first, got {type(model).__name__}.")
    if not isinstance(problem, Problem):
        raise InputError(f"attach needs the model and then its Problem, got {type(problem).__name__} second.")
    return attach_model(model, problem, beta, z)
