"""Conic models such as a user would write. Each equals its Problem, so the same judge serves."""

from typing import Any

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
from numpy.random import Generator

import smtl_models as sm
from smtl_models.formulations.box import proved_box


def diagonal_perspective(problem: sm.Problem, rng: Generator) -> Any:
    """In Pyomo: a diagonal of each Gram matrix moves into rotated cones, and McCormick's rows state Zbar."""
    (K, p), data, M = problem.shape, problem.data, proved_box(problem)
    m, places = pyo.ConcreteModel(), list(np.ndindex(K, p))
    m.beta = pyo.Var(range(K), range(p), bounds=lambda _, k, j: (-M[k, j], M[k, j]))
    m.z = pyo.Var(range(K), range(p), domain=pyo.Binary)
    m.t = pyo.Var(range(K), range(p), domain=pyo.NonNegativeReals)
    m.rows = pyo.ConstraintList()
    cost = data.yy.sum() - 2 * sum(data.xy[place] * m.beta[place] for place in places)
    for k, X in enumerate(data.X):
        gram = X.T @ X / len(X) + problem.alpha * np.eye(p)
        d = _diagonal(gram, rng)
        rest = gram - np.diag(d)
        cost += sum(rest[i, j] * m.beta[k, i] * m.beta[k, j] for i, j in np.ndindex(p, p))
        cost += sum(d[j] * m.t[k, j] for j in range(p))
        m.rows.add(sum(m.z[k, :]) <= problem.s)
    for place in places:
        m.rows.add(m.beta[place] ** 2 <= m.t[place] * m.z[place])
        m.rows.add(m.beta[place] <= M[place] * m.z[place])
        m.rows.add(-m.beta[place] <= M[place] * m.z[place])
    pairs = [(k, h, j) for k in range(K) for h in range(k) for j in range(p)]
    m.both = pyo.Var(pairs, domain=pyo.NonNegativeReals)
    for k, h, j in pairs:
        m.rows.add(m.both[k, h, j] <= m.z[k, j])
        m.rows.add(m.both[k, h, j] <= m.z[h, j])
        cost += problem.delta / K * (m.z[k, j] + m.z[h, j] - 2 * m.both[k, h, j])
    m.objective = pyo.Objective(expr=cost)
    return m


def _diagonal(gram: np.ndarray, rng: Generator) -> np.ndarray:
    """A d with gram - diag(d) barely definite. Some entries are almost zero, as an SDP solver leaves them."""
    d = rng.uniform(0.3, 1, len(gram)) / np.diag(np.linalg.inv(gram))
    d *= np.where(rng.random(len(d)) < 0.25, 10 ** rng.uniform(-12, -4, len(d)), 1.0)
    return 0.98 * d / np.linalg.eigvals(np.linalg.solve(gram, np.diag(d))).real.max()


def perspective_by_atoms(problem: sm.Problem, rng: Generator) -> Any:
    """The same in CVXPY, which writes each rotated cone as a standard one in variables of its own."""
    (K, p), data = problem.shape, problem.data
    beta, z = cp.Variable((K, p), name="beta"), cp.Variable((K, p), name="z", boolean=True)
    cost = data.yy.sum() - 2 * cp.sum(cp.multiply(data.xy, beta)) + problem.delta * _zbar(z)
    for k, X in enumerate(data.X):
        gram = X.T @ X / len(X) + problem.alpha * np.eye(p)
        d = _diagonal(gram, rng)
        cost += cp.quad_form(beta[k], gram - np.diag(d), assume_PSD=True)
        cost += sum(d[j] * cp.quad_over_lin(beta[k, j], z[k, j]) for j in range(p))
    return cp.Problem(cp.Minimize(cost), _sparse(problem, beta, z))


def conic_loss(problem: sm.Problem, rng: Generator) -> Any:
    """In CVXPY: each task's loss is the square of a cone's height."""
    (K, p), data = problem.shape, problem.data
    beta, z = cp.Variable((K, p), name="beta"), cp.Variable((K, p), name="z", boolean=True)
    height, rows = cp.Variable(K), _sparse(problem, beta, z)
    for k, (X, y) in enumerate(zip(data.X, data.y, strict=True)):
        R = np.linalg.qr(np.column_stack([X, y]) / np.sqrt(len(y)), mode="r")
        rows.append(cp.norm(R[:, -1] - R[:, :-1] @ beta[k]) <= height[k])
    cost = cp.sum_squares(height) + problem.alpha * cp.sum_squares(beta) + problem.delta * _zbar(z)
    return cp.Problem(cp.Minimize(cost), rows)


def _sparse(problem: sm.Problem, beta: Any, z: Any) -> list[Any]:
    limit = cp.multiply(proved_box(problem), z)
    return [beta <= limit, -beta <= limit, cp.sum(z, axis=1) <= problem.s]


def _zbar(z: Any) -> Any:
    return sum(cp.norm1(z[k] - z[h]) for k in range(z.shape[0]) for h in range(k)) / z.shape[0]


CONIC = {"own perspective": diagonal_perspective, "own atoms": perspective_by_atoms, "own conic loss": conic_loss}
