"""The formulations in CVXPY, with the names that the Pyomo models use.

Each step returns its expression, and puts its named terms and constraints in ``parts``.
"""

from collections.abc import Sequence
from typing import Any, TypeAlias

import cvxpy as cp
import numpy as np

from smtl_models.core.validate import Array
from smtl_models.formulations.cuts import Cut
from smtl_models.formulations.pieces import PIECE, piece_docs
from smtl_models.formulations.spec import FormulationSpec

Parts: TypeAlias = dict[str, Any]


def coefficient_model(spec: FormulationSpec, M: float | None) -> cp.Problem:
    """big_m and perspective: minimise loss + alpha ridge + lam Bbar + delta Zbar over beta and z."""
    problem = spec.problem
    Z, parts = _supports(spec)
    beta = cp.Variable(problem.shape, name="beta")
    _signs(beta, problem.rules.sign, parts)
    if M is not None:
        parts["box_upper"] = beta <= M * Z
        parts["box_lower"] = -beta <= M * Z
    total = parts["loss"] = _loss(beta, spec)
    if problem.alpha:
        parts["ridge"] = _perspective(beta, Z, parts) if spec.name == "perspective" else cp.sum_squares(beta)
        total += problem.alpha * parts["ridge"]
    if spec.has_bbar:
        parts["bbar"] = cp.sum_squares(_less_mean(beta, "beta", parts))
        total += problem.lam * parts["bbar"]
    if spec.zbar_form:
        parts["zbar"] = _zbar(Z, spec, parts)
        total += problem.delta * parts["zbar"]
    return _finished(total, parts, spec, M)


def master_model(spec: FormulationSpec, bounds: Array, cuts: Sequence[Cut]) -> cp.Problem:
    """oa_master: minimise sum_k eta_k + delta Zbar, where the cuts hold eta below the true fit."""
    Z, parts = _supports(spec)
    eta = cp.Variable(len(bounds), name="eta")
    parts["floor"] = eta >= bounds
    parts["cut"] = [
        cp.sum(eta[list(cut.tasks)]) >= cut.constant - cp.sum(cp.multiply(cut.weights, Z[list(cut.tasks)]))
        for cut in cuts
    ]
    total = cp.sum(eta)
    if spec.zbar_form:
        parts["zbar"] = _zbar(Z, spec, parts)
        total += spec.problem.delta * parts["zbar"]
    return _finished(total, parts, spec, None)


def _supports(spec: FormulationSpec) -> tuple[Any, Parts]:
    """z as a (K, p) expression, the limit of s features a task, and the entries that the problem fixes."""
    (K, p), common = spec.problem.shape, spec.problem.common_support
    z = cp.Variable(p if common else (K, p), boolean=not spec.relax, name="z")
    parts = {"sparsity": (cp.sum(z) if common else cp.sum(z, axis=1)) <= spec.problem.s}
    if spec.relax:
        parts["z_lower"] = z >= 0
        parts["z_upper"] = z <= 1
    adjusted, required, excluded = spec.fixed_features()
    if adjusted.any():  # they are already projected out of the data, so they are never selected
        parts["adjust"] = z[adjusted.nonzero()] == 0
    if required.any():
        parts["require"] = z[required.nonzero()] == 1
    if excluded.any():
        parts["exclude"] = z[excluded.nonzero()] == 0
    return _repeated(z, K) if common else z, parts


def _signs(beta: Any, sign: Array, parts: Parts) -> None:
    if (positive := np.flatnonzero(sign > 0)).size:
        parts["positive"] = beta[:, positive] >= 0
    if (negative := np.flatnonzero(sign < 0)).size:
        parts["negative"] = beta[:, negative] <= 0


def _loss(beta: Any, spec: FormulationSpec) -> Any:
    """sum_k |y_k - X_k beta_k|^2 / n_k, as it stands or multiplied out.

    The outer cp.sum keeps it one term, which CVXPY would otherwise merge with those that are added to it.
    """
    data = spec.problem.data
    if spec.loss != "gram":
        tasks = enumerate(map(spec.residuals, range(len(data.y))))
        return cp.sum(sum(cp.sum_squares(y - X @ beta[k]) / len(data.y[k]) + rest for k, (X, y, rest) in tasks))
    squares = sum(cp.quad_form(beta[k], X.T @ X / len(X), assume_PSD=True) for k, X in enumerate(data.X))
    return cp.sum(squares - 2 * cp.sum(cp.multiply(data.xy, beta)) + data.yy.sum())


def _perspective(beta: Any, Z: Any, parts: Parts) -> Any:
    """sum beta^2 / z, through beta^2 <= t z, which is the cone |(2 beta, t - z)| <= t + z."""
    t = cp.Variable(beta.shape, name="t")
    flat_beta, flat_t, flat_z = (cp.vec(each, order="C") for each in (beta, t, Z))
    parts["cone"] = cp.SOC(flat_t + flat_z, cp.vstack([2 * flat_beta, flat_t - flat_z]))
    return cp.sum(t)


def _zbar(Z: Any, spec: FormulationSpec, parts: Parts) -> Any:
    """sum_k |z_k - mean z|^2, or one of the two linear forms that equal it at binary z."""
    K, p = Z.shape
    if spec.zbar_form == "pairs":
        first, second = np.triu_indices(K, 1)
        differ = cp.Variable((len(first), p), name="differ")
        parts["differ_up"] = differ >= Z[first] - Z[second]
        parts["differ_down"] = differ >= Z[second] - Z[first]
        return cp.sum(differ) / K
    centred = _less_mean(Z, "z", parts)
    return cp.sum_squares(centred) if spec.zbar_form == "quadratic" else cp.sum(cp.pos(centred))


def _less_mean(v: Any, name: str, parts: Parts) -> Any:
    """v_k - mean v. The mean is a variable, which keeps the model's size linear in K."""
    K, p = v.shape
    mean = cp.Variable(p, name=f"{name}_bar")
    parts[f"{name}_mean"] = K * mean == cp.sum(v, axis=0)
    return v - _repeated(mean, K)


def _repeated(row: Any, K: int) -> Any:
    return np.ones((K, 1)) @ cp.reshape(row, (1, row.size), order="C")


def _finished(total: Any, parts: Parts, spec: FormulationSpec, M: float | None) -> cp.Problem:
    """The problem, with a label and a `PieceDoc` on each of its parts."""
    pieces, constraints = piece_docs(spec, M), []
    for name, given in parts.items():
        for part in given if isinstance(given, list) else [given]:
            part.label = name
            setattr(part, PIECE, pieces[name])
            if isinstance(part, cp.Constraint):
                constraints.append(part)
    model = cp.Problem(cp.Minimize(total), constraints)
    for variable in model.variables():
        setattr(variable, PIECE, pieces[variable.name()])
    return model
