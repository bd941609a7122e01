"""A CVXPY problem in matrix form, by way of CVXPY's own reduction to linear rows and second-order cones."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solution import Solution
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
from scipy import sparse

from smtl_models.core.errors import InputError, SolverError
from smtl_models.core.problem import Problem
from smtl_models.core.validate import Array
from smtl_models.exchange.adapter import ROUNDING
from smtl_models.exchange.cvxpy_variables import (
    SYMMETRIC,
    dense,
    entries_that_are,
    has_own_columns,
    limits,
    numbered_apart,
    rebuilt,
    refuse_doubles,
    substitute,
)
from smtl_models.exchange.layout import arranged, stacked
from smtl_models.exchange.matrix import Matrix, Products, tidy

TINY = np.finfo(float).tiny


class _Target(ConicSolver):
    """Tells CVXPY what the matrix form can hold. It needs no solver to be installed, and solves nothing."""

    MIP_CAPABLE = True
    SUPPORTED_CONSTRAINTS: ClassVar[list[Any]] = [*ConicSolver.SUPPORTED_CONSTRAINTS, cp.SOC]  # type: ignore[misc]
    MI_SUPPORTED_CONSTRAINTS = SUPPORTED_CONSTRAINTS

    def name(self) -> str:
        return "SMTL_MATRIX"

    def supports_quad_obj(self) -> bool:
        return True

    def _unused(self, *args: Any, **kwargs: Any) -> Any:
        return None

    import_solver = solve_via_data = cite = _unused


class CvxpyModel:
    """See `ModelAdapter`. ``named`` holds the variables z and either beta or eta."""

    def __init__(self, model: cp.Problem, problem: Problem, named: dict[str, Any]) -> None:
        self._model: Any = model
        self._variables = model.variables()
        refuse_doubles(self._variables)
        self._named = set(variables_in(list(named.values())))
        made = {old: substitute(old, old in self._named) for old in self._variables}
        self._substitutes = {old: new for old, (new, _) in made.items()}
        structure = [each for _, constraints in made.values() for each in constraints]
        data, chain, inverse = _reduce(rebuilt(model, self._substitutes, structure))
        self._x, self._way_back = data["param_prob"].x, list(zip(chain.reductions, inverse, strict=True))[-2::-1]
        self._columns = _own_columns(self._substitutes, data["param_prob"].var_id_to_col, chain.compose_var_id_map())
        places = {name: _places(name, given, problem, self._columns) for name, given in named.items()}
        self.matrix = _read(data, float(inverse[-1]["offset"]), places, self._columns)

    def load(self, x: Array, optimal: bool = False) -> None:
        values, status = self._values(x), cp.OPTIMAL if optimal else cp.USER_LIMIT
        self._unpack(status, values, self.matrix.value(x))
        if np.isnan(self._model.value):
            # CVXPY keeps the objective that it finds on unpacking, and a perspective x^2 / z is NaN to it at z = 0.
            self._unpack(status, self._values(np.where(x == 0, TINY, x)), self.matrix.value(x))
            for variable in self._variables:
                variable.save_value(values[variable])

    def _values(self, x: Array) -> dict[Any, Any]:
        """The value of each variable. CVXPY's reductions recover those without their own columns."""
        solution = Solution(cp.OPTIMAL, 0.0, {self._x.id: x[: self._x.size] + 0.0}, {}, {})
        for reduction, inverse in self._way_back:
            solution = reduction.invert(solution, inverse)
        return {
            old: np.asarray(x[self._columns[old]] + 0.0) if old in self._columns else solution.primal_vars[new.id]
            for old, new in self._substitutes.items()
        }

    def _unpack(self, status: str, values: dict[Any, Any], objective: float) -> None:
        with numbered_apart(self._variables), np.errstate(all="ignore"):
            primal = {variable.id: values[variable] for variable in self._variables}
            self._model.unpack(Solution(status, objective, primal, {}, {}))

    def objective(self) -> float:
        return float(_evaluated(self._model.objective.expr, lambda expression: expression.value))

    def breaches(self, exempt: Any) -> tuple[Sequence[Any], Array]:
        found = [
            (each, _evaluated(each, _beyond_rounding))
            for each in self._model.constraints
            if id(each) not in (exempt or ())
        ]
        found += [(variable, _outside_domain(variable)) for variable in self._variables if not variable.is_complex()]
        return [part for part, amounts in found for _ in amounts], np.concatenate([amounts for _, amounts in found])

    def box(self, rows: Array, built: Any) -> Any:
        ours = {each.id for each in built[1:] if set(each.variables()) == self._named}
        same = (each for each in self._model.constraints if each.id in ours)
        return {id(each) for each in same if set(each.variables()) == self._named}

    def describe(self, part: Any) -> str:
        if isinstance(part, cp.Variable):
            return f"the domain of {part.name()}"
        return f"constraints[{list(map(id, self._model.constraints)).index(id(part))}]"


