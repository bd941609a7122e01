"""The named pieces of a CVXPY problem. A constraint or a term is named by its label, if it has one."""

import re
from itertools import groupby
from typing import Any

import cvxpy as cp
import numpy as np

from smtl_models.exchange.cvxpy_variables import dense
from smtl_models.formulations.pieces import PIECE
from smtl_models.text import formulas as write
from smtl_models.text.description import Entry, Kind
from smtl_models.text.formulas import Formula

DEEPEST = 8  # levels of an expression that are written out
UNWRITTEN = ("Promote", "broadcast_to", "psd_wrap")  # atoms that change no value
RELATIONS = {"Inequality": "<=", "Equality": "=="}


def entries(model: Any) -> list[Entry]:
    """Neighbouring constraints with one label, or unlabelled ones that differ only in their numbers, are one piece."""
    goal = write.goal(_written(model.objective.expr), minimise=isinstance(model.objective, cp.Minimize))
    found = [Entry("objective", "objective", goal, 1)]
    found += [_statement("term", term.label, [term], term.size) for term in _labelled_terms(model)]
    for _, group in groupby(enumerate(model.constraints), key=lambda pair: _pattern(pair[1])):
        places, constraints = zip(*group, strict=True)
        span = f"{places[0]}" if len(places) == 1 else f"{places[0]}:{places[-1] + 1}"
        name = constraints[0].label or f"constraints[{span}]"
        found.append(_statement("constraint", name, constraints, sum(map(_rows, constraints))))
    return [*found, *map(_variable, model.variables()), *map(_parameter, model.parameters())]


def _pattern(constraint: Any) -> Any:
    if label := constraint.label:
        return label, getattr(constraint, PIECE, None)
    return re.sub(r"(?<![\w.])\d[\d.]*(e[-+]\d+)?", "#", _spelled_out(constraint).text)


def _rows(constraint: Any) -> int:
    return int(constraint.num_cones() if hasattr(constraint, "num_cones") else constraint.size)


def _labelled_terms(model: Any) -> list[Any]:
    terms, seen, stack = [], set(), [*(side for each in model.constraints for side in each.args), model.objective.expr]
    while stack:
        if id(node := stack.pop()) not in seen and node.args:
            seen.add(id(node))
            terms += [node] if node.label else []
            stack += [] if hasattr(node, PIECE) else reversed(node.args)
    return terms


def _statement(kind: Kind, name: str, parts: Any, size: int) -> Entry:
    if (piece := getattr(parts[0], PIECE, None)) is not None:
        return Entry(kind, name, Formula(piece.text, piece.latex), size, piece.meaning)
    remarks = (f"the first of {len(parts):,} is shown",) if len(parts) > 1 else ()
    return Entry(kind, name, _spelled_out(parts[0]), size, remarks=remarks)


def _variable(variable: Any) -> Entry:
    given = {name: value for name, value in variable.attributes.items() if value is not None and value is not False}
    low, high = map(dense, given.pop("bounds", None) or (-np.inf, np.inf))
    flags = {name for name, value in given.items() if value is True}
    kind = "integer" if flags & {"boolean", "integer"} else "real"
    if any(isinstance(end, cp.Expression) or np.min(end) != np.max(end) for end in (low, high)):
        formula = write.words(f"{kind}, with bounds that vary")
    else:
        low = max(np.min(low), 0 if flags & {"nonneg", "boolean"} else -np.inf)
        high = min(np.max(high), 0 if "nonpos" in flags else 1 if "boolean" in flags else np.inf)
        formula = write.domain(kind, low, high)
    remarks = [" x ".join(map(str, variable.shape))] if variable.ndim > 1 else []
    remarks += sorted(flags - {"boolean", "integer", "nonneg", "nonpos"})
    remarks += [f"partly {name}" for name in sorted(given.keys() - flags)]
    meaning = getattr(variable, PIECE).meaning if hasattr(variable, PIECE) else ""
    return Entry("variable", variable.name(), formula, variable.size, meaning, tuple(remarks))


def _parameter(parameter: Any) -> Entry:
    formula = write.words("no value") if parameter.value is None else _constant(parameter)
    return Entry("parameter", parameter.name(), formula, parameter.size)


def _constant(leaf: Any) -> Formula:
    values = leaf.value
    if not hasattr(values, "nnz") and np.min(values) == np.max(values) and (leaf.size == 1 or not np.max(values)):
        return write.number(np.max(values))
    return write.array(leaf.shape)


def _written(node: Any, depth: int = 0) -> Formula:
    if isinstance(node, cp.Variable | cp.Parameter):
        return write.symbol(node.name())
    if label := node.label:
        return write.symbol(label)
    return write.DOTS if depth > DEEPEST else _spelled_out(node, depth)


def _spelled_out(node: Any, depth: int = 0) -> Formula:
    """An atom or a constraint in terms of its arguments."""
    kind = type(node).__name__
    if isinstance(node, cp.Constant):
        return _constant(node)
    if kind == "AddExpression":
        return write.total(node.args, lambda term: _written(term, depth + 1))
    parts = [_written(argument, depth + 1) for argument in node.args]
    if kind in UNWRITTEN or (kind == "reshape" and node.size == 1):
        return parts[0]
    if kind in RELATIONS:
        return write.relation(RELATIONS[kind], *parts)
    if kind == "SOC":
        return write.relation("<=", write.length(parts[1]), parts[0])
    if kind == "NegExpression":
        return write.negative(parts[0])
    if kind in ("multiply", "MulExpression"):
        return write.product(parts[0], parts[1], "*" if kind == "multiply" else "@")
    if kind == "DivExpression":
        return write.quotient(*parts)
    if kind in ("index", "special_index"):
        return write.indexed(parts[0], _key(node))
    if kind.lower().startswith("power"):
        return write.power(parts[0], _written(node.p))
    if kind == "quad_over_lin" and parts[1].text == "1" and getattr(node, "axis", None) is None:
        return write.power(write.length(parts[0]), write.number(2))
    if kind.startswith("Pnorm"):
        kind, parts = "norm", [*parts, write.number(float(node.p))]
    if getattr(node, "axis", None) is not None:
        parts.append(write.words(f"axis={node.axis}"))
    return write.call(kind.lower(), parts)


def _key(node: Any) -> list[str]:
    """An index as it was typed, with "..." for a list or a mask."""
    key = node.get_data()[-1]  # an index keeps the key in a standard form, and then as it was given

    def typed(part: Any) -> str:
        if isinstance(part, slice):
            ends = (part.start, part.stop) if part.step is None else (part.start, part.stop, part.step)
            return ":".join("" if end is None else str(end) for end in ends)
        return str(part) if np.size(part) <= 3 and part is not Ellipsis else "..."

    return [typed(part) for part in (key if isinstance(key, tuple) else [key])]
