"""An edited model: all tasks share a budget of features, as if each feature had to be measured at a price."""

import numpy as np
import pyomo.environ as pyo

import smtl_models as sm

rng = np.random.default_rng(4)
X = rng.normal(size=(40, 6))
truth = np.array([[2, -1, 0, 0, 0, 0], [2, 0, 1.5, 0, 0, 0], [0, 0, 1, -1, 0, 0]])
problem = sm.Problem(sm.Tasks.from_arrays(X, X @ truth.T + 0.3 * rng.normal(size=(40, 3))), s=2, alpha=0.01)

model = sm.formulate(problem, "big_m")
results = {"as posed": sm.solve(model, solver="highs")}

model.measured = pyo.Var(model.features, domain=pyo.Binary)


@model.Constraint(model.tasks, model.features)
def use_needs_measuring(m, k, j):
    return m.z[k, j] <= m.measured[j]


model.budget = pyo.Constraint(expr=sum(model.measured.values()) <= 3)
results["3 features in all"] = sm.solve(model, solver="highs")

model.positive = pyo.Constraint(model.tasks, model.features, rule=lambda m, k, j: m.beta[k, j] >= 0)
results["and no negative effect"] = sm.solve(model, solver="highs")

for name, result in results.items():
    print(f"\n{name}: objective {result.objective:.4f}, {result.status}")
    print(result.to_frame().round(2))

print("\nM was proved for the problem as posed. Edits void that proof, hence optimal_in_box.")
print("Set big_m yourself, or use the sos1 formulation, to get optimal.")
