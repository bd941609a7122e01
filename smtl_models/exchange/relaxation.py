"""The continuous relaxation of a model that the user wrote, in the model's own language."""

from dataclasses import replace
from typing import Any

from smtl_models.exchange.origin import is_cvxpy, mark, origin_of


def relaxation_of(model: Any) -> Any:
    """A copy in which every integer variable ranges over its interval, and with no SOS sets."""
    return _relaxed_cvxpy(model) if is_cvxpy(model) else _relaxed_pyomo(model)


def _relaxed_pyomo(model: Any) -> Any:
    import pyomo.environ as pyo

    relaxed = model.clone()
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(relaxed)
    for sets in relaxed.component_objects(pyo.SOSConstraint):
        sets.deactivate()
    return relaxed


def _relaxed_cvxpy(model: Any) -> Any:
    import cvxpy as cp

    copies, ranges = {}, []
    for old in model.variables():
        attributes = old.attributes | {"boolean": False, "integer": False}
        new = copies[id(old)] = cp.Variable(old.shape, name=old.name(), **attributes)
        if old.attributes["boolean"]:
            binary = new if old.attributes["boolean"] is True else new[tuple(old.boolean_idx)]
            ranges += [binary >= 0, binary <= 1]

    def copied(given: Any) -> Any:
        return [copied(each) for each in given] if isinstance(given, list | tuple) else copies[id(given)]

    origin, constraints = origin_of(model), [each.tree_copy(copies) for each in model.constraints]
    relaxed = cp.Problem(model.objective.tree_copy(copies), [*constraints, *ranges])
    mark(relaxed, replace(origin, variables={name: copied(given) for name, given in origin.variables.items()}))
    return relaxed
