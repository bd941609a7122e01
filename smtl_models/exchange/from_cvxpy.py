"""A CVXPY problem in matrix form, by way of CVXPY's own reduction to linear rows and second-order cones."""

from dataclasses import replace
from typing import Any, ClassVar

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
from scipy import sparse

from smtl_models.core.errors import InputError, SolverError
from smtl_models.core.validate import Array
from smtl_models.exchange.matrix import Matrix, Products, tidy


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


def read_cvxpy(model: cp.Problem, shape: tuple[int, int], named: dict[str, Any]) -> Matrix:
    """``named`` holds the variables z and either beta or eta."""
    data, offset = _reduce(model)
    program, dims, width = data["param_prob"], data["dims"], len(data["c"])
    first, names = program.var_id_to_col, [f"aux {i}" for i in range(width)]
    if any(variable.id not in first for variable in named.values()):
        raise InputError("The model must keep the variables that formulate gave it.")
    for variable in model.variables():
        if variable.id in first:
            label = "var" if variable.name() == f"var{variable.id}" else variable.name()  # ids differ between runs
            for index, column in np.ndenumerate(_columns(variable, first)):
                names[column] = f"{label} {index}"
    binary, whole = (np.array(index, dtype=int).ravel() for index in (program.x.boolean_idx, program.x.integer_idx))
    lower, upper, integer = np.full(width, -np.inf), np.full(width, np.inf), np.zeros(width, dtype=bool)
    lower[binary], upper[binary], integer[binary], integer[whole] = 0.0, 1.0, True, True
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
        z=np.broadcast_to(_columns(named["z"], first), shape).copy(),
        beta=_columns(named["beta"], first) if "beta" in named else None,
        eta=_columns(named["eta"], first) if "eta" in named else None,
    )
    if dims.soc:
        matrix = _with_cones(matrix, -A[linear:], b[linear:], np.array(dims.soc))
    names += [f"aux {i}" for i in range(width, matrix.width)]
    return replace(matrix, column_names=names, row_names=[f"row {i}" for i in range(len(matrix.row_lower))]).checked()


def _reduce(model: cp.Problem) -> tuple[dict[str, Any], float]:
    if not isinstance(model.objective, cp.Minimize):
        raise InputError("The model must minimise its objective.")
    if not model.is_dcp():
        raise SolverError("The model is not convex by CVXPY's rules (DCP), so no backend can take it.")
    try:
        data, _, inverse = model.get_problem_data(_Target(), ignore_dpp=True)
    except cp.error.SolverError as error:
        raise SolverError(
            "The model needs more than linear, quadratic and second-order cone terms (exp, log or a matrix cone), "
            "so no backend can take it."
        ) from error
    except (cp.error.ParameterError, ValueError) as error:
        raise InputError(f"The model cannot be evaluated: {error}") from error
    return data, float(inverse[-1]["offset"])


def _columns(variable: Any, first: dict[int, int]) -> Array:
    return first[variable.id] + np.arange(variable.size).reshape(variable.shape, order="F")


def _with_cones(matrix: Matrix, F: Any, g: Array, sizes: Array) -> Matrix:
    """Add |(v_1, ..., v_m)| <= v_0 for each block of v = F x + g, as a quadratic row.

    With a = v_0 + v_m and b = v_0 - v_m it reads v_1^2 + ... + v_{m-1}^2 <= a b, a >= 0, b >= 0. Each of these that
    is not a positive multiple of one variable becomes a new variable, so beta^2 <= t z comes out as just that.
    """
    ends = np.cumsum(sizes)
    heads, tails = (ends - sizes)[sizes > 1], (ends - 1)[sizes > 1]
    mix = sparse.lil_array(sparse.eye_array(len(g)))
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
