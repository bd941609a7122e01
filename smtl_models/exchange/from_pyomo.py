"""A Pyomo model in matrix form. What the form cannot hold is refused, never left out."""

import math
from array import array
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.repn import generate_standard_repn
from scipy import sparse

from smtl_models.core.errors import InputError, SolverError, listing
from smtl_models.core.problem import Problem
from smtl_models.core.validate import Array
from smtl_models.exchange.adapter import ROUNDING
from smtl_models.exchange.layout import arranged, by_index, stacked
from smtl_models.exchange.matrix import Matrix, Products, tidy

UNDERSTOOD = {pyo.Block, pyo.Var, pyo.Constraint, pyo.Objective, pyo.SOSConstraint}
HARMLESS = {pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.Param, pyo.Expression, pyo.Suffix, pyo.BuildAction, pyo.BuildCheck}
HARMLESS |= {pyo.BooleanVar, pyo.ExternalFunction}  # they say nothing until a constraint uses them


class _ColumnNumbers(dict[int, int]):
    """Column numbers by the id of a variable."""

    def __init__(self) -> None:
        self.variables: list[Any] = []

    def of(self, variables: Any) -> list[int]:
        try:
            return [self[id(variable)] for variable in variables]
        except KeyError:
            for variable in variables:
                if self.setdefault(id(variable), len(self)) == len(self.variables):
                    self.variables.append(variable)
            return self.of(variables)


class PyomoModel:
    """See `ModelAdapter`. ``named`` holds the variables z and either beta or eta.

    ``tick`` is called once a row, and may raise to give up.
    """

    def __init__(
        self, model: Any, problem: Problem, named: dict[str, Any], tick: Callable[[], None] = lambda: None
    ) -> None:
        _refuse_strangers(model)
        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) != 1 or objectives[0].sense != pyo.minimize:
            raise InputError("The model must have exactly one active objective, and minimise it.")
        self._model, self._objective = model, objectives[0]
        self._constraints = list(model.component_data_objects(pyo.Constraint, active=True))
        self._sets = list(model.component_data_objects(pyo.SOSConstraint, active=True))
        columns = _ColumnNumbers()
        places = {name: _places(name, _current(model, name, given), problem, columns) for name, given in named.items()}
        ours = columns.variables[:]
        with PauseGC():
            matrix = self._read(columns, places, tick)
        self._variables = columns.variables
        self._factors = _scaling_factors(model, ours, matrix)
        self.matrix = _with_aggregates(model, matrix, columns)
        if (self._factors != 1).any():
            self.matrix = self.matrix.in_units(self._factors)

    def _read(self, columns: _ColumnNumbers, places: dict[str, Array], tick: Callable[[], None]) -> Matrix:
        fixed = [variable for variable in columns.variables if variable.fixed]
        goal = _terms(self._objective.expr, self._objective)
        goal_columns = [columns.of(part) for part in (goal.linear_vars, *_factors(goal))]
        indices, data, pointers, sides, products = array("q"), array("d"), [0], [], []
        for row, (low, terms, high) in enumerate(_rows(self._constraints, fixed, tick)):
            indices.extend(columns.of(terms.linear_vars))
            data.extend(terms.linear_coefs)
            pointers.append(len(data))
            for pair, value in zip(terms.quadratic_vars, terms.quadratic_coefs, strict=True):
                products.append((row, *sorted(columns.of(pair)), value))
            sides.append([low - terms.constant, high - terms.constant])
        sos = tuple(_sos(each, columns) for each in self._sets)
        columns.of([variable for pair in _aggregates(self._model) for variable in pair])
        width = len(columns)
        half = sparse.coo_array((np.array(goal.quadratic_coefs) / 2, goal_columns[1:]), shape=(width, width))
        row_lower, row_upper = np.array(sides, dtype=float).reshape(-1, 2).T
        lower, upper = np.array([_range(variable) for variable in columns.variables], dtype=float).T
        return Matrix(
            constant=float(goal.constant),
            cost=np.bincount(np.array(goal_columns[0], dtype=int), goal.linear_coefs, width).astype(float),
            squares=tidy(half + half.T),
            rows=tidy(sparse.csr_array((np.array(data), np.array(indices), pointers), shape=(len(sides), width))),
            row_lower=row_lower,
            row_upper=row_upper,
            lower=lower,
            upper=upper,
            integer=np.array([variable.is_integer() for variable in columns.variables]),
            z=places["z"],
            beta=places.get("beta"),
            eta=places.get("eta"),
            products=Products.of(products),
            sos=sos,
            column_names=[_label(variable) for variable in columns.variables],
            row_names=[_label(constraint) for constraint in self._constraints],
        ).checked()

    def load(self, x: Array, optimal: bool = False) -> None:
        for variable, value in zip(self._variables, (x * self._factors + 0.0).tolist(), strict=True):
            if not variable.fixed:
                known = None if math.isnan(value) else round(value) if variable.is_integer() else value
                variable.set_value(known, skip_validation=True)
        for truth in self._model.component_data_objects(pyo.BooleanVar):
            binary = truth.get_associated_binary()
            if binary is not None and binary.value in (0, 1) and not truth.fixed:
                truth.set_value(bool(binary.value))

    def objective(self) -> float:
        return float(pyo.value(self._objective))

    def breaches(self, exempt: Any) -> tuple[Sequence[Any], Array]:
        amounts = [_outside(pyo.value(each.body), each.lb, each.ub) for each in self._constraints]
        for row in exempt or ():
            amounts[row] = 0.0
        for each in self._variables:
            fraction = abs(each.value - round(each.value)) if each.is_integer() else 0.0
            amounts.append(max(_outside(each.value, each.lb, each.ub), fraction))
        amounts += [sum(sorted(abs(member.value) for member in each.get_variables())[:-1]) for each in self._sets]
        return [*self._constraints, *self._variables, *self._sets], np.array(amounts)

    def box(self, rows: Array, built: Any) -> Any:
        return rows.tolist()

    def describe(self, part: Any) -> str:
        return f"the {'domain of' if part.ctype is pyo.Var else 'constraint'} {part.name}"


