"""The named pieces of a Pyomo model."""

import gc
import inspect
from typing import Any

import pyomo.environ as pyo
from pyomo.core import expr as nodes
from pyomo.core.base.initializer import InitializerBase

from smtl_models.formulations.pieces import AS_BUILT, PIECE
from smtl_models.text import formulas as write
from smtl_models.text.description import Entry, Kind
from smtl_models.text.formulas import Formula

KINDS: dict[Any, Kind] = {
    pyo.Objective: "objective",
    pyo.Expression: "term",
    pyo.Constraint: "constraint",
    pyo.SOSConstraint: "constraint",
}
UNLISTED = (pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.Suffix, pyo.BuildAction, pyo.BuildCheck)
DEEPEST = 8  # levels of an expression that are written out


def entries(model: Any) -> list[Entry]:
    """In the order in which they were declared, with those of active blocks."""
    found = []
    for part in model.component_objects(descend_into=False):
        if part.ctype is pyo.Block and any(block.active for block in part.values()):
            found += [entry for block in part.values() if block.active for entry in entries(block)]
        elif part.ctype is pyo.Var:
            found.append(_variable(part))
        elif part.ctype in KINDS:
            found.append(_statement(part))
        elif part.ctype is pyo.Param:
            found += [_parameter(part)] if part.mutable else []
        elif part.ctype not in UNLISTED:
            remarks = () if part.active else ("deactivated",)
            kind = write.words(part.ctype.__name__)
            found.append(Entry("other", part.name, kind, len(part), _docstring(part), remarks))
    return found


def _statement(part: Any) -> Entry:
    """An objective, a named term or a constraint."""
    kind, piece = KINDS[part.ctype], getattr(part, PIECE, None)
    active = [each for each in part.values() if getattr(each, "active", True)]
    remarks = []
    if off := len(part) - len(active):
        remarks.append(f"{off:,} more deactivated" if active else "deactivated")
    changed = _changed(part)
    if piece is not None and not changed:
        return Entry(kind, part.name, Formula(piece.text, piece.latex), len(active), piece.meaning, tuple(remarks))
    if piece is not None:
        remarks.append("changed")
    example = next(iter(changed or active or part.values()), None)
    if len(part) > 1 and example is not None:
        remarks.append(f"shown at {example.index()}")
    formula = write.words("empty") if example is None else _stated(example)
    return Entry(kind, part.name, formula, len(active), _docstring(part), tuple(remarks))


def _changed(part: Any) -> list[Any]:
    """The rows of a built-in piece that are not as they were built. Pyomo replaces an expression to change it."""
    if not hasattr(part, AS_BUILT):
        return []
    built = set(map(id, getattr(part, AS_BUILT)))
    return [each for each in part.values() if id(each.expr) not in built]


def _stated(each: Any) -> Formula:
    if each.ctype is pyo.SOSConstraint:
        return write.call(f"SOS{each.level}", [_written(variable) for variable in each.get_variables()])
    formula = _written(each.expr)
    if each.ctype is pyo.Objective:
        return write.goal(formula, minimise=each.sense == pyo.minimize)
    return formula


def _variable(part: Any) -> Entry:
    domains = {_domain(variable) for variable in part.values()}
    fixed = sum(variable.fixed for variable in part.values())
    kinds = {kind for kind, _, _ in domains}
    if len(domains) == 1:
        formula = write.domain(*domains.pop())
    else:
        formula = write.words(f"{' or '.join(sorted(kinds))}, with bounds that vary" if domains else "empty")
    meaning = getattr(part, PIECE).meaning if hasattr(part, PIECE) else _docstring(part)
    return Entry("variable", part.name, formula, len(part), meaning, (f"{fixed:,} fixed",) if fixed else ())


def _domain(variable: Any) -> tuple[str, float | None, float | None]:
    kind = "integer" if variable.is_integer() else "real" if variable.is_continuous() else str(variable.domain)
    return kind, variable.lb, variable.ub


def _parameter(part: Any) -> Entry:
    value = None if part.is_indexed() else pyo.value(part, exception=False)
    formula = write.number(value) if isinstance(value, int | float) else write.array([len(part)])
    return Entry("parameter", part.name, formula, len(part), _docstring(part))


def _docstring(part: Any) -> str:
    """The component's ``doc``, or else the docstring of its rule.

    Pyomo has no accessor for a rule's function, so it is sought among what the component and its initializers hold.
    """
    if part.doc or part.ctype is pyo.Var:  # a variable's functions give its bounds and values, and do not describe it
        return str(part.doc or "")
    held = list(vars(part).values())
    held += gc.get_referents(*(each for each in held if isinstance(each, InitializerBase)))
    return next((inspect.getdoc(each) or "" for each in held if inspect.isroutine(each)), "")


def _written(node: Any, depth: int = 0) -> Formula:
    if not hasattr(node, "is_expression_type") or (node.is_constant() and not node.is_expression_type()):
        value = pyo.value(node, exception=False)
        return write.words("undefined") if value is None else write.number(value)
    if hasattr(node, "parent_component") and node.parent_component() is not None:
        name, index = write.symbol(node.parent_component().name), node.index()
        return name if index is None else write.indexed(name, index if isinstance(index, tuple) else [index])
    if not node.is_expression_type():
        return write.words(str(node))
    if depth > DEEPEST:
        return write.DOTS
    if isinstance(node, nodes.SumExpression):
        return write.total(node.args, lambda term: _written(term, depth + 1))
    parts = [_written(argument, depth + 1) for argument in node.args]
    for kind, join in _JOINS.items():
        if isinstance(node, kind):
            return join(*parts)
    return write.call(node.getname(), parts)


_JOINS: dict[Any, Any] = {
    nodes.ProductExpression: write.product,
    nodes.DivisionExpression: write.quotient,
    nodes.PowExpression: write.power,
    nodes.NegationExpression: write.negative,
    nodes.EqualityExpression: lambda *sides: write.relation("==", *sides),
    (nodes.InequalityExpression, nodes.RangedExpression): lambda *sides: write.relation("<=", *sides),
}
