"""Outer approximation, round by round: solve the master, refit on its support, cut there, and solve again."""

import cvxpy as cp
import numpy as np

import smtl_models as sm

rng = np.random.default_rng(1)
X = rng.normal(size=(30, 7)) + rng.normal(size=(30, 1))
Y = X[:, :3] @ rng.normal(size=(3, 2)) + rng.normal(size=(30, 2))
problem = sm.Problem(sm.Tasks.from_arrays(X, Y), s=2, alpha=0.1, delta=0.1)


def true_objective(support):
    """The best fit on a support: the big-M model with z fixed."""
    model = sm.formulate(problem, "big_m", relax=True, language="cvxpy")
    return cp.Problem(model.objective, [*model.constraints, model.var_dict["z"] == support]).solve(cp.CLARABEL)


visited = [np.zeros(problem.shape)]  # a poor start, so that there is something to see
lower, upper = 0.0, true_objective(visited[0])
print("round  lower bound  best objective  the master's choice")
while upper - lower > 1e-4 * upper:
    master = sm.formulate(problem, "oa_master", language="cvxpy", cuts=visited)
    lower = master.solve(cp.HIGHS, mip_rel_gap=0)  # the cuts lie below the true fit, so this is a bound
    visited.append(master.var_dict["z"].value.round())
    upper = min(upper, true_objective(visited[-1]))
    print(f"{len(visited) - 1:5}  {lower:11.4f}  {upper:14.4f}  {[np.flatnonzero(z).tolist() for z in visited[-1]]}")

result = sm.solve(problem, solver="oa")
print(f"\nsolver='oa' runs the same loop from the heuristic's solution: {result.objective:.4f}, {result.status}.")
