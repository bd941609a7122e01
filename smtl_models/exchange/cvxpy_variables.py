"""The variables of a CVXPY problem: reading their attributes, and putting others in their place.

CVXPY tells variables apart by a serial number, which does not survive copying. A deep copy gets new numbers but keeps
forms that were cached under the old ones, and a pickle keeps numbers that another process hands out again. So a
variable is known here as a Python object, and CVXPY is given only problems that were rebuilt on new variables.
"""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from smtl_models.core.errors import InputError, SolverError
from smtl_models.core.validate import Array

SYMMETRIC = ("symmetric", "PSD", "NSD")
STRUCTURE = (*SYMMETRIC, "diag", "sparsity")  # with one of these, CVXPY keeps fewer columns than there are entries
# These nodes hold more than their arguments, so their own copy method cannot rebuild them.
NESTED = ("indicator", "SuppFuncAtom")
# CVXPY cannot reduce these to the matrix form.
REFUSED = {
    "perspective": "cp.perspective, which cannot be taken. Write it with cp.quad_over_lin or cp.SOC",
    "PartialProblem": "partial_optimize, which cannot be taken. Put the inner objective and constraints in the model",
}


def refuse_doubles(variables: list[Any]) -> None:
    """With the same serial number and the same name, two objects may or may not be meant as one variable."""
    seen = set()
    for variable in variables:
        if (variable.id, variable.name()) in seen:
            raise InputError(
                f"The model has two variables named {variable.name()!r} that CVXPY takes for one, as happens when its "
                "parts are pickled apart. Pickle the whole model at once, and give new variables names of their own."
            )
        seen.add((variable.id, variable.name()))


@contextmanager
def numbered_apart(variables: list[Any]) -> Iterator[None]:
    """For a while, each variable that repeats a serial number has a negative one, which CVXPY never hands out."""
    first: dict[int, Any] = {}
    repeats = [(each, each.id) for each in variables if first.setdefault(each.id, each) is not each]
    for position, (variable, _) in enumerate(repeats, start=1):
        variable.id = -position
    try:
        yield
    finally:
        for variable, number in repeats:
            variable.id = number


def rebuilt(model: cp.Problem, substitutes: dict[Any, Any], constraints: list[Any]) -> cp.Problem:
    """The problem with each variable replaced by its substitute, and with further constraints."""
    leaves = {id(old): new for old, new in substitutes.items()}
    copies = dict(leaves)

    def copied(node: Any) -> Any:
        if id(node) not in copies:
            if (kind := type(node).__name__) in REFUSED:
                raise SolverError(f"The model uses {REFUSED[kind]}.")
            if kind in NESTED:
                copies[id(node)] = copy.deepcopy(node, dict(leaves))
            else:
                copies[id(node)] = node.copy([copied(each) for each in node.args]) if node.args else node
        return copies[id(node)]

    return cp.Problem(copied(model.objective), [*map(copied, model.constraints), *constraints])


def has_own_columns(variable: Any) -> bool:
    """Whether CVXPY keeps exactly one column for each entry."""
    return not (variable.is_complex() or any(map(variable.attributes.get, STRUCTURE)))


def substitute(variable: Any, needs_own_columns: bool) -> tuple[Any, list[Any]]:
    """A new variable, and constraints on it, to stand for this one.

    If it has its own columns, the caller must put the `limits` of the old variable on them. CVXPY would misplace
    integer entries that are listed by index in a variable with structure, so such a variable gets its own columns too.
    """
    given = variable.attributes
    listed = any(not isinstance(given[kind], bool) for kind in ("boolean", "integer"))
    if variable.is_complex() or not (needs_own_columns or listed or has_own_columns(variable)):
        bounds = given["bounds"] and [_evaluated(variable, end) for end in given["bounds"]]
        return cp.Variable(variable.shape, variable.name(), **given | {"bounds": bounds}), []
    new = cp.Variable(variable.shape, variable.name(), **given | dict.fromkeys(STRUCTURE, False) | {"bounds": None})
    constraints = [new >> 0] if given["PSD"] else [new << 0] if given["NSD"] else []
    if any(map(given.get, SYMMETRIC)) and new.shape[-1] > 1:
        rows, columns = np.triu_indices(new.shape[-1], 1)
        constraints.append(new[..., rows, columns] == new[..., columns, rows])
    return new, constraints


def limits(variable: Any) -> tuple[Array, Array]:
    """The least and the greatest value of each entry of a real variable. As in CVXPY, ``pos`` and ``neg`` allow 0."""
    given, shape = variable.attributes, variable.shape
    ends = given["bounds"] or (-np.inf, np.inf)
    low, high = (np.broadcast_to(dense(_evaluated(variable, end)), shape).astype(float) for end in ends)
    zero = np.full(shape, bool(given["sparsity"] or given["diag"]))
    if given["sparsity"]:
        zero[variable.sparse_idx] = False
    elif given["diag"]:
        zero &= ~np.eye(shape[-1], dtype=bool)
    binary = entries_that_are("boolean", variable)
    low = np.where(zero | binary | bool(given["nonneg"] or given["pos"]), np.maximum(low, 0.0), low)
    high = np.where(zero | bool(given["nonpos"] or given["neg"]), np.minimum(high, 0.0), high)
    return low, np.where(binary, np.minimum(high, 1.0), high)


def entries_that_are(kind: str, variable: Any) -> Array:
    """Which entries are "boolean", or "integer". The attribute is True, False, or a list of indices for each axis."""
    given = variable.attributes[kind]
    if isinstance(given, bool) or not len(given):
        return np.full(variable.shape, given is True)
    mask = np.zeros(variable.shape or 1, dtype=bool)
    mask[tuple(given)] = True
    return mask.reshape(variable.shape)


def dense(value: Any) -> Any:
    return value.toarray() if sparse.issparse(value) else value


def _evaluated(variable: Any, bound: Any) -> Any:
    """A bound may be an expression in parameters."""
    if not isinstance(bound, cp.Expression):
        return bound
    if bound.value is None:
        raise InputError(f"The model cannot be evaluated: a parameter in the bounds of {variable.name()} has no value.")
    value = np.asarray(dense(bound.value), dtype=float)
    return value.reshape(variable.shape if value.size > 1 else ())
