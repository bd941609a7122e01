"""What a too-small M does: the solver reports a zero gap, and the answer is wrong all the same."""

import numpy as np

import smtl_models as sm

rng = np.random.default_rng(3)
X = rng.normal(size=(50, 6))
X[:, 1] = X[:, 0] + 0.001 * rng.normal(size=50)
y = 1000 * (X[:, 0] - X[:, 1]) + 0.1 * rng.normal(size=50)  # neither column helps alone; together they need +-1000
tasks = sm.Tasks.from_arrays(X, y)

print("      M  status   objective  features")
results = {}
for M in (1, 10, 100, 10_000, None):
    result = results[M] = sm.solve(sm.Problem(tasks, s=2, big_m=M), solver="highs")
    print(f"{M!s:>7}  {result.status}  {result.objective:9.4f}  {np.flatnonzero(result.support).tolist()}")

print(f"\nWith M = 1 the largest coefficient is {np.abs(results[1].coef).max():.2f}, so the box is not even touched.")
unboxed = sm.Problem(tasks, s=2)
certificate = sm.certify(unboxed, results[1].coef, solver="highs")
print(f"Held against the problem with no box, that solution has a gap of {certificate.gap:.0%}.")
print(f"Without big_m, the model gets an M that is proved from the data: {sm.formulate(unboxed).M.value:g}.")
