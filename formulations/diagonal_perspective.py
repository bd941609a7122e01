"""A new formulation from scratch: the perspective, with a diagonal moved out of the Gram matrix.

Let G = X'X / n, and let d be its least eigenvalue. Then G - d I is still convex, and a task's loss and ridge are

    beta' (G - d I) beta - 2 (X'y / n)' beta + y'y / n + (d + alpha) sum_j beta_j^2 / z_j

at binary z. Between 0 and 1 the last sum is larger, so the bound is tighter. Unlike "perspective", it needs no alpha.
"""

import cvxpy as cp
import numpy as np

import smtl_models as sm


def diagonal_perspective(problem, share=0.95):
    """``share`` of the least eigenvalue is moved. Staying under all of it keeps the rest clearly convex."""
    data, (K, p) = problem.data, problem.shape
    grams = [X.T @ X / len(X) for X in data.X]
    least = np.array([np.linalg.eigvalsh(G)[0] for G in grams]).clip(0)
    if (least + problem.alpha).min() < 1e-6:
        raise sm.InputError("The diagonal perspective needs independent columns, or alpha > 0.")
    d = share * least

    beta = cp.Variable((K, p), name="beta")
    z = cp.Variable((K, p), name="z", boolean=True)
    t = cp.Variable((K, p), name="t", nonneg=True)
    constraints = [cp.sum(z, axis=1) <= problem.s]
    if problem.common_support:
        constraints += [z[k] == z[0] for k in range(1, K)]
    # beta^2 <= t z, as the cone |(2 beta, t - z)| <= t + z
    constraints += [cp.SOC(t[k] + z[k], cp.vstack([2 * beta[k], t[k] - z[k]])) for k in range(K)]
    # A solver's tolerances would let a little of beta through the cone at z = 0, so there is a box too. It comes from
    # the data: the optimum is no worse than beta = 0, which limits the length of beta.
    M = 2 * np.sqrt(data.yy.sum() / (least + problem.alpha))
    constraints += [cp.abs(beta) <= cp.multiply(M[:, None], z)]

    rest = sum(cp.quad_form(beta[k], G - d[k] * np.eye(p), assume_PSD=True) for k, G in enumerate(grams))
    total = rest - 2 * cp.sum(cp.multiply(data.xy, beta)) + data.yy.sum() + (d + problem.alpha) @ cp.sum(t, axis=1)
    centring = np.eye(K) - 1 / K
    if problem.lam:
        total += problem.lam * cp.sum_squares(centring @ beta)
    if problem.delta:
        total += problem.delta * cp.sum_squares(centring @ z)
    return cp.Problem(cp.Minimize(total), constraints)


sm.register_formulation("diagonal", diagonal_perspective, replace=True)
report = sm.check_formulation("diagonal", draws=14)  # a short search; the default is longer
print(report)

rng = np.random.default_rng(0)
X = rng.normal(size=(200, 12))
tasks = sm.Tasks.from_arrays(X, X @ rng.normal(size=(12, 2)) + rng.normal(size=(200, 2)))
problem = sm.Problem(tasks, s=4, delta=0.1)
names = ("big_m", "diagonal")

best = sm.solve(problem)
print(f"\nThe optimum is {best.objective:.4f}. The continuous relaxations give:")
relaxations = {name: sm.solve(sm.formulate(problem, name, relax=True)).lower_bound for name in names}
for name, bound in relaxations.items():
    print(f"  {name:9} {bound:.4f}")

available = sm.available_solvers()["available"]
solver = next((name for name in ("gurobi", "scip") if available[name]), None)
if solver is None:
    print("\nCones need Gurobi or SCIP. Install either to see the root bounds and the nodes.")
else:
    print(f"\nOn {solver}, started cold, so that the formulation does all the work:")
    table = sm.compare(problem, [solver], formulations=names, cold=True, threads=1)
    table = table.set_index("formulation")
    print(table[["status", "objective", "root_bound", "nodes", "variables"]].to_string(float_format="{:.5g}".format))
