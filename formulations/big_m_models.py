"""The paper's two big-M models: one support for all tasks (CS), or one for each with a price on differing (HET)."""

import numpy as np

import smtl_models as sm

rng = np.random.default_rng(0)
X = rng.normal(size=(40, 6))
truth = np.array([[2, 1, 0, 0, 0, 0], [2, 1, 0, 0, 0, 0], [2, 0, 0, 1, 0, 0]])  # the last task differs in one feature
tasks = sm.Tasks.from_arrays(X, X @ truth.T + 0.3 * rng.normal(size=(40, 3)))

common = sm.formulate(sm.Problem(tasks, s=2, alpha=0.01, common_support=True), "big_m")
print("CS has one z for each feature, and one limit:")
print("  ", common.sparsity.expr)
print("  ", common.box_upper[2, 0].expr)
results = {"CS": sm.solve(common, solver="highs")}

for delta in (0.05, 5.0):
    model = sm.formulate(sm.Problem(tasks, s=2, alpha=0.01, delta=delta), "big_m")
    results[f"HET, delta = {delta}"] = sm.solve(model, solver="highs")
print("HET has one z for each task and feature, and a limit for each task:")
print("  ", model.sparsity[2].expr)
print("  ", model.box_upper[2, 0].expr)

print("\nA small delta lets the last task go its own way. A large one gives the CS solution.")
for name, result in results.items():
    features = [np.flatnonzero(row).tolist() for row in result.support]
    print(f"{name:18} {result.status}  objective {result.objective:.4f}  features {features}")
