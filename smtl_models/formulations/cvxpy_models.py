"""The formulations in CVXPY. Each piece returns its term of the objective and appends the constraints it needs."""

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from smtl_models.core.validate import Array
from smtl_models.formulations.cuts import Cut
from smtl_models.formulations.recipe import Recipe


def coefficient_model(recipe: Recipe, M: float | None) -> cp.Problem:
    """big_m and perspective: minimise loss + alpha ridge + lam Bbar + delta Zbar over beta and z."""
    problem = recipe.problem
    Z, constraints = _supports(recipe)
    beta = cp.Variable(problem.shape, name="beta")
    constraints += _signs(beta, problem.rules.sign)
    if M is not None:
        constraints += [beta <= M * Z, -beta <= M * Z]
    total = _loss(beta, recipe)
    if problem.alpha:
        ridge = _perspective(beta, Z, constraints) if recipe.name == "perspective" else cp.sum_squares(beta)
        total += problem.alpha * ridge
    if recipe.has_bbar:
        total += problem.lam * cp.sum_squares(_less_mean(beta, "beta_bar", constraints))
    if recipe.zbar_form:
        total += problem.delta * _zbar(Z, recipe, constraints)
    return cp.Problem(cp.Minimize(total), constraints)


def master_model(recipe: Recipe, floors: Array, cuts: Sequence[Cut]) -> cp.Problem:
    """oa_master: minimise sum_k eta_k + delta Zbar, where the cuts hold eta below the true fit."""
    Z, constraints = _supports(recipe)
    eta = cp.Variable(len(floors), name="eta")
    constraints.append(eta >= floors)
    for cut in cuts:
        tasks = list(cut.tasks)
        constraints.append(cp.sum(eta[tasks]) >= cut.constant - cp.sum(cp.multiply(cut.weights, Z[tasks])))
    total = cp.sum(eta)
    if recipe.zbar_form:
        total += recipe.problem.delta * _zbar(Z, recipe, constraints)
    return cp.Problem(cp.Minimize(total), constraints)


def _supports(recipe: Recipe) -> tuple[Any, list[Any]]:
    """z as a (K, p) expression, the limit of s features a task, and the entries that the problem fixes."""
    (K, p), common = recipe.problem.shape, recipe.problem.common_support
    z = cp.Variable(p if common else (K, p), boolean=not recipe.relax, name="z")
    constraints = [(cp.sum(z) if common else cp.sum(z, axis=1)) <= recipe.problem.s]
    if recipe.relax:
        constraints += [z >= 0, z <= 1]
    adjusted, required, excluded = recipe.fixed_features()
    for mask, value in ((adjusted, 0), (required, 1), (excluded, 0)):
        if mask.any():
            constraints.append(z[mask.nonzero()] == value)
    return _repeated(z, K) if common else z, constraints


def _signs(beta: Any, sign: Array) -> list[Any]:
    constraints = []
    if (positive := np.flatnonzero(sign > 0)).size:
        constraints.append(beta[:, positive] >= 0)
    if (negative := np.flatnonzero(sign < 0)).size:
        constraints.append(beta[:, negative] <= 0)
    return constraints


def _loss(beta: Any, recipe: Recipe) -> Any:
    """sum_k |y_k - X_k beta_k|^2 / n_k, as it stands or multiplied out."""
    data = recipe.problem.data
    if recipe.loss != "gram":
        parts = enumerate(map(recipe.residuals, range(len(data.y))))
        return sum(cp.sum_squares(y - X @ beta[k]) / len(data.y[k]) + rest for k, (X, y, rest) in parts)
    squares = sum(cp.quad_form(beta[k], X.T @ X / len(X), assume_PSD=True) for k, X in enumerate(data.X))
    return squares - 2 * cp.sum(cp.multiply(data.xy, beta)) + data.yy.sum()


def _perspective(beta: Any, Z: Any, constraints: list[Any]) -> Any:
    """sum beta^2 / z, through beta^2 <= t z, which is the cone |(2 beta, t - z)| <= t + z."""
    t = cp.Variable(beta.shape, name="t")
    flat_beta, flat_t, flat_z = (cp.vec(each, order="C") for each in (beta, t, Z))
    constraints.append(cp.SOC(flat_t + flat_z, cp.vstack([2 * flat_beta, flat_t - flat_z])))
    return cp.sum(t)


def _zbar(Z: Any, recipe: Recipe, constraints: list[Any]) -> Any:
    """sum_k |z_k - mean z|^2, or one of the two linear forms that equal it at binary z."""
    K, p = Z.shape
    if recipe.zbar_form == "pairs":
        first, second = np.triu_indices(K, 1)
        differ = cp.Variable((len(first), p), name="differ")
        constraints += [differ >= Z[first] - Z[second], differ >= Z[second] - Z[first]]
        return cp.sum(differ) / K
    centred = _less_mean(Z, "z_bar", constraints)
    return cp.sum_squares(centred) if recipe.zbar_form == "quadratic" else cp.sum(cp.pos(centred))


def _less_mean(v: Any, name: str, constraints: list[Any]) -> Any:
    """v_k - mean v. The mean is a variable, which keeps the model's size linear in K."""
    K, p = v.shape
    mean = cp.Variable(p, name=name)
    constraints.append(K * mean == cp.sum(v, axis=0))
    return v - _repeated(mean, K)


def _repeated(row: Any, K: int) -> Any:
    return np.ones((K, 1)) @ cp.reshape(row, (1, row.size), order="C")