def find_variable(model: Any, name: str, given: Any, problem: Problem) -> Any:
    """The variable that is ``given``, as itself or by its name, or else the one called ``name``. It must fit."""
    if given is None or isinstance(given, str):
        wanted = given or name
        found = [model.find_component(wanted)]
        if found[0] is None:
            found = [each for each in model.component_objects(pyo.Var) if each.local_name == wanted]
        if len(found) != 1:
            raise InputError(
                f"The model has {'several variables' if found else 'no variable'} named {wanted!r}. "
                f"Say which is meant with {name}=."
            )
        given = found[0]
    columns = _ColumnNumbers()
    _places(name, given, problem, columns)
    if any(variable.model() is not model.model() for variable in columns.variables):
        raise InputError(f"{name} must be a variable of this model, but belongs to another.")
    return given


def _current(model: Any, name: str, given: Any) -> Any:
    """A variable that was deleted from the model may have a successor of the same name."""
    if not isinstance(given, pyo.Var) or given.parent_block() is not None:
        return given
    if not isinstance(successor := model.component(name), pyo.Var):
        raise InputError(f"The model must keep its variable {name}.")
    return successor


def _places(name: str, given: Any, problem: Problem, columns: _ColumnNumbers) -> Array:
    def numbered(part: Any) -> Array:
        if isinstance(part, list | tuple | np.ndarray):
            return stacked(name, [numbered(each) for each in part])
        if getattr(part, "ctype", None) is not pyo.Var:
            raise InputError(f"{name} must be a Pyomo variable or a list of them, got {type(part).__name__}.")
        if not part.is_indexed():
            return np.array(columns.of([part])[0])
        keys = list(part.index_set() if part.index_set().isfinite() else part.keys())
        order = by_index(name, keys, problem)
        return np.array(columns.of([part[keys[at]] for at in order.ravel().tolist()])).reshape(order.shape)

    return arranged(name, np.atleast_1d(numbered(given)), problem)


def _refuse_strangers(model: Any) -> None:
    """A transformation leaves behind what it has rewritten, but deactivated."""
    kinds = model.collect_ctypes(active=True) - UNDERSTOOD - HARMLESS
    if strangers := [kind.__name__ for kind in kinds if any(True for _ in model.component_data_objects(kind, True))]:
        raise SolverError(
            f"The model has components of type {listing(sorted(strangers))}, which cannot be taken. Rewrite them as "
            "constraints, for example with Pyomo's transformation 'core.logical_to_linear' or 'gdp.bigm'."
        )


def _rows(constraints: list[Any], fixed: list[Any], tick: Callable[[], None]) -> Iterator[tuple[float, Any, float]]:
    """Each constraint's sides and terms. A fixed variable is a constant, as it is to Pyomo.

    But the ``fixed`` entries of beta and z stay in rows that are linear either way and have at most one other variable,
    so that the rows of a box can still be told.
    """
    rows: Any = (_row(constraint, tick) for constraint in constraints)
    if fixed:
        rows = list(rows)
        with _released(fixed):
            for at, (_, terms, _) in enumerate(rows):
                if terms.is_linear() and len(terms.linear_vars) <= 1:
                    with suppress(InputError, SolverError):
                        if (again := _row(constraints[at], lambda: None))[1].is_linear():
                            rows[at] = again
    return iter(rows)


