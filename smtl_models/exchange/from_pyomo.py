"""A Pyomo model in matrix form. What the form cannot hold is refused, never left out."""

from array import array
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.repn import generate_standard_repn
from scipy import sparse

from smtl_models.core.errors import InputError, SolverError, listing
from smtl_models.exchange.matrix import Matrix, Products, tidy

UNDERSTOOD = {pyo.Block, pyo.Var, pyo.Constraint, pyo.Objective, pyo.SOSConstraint}
HARMLESS = {pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.Param, pyo.Expression, pyo.Suffix, pyo.BuildAction, pyo.BuildCheck}


class _Columns(dict[int, int]):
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


def read_pyomo(model: Any, shape: tuple[int, int], is_master: bool, tick: Callable[[], None]) -> Matrix:
    """``tick`` is called once a row, and may raise to give up."""
    if strangers := model.collect_ctypes(active=True) - UNDERSTOOD - HARMLESS:
        raise SolverError(
            f"The model has components of type {listing(sorted(kind.__name__ for kind in strangers))}, which cannot "
            "be taken. Rewrite them as constraints, for example with one of Pyomo's transformations."
        )
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1 or objectives[0].sense != pyo.minimize:
        raise InputError("The model must have exactly one active objective, and minimise it.")
    columns, named = _Columns(), {}
    for name in ("eta" if is_master else "beta", "z"):
        if isinstance(component := model.component(name), pyo.Var):
            named[name] = np.array(columns.of(list(component.values())))
    if len(named) < 2:
        raise InputError("The model must keep the variables that formulate gave it.")
    with PauseGC(), _released(columns.variables[:]):
        goal = _terms(objectives[0].expr, objectives[0])
        goal_columns = [columns.of(part) for part in (goal.linear_vars, *_factors(goal))]
        indices, data, pointers, sides, products, row_names = array("q"), array("d"), [0], [], [], []
        for row, constraint in enumerate(model.component_data_objects(pyo.Constraint, active=True)):
            tick()
            low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
            terms = _terms(body, constraint)
            indices.extend(columns.of(terms.linear_vars))
            data.extend(terms.linear_coefs)
            pointers.append(len(data))
            for pair, value in zip(terms.quadratic_vars, terms.quadratic_coefs, strict=True):
                products.append((row, *sorted(columns.of(pair)), value))
            sides.append([_or(low, -np.inf) - terms.constant, _or(high, np.inf) - terms.constant])
            row_names.append(_label(constraint))
    sos = tuple(_sos(each, columns) for each in model.component_data_objects(pyo.SOSConstraint, active=True))
    width, (K, p) = len(columns), shape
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
        z=np.broadcast_to(named["z"].reshape(-1, p), shape).copy(),
        beta=None if is_master else named["beta"].reshape(K, p),
        eta=named["eta"] if is_master else None,
        products=Products.of(products),
        sos=sos,
        column_names=[_label(variable) for variable in columns.variables],
        row_names=row_names,
    ).checked()


@contextmanager
def _released(variables: list[Any]) -> Iterator[None]:
    """Unfix variables for a while, so that they stay in their rows and become columns with equal bounds."""
    fixed = [variable for variable in variables if variable.fixed]
    for variable in fixed:
        variable.unfix()
    try:
        yield
    finally:
        for variable in fixed:
            variable.fix()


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


def _sos(constraint: Any, columns: _Columns) -> Any:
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