def find_variable(model: cp.Problem, name: str, given: Any, problem: Problem) -> Any:
    """The variable that is ``given``, as itself or by its name, or else the one called ``name``. It must fit."""
    if given is None or isinstance(given, str):
        wanted = given or name
        found = [each for each in model.variables() if each.name() == wanted]
        if len(found) != 1:
            raise InputError(
                f"The model has {'several variables' if found else 'no variable'} named {wanted!r}. "
                f"Give one that name, with cp.Variable(..., name={wanted!r}), or pass it as {name}=."
            )
        given = found[0]
    _places(name, given, problem, {variable: _columns(variable, 0) for variable in model.variables()})
    return given


def variables_in(given: Any) -> list[Any]:
    """The variables in a variable, or in a list of them."""
    return [each for part in given for each in variables_in(part)] if isinstance(given, list | tuple) else [given]


def _places(name: str, given: Any, problem: Problem, columns: dict[Any, Array]) -> Array:
    def numbered(part: Any) -> Array:
        if isinstance(part, list | tuple):
            return stacked(name, [numbered(each) for each in part])
        if not isinstance(part, cp.Variable):
            raise InputError(
                f"{name} must be a CVXPY variable or a list of them, got {type(part).__name__}. "
                "For an expression, add a variable that is constrained to equal it."
            )
        if part not in columns or part.is_complex():
            raise InputError(f"The model must have {name} among its variables, and it must be real.")
        return columns[part]

    return arranged(name, np.atleast_1d(numbered(given)), problem)


def _own_columns(substitutes: dict[Any, Any], first: dict[int, int], renumbered: dict[int, Any]) -> dict[Any, Array]:
    """The columns of each variable that has its own. A variable with a sign is ``renumbered`` by the reductions."""
    found = {}
    for old, new in substitutes.items():
        if has_own_columns(new) and (number := renumbered.get(new.id, [new.id])[0]) in first:
            found[old] = _columns(new, first[number])
    return found


def _evaluated(part: Any, evaluate: Callable[[Any], Any]) -> Any:
    """A perspective x^2 / z is 0 where both are, to the solver. CVXPY's own evaluation makes it NaN."""

    def closed(node: Any) -> Any:
        arguments = [closed(each) for each in node.args]
        if isinstance(node, cp.quad_over_lin):
            arguments[1] = cp.maximum(arguments[1], TINY)
        return node.copy(arguments) if arguments else node

    with np.errstate(all="ignore"):
        value = evaluate(part)
        return evaluate(closed(part)) if np.isnan(value).any() else value


def _beyond_rounding(constraint: Any) -> Array:
    amounts = np.ravel(constraint.residual)
    sides = max(abs(side).max() for side in (np.asarray(dense(each.value), dtype=float) for each in constraint.args))
    return np.where(amounts <= ROUNDING * sides, 0.0, amounts) if np.isfinite(sides) else amounts


def _outside_domain(variable: Any) -> Array:
    """By how much each entry breaks the attributes. ``variable.project`` ignores them all if there are two."""
    value = dense(variable.value_sparse if variable.attributes["sparsity"] else variable.value)
    low, high = limits(variable)
    amounts = np.maximum(np.maximum(low - value, value - high) - ROUNDING * np.abs(value), 0.0)
    whole = entries_that_are("boolean", variable) | entries_that_are("integer", variable)
    amounts = np.maximum(amounts, whole * np.abs(value - np.round(value)))
    if any(map(variable.attributes.get, SYMMETRIC)):
        amounts = np.maximum(amounts, np.abs(value - np.swapaxes(value, -2, -1)))
    return np.ravel(amounts)


