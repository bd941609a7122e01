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

    from smtl_models.exchange.cvxpy_variables import entries_that_are, rebuilt

    copies, ranges = {}, []
    for old in model.variables():
        # CVXPY's rules of convexity may rest on the sign of a boolean variable.
        attributes = old.attributes | {"boolean": False, "integer": False, "nonneg": old.is_nonneg()}
        new = copies[old] = cp.Variable(old.shape, name=old.name(), **attributes)
        if (binary := entries_that_are("boolean", old)).any():
            ranges += [new <= 1] if old.attributes["boolean"] is True else [new[binary] >= 0, new[binary] <= 1]

    def copied(given: Any) -> Any:
        return [copied(each) for each in given] if isinstance(given, list | tuple) else copies[given]

    origin, relaxed = origin_of(model), rebuilt(model, copies, ranges)
    mark(relaxed, replace(origin, variables={name: copied(given) for name, given in origin.variables.items()}))
    return relaxed