def _row(constraint: Any, tick: Callable[[], None]) -> tuple[float, Any, float]:
    tick()
    try:
        low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
    except ValueError as error:
        raise InputError(f"{constraint.name} of the model cannot be evaluated: {error}") from error
    return _or(low, -np.inf), _terms(body, constraint), _or(high, np.inf)


@contextmanager
def _released(fixed: list[Any]) -> Iterator[None]:
    for variable in fixed:
        variable.unfix()
    try:
        yield
    finally:
        for variable in fixed:
            variable.fix()


def _scaling_factors(model: Any, ours: list[Any], matrix: Matrix) -> Array:
    """What 'core.scale_model' multiplied the first columns by, which are ``ours``: beta or eta, and z."""
    known, factors = getattr(model, "component_scaling_factor_map", {}), np.ones(matrix.width)
    if known:
        factors[: len(ours)] = [known.get(variable, 1.0) for variable in ours]
    for at in np.flatnonzero((factors != 1) & matrix.integer)[:1]:
        raise SolverError(
            f"The integer variable {ours[at].name} was scaled by {factors[at]:g} and kept its domain, so it no longer "
            "means what a Result says it does. Scale only continuous variables."
        )
    return factors


def _aggregates(model: Any) -> list[tuple[Any, Any]]:
    """Each variable that 'contrib.aggregate_vars' took out of the model, and the one that stands for it.

    The transformation leaves this map on a new block within the one that it was applied to.
    """
    maps = (getattr(block, "var_to_z", None) for block in model.block_data_objects())
    return [pair for found in maps if isinstance(found, pyo.ComponentMap) for pair in found.items()]


def _with_aggregates(model: Any, matrix: Matrix, columns: _ColumnNumbers) -> Matrix:
    if not (pairs := [columns.of(pair) for pair in _aggregates(model)]):
        return matrix
    entries = np.tile([1.0, -1.0], len(pairs)), np.ravel(pairs), np.arange(0, 2 * len(pairs) + 1, 2)
    tied = matrix.with_rows(tidy(sparse.csr_array(entries, shape=(len(pairs), matrix.width))), 0.0, 0.0)
    return replace(tied, row_names=[*matrix.row_names, *["aggregate"] * len(pairs)])


def _outside(value: float, low: float | None, high: float | None) -> float:
    below = 0.0 if low is None else low - value - ROUNDING * max(abs(low), abs(value))
    above = 0.0 if high is None else value - high - ROUNDING * max(abs(high), abs(value))
    return max(below, above, 0.0)


def _terms(expression: Any, owner: Any) -> Any:
    try:
        terms = generate_standard_repn(expression, quadratic=True)
    except (ValueError, TypeError, ZeroDivisionError) as error:
        raise InputError(f"{owner.name} of the model cannot be evaluated: {error}") from error
    if terms.nonlinear_expr is not None:
        raise SolverError(
            f"{owner.name} of the model is neither linear nor quadratic, so no backend can take it. "
            "Rewrite it with extra variables, or use language='cvxpy', which does so for abs, max and norms."
        )
    return terms


def _factors(terms: Any) -> tuple[list[Any], list[Any]]:
    return [pair[0] for pair in terms.quadratic_vars], [pair[1] for pair in terms.quadratic_vars]


def _sos(constraint: Any, columns: _ColumnNumbers) -> Any:
    if constraint.level != 1:
        raise SolverError(f"{constraint.name} of the model is an SOS{constraint.level} set; only SOS1 can be taken.")
    return np.array(columns.of(list(constraint.get_variables())), dtype=int)


def _range(variable: Any) -> tuple[float, float]:
    if not (variable.is_continuous() or variable.is_integer()):
        raise SolverError(f"The variable {variable.name} has a domain that is not an interval of reals or integers.")
    low, high = variable.bounds
    low, high = _or(low, -np.inf), _or(high, np.inf)
    if not variable.fixed:
        return low, high
    if variable.value is None:
        raise InputError(f"The variable {variable.name} is fixed but has no value.")
    return max(low, variable.value), min(high, variable.value)


def _or(value: float | None, default: float) -> float:
    return default if value is None else value


def _label(data: Any) -> str:
    index = data.index()
    return data.parent_component().local_name + ("" if index is None else f" {index}")