def _read(data: dict[str, Any], offset: float, places: dict[str, Array], own: dict[Any, Array]) -> Matrix:
    """``own`` holds the columns of each variable that has its own."""
    program, dims, width = data["param_prob"], data["dims"], len(data["c"])
    names = [f"aux {i}" for i in range(width)]
    binary, whole = (np.array(index, dtype=int).ravel() for index in (program.x.boolean_idx, program.x.integer_idx))
    lower, upper, integer = np.full(width, -np.inf), np.full(width, np.inf), np.zeros(width, dtype=bool)
    lower[binary], upper[binary], integer[binary], integer[whole] = 0.0, 1.0, True, True
    for variable, columns in own.items():
        lower[columns], upper[columns] = limits(variable)
        label = re.sub(r"^var\d+$", "var", variable.name())  # the serial number differs between runs
        for index, column in np.ndenumerate(columns):
            names[column] = f"{label} {index}"
    A, b, linear = tidy(data["A"]), data["b"], dims.zero + dims.nonneg
    P = data.get("P", sparse.csr_array((width, width)))
    matrix = Matrix(
        constant=offset,
        cost=np.asarray(data["c"], dtype=float),
        squares=tidy((P + P.T) / 4),
        rows=A[:linear],
        row_lower=np.where(np.arange(linear) < dims.zero, b[:linear], -np.inf),
        row_upper=b[:linear],
        lower=lower,
        upper=upper,
        integer=integer,
        z=places["z"],
        beta=places.get("beta"),
        eta=places.get("eta"),
    )
    if dims.soc:
        matrix = _with_cones(matrix, -A[linear:], b[linear:], np.array(dims.soc))
    names += [f"aux {i}" for i in range(width, matrix.width)]
    return replace(matrix, column_names=names, row_names=[f"row {i}" for i in range(len(matrix.row_lower))]).checked()


def _reduce(model: cp.Problem) -> tuple[dict[str, Any], Any, list[Any]]:
    if not isinstance(model.objective, cp.Minimize):
        raise InputError("The model must minimise its objective.")
    if not model.is_dcp():
        raise SolverError("The model is not convex by CVXPY's rules (DCP), so no backend can take it.")
    try:
        return model.get_problem_data(_Target(), ignore_dpp=True)
    except cp.error.SolverError as error:
        raise SolverError(
            "The model needs more than linear, quadratic and second-order cone terms (exp, log or a matrix cone), "
            "so no backend can take it."
        ) from error
    except (cp.error.ParameterError, ValueError) as error:
        raise InputError(f"The model cannot be evaluated: {error}") from error


def _columns(variable: Any, first: int) -> Array:
    return first + np.arange(variable.size).reshape(variable.shape, order="F")


def _with_cones(matrix: Matrix, F: Any, g: Array, sizes: Array) -> Matrix:
    """Add |(v_1, ..., v_m)| <= v_0 for each block of v = F x + g, as a quadratic row.

    With a = v_0 + v_m and b = v_0 - v_m it reads v_1^2 + ... + v_{m-1}^2 <= a b, a >= 0, b >= 0. Each of these that
    is not a positive multiple of one variable becomes a new variable, so beta^2 <= t z comes out as just that.
    """
    ends = np.cumsum(sizes)
    heads, tails = (ends - sizes)[sizes > 1], (ends - 1)[sizes > 1]
    order, F = np.arange(len(g)), tidy(F)
    variables = np.split(F.indices, F.indptr[1:-1])
    for head, tail in zip(heads, tails, strict=True):  # quad_over_lin has t - z second, where the split wants it last
        if np.array_equal(variables[head], variables[head + 1]):
            order[[head + 1, tail]] = tail, head + 1
    F, g, mix = F[order], g[order], sparse.lil_array(sparse.eye_array(len(g)))
    mix[heads, tails], mix[tails, heads], mix[tails, tails] = 1.0, 1.0, -1.0
    F, g = tidy(mix.tocsr() @ F), mix.tocsr() @ g
    plain = (np.diff(F.indptr) == 1) & (g == 0) & (F.sum(axis=1) > 0)
    column, factor, count = np.zeros(len(g), dtype=int), np.ones(len(g)), int((~plain).sum())
    column[plain], factor[plain] = F.indices[F.indptr[:-1][plain]], F.data[F.indptr[:-1][plain]]
    column[~plain] = matrix.width + np.arange(count)
    definitions = sparse.hstack([-F[np.flatnonzero(~plain)], sparse.eye_array(count)])
    matrix = matrix.with_columns(count).with_rows(definitions, g[~plain], g[~plain])
    lower, sides, terms = matrix.lower.copy(), column[np.concatenate([ends - sizes, ends - 1])], []
    lower[sides] = np.maximum(lower[sides], 0.0)
    for row, (head, tail) in enumerate(zip(heads, tails, strict=True), start=len(matrix.row_lower)):
        size = factor[head + 1] ** 2 if tail > head + 1 else 1.0
        terms += [(row, column[i], column[i], factor[i] ** 2 / size) for i in range(head + 1, tail)]
        terms.append((row, column[head], column[tail], -factor[head] * factor[tail] / size))
    matrix = matrix.with_rows(sparse.csr_array((len(heads), 1)), -np.inf, 0.0)
    return replace(matrix, lower=lower, products=Products.of(terms))
